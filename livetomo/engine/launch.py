"""Start a logger, and perhaps a simulated apparatus, as processes of their own."""

import contextlib
import os
import secrets
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import IO

from livetomo.config.sources import ConfigSource
from livetomo.core.errors import LivetomoError
from livetomo.engine.feeds import Feed, LiveFeed, StoredFeed
from livetomo.runs.paths import RunPaths

_EXIT_SECONDS = 60.0
# Below those that systems hand out by themselves, as they might to another program meanwhile.
_QUIET_PORTS = range(20_000, 32_768)
# On Windows a process dies with its console, so a child gets a hidden one of its own.
_OWN_CONSOLE = sum(
    getattr(subprocess, flag, 0) for flag in ("CREATE_NEW_PROCESS_GROUP", "CREATE_NO_WINDOW")
)
ERROR_PREFIX = "livetomo: "


def free_address() -> str:
    """Return an address for a process that will bind it in a few seconds."""
    with socket.socket() as probe:
        try:
            probe.bind(("127.0.0.1", secrets.choice(_QUIET_PORTS)))
        except OSError:
            probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


def new_run_folder() -> Path:
    return Path("runs") / time.strftime("%Y-%m-%d_%H-%M-%S")


class Launcher:
    """How livetomo's own commands are started: each in a fresh interpreter."""

    # -P: a folder named livetomo in the working directory must not stand in for the package.
    command: Sequence[str] = (sys.executable, "-P", "-X", "utf8", "-m", "livetomo")

    def start(self, arguments: Sequence[str], errors: IO[bytes]) -> subprocess.Popen[bytes]:
        return subprocess.Popen(
            [*self.command, *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=errors,
            bufsize=0,
            start_new_session=True,
            creationflags=_OWN_CONSOLE,
            env={**os.environ, "PYTHONIOENCODING": "utf-8:backslashreplace"},
        )


_launcher = Launcher()


def launcher() -> Launcher:
    return _launcher


def set_launcher(other: Launcher) -> None:
    """Have this process start its commands in another way from now on."""
    global _launcher
    _launcher = other


class Child:
    """A livetomo command that stops when asked through its standard input.

    One that is `tied` also stops when this process dies. Signals from our terminal pass it by.
    """

    def __init__(self, arguments: Sequence[str], *, tied: bool) -> None:
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115  (a pipe could fill, or break)
        parent = "tied" if tied else "free"
        self._process = launcher().start([*arguments, "--parent", parent], self._errors)

    @property
    def pid(self) -> int:
        return self._process.pid

    @property
    def has_ended(self) -> bool:
        return self._process.poll() is not None

    def failure(self) -> str:
        """Say why it ended, if that was a fault."""
        code = self._process.poll()
        if code is None or code in (0, 3, 4):  # those are verdicts
            return ""
        self._errors.seek(max(0, self._errors.seek(0, os.SEEK_END) - 4000))
        text = self._errors.read().decode(errors="replace").strip()
        if ERROR_PREFIX in text:
            return text.rpartition(ERROR_PREFIX)[2]
        if code < 0:
            guess = ", perhaps for lack of memory" if code == -9 else ""
            return f"The process was killed by signal {-code}{guess}."
        last_words = text.splitlines()[-1] if code == 1 and text else ""
        return f"The process ended with code {code}. {last_words}".strip()

    def on_failure(self, *calls: Callable[[str], object]) -> None:
        """Have these called, from another thread, with the reason."""

        def watch() -> None:
            self._process.wait()
            with contextlib.suppress(ValueError):  # it has been closed meanwhile
                for call in calls if (failure := self.failure()) else ():
                    call(failure)

        threading.Thread(target=watch, daemon=True).start()

    def stop(self) -> None:
        assert self._process.stdin is not None
        with contextlib.suppress(OSError, ValueError):
            self._process.stdin.write(b"stop\n")

    def wait(self) -> None:
        """Stop it, and wait until it has ended."""
        self.stop()
        try:
            self._process.wait(_EXIT_SECONDS)
        except subprocess.TimeoutExpired:
            self._process.kill()  # a run is safe against that
            self._process.wait()

    def close(self, *, wait: bool = True) -> None:
        """Wait for it to end, or let it run on by itself."""
        if wait:
            self.wait()
        elif not self.has_ended:
            self._process.returncode = 0  # or Python would warn of a process left running
        assert self._process.stdin is not None
        self._process.stdin.close()
        self._errors.close()


def simulator_arguments(
    config: str, address: str, records: int, rate: float, seed: int | None
) -> list[str]:
    arguments = [
        "simulate",
        config,
        "--bind",
        address,
        "--records",
        str(records),
        "--rate",
        str(rate),
    ]
    return arguments if seed is None else [*arguments, "--seed", str(seed)]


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
        self.logger = Child(["log", config, "--out", str(out), *options], tied=tied)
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
