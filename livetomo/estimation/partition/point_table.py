"""What was fitted at a sweep's points, kept so that only changed points are fitted again."""

import numpy as np

from livetomo.core.arrays import Integers, Reals


class PointTable:
    """The latest rows of some arrays (points, observables), by the points' numbers."""

    def __init__(self, unknown: Reals) -> None:
        """`unknown` (arrays, 1, observables) stands for a point that has not been fitted."""
        self._unknown = unknown
        self._rows = unknown[:, :0]
        self.records = np.zeros(0, dtype=np.int64)  # in each point's fit

    def stale(self, records: Integers, growth: float = 1.0) -> Integers:
        """Return the points whose `records` have grown by more than this factor since their fit."""
        if new := len(records) - len(self.records):
            self.records = np.pad(self.records, (0, new))
            self._rows = np.concatenate([self._rows, self._unknown.repeat(new, axis=1)], axis=1)
        return np.flatnonzero(records > growth * self.records)

    def enter(self, points: Integers, records: Integers, rows: Reals) -> None:
        self.records[points] = records
        self._rows[:, points] = rows

    def at(self, points: Integers) -> Reals:
        return self._rows.take(points, axis=1)
