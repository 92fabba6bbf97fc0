"""The free states of a group's histograms, each by a search of its own."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from livetomo.core.arrays import Complexes, Integers
from livetomo.estimation.counts.fit import CountFit
from livetomo.estimation.counts.pool import CountPooling
from livetomo.estimation.counts.search import CountSearch
from livetomo.estimation.fits import Solver
from livetomo.estimation.partition.labels import Group


class CountSolver(Solver):
    """The solver for a group's histograms.

    Each fit is costly, so the window's is made anew only when much of the window is new. One that
    needs witnesses takes seconds, so only a final estimate has such a window.
    """

    refines_at_the_end = True

    def __init__(self, group: Group) -> None:
        assert isinstance(group.pooling, CountPooling)
        self.group = group
        self._pooling = group.pooling
        self.whole = self.search_in(group.pool)
        self.by_point: dict[int, CountSearch] = {}
        self._window_fit: CountFit | None = None
        self._window_seen = 0

    def search_in(self, pool: Any) -> CountSearch:
        return CountSearch(self._pooling, pool)

    def fit(self, *, is_final: bool) -> CountFit | None:
        return self.whole.fit(is_final=is_final)

    def fit_points(
        self, points: Integers, *, is_final: bool
    ) -> Iterator[tuple[Integers, CountFit]]:
        assert self.group.points is not None
        for point in points.tolist():
            if point not in self.by_point:
                self.by_point[point] = self.search_in(self.group.points.pools[point])
            if fit := self.by_point[point].fit(is_final=is_final):
                yield np.array([point]), fit

    def point_states(self, points: Integers) -> Complexes:
        fits = (self.by_point[point].latest for point in points.tolist())
        return np.array([fit.fitted.rho for fit in fits if fit])

    def fit_window(self, *, is_final: bool) -> CountFit | None:
        window = self.group.window
        if not is_final and any(each.above for each in self.whole.renewal.bounds.values()):
            return None
        if is_final or window.has_moved_on(self._window_seen):
            self._window_fit = self._fit_terms(window.parts())
            self._window_seen = window.seen
        return self._window_fit

    def _fit_terms(self, parts: Iterable[Any]) -> CountFit | None:
        pool: Any = self._pooling.pool()
        for terms in parts:
            pool.add(terms)
        start = self.whole.latest.fitted.rho if self.whole.latest else None
        return CountSearch(self._pooling, pool, start, has_errors=False).fit(is_final=False)
