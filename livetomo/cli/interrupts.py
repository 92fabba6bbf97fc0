"""The ways in which a command is told to stop."""

import os
import signal
import threading
from collections.abc import Callable


def on_stop(stop: Callable[[bool], None], parent: str | None = None) -> None:
    """Call `stop` on Ctrl-C and its kin; with True if it is not the first time.

    A `parent` process asks through standard input, which works on every system. If we are "tied"
    to it, its death counts too.
    """
    asked = False

    def handle(*_: object) -> None:
        nonlocal asked
        again = asked
        asked = True
        stop(again)

    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        number = getattr(signal, name, None)
        # A hang-up that is being ignored, as under nohup, stays ignored.
        if number and not (name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN):
            signal.signal(number, handle)

    def listen(pipe: int) -> None:
        if os.read(pipe, 64) or parent == "tied":
            stop(False)

    if parent:
        # On Windows, a read that waits on standard input itself can block the loading of a DLL.
        pipe = os.dup(0)
        nothing = os.open(os.devnull, os.O_RDONLY)
        os.dup2(nothing, 0)
        os.close(nothing)
        threading.Thread(target=listen, args=[pipe], daemon=True).start()
