"""When in the run each point of a sweep had its records."""

import numpy as np

from livetomo.core.arrays import Integers, Reals

_BINS = 64


class Visits:
    """A histogram of record numbers for each point. Its bins widen as the run grows."""

    def __init__(self) -> None:
        self._width = 16
        self.counts: Reals = np.zeros((0, _BINS))

    @property
    def edges(self) -> Integers:
        return self._width * np.arange(_BINS + 1)

    def add(self, points: Integers, numbers: Integers) -> None:
        if (new := int(points.max()) + 1 - len(self.counts)) > 0:
            self.counts = np.pad(self.counts, ((0, new), (0, 0)))
        while numbers.max() >= self._width * _BINS:
            self._width *= 2
            halved = self.counts[:, ::2] + self.counts[:, 1::2]
            self.counts = np.hstack([halved, np.zeros_like(halved)])
        np.add.at(self.counts.reshape(-1), points * _BINS + numbers // self._width, 1.0)
