"""A child process of the logger, as its parent sees it: messages go both ways, and it may end."""

import contextlib
import os
import pickle
import re
import sysconfig
import threading
from collections import deque
from collections.abc import Callable
from typing import IO, Literal, NamedTuple

from livetomo.client.launch import how_it_ended, launcher
from livetomo.core.clock import WatchedTime
from livetomo.logger import messages
from livetomo.logger.messages import STARTING, WAITING, Compiling, Pulse, Step

_KEPT_WORDS = 20_000
_LONGER_THAN_ANY = 20  # a step may take so many times as long as the longest before it
_KILL_CODES = (1, 15) if os.name == "nt" else (-9, -15)
_FAULT = re.compile(r"(?:Fatal Python error|Windows fatal exception): (.*)")
_PLACE = re.compile(r'File "(.*)", line (\d+)')


class Patience(NamedTuple):
    """The seconds after which a child counts as hung."""

    silence: float = 10.0
    records: float = 20.0  # for a step that takes in records, which is tried again in parts
    other: float = 60.0


class Ending(NamedTuple):
    """How a child has ended."""

    step: Step
    how: str  # as in "was killed by signal 9"
    hang: Literal["", "frozen", "busy"] = ""
    is_from_outside: bool = False  # it need not be the child's fault

    def __str__(self) -> str:
        return f"{self.how} while {self.step.stage}"


class Worker:
    """A running `livetomo ROLE`. No call waits for it. `wake` is called when it has news."""

    def __init__(self, role: str, patience: Patience, wake: Callable[[], None]) -> None:
        self.patience = patience
        self._wake = wake
        self._process = launcher().start_worker(role)
        self._inbox: deque[object] = deque()
        self._outbox: dict[type, object] = {}
        self._has_mail = threading.Condition()
        self._is_closed = False
        self._words = bytearray()
        self._step = STARTING
        self._time = WatchedTime()
        self._silent = self._busy = self._longest = 0.0
        self.compiled = 0
        self._reader = threading.Thread(target=self._read, args=[self._process.stdout], daemon=True)
        self._reader.start()
        threading.Thread(target=self._write, args=[self._process.stdin], daemon=True).start()

    @property
    def pid(self) -> int:
        return self._process.pid

    def send(self, message: object) -> None:
        """It takes the place of one of its type that has not gone yet."""
        with self._has_mail:
            self._outbox[type(message)] = message
            self._has_mail.notify()

    def received(self) -> list[object]:
        return [self._inbox.popleft() for _ in range(len(self._inbox))]

    def ending(self) -> Ending | None:
        """Ask often: a child that hangs is ended here. All that it has said can still be had."""
        if (code := self._process.poll()) is not None:
            self.close()
            words = self._last_words()
            how = f"crashed ({words})" if words else how_it_ended(code)
            return Ending(self._step, how, is_from_outside=code in _KILL_CODES and not words)
        self._count_time()
        step = self._step
        allowed = self.patience.records if step.records else self.patience.other
        if self._silent > self.patience.silence:
            ending = Ending(step, f"hung for {self._silent:.0f} s", "frozen")
        elif self._busy > max(allowed, _LONGER_THAN_ANY * self._longest):
            ending = Ending(step, f"hung for {self._busy:.0f} s", "busy")
        else:
            return None
        self.close()
        return ending

    def close(self) -> None:
        """End it at once. It writes no file of the run, so that harms nothing."""
        self._process.kill()
        self._process.wait()
        with self._has_mail:
            self._is_closed = True
            self._has_mail.notify()
        self._reader.join(1.0)  # a child of its own may hold the pipe open

    def _count_time(self) -> None:
        passed = self._time.look()
        self._silent += passed
        self._busy += passed * (self._step != WAITING)

    def _last_words(self) -> str:
        text = self._words.decode(errors="replace").strip()
        if not (faults := list(_FAULT.finditer(text))):
            return text.rpartition("\n")[2][:300]
        stack = text[faults[-1].end() :].rpartition("Current thread")[2]
        places = (
            f" in {file}, line {line}"
            for file, line in _PLACE.findall(stack)
            if "site-packages" in file or not file.startswith(sysconfig.get_path("stdlib"))
        )
        return faults[-1][1].strip() + next(places, "")

    def _read(self, pipe: IO[bytes]) -> None:
        with pipe, contextlib.suppress(Exception):  # it may die in the middle of a message
            while byte := pipe.read(1):
                if byte == messages.MARKER:
                    self._hear(pickle.load(pipe))
                elif len(self._words) < _KEPT_WORDS:
                    self._words += byte
        self._wake()

    def _hear(self, message: object) -> None:
        self._silent = 0.0
        match message:
            case Pulse():
                pass
            case Compiling():
                self.compiled += 1
                self._busy = 0.0
            case Step():
                if self._words.endswith(b"\n"):  # it has lived on, so those were not its last
                    self._words.clear()
                is_regular = not self._step.is_optional and self._step != STARTING
                self._longest = max(self._longest, self._busy * is_regular)
                self._busy = 0.0
                self._step = message
            case _:
                self._inbox.append(message)
                self._wake()

    def _write(self, pipe: IO[bytes]) -> None:
        with contextlib.suppress(OSError), pipe:
            while not self._is_closed:
                with self._has_mail:
                    self._has_mail.wait_for(lambda: self._outbox or self._is_closed)
                    waiting = list(self._outbox.values())
                    self._outbox.clear()
                for message in waiting:
                    messages.write(pipe, message)
