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
from livetomo.estimation.cells import Cells, Grid, insert, locate
from livetomo.estimation.likelihood import Likelihood
from livetomo.estimation.maxlike import maxlike

LIVE_CAPACITY = 5000
_CELLS_AFTER_MERGING = 1000
_ANCHOR_GROWTH = 1.5  # the anchor is renewed whenever the records have grown by this factor
_IDENTICAL = 1e-11  # the spacing before the first merge
_FINEST_SPACING = 1e-3
_COARSENING = 1.15


class Summary:
    """What the records say about the state at one start time."""

    def __init__(self, basis: Basis, capacity: int = LIVE_CAPACITY) -> None:
        self._basis = basis
        self._mixed = basis.identity / basis.dimension
        self._latest = self._mixed
        self._grid = Grid(self._mixed, np.zeros(basis.size), _IDENTICAL, basis.dimension)
        self._cells = Cells(
            np.full(1 << (2 * capacity).bit_length(), -1, dtype=np.int32),
            np.empty(capacity, dtype=np.int64),
            np.empty((basis.size, capacity)),
            np.empty(capacity),
        )
        self._used = 0
        self._scatter = np.zeros((basis.size, basis.size))
        self._records, self._columns = 0.0, 0
        self._has_merged = False
        self._renew_at: int | None = None
        self._anchor_is_final = False

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the room that is not in use, which is most of it."""
        slots, *columns = self._cells
        used = [column[..., : self._used] for column in columns]
        return vars(self) | {"_cells": (slots, *used), "_capacity": len(self._cells.keys)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        (slots, *used), spare = state["_cells"], state.pop("_capacity") - state["_used"]
        columns = (np.pad(part, [(0, 0)] * (part.ndim - 1) + [(0, spare)]) for part in used)
        vars(self).update(state, _cells=Cells(slots, *map(np.ascontiguousarray, columns)))

    @property
    def is_exact(self) -> bool:
        """Whether no distinct effects have been merged."""
        return not self._has_merged

    def likelihood(self) -> Likelihood:
        """Return the likelihood so far. It shares memory with this summary."""
        return Likelihood(
            self._cells.means,
            self._cells.weights,
            self._used,
            np.zeros(self._basis.size),
            self._scatter,
            self._basis.dimension,
            self._records,
        )

    def maximum(self) -> Reals:
        """Return rho_ML, starting from the last one."""
        self._latest = maxlike(self.likelihood(), self._hedged(self._latest))
        return self._latest

    def add(self, effects: Reals, weights: Reals) -> None:
        """Take in effects (D, n) with their weights (n,), which must be above zero."""
        effects, first, total = np.ascontiguousarray(effects), 0, len(weights)
        while first < total:
            room = total if self._renew_at is None else self._renew_at - self._columns
            stop = min(total, first + room)
            self._used, reached = insert(
                self._grid, self._cells, self._used, self._scatter, effects, weights, first, stop
            )
            self._columns += reached - first
            self._records += float(weights[first:reached].sum())
            first = reached
            if reached < stop or self._columns == self._renew_at:
                self._regrid()

    def absorb(self, other: "Summary") -> None:
        """Take in all that another summary holds."""
        likelihood, columns = other.likelihood(), self._columns + other._columns
        self._renew_at = None
        self.add(likelihood.effects[:, : likelihood.used], likelihood.weights[: likelihood.used])
        self._scatter += likelihood.scatter
        self._columns, self._has_merged = columns, self._has_merged or other._has_merged
        if self._grid.spacing != _IDENTICAL and not self._anchor_is_final:
            self._regrid()

    def anchor(self) -> Reals:
        """Return the best anchor for a second pass over the same records."""
        return self._hedged(self.maximum())

    def fix_anchor(self, anchor: Reals) -> None:
        """Keep this anchor for good. Call it while the summary is empty."""
        self._grid, self._latest = self._grid._replace(anchor=anchor), anchor
        self._anchor_is_final = True

    def _hedged(self, state: Reals) -> Reals:
        """Mix in about one record's worth of ignorance, so that no effect is impossible."""
        return state + (self._mixed - state) / (self._records + 1)

    def _regrid(self) -> None:
        """Renew the anchor, and coarsen the grid until few cells are left."""
        anchor, self._has_merged = self._grid.anchor, True
        if not self._anchor_is_final:
            # From a start that earlier calls of `maximum` have not moved: they leave no trace.
            anchor = self._hedged(maxlike(self.likelihood(), anchor))
            self._renew_at = int(self._columns * _ANCHOR_GROWTH) + 1
        count = self._used
        means, weights = self._cells.means[:, :count].copy(), self._cells.weights[:count].copy()
        stretched = means / np.sqrt((self._basis.identity @ means) * (anchor @ means))
        origin = stretched @ weights / weights.sum()
        grid = Grid(anchor, origin, max(self._grid.spacing, _FINEST_SPACING), self._basis.dimension)
        keys, ratios = np.empty(count, dtype=np.int64), np.empty_like(means)
        wanted = min(_CELLS_AFTER_MERGING, len(self._cells.weights) // 2)
        while True:
            locate(grid, means, 0, count, keys, ratios)
            keys.sort()
            excess = (1 + np.count_nonzero(np.diff(keys))) / wanted
            if excess <= 1:
                break
            leap = excess ** (1 / self._basis.size)  # a smaller one could not be enough
            grid = grid._replace(spacing=grid.spacing * max(leap, _COARSENING))
        self._grid = grid
        self._cells.slots.fill(-1)
        self._used, _ = insert(grid, self._cells, 0, self._scatter, means, weights, 0, count)
