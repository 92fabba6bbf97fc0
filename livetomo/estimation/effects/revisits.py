"""The history of a sweep of effects: sums for each *cell*, a point with one choice of settings."""

from typing import Self

import numpy as np

from livetomo.checks.revisits import RevisitCheck
from livetomo.core.arrays import Complexes, Integers, Reals
from livetomo.core.numbering import Numbering
from livetomo.estimation.effects.pool import Effects
from livetomo.estimation.partition.points import stable_order
from livetomo.estimation.pools import PointHistory

_MAX_SETTINGS = 4096
_MAX_CELL_NUMBERS = 3_000_000


class Revisits(PointHistory[Effects]):
    """A `RevisitCheck` with its cells' numbers. Thousands of points have no room for blocks."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._settings = Numbering(_MAX_SETTINGS)
        self._cells = Numbering(_MAX_CELL_NUMBERS // (1 + 2 * size))
        self.check = RevisitCheck(size)

    def add(self, points: Integers, settings: Complexes, terms: Effects) -> None:
        cells = self._cell_numbers(points, self._settings.numbers(settings))
        if (np.diff(cells) < 0).any():
            order = stable_order(cells)
            cells = cells[order]
            terms = terms[order]
        first = int(np.searchsorted(cells, 0))  # those before found no room
        placed = terms[first:]
        self.check.add(cells[first:], placed.vectors[0], placed.weights)

    def absorb(self, later: Self, points: Integers) -> None:
        settings = self._settings.numbers(later._settings.keys)
        their_points, their_settings = later._points_and_settings()
        cells = self._cell_numbers(points[their_points], settings[their_settings])
        self.check.absorb(later.check, cells)

    def imbalances(self, states: Reals) -> Reals:
        """Return changes of the state (k, D) that span how the settings' mixtures differ.

        The model is checked on the mixture of all points, whose `states` are given. A sweep that is
        under way may not have given each setting the same mixture, which is no fault of the model.
        """
        shots = self.check.shots
        if len(self._settings) < 2 or not shots.any():
            return np.zeros((0, self._size))
        points, settings = (each[: len(shots)] for each in self._points_and_settings())
        totals = np.bincount(settings, shots)
        sums = np.array([np.bincount(settings, shots * part) for part in states[points].T]).T
        gaps = sums[totals > 0] / totals[totals > 0, None] - sums.sum(axis=0) / totals.sum()
        axes = np.linalg.svd(gaps, full_matrices=False)[2]
        return np.asarray(axes * np.abs(gaps @ axes.T).max(axis=0)[:, None])

    def _cell_numbers(self, points: Integers, settings: Integers) -> Integers:
        keys = np.where(np.minimum(points, settings) < 0, np.nan, points + 1j * settings)
        return self._cells.numbers(keys)

    def _points_and_settings(self) -> tuple[Integers, Integers]:
        """Return the point and the settings of each cell."""
        keys = self._cells.keys
        return keys.real.astype(np.int64), keys.imag.astype(np.int64)
