"""Tell by their records whether two senders of one name are the same."""

import zlib
from collections.abc import Callable

from livetomo.core.batch import Batch
from livetomo.stream.wire import Position

COMPARED_RECORDS = 1024
_TELLING_BYTES = 48  # once compressed


def fingerprint(batch: Batch) -> int:
    """Return a number that tells a repeat of a message from another one with the same `seq`."""
    return zlib.crc32(batch.payload()[:1024].data)


def begin_alike(batch: Batch, other: Batch) -> bool:
    return fingerprint(batch[: len(other)]) == fingerprint(other[: len(batch)])


def is_copy(batch: Batch, stored: Batch | None) -> bool:
    """Tell whether two batches begin alike, with more in them than could agree by chance."""
    return stored is not None and is_telling(batch[: len(stored)]) and begin_alike(batch, stored)


def is_telling(batch: Batch) -> bool:
    return len(zlib.compress(batch.payload()[:1024].data)) >= _TELLING_BYTES


class Recognition:
    """The question whether a sender that can repeat is the one whose records are stored.

    Those reach up to `position`, and `recall` gives them from a seq on. The sender is asked for
    the last few again.
    """

    def __init__(self, position: int, recall: Callable[[int], Batch | None]) -> None:
        self._position = position
        self._recall = recall
        self._stored: Batch | None = None  # what the wanted records should be
        self._has_fewer = False
        self.wanted = range(0)
        self.is_same: bool | None = None

    def hear(self, position: Position) -> None:
        stop = min(self._position, position.next)
        if not stop or (self.wanted and position.oldest <= self.wanted.start):
            return
        self._has_fewer = position.next < self._position
        stored = None
        for count in (COMPARED_RECORDS, 32, 1):  # the run may lack the earlier ones
            first = max(position.oldest, stop - count)
            if first < stop and (stored := self._recall(first)):
                break
        # One that has sent fewer is the same only as a replay of the same file is.
        if stored is None or (self._has_fewer and not is_telling(stored[: stop - first])):
            self.is_same = not self._has_fewer
            return
        self._stored = stored[: stop - first]
        self.wanted = range(first, first + len(self._stored))

    def compare(self, seq: int, batch: Batch) -> bool:
        """Tell whether these records were wanted."""
        start = self.wanted.start
        if self._stored is None or not seq <= start < seq + len(batch):
            return False
        given = batch[start - seq :]
        if not begin_alike(given, self._stored):
            self.is_same = False
        elif len(given) >= len(self._stored):
            self.is_same = True
        self._stored = self._stored[len(given) :]
        self.wanted = self.wanted[len(given) :]
        return True
