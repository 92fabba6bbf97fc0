"""The clock by which the logger paces itself. A test may give it one that the test sets."""

import time


class Clock:
    """The system's clock. All times are in seconds."""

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
