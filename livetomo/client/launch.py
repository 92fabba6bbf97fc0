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
from pathlib import Path
from typing import IO

from livetomo.core.lifetime import end_with_us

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


def how_it_ended(code: int) -> str:
    """Word a process's exit code."""
    if code >= 0:
        return f"ended with code {code}"
    guess = ", perhaps for lack of memory" if code == -9 else ""
    return f"was killed by signal {-code}{guess}"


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

    def start_worker(self, role: str) -> subprocess.Popen[bytes]:
        """Start a part of the logger. It finds the same plug-ins, and Ctrl-C passes it by."""
        worker = subprocess.Popen(
            [*self.command, role],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            process_group=None if os.name == "nt" else 0,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        )
        end_with_us(worker.pid)
        return worker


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
        last_words = text.splitlines()[-1] if code == 1 and text else ""
        return f"The process {how_it_ended(code)}. {last_words}".strip()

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
