"""The tubes at a sweep's points, kept so that only points with new records are fitted again."""

from collections.abc import Mapping, Sequence

import numpy as np

from livetomo.core.arrays import Integers, Reals
from livetomo.results.tube import Tube


class PointTubes:
    """The latest tubes of some observables, by the points' numbers."""

    def __init__(self, names: Sequence[str], ends: Reals) -> None:
        """`ends` (2, observables) bound the tubes of a point that has not been fitted."""
        self._names = names
        no_value = np.full_like(ends, np.nan)
        self._unknown = np.concatenate([no_value, ends, ends]).T[..., None]
        self._tubes = self._unknown[..., :0]  # (observables, parts of a tube, points)
        self.records = np.zeros(0, dtype=np.int64)  # in each point's tubes

    def stale(self, records: Integers, growth: float = 1.0) -> Integers:
        """Return the points whose `records` have grown by more than this factor since their fit."""
        if new := len(records) - len(self.records):
            self.records = np.pad(self.records, (0, new))
            self._tubes = np.concatenate([self._tubes, self._unknown.repeat(new, axis=-1)], axis=-1)
        return np.flatnonzero(records > growth * self.records)

    def enter(self, points: Integers, records: Integers, tubes: Mapping[str, Tube]) -> None:
        self.records[points] = records
        self._tubes[..., points] = [tubes[name] for name in self._names]

    def at(self, points: Integers) -> dict[str, Tube]:
        pairs = zip(self._names, self._tubes.take(points, axis=-1), strict=True)
        return {name: Tube(*parts) for name, parts in pairs}
