"""When in the run each point of a sweep, or each row of a histogram, had its records."""

from typing import Self

import numpy as np

from livetomo.core.arrays import Integers, Reals
from livetomo.estimation.following.stretches import overlaps

_BINS = 64


class Visits:
    """A histogram of record numbers for each place. Its bins widen as the run grows."""

    def __init__(self) -> None:
        self._width = 16
        self._counts: Reals = np.zeros((0, _BINS))

    def add(self, places: Integers, numbers: Integers) -> None:
        self._make_room(int(places.max()) + 1, int(numbers.max()))
        np.add.at(self._counts.reshape(-1), places * _BINS + numbers // self._width, 1.0)

    def absorb(self, other: Self, places: Integers) -> None:
        """`places` are our numbers of the other's."""
        if len(places):
            self._make_room(int(places.max()) + 1, other._width * _BINS - 1)
            self._counts[places] += _merged(other._counts, self._width // other._width)

    def shares(self, edges: Integers) -> Reals:
        """Return (places, stretches): the share of each place's records between these edges."""
        shares = self._counts @ overlaps(self._width * np.arange(_BINS + 1), edges)
        return np.asarray(shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-300))

    def _make_room(self, places: int, last_number: int) -> None:
        if (new := places - len(self._counts)) > 0:
            self._counts = np.pad(self._counts, ((0, new), (0, 0)))
        while last_number >= self._width * _BINS:
            self._width *= 2
            self._counts = _merged(self._counts, 2)


def _merged(counts: Reals, factor: int) -> Reals:
    """Return the counts in bins that are so many times as wide."""
    merged = np.add.reduceat(counts, np.arange(0, _BINS, factor), axis=1)
    return np.pad(merged, ((0, 0), (0, _BINS - merged.shape[1])))
