"""The likelihood of any number of records, in bounded memory.

Effects are kept as they are, identical ones counted, until `capacity` is reached. From then on,
effects that share a cell of a grid are replaced by their mean, with the sum of their weights:

    sum_n log(r . u_n)  ~  w log(r . mean) - sum_n (r . (u_n - mean))^2 / 2

Here u = E / Tr(anchor E), and the anchor is a recent estimate. Value, gradient and curvature are
exact at the anchor, and the sum stays concave. Unlike one expansion of all effects about the
anchor, this keeps every order of the differences between cells, so it holds when the state drifts.
Rare effects have cells to themselves. Nothing depends on how the records were batched.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from livetomo.core.arrays import Integers, Reals
from livetomo.core.basis import Basis
from livetomo.maxlike.cells import IDENTICAL, Cells, axes_for, count_cells, insert
from livetomo.maxlike.likelihood import Likelihood, exact
from livetomo.maxlike.solver import maxlike, with_full_rank

LIVE_CAPACITY = 5000
_CELLS_AFTER_MERGING = 600
_CELLS_APART = 1300  # effects that find no room there are left to `add`
_ANCHOR_GROWTH = 1.5  # the anchor is renewed whenever the records have grown by this factor
_FINEST_SPACING = 1e-3
_COARSENING = 1.15
_NEVER = 1 << 62


class Merged(NamedTuple):
    """Some effects in cells of their own, on the grids that a summary had at the time."""

    store: Cells
    columns: Integers  # how many found room, at each start time


class Summary:
    """What the records say about the state at each of some start times."""

    def __init__(self, basis: Basis, times: int, capacity: int = LIVE_CAPACITY) -> None:
        self._basis = basis
        self._axes = axes_for(basis.size)
        self._store = Cells.empty(times, basis.identity, capacity)
        self._latest = self._store.grids[:, 0].copy()
        self._scatters = np.zeros_like(self._store.squares)  # from before the present cells
        self._columns = 0
        self._renewals = np.full(times, _NEVER)  # the column at which each anchor is next renewed
        self._keeps_anchors = False
        self._likelihoods: list[Likelihood] | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the room that is not in use, which is most of it."""
        store = self._store
        cells = [rows[:used] for rows, used in zip(store.cells, store.used, strict=True)]
        packed = store._replace(cells=np.concatenate(cells)), store.cells.shape
        return vars(self) | {"_store": packed, "_likelihoods": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        store, shape = state["_store"]
        cells = np.empty(shape)
        cells[np.arange(shape[1]) < store.used[:, None]] = store.cells
        vars(self).update(state, _store=store._replace(cells=cells))

    @property
    def is_exact(self) -> bool:
        """Whether no distinct effects have been merged."""
        return bool((self._store.spacings == IDENTICAL).all()) and not self._scatters.any()

    def likelihoods(self) -> Sequence[Likelihood]:
        if self._likelihoods is None:
            self._likelihoods = [self._likelihood(time) for time in range(len(self._latest))]
        return self._likelihoods

    def forget_likelihoods(self) -> None:
        """Give up their copy of the cells, until they are next asked for."""
        self._likelihoods = None

    def maxima(self) -> Reals:
        """Return rho_ML at each start time, starting from the last ones."""
        pairs = zip(self.likelihoods(), self._latest, strict=True)
        self._latest = np.array(
            [maxlike(f, with_full_rank(self._basis, r, f.records)) for f, r in pairs]
        )
        return self._latest

    def merge_apart(self, effects: Reals, weights: Reals) -> Merged | None:
        """Do most of the work of `add` in advance. Another thread may be adding meanwhile."""
        if (self._store.spacings == IDENTICAL).all():  # then it may take a cell for each effect
            return None
        store = self._store.on_same_grids(_CELLS_APART)
        reached = np.zeros_like(self._renewals)
        insert(self._axes, *store, effects, weights, reached, np.full_like(reached, len(weights)))
        return Merged(store, reached)

    def add(self, effects: Reals, weights: Reals, merged: Merged | None = None) -> None:
        """Take in effects (times, D, n), contiguous, with weights (n,) that are above zero."""
        reached = np.zeros_like(self._renewals)
        self._likelihoods = None
        if merged:  # it counts only where these effects would have gone into the same cells
            is_in_time = self._columns + merged.columns <= self._renewals
            reached = merged.columns * self._store.take_over(merged.store, is_in_time)
        while True:
            due = self._renewals - self._columns
            insert(
                self._axes, *self._store, effects, weights, reached, np.minimum(due, len(weights))
            )
            (held_up,) = ((reached < len(weights)) | (reached == due)).nonzero()
            if not len(held_up):
                break
            for time in held_up:
                self._regrid(time, self._columns + reached[time])
        self._columns += len(weights)

    def absorb(self, other: "Summary") -> None:
        """Take in all that another summary holds."""
        self._columns = self._columns + other._columns
        self._likelihoods = None
        for time, theirs in enumerate(other.likelihoods()):
            self._scatters[time] += theirs.scatter
            self._pour(time, theirs)
            if self._renewals[time] <= self._columns:
                self._regrid(time, self._columns)

    def anchors(self) -> Reals:
        """Return the best anchors for a second pass over the same records."""
        return with_full_rank(self._basis, self.maxima(), self.likelihoods()[0].records)

    def fix_anchors(self, anchors: Reals) -> None:
        """Keep these anchors for good. Call it while the summary is empty."""
        self._store.grids[:, 0] = anchors
        self._latest = anchors
        self._keeps_anchors = True

    def sibling(self, time: int, capacity: int) -> "Summary":
        """Return an empty summary for a part of the records at one time, with its grid."""
        sibling = Summary(self._basis, 1, capacity)
        store = self._store
        if store.spacings[time] != IDENTICAL:
            sibling._store.grids[0] = store.grids[time] * [[1], [1], [0.5]]
            sibling._store.spacings[0] = 2 * store.spacings[time]
            sibling._keeps_anchors = True
        return sibling

    def _likelihood(self, time: int) -> Likelihood:
        store = self._store
        scatter = self._scatters[time].copy()
        cells = store.cells[time, : store.used[time]]
        weights = cells[:, 1].copy()
        sums = cells[:, 2:].T
        means = np.divide(sums, weights, order="C")
        if store.spacings[time] != IDENTICAL:
            within = store.squares[time] - sums @ means.T
            scatter += (within + within.T) / 2
        return exact(means, weights, self._basis.dimension, scatter)

    def _pour(self, time: int, likelihood: Likelihood) -> None:
        """Put a likelihood's effects into the cells of one start time."""
        store = self._store.at(slice(time, time + 1))
        effects = likelihood.effects[None]
        reached = np.array([0])
        stop = np.array([likelihood.used])
        while reached < stop:
            insert(self._axes, *store, effects, likelihood.weights, reached, stop)
            if reached < stop:
                self._regrid(time, self._columns)

    def _regrid(self, time: int, columns: int) -> None:
        """Renew the anchor, and coarsen the grid until few cells are left."""
        likelihood = self._likelihood(time)
        store = self._store.at(slice(time, time + 1))
        means = likelihood.effects
        weights = likelihood.weights
        (anchor, identity, _) = store.grids[0]
        if not self._keeps_anchors:
            # From a start that earlier calls of `maxima` have not moved: they leave no trace.
            anchor = with_full_rank(
                self._basis, maxlike(likelihood, anchor.copy()), likelihood.records
            )
            self._renewals[time] = int(columns * _ANCHOR_GROWTH) + 1
        origin = means / np.sqrt((identity @ means) * (anchor @ means)) @ weights / weights.sum()
        spacing = max(store.spacings[0], _FINEST_SPACING)
        while True:
            grid = np.array([anchor, identity, origin / spacing])
            count = count_cells(self._axes, grid, spacing, means)
            if (excess := count / min(_CELLS_AFTER_MERGING, store.cells.shape[1] // 2)) <= 1:
                break
            # A smaller leap could not be enough. While hardly any merge, a bolder one does no harm.
            leap = (
                2.0 if count > 0.95 * len(weights) and excess > 2 else excess ** (1 / len(anchor))
            )
            spacing *= max(leap, _COARSENING)
        self._scatters[time] = likelihood.scatter
        store.grids[0] = grid
        store.spacings[0] = spacing
        store.used[0] = 0
        store.slots.fill(-1)
        store.squares.fill(0)
        self._pour(time, likelihood)
