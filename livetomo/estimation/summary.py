"""The likelihood of any number of records, in bounded memory.

Effects are kept as they are, identical ones counted, until `capacity` is reached. From then on,
effects that share a cell of a grid are replaced by their mean, with the sum of their weights:

    sum_n log(r . u_n)  ~  w log(r . mean) - sum_n (r . (u_n - mean))^2 / 2

Here u = E / Tr(anchor E), and the anchor is a recent estimate. Value, gradient and curvature are
exact at the anchor, and the sum stays concave. Unlike one expansion of all effects about the
anchor, this keeps every order of the differences between cells, so it holds when the state drifts.
Rare effects have cells to themselves. Nothing depends on how the records were batched.
"""

from typing import Any

import numpy as np

from livetomo.arrays import Reals
from livetomo.basis import Basis
from livetomo.estimation.cells import axes_for, insert, locate
from livetomo.estimation.likelihood import Likelihood, exact
from livetomo.estimation.maxlike import maxlike

LIVE_CAPACITY = 5000
_CELLS_AFTER_MERGING = 600
_ANCHOR_GROWTH = 1.5  # the anchor is renewed whenever the records have grown by this factor
_IDENTICAL = 1e-11  # the spacing before the first merge
_FINEST_SPACING = 1e-3
_COARSENING = 1.15
_NO_SQUARES = np.empty((0, 0))


class Summary:
    """What the records say about the state at one start time."""

    def __init__(self, basis: Basis, capacity: int = LIVE_CAPACITY) -> None:
        self._basis, self._axes = basis, axes_for(basis.size)
        self._latest = self._mixed = basis.identity / basis.dimension
        self._grid = np.array([self._mixed, basis.identity, np.zeros(basis.size)])
        self._spacing = _IDENTICAL
        self._slots = np.full(1 << (3 * capacity // 2).bit_length(), -1, dtype=np.int32)
        self._cells, self._used = np.empty((capacity, 2 + basis.size)), 0
        self._squares = _NO_SQUARES  # of all that went into the present cells, once they merge
        self._scatter = np.zeros((basis.size, basis.size))  # from the cells before those
        self._records, self._columns = 0.0, 0
        self._renew_at: int | None = None
        self._keeps_anchor = False
        self._likelihood: Likelihood | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the room that is not in use, which is most of it."""
        spare = len(self._cells) - self._used
        return vars(self) | {"_cells": (self._cells[: self._used], spare), "_likelihood": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        cells, spare = state["_cells"]
        vars(self).update(state, _cells=np.pad(cells, [(0, spare), (0, 0)]))

    @property
    def is_exact(self) -> bool:
        """Whether no distinct effects have been merged."""
        return self._spacing == _IDENTICAL and not self._scatter.any()

    def likelihood(self) -> Likelihood:
        if self._likelihood is None:
            weights, sums = self._cells[: self._used, 1].copy(), self._cells[: self._used, 2:].T
            means, scatter = np.divide(sums, weights, order="C"), self._scatter
            if self._squares.size:
                scatter = scatter + self._squares - sums @ means.T
            likelihood = exact(means, weights, self._basis.dimension)
            self._likelihood = likelihood._replace(scatter=(scatter + scatter.T) / 2)
        return self._likelihood

    def maximum(self) -> Reals:
        """Return rho_ML, starting from the last one."""
        self._latest = maxlike(self.likelihood(), self._hedged(self._latest))
        return self._latest

    def add(self, effects: Reals, weights: Reals) -> None:
        """Take in effects (D, n), contiguous, with their weights (n,), which must be above zero."""
        first, total = 0, len(weights)
        while first < total:
            room = total if self._renew_at is None else self._renew_at - self._columns
            stop = min(total, first + room)
            reached, weight = self._insert(effects, weights, first, stop)
            self._columns += reached - first
            self._records += weight
            first = reached
            if reached < stop or self._columns == self._renew_at:
                self._regrid()

    def absorb(self, other: "Summary") -> None:
        """Take in all that another summary holds."""
        theirs, columns, renew_at = (
            other.likelihood(),
            self._columns + other._columns,
            self._renew_at,
        )
        self._renew_at, self._scatter = None, self._scatter + theirs.scatter
        self.add(theirs.effects, theirs.weights)
        self._columns, self._renew_at = columns, self._renew_at or renew_at
        if self._renew_at is not None and self._renew_at <= columns:
            self._regrid()

    def anchor(self) -> Reals:
        """Return the best anchor for a second pass over the same records."""
        return self._hedged(self.maximum())

    def fix_anchor(self, anchor: Reals) -> None:
        """Keep this anchor for good. Call it while the summary is empty."""
        self._grid[0], self._latest, self._keeps_anchor = anchor, anchor, True

    def sibling(self, capacity: int) -> "Summary":
        """Return an empty summary for a part of the same records, which borrows this one's grid."""
        sibling = Summary(self._basis, capacity)
        if self._spacing != _IDENTICAL:
            sibling._grid, sibling._spacing = self._grid * [[1], [1], [0.5]], 2 * self._spacing
            sibling._squares, sibling._keeps_anchor = np.zeros_like(self._scatter), True
        return sibling

    def _insert(self, effects: Reals, weights: Reals, first: int, stop: int) -> tuple[int, float]:
        table = self._axes, self._grid, self._spacing, self._slots, self._cells, self._used
        self._used, reached, weight = insert(*table, self._squares, effects, weights, first, stop)
        self._likelihood = None
        return reached, weight

    def _hedged(self, state: Reals) -> Reals:
        """Mix in about one record's worth of ignorance, so that no effect is impossible."""
        return state + (self._mixed - state) / (self._records + 1)

    def _regrid(self) -> None:
        """Renew the anchor, and coarsen the grid until few cells are left."""
        likelihood, (anchor, identity, _) = self.likelihood(), self._grid
        means, weights = likelihood.effects, likelihood.weights
        if not self._keeps_anchor:
            # From a start that earlier calls of `maximum` have not moved: they leave no trace.
            anchor = self._hedged(maxlike(likelihood, anchor.copy()))
            self._renew_at = int(self._columns * _ANCHOR_GROWTH) + 1
        origin = means / np.sqrt((identity @ means) * (anchor @ means)) @ weights / weights.sum()
        keys, ratios = np.empty(len(weights), dtype=np.int64), np.empty_like(means)
        spacing = max(self._spacing, _FINEST_SPACING)
        while True:
            self._grid = np.array([anchor, identity, origin / spacing])
            locate(self._axes, self._grid, spacing, means, 0, keys, ratios)
            keys.sort()
            count = 1 + np.count_nonzero(keys[1:] != keys[:-1])
            if (excess := count / min(_CELLS_AFTER_MERGING, len(self._cells) // 2)) <= 1:
                break
            # A smaller leap could not be enough. While hardly any merge, a bolder one does no harm.
            leap = 2.0 if count > 0.95 * len(keys) and excess > 2 else excess ** (1 / len(anchor))
            spacing *= max(leap, _COARSENING)
        self._spacing, self._used = spacing, 0
        self._scatter, self._squares = likelihood.scatter, np.zeros_like(self._scatter)
        self._slots.fill(-1)
        self._insert(means, weights, 0, len(weights))
