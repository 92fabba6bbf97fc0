"""The clocks by which the logger paces itself, and judges the silence of others."""

import time

_OWN_HOLD_UP_SECONDS = 1.0


class Clock:
    """The system's clock, in seconds. A test may give the logger one that the test sets."""

    def date(self) -> float:
        """Return the time since 1970."""
        return time.time()

    def elapsed(self) -> float:
        """Return the time since some fixed moment. It never runs backwards."""
        return time.monotonic()

    def worked(self) -> float:
        """Return the processor time of this thread, in which a hold-up does not count."""
        return time.thread_time()


SYSTEM_CLOCK = Clock()


class WatchedTime:
    """The time for which we have watched another process.

    A long gap between two looks is our own, as from a slow disk or a sleeping laptop.
    """

    def __init__(self) -> None:
        self.now = self._looked = time.monotonic()

    def look(self) -> float:
        """Bring `now` up to date, and return the seconds that it has gained."""
        looked = time.monotonic()
        passed = min(looked - self._looked, _OWN_HOLD_UP_SECONDS)
        self._looked = looked
        self.now += passed
        return passed
