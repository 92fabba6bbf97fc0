"""A run whose logger, and perhaps whose simulated apparatus, this process has started."""

import contextlib
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from livetomo.client.feeds import Feed, LiveFeed, StoredFeed
from livetomo.client.launch import Child
from livetomo.config.sources import ConfigSource
from livetomo.core.errors import LivetomoError
from livetomo.runs.paths import RunPaths


class OwnRun(Feed):
    """A run whose logger we have started. The `apparatus`, if any, starts once that is ready."""

    def __init__(
        self,
        config: str,
        out: Path,
        options: Sequence[str],
        *,
        apparatus: Sequence[str] | None = None,
        tied: bool = False,
    ) -> None:
        self.history = []
        self.controllable = True
        self.folder = out.absolute()
        own_sender = ["--own-sender"] if apparatus else []
        self.logger = Child(["log", config, "--out", str(out), *options, *own_sender], tied=tied)
        self._apparatus_arguments = apparatus
        self.has_simulator = bool(apparatus)
        self._apparatus: Child | None = None
        self._inner: Feed | None = None
        self._is_settled = False

    @property
    def is_live(self) -> bool:
        return not self._is_settled

    def poll(self) -> bool:
        if self._is_settled:
            return False
        if self.logger.has_ended:
            self._settle()
            return True
        if self._inner is None:
            with contextlib.suppress(OSError, LivetomoError):
                address, _, pid = RunPaths(self.folder).status_address.read_text().partition("\n")
                # On Windows the logger may be a child of the process that we started.
                if pid.strip() == str(self.logger.pid) or (os.name == "nt" and pid):
                    self._inner = LiveFeed(address)
            return False
        has_news = self._inner.poll()
        self.status = self._inner.status
        self.history = self._inner.history
        if self._apparatus_arguments and self.status and self.status.phase == "running":
            self._apparatus = Child(self._apparatus_arguments, tied=True)
            self._apparatus_arguments = None
        if self._apparatus and (failure := self._apparatus.failure()):
            self.failure = f"The simulator has failed. {failure}"
        return has_news

    def unheard_for(self) -> float:
        return self._inner.unheard_for() if self._inner and not self._is_settled else 0.0

    def command(self, name: str, text: str = "", label: str = "") -> None:
        if name == "stop":
            self.logger.stop()
        elif self._inner:
            self._inner.command(name, text, label)
        else:
            super().command(name, text, label)

    def apply(self, source: ConfigSource) -> str:
        return self._inner.apply(source) if self._inner else super().apply(source)

    @property
    def is_applying(self) -> bool:
        return self._inner is not None and self._inner.is_applying and self.is_live

    def take_refusals(self) -> list[str]:
        return self._inner.take_refusals() if self._inner else []

    def close(self, *, keep_logging: bool = False) -> None:
        """Stop the run and wait for its end, or leave its logger to itself."""
        if not keep_logging:
            self.logger.wait()
            self.poll()
        if self._inner:
            self._inner.close()
        self.logger.close(wait=False)
        if self._apparatus:
            self._apparatus.close()
        self._is_settled = True

    def _settle(self) -> None:
        """The logger has gone: show what it left on disk, or its last word if that is newer."""
        self._is_settled = True
        self.failure = self.logger.failure() or self.failure
        if self._apparatus:
            self._apparatus.stop()
        if self._inner:
            self._inner.close()
        if self._inner or not self.failure:
            with contextlib.suppress(LivetomoError):
                self._inner = StoredFeed(self.folder)
                self._show_stored(self._inner)

    def _show_stored(self, stored: Feed) -> None:
        heard = self.status
        saved = stored.status
        assert saved is not None
        if saved.phase == "interrupted" and self.failure:
            self.failure += " What the logger stored is safe."
        if heard and saved.phase == "interrupted" and heard.accounted > saved.accounted:
            self.status = replace(heard, phase="interrupted", rate=0.0)
        else:
            self.status = saved
            if heard:
                self.status = replace(saved, messages=heard.messages, rejection=heard.rejection)
            self.history = stored.history
