"""The way to its parent, for a child process of the logger. See `Worker` for the other end."""

import contextlib
import faulthandler
import os
import pickle
import sys
import threading
import time
from collections.abc import Callable
from typing import IO, Any, NoReturn, TypeVar

from livetomo.core.lifetime import end_with_parent
from livetomo.logger import messages
from livetomo.logger.messages import WAITING, Compiling, Pulse

_PULSE_SECONDS = 1.0

Message = TypeVar("Message")


class Channel:
    """The pipes that were standard input and output. It keeps the newest message of each type."""

    def __init__(self) -> None:
        incoming = os.fdopen(os.dup(0), "rb")
        self._outgoing = os.fdopen(os.dup(1), "wb")
        # A plug-in may read or print, and on Windows a read of standard input can block a DLL.
        with open(os.devnull, "r+b") as nothing:  # noqa: PTH123
            os.dup2(nothing.fileno(), 0)
            os.dup2(2 if sys.stderr else nothing.fileno(), 1)
        faulthandler.enable(self._outgoing)
        self._newest: dict[type, Any] = {}
        self._news = threading.Event()
        self._sending = threading.Lock()
        threading.Thread(target=self._read, args=[incoming], daemon=True).start()
        threading.Thread(target=self._beat, daemon=True).start()

    def send(self, message: object) -> None:
        with self._sending:
            messages.write(self._outgoing, message)

    def newest(self, kind: type[Message]) -> Message | None:
        found: Message | None = self._newest.get(kind)
        return found

    def take(self, *kinds: type[Message]) -> Message:
        """Wait for a message of one of these types, and give it only once."""
        while True:
            for kind in kinds:
                if kind in self._newest:
                    found: Message = self._newest.pop(kind)
                    return found
            self.wait()

    def wait(self, seconds: float | None = None) -> None:
        """Return when anything has come since the last call, or after so many seconds."""
        self.send(WAITING)
        self._news.wait(seconds)
        self._news.clear()

    def wake(self) -> None:
        self._news.set()

    def _read(self, pipe: IO[bytes]) -> None:
        with contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
            while pipe.read(1):
                message = pickle.load(pipe)
                self._newest[type(message)] = message
                self._news.set()
        os._exit(0)  # the parent has gone

    def _beat(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                self.send(Pulse())
                time.sleep(_PULSE_SECONDS)

    def _die_of(self, error: BaseException) -> NoReturn:
        with contextlib.suppress(OSError), self._sending:
            self._outgoing.write(f"\n{error!r:.200}".encode(errors="replace"))
            self._outgoing.flush()
        os._exit(2)

    @classmethod
    def serve(cls, work: "Callable[[Channel], None]") -> NoReturn:
        """Be a child of the logger. `work` should import what it needs only once it is called."""
        end_with_parent()
        channel = cls()
        try:
            from livetomo._kernels.progress import on_compiling

            on_compiling(lambda: channel.send(Compiling()))
            work(channel)
        except BaseException as error:
            channel._die_of(error)
        os._exit(0)
