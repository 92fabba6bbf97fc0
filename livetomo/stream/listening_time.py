"""The time by which a sender's silence is judged."""

import time

_LONGEST_TURN = 0.5  # seconds between two polls; what is more was a hold-up


class ListeningTime:
    """A clock that stands still while we do not listen.

    A slow disk, a suspended laptop or a backlog is no silence of the sender's.
    """

    def __init__(self) -> None:
        self.now = self._looked = time.monotonic()

    def advance(self, polled: float) -> float:
        """Return the time after a poll of at most so many seconds."""
        looked = time.monotonic()
        self.now += min(looked - self._looked, polled + _LONGEST_TURN)
        self._looked = looked
        return self.now
