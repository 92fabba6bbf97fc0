"""The open block: the records that the apparatus has not been fitted to yet."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from livetomo.core.arrays import Array, Reals
from livetomo.core.batch import Batch, copied
from livetomo.core.grouping import runs
from livetomo.estimation.following.stretches import Piece


class Released(NamedTuple):
    """Some records on their way to the pools."""

    batch: Batch
    first: int  # the number of the first in the run
    applied: Reals  # the changes of the parameters with which they are to be filtered


class OpenBlock:
    """Records in the order of the run. The first `released` have gone on to the pools already."""

    def __init__(self) -> None:
        self._batches: deque[Batch] = deque()
        self._borrowed = 0  # the latest batches, whose memory is still the caller's
        self.first = 0  # the number of its first record in the run
        self.records = 0
        self.pieces: list[Piece] = []  # of those that are released

    @property
    def released(self) -> int:
        return sum(piece.records for piece in self.pieces)

    def add(self, batch: Batch) -> None:
        if len(batch):
            self._batches.append(batch)
            self._borrowed += 1
            self.records += len(batch)

    def own_records(self) -> None:
        """Copy what is left of the latest batches, since a caller may fill its buffers anew."""
        for k in range(max(len(self._batches) - self._borrowed, 0), len(self._batches)):
            self._batches[k] = copied(self._batches[k])
        self._borrowed = 0

    def parts(self, first: int, stop: int) -> Iterator[Batch]:
        """Give these records, in as few batches as their forms allow."""
        parts = []
        for batch in self._batches:
            if first < len(batch) and stop > 0:
                parts.append(batch[max(first, 0) : stop])
            first -= len(batch)
            stop -= len(batch)
        return map(Batch.join, runs(parts, lambda a, b: a.signature == b.signature))

    def as_one(self, stop: int) -> Batch:
        """Return the first records in one batch, with only what the filter needs."""
        parts = list(self.parts(0, stop))
        if len(parts) == 1:
            return parts[0]
        samples = max(part.records.shape[1] for part in parts)
        names = {name for part in parts for name in part.settings}
        alike = [_in_common_form(part, samples, "length" in names) for part in parts]
        return Batch(
            np.concatenate([part.records for part in alike]),
            np.concatenate([_labels(part) for part in alike]),
            {
                name: np.concatenate([_setting(part, name) for part in alike])
                for name in names | set(alike[0].settings)
            },
        )

    def release(self, stop: int, applied: Reals) -> list[Released]:
        """Return the records before `stop` that have not been released yet."""
        first = self.released
        if stop <= first:
            return []
        count = stop - first
        if self.pieces and np.array_equal(self.pieces[-1].applied, applied):
            count += self.pieces.pop().records
        self.pieces.append(Piece(count, applied))
        released = []
        for part in self.parts(first, stop):
            released.append(Released(part, self.first + first, applied))
            first += len(part)
        return released

    def drop(self, count: int) -> list[Piece]:
        """Let go of the first records, which must be released, and return their pieces."""
        self.first += count
        self.records -= count
        left = count
        while left and left >= len(self._batches[0]):
            left -= len(self._batches.popleft())
        if left:
            self._batches[0] = self._batches[0][left:]
        dropped = []
        while count:
            piece = self.pieces.pop(0)
            if piece.records > count:
                self.pieces.insert(0, piece._replace(records=piece.records - count))
            dropped.append(piece._replace(records=min(piece.records, count)))
            count -= dropped[-1].records
        return dropped


def _labels(batch: Batch) -> Array:
    return np.full(len(batch), "") if batch.labels is None else batch.labels


def _setting(batch: Batch, name: str) -> Array:
    return batch.settings.get(name, np.zeros(len(batch)))


def _in_common_form(batch: Batch, samples: int, has_lengths: bool) -> Batch:
    """Pad short records to so many samples, and give each its length."""
    own = batch.records.shape[1]
    if not has_lengths and own == samples:
        return batch
    padding = [(0, 0), (0, samples - own)] + [(0, 0)] * (batch.records.ndim - 2)
    settings = {"length": np.full(len(batch), own), **batch.settings}
    return replace(batch, records=np.pad(batch.records, padding), settings=settings)
