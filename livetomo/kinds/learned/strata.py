"""A bounded sample of a readout's shots, with as much room for the odd ones as for the usual.

It takes runs of shots, chosen by their numbers alone. So batches do not matter, and most shots of a
long run cost nothing.
"""

from typing import NamedTuple, Self

import numpy as np

from livetomo.core.arrays import Array, Flags, Integers, Reals
from livetomo.core.sampling import lots

_RUN = 32  # shots
_KEPT_NUMBERS = 100_000  # in each stratum
_KEPT_SHOTS = 4000
_MOST_PARTS = 256


class Shots(NamedTuple):
    """Some shots of a readout. The last axis runs over them."""

    segments: Reals  # (segments, channels, n)
    checked: Reals  # each level's chance if all were equally common, and then the log-density
    rotations: Array
    classes: Integers
    is_odd: Flags
    lots: Reals

    def only(self, rows: Integers) -> Self:
        parts: list[Array] = [each.take(rows, axis=-1) for each in self]
        return type(self)(*parts)


class Strata:
    def __init__(self) -> None:
        self.offered = 0
        self._shares = np.ones(2)  # of the usual shots that are kept, and of the odd ones
        self._largest_share = 1.0
        self._parts: list[Shots] = []
        self._waiting = 0  # shots that have come since the sample was pruned

    def draw(self, count: int) -> tuple[Integers, Reals] | None:
        """Return which of the next shots are wanted, with their lots."""
        first = self.offered
        self.offered += count
        runs = np.arange(first // _RUN, (self.offered - 1) // _RUN + 1)
        drawn = lots(runs)
        (wanted,) = (drawn < self._largest_share).nonzero()
        if not len(wanted):
            return None
        rows = (_RUN * runs[wanted, None] + np.arange(-first, _RUN - first)).ravel()
        inside = slice(*rows.searchsorted([0, count]))
        return rows[inside], drawn[wanted].repeat(_RUN)[inside]

    def add(self, shots: Shots) -> None:
        self._parts.append(shots)
        self._waiting += len(shots.lots)
        if len(self._parts) > _MOST_PARTS or self._waiting > 2 * _KEPT_SHOTS:
            self.sample()

    def absorb(self, later: Self) -> None:
        self.offered += later.offered
        self._shares = np.minimum(self._shares, later._shares)
        self._parts += later._parts
        if self._parts:
            self.sample()

    def sample(self) -> Shots:
        shots = Shots(*(np.concatenate(each, axis=-1) for each in zip(*self._parts, strict=True)))
        most = max(min(_KEPT_SHOTS, _KEPT_NUMBERS // shots.segments[..., 0].size), 4 * _RUN)
        for stratum in (0, 1):
            if len(own := shots.lots[shots.is_odd == stratum]) > most:
                self._shares[stratum] = min(self._shares[stratum], np.partition(own, most)[most])
        self._largest_share = float(self._shares.max())
        self._parts = [shots.only(np.flatnonzero(shots.lots < self._shares[1 * shots.is_odd]))]
        self._waiting = 0
        return self._parts[0]
