"""The latest effects at one start time, for an estimate that follows a drifting state."""

import numpy as np

from livetomo.core.arrays import Reals
from livetomo.core.basis import Basis
from livetomo.maxlike.likelihood import Likelihood, exact
from livetomo.maxlike.solver import maxlike

_MAX_NUMBERS = 5_000_000


class SlidingWindow:
    def __init__(self, basis: Basis, records: int, effects_per_record: int) -> None:
        self._basis = basis
        self.records = max(1, min(records, _MAX_NUMBERS // (basis.size * effects_per_record)))
        self._columns = self.records * effects_per_record
        self._effects, self._weights = np.empty((basis.size, 0)), np.zeros(0)
        self._next = 0
        self._latest = self._mixed = basis.identity / basis.dimension

    def add(self, effects: Reals, weights: Reals) -> None:
        size = self._columns
        effects, weights = effects[:, -size:], weights[-size:]
        if len(self._weights) < min(self._next + len(weights), size):  # it grows as it fills
            more = min(4 * (self._next + len(weights)), size) - len(self._weights)
            self._effects, self._weights = (
                np.pad(self._effects, ((0, 0), (0, more))),
                np.pad(self._weights, (0, more)),
            )
        while len(weights):
            count = min(len(weights), size - self._next)
            place = slice(self._next, self._next + count)
            self._effects[:, place], self._weights[place] = effects[:, :count], weights[:count]
            effects, weights = effects[:, count:], weights[count:]
            self._next = place.stop % size

    def absorb(self, later: "SlidingWindow") -> None:
        order = np.roll(np.arange(len(later._weights)), -later._next)
        order = order[later._weights[order] > 0]
        self.add(later._effects[:, order], later._weights[order])

    def maximum(self) -> tuple[Likelihood, Reals] | None:
        likelihood = exact(self._effects, self._weights, self._basis.dimension)
        if not likelihood.used:
            return None
        self._latest = maxlike(likelihood, 0.999 * self._latest + 0.001 * self._mixed)
        return likelihood, self._latest
