"""A sweep of a large system: a table for each point."""

from collections.abc import Mapping

import numpy as np

from livetomo.config.loading import Config
from livetomo.core.arrays import Complexes, Reals
from livetomo.core.numbering import Numbering
from livetomo.estimation.propagation import PerturbedFilters
from livetomo.estimation.sweeping import MAX_POINTS, named_axes, point_keys, stray_notices
from livetomo.estimation.tables.fit import TableFit, tabulation_of
from livetomo.maxlike.large.design import Entries
from livetomo.maxlike.large.search import mixed_state
from livetomo.results.answers import Sweep
from livetomo.results.estimate import Notice
from livetomo.results.tube import Tube

_NUMBERS = 100_000_000  # for all points
_COPIES = 8  # of its table that a point holds, beside one for each observable
_USUAL_ROWS = 2000  # where the settings are not listed


class TableSweep:
    def __init__(self, config: Config, perturbed: PerturbedFilters, names: list[str]) -> None:
        self._config, self._perturbed, self._names = config, perturbed, names
        rows = max(map(len, config.model.choices.values()), default=_USUAL_ROWS)
        each = rows * tabulation_of(config).columns * (_COPIES + len(config.observables))
        self._limit = min(max(_NUMBERS // (each + 50 * config.model.basis.size), 3), MAX_POINTS)
        self._points = Numbering(self._limit)
        self.fits: list[TableFit] = []
        self._strays = self._latest = self.since_new_point = 0

    def add(self, values: Mapping[str, Reals], entries: Entries) -> None:
        count, known = len(entries.keys), len(self._points)
        if values.keys() != set(self._names):
            self._strays += count
            return
        points = self._points.numbers(point_keys([values[name] for name in self._names]))
        self.since_new_point += count
        if len(self._points) > known:
            self.since_new_point = count - 1 - int((points == len(self._points) - 1).argmax())
        self._strays += int(np.count_nonzero(points < 0))
        self._make_room()
        order = np.argsort(points, kind="stable")
        distinct, firsts = np.unique(points[order], return_index=True)
        for point, rows in zip(distinct.tolist(), np.split(order, firsts[1:]), strict=True):
            if point >= 0:
                self.fits[point].table.add(Entries(*(part[rows] for part in entries)))
        self._latest = int(points[-1]) if points[-1] >= 0 else self._latest

    def absorb(self, later: "TableSweep") -> None:
        known, is_alike = len(self._points), later._names == self._names
        points = self._points.numbers(later._points.keys * (1 if is_alike else np.nan))
        self._make_room()
        self._strays += later._strays
        for point, fit in zip(points.tolist(), later.fits, strict=True):
            if point < 0:
                self._strays += fit.table.records
            else:
                self.fits[point].table.absorb(fit.table)
                self._latest = point
        is_known = len(self._points) == known
        self.since_new_point = later.since_new_point + is_known * self.since_new_point

    def _make_room(self) -> None:
        more = len(self._points) - len(self.fits)
        self.fits += [TableFit(self._config, self._perturbed) for _ in range(more)]

    def solve(self, *, is_final: bool) -> Sweep | None:
        order = self._points.rising
        if not len(order):
            return None
        for fit in self.fits:
            fit.solve(is_final=is_final)
        each = [self.fits[point].tubes(1 - self._config.level) for point in order]
        return Sweep(
            *named_axes(self._names, self._points.keys[order]),
            np.array([self.fits[point].table.records for point in order]),
            {name: Tube(*np.hstack([tubes[name] for tubes in each])) for name in each[0]},
            int((order == self._latest).argmax()),
        )

    def states(self) -> Complexes:
        """Return the state (d, d) at each point, in the order of `solve`."""
        mixed = mixed_state(self._config.model.basis.dimension)
        fitted = (self.fits[point].fitted for point in self._points.rising)
        return np.array([each.rho if each else mixed for each in fitted])

    def notices(self) -> list[Notice]:
        return stray_notices(self._strays, self._names, self._limit)
