"""Tell of each kernel that is compiled, rather than loaded from the cache."""

from collections.abc import Callable

from numba.core import event


class _Listener(event.Listener):  # type: ignore[misc]
    def __init__(self, call: Callable[[], None]) -> None:
        self._call = call

    def on_start(self, event: event.Event) -> None:
        self._call()

    def on_end(self, event: event.Event) -> None:
        pass


def on_compiling(call: Callable[[], None]) -> None:
    """Have this called whenever numba begins to compile a function."""
    event.register("numba:compile", _Listener(call))
