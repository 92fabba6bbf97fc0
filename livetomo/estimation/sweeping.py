"""The points of a sweep: a small summary for each, solved again only when it has new records."""

import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np

from livetomo.checks.revisits import RevisitCheck
from livetomo.core.arrays import Array, Complexes, Flags, Integers, Reals
from livetomo.core.basis import Basis
from livetomo.core.batch import Batch
from livetomo.core.numbering import Numbering
from livetomo.maxlike.likelihood import Likelihood
from livetomo.maxlike.summary import LIVE_CAPACITY, Summary
from livetomo.results.answers import Sweep
from livetomo.results.estimate import Notice, Tube

# From likelihoods and their maxima to the tubes of each.
Solver: TypeAlias = Callable[[list[Likelihood], Reals], Mapping[str, Tube]]

MAX_POINTS = 20_000
_MAX_SETTINGS, _MAX_CELL_NUMBERS = 4096, 3_000_000
_WAITING_NUMBERS = 2_000_000
# The k-th point has room for this many numbers over k, so that all together grow only as log k.
_NUMBERS, _FEWEST_NUMBERS, _FEWEST_CELLS = 2_000_000, 900, 48
_SOLVED_AT_ONCE = 100_000  # numbers in their curvatures
_KEPT_BITS = 40  # of a swept value: 0.1 + 0.2 is the point 0.3
_UNIT = re.compile(r"(.*\S)\s*\(([^()]*)\)")


class SweepPoints:
    def __init__(self, basis: Basis, names: list[str]) -> None:
        self._basis, self._names = basis, names
        self._points, self._settings = Numbering(MAX_POINTS), Numbering(_MAX_SETTINGS)
        self._cells = Numbering(_MAX_CELL_NUMBERS // basis.size)  # of a point and its settings
        self._summaries: list[Summary] = []
        self._waiting: list[tuple[Integers, Integers, Reals, Reals]] = []
        self._waiting_numbers = self._strays = self._latest = 0
        self._records = np.zeros(0, dtype=np.int64)
        self._solved = np.zeros(0, dtype=np.int64)  # the records in each point's tubes
        self._states = np.zeros((0, basis.size))
        self._tubes: dict[str, Reals] = {}  # (parts of a tube, points)
        self._revisits = RevisitCheck(basis.size)
        self.since_new_point = 0  # records

    def __getstate__(self) -> dict[str, Any]:
        self._catch_up()
        return vars(self)

    def add(self, batch: Batch, chosen: Flags, effects: Reals, weights: Reals) -> None:
        """Take in the effects (D, m) of the `chosen` records."""
        count, known = int(np.count_nonzero(chosen)), len(self._points)
        if batch.sweep.keys() != set(self._names):
            self._strays += count
            return
        rows = slice(None) if count == len(batch) else chosen
        points = self._points.numbers(point_keys([batch.sweep[name][rows] for name in self._names]))
        self.since_new_point += count
        if len(self._points) > known:
            self.since_new_point = count - 1 - int((points == len(self._points) - 1).argmax())
        settings = self._settings.numbers(_setting_keys(batch, rows, count))
        if not (is_placed := points >= 0).all():
            self._strays += count - int(np.count_nonzero(is_placed))
            columns = np.repeat(is_placed, len(weights) // count)
            points, settings = points[is_placed], settings[is_placed]
            effects, weights = effects[:, columns], weights[columns]
        if len(points):
            self._latest = int(points[-1])
            self._waiting.append((points, settings, effects.copy(), weights))
            self._waiting_numbers += effects.size
        if self._waiting_numbers > _WAITING_NUMBERS:
            self._catch_up()

    def _catch_up(self) -> None:
        """Hand each point its records that wait. Many at a time cost far less than a few."""
        if not self._waiting:
            return
        points, settings, effects, weights = (
            np.concatenate(p, axis=-1) for p in zip(*self._waiting, strict=True)
        )
        self._waiting, self._waiting_numbers = [], 0
        self._make_room()
        each = len(weights) // len(points)

        def in_order(numbers: Integers) -> tuple[Integers, Reals, Reals]:
            order = np.argsort(
                numbers.astype(np.min_scalar_type(-numbers.max() - 1)), kind="stable"
            )
            columns = order if each == 1 else (each * order[:, None] + np.arange(each)).ravel()
            return numbers[order], effects.take(columns, axis=1), weights[columns]

        by_point = in_order(points)
        counts = np.bincount(points, minlength=len(self._points))
        stops = each * np.cumsum(counts)
        for point in np.flatnonzero(counts).tolist():
            part = slice(stops[point] - each * counts[point], stops[point])
            own, counted = by_point[1][:, part], by_point[2][part]
            own, counted = (
                (own, counted) if each == 1 else (own[:, counted > 0], counted[counted > 0])
            )
            self._summaries[point].add(np.ascontiguousarray(own)[None], counted)
        self._records += counts
        if len(self._settings) == 1:  # then the cells are the points
            self._cells.numbers(np.arange(len(self._points), dtype=complex))
            cells, effects, weights = by_point
        else:
            keys = np.where(settings < 0, np.nan, points + 1j * settings)
            cells, effects, weights = in_order(self._cells.numbers(keys))
        first = int(np.searchsorted(cells, 0))
        self._revisits.add(cells[first:], effects[:, each * first :], weights[each * first :])

    def _make_room(self) -> None:
        more, row = len(self._points) - len(self._summaries), self._basis.size + 2
        for k in range(len(self._summaries), len(self._points)):
            cells = max(max(_NUMBERS // (k + 1), _FEWEST_NUMBERS) // row, _FEWEST_CELLS)
            self._summaries.append(Summary(self._basis, 1, min(cells, LIVE_CAPACITY // 2)))
        self._records, self._solved = (
            np.pad(self._records, (0, more)),
            np.pad(self._solved, (0, more)),
        )
        self._states = np.pad(self._states, ((0, more), (0, 0)))
        self._tubes = {
            name: np.pad(parts, ((0, 0), (0, more))) for name, parts in self._tubes.items()
        }

    def absorb(self, later: "SweepPoints") -> None:
        self._catch_up()
        later._catch_up()
        self._strays += later._strays
        if later._names != self._names:
            self._strays += int(later._records.sum())
            return
        known, points = len(self._points), self._points.numbers(later._points.keys)
        self._make_room()
        for point, summary, count in zip(
            points.tolist(), later._summaries, later._records, strict=True
        ):
            if point < 0:
                self._strays += int(count)
            else:
                self._summaries[point].absorb(summary)
                self._records[point] += count
        theirs, settings = later._cells.keys, self._settings.numbers(later._settings.keys)
        pairs = points[theirs.real.astype(int)], settings[theirs.imag.astype(int)]
        keys = np.where(np.minimum(*pairs) < 0, np.nan, pairs[0] + 1j * pairs[1])
        self._revisits.absorb(later._revisits, self._cells.numbers(keys))
        self._latest = max(int(points[later._latest]), 0) if len(points) else self._latest
        is_known = len(self._points) == known
        self.since_new_point = later.since_new_point + is_known * self.since_new_point

    def solve(self, solver: Solver) -> None:
        """Points with about as many records are solved together."""
        self._catch_up()
        stale = np.flatnonzero(self._solved != self._records)
        shots = np.array([self._summaries[k].likelihoods()[0].records for k in stale.tolist()])
        most = max(1, _SOLVED_AT_ONCE // self._basis.size**2)
        sizes = np.frexp(shots)[1]
        for size in np.unique(sizes[shots > 0]):
            alike = stale[(sizes == size) & (shots > 0)]
            for points in np.array_split(alike, -(-len(alike) // most)):
                summaries = [self._summaries[k] for k in points.tolist()]
                self._states[points] = [summary.maxima()[0] for summary in summaries]
                tubes = solver(
                    [summary.likelihoods()[0] for summary in summaries], self._states[points]
                )
                for name, tube in tubes.items():
                    self._tubes.setdefault(name, np.zeros((len(tube), len(self._points))))[
                        :, points
                    ] = tube
                self._solved[points] = self._records[points]
                for summary in summaries:
                    summary.forget_likelihoods()

    def _shown_points(self) -> Integers:
        return self._points.rising[self._solved[self._points.rising] > 0]

    def states(self) -> Reals:
        """Return the maxima (points, D), in the order of `result`."""
        return self._states[self._shown_points()]

    def result(self) -> Sweep | None:
        if not len(order := self._shown_points()):
            return None
        axes, units = named_axes(self._names, self._points.keys[order])
        tubes = {name: Tube(*parts[:, order]) for name, parts in self._tubes.items()}
        return Sweep(
            axes, units, self._records[order], tubes, int((order == self._latest).argmax())
        )

    def notices(self) -> list[Notice]:
        return self._revisits.notices() + stray_notices(self._strays, self._names, MAX_POINTS)

    def imbalances(self) -> Reals:
        """Return changes of the state (k, D) that span how the settings' mixtures differ.

        The model is checked on the mixture of all points. A sweep that is under way may not have
        given each setting the same mixture, which is no fault of the model.
        """
        shots, cells = self._revisits.shots, self._cells.keys
        if len(self._settings) < 2 or not shots.any():
            return np.zeros((0, self._basis.size))
        points, settings = (
            cells.real.astype(int)[: len(shots)],
            cells.imag.astype(int)[: len(shots)],
        )
        totals = np.bincount(settings, shots)
        sums = np.array([np.bincount(settings, shots * part) for part in self._states[points].T]).T
        gaps = sums[totals > 0] / totals[totals > 0, None] - sums.sum(axis=0) / totals.sum()
        axes = np.linalg.svd(gaps, full_matrices=False)[2]
        return np.asarray(axes * np.abs(gaps @ axes.T).max(axis=0)[:, None])


def point_keys(values: list[Reals]) -> Complexes:
    """Return one number for each record's one or two swept values."""
    keys = np.zeros(len(values[0]), dtype=complex)
    for part, each in zip((keys.real, keys.imag), values, strict=False):
        part[:] = _rounded(each)
    return keys


def named_axes(names: list[str], keys: Complexes) -> tuple[dict[str, Reals], dict[str, str]]:
    """Return each parameter's values at these points, and its unit."""
    axes: dict[str, Reals] = {}
    units = {}
    for written, values in zip(names, (keys.real, keys.imag), strict=False):
        match = _UNIT.fullmatch(written)
        name, unit = match.groups() if match and match[1] not in axes else (written, "")
        axes[name], units[name] = _in_short_digits(values.tobytes()).copy(), unit
    return axes, units


@lru_cache(maxsize=4)  # most estimates bring no new point
def _in_short_digits(values: bytes) -> Reals:
    return np.array([float(f"{value:.11g}") for value in np.frombuffer(values).tolist()])


def stray_notices(strays: int, names: list[str], limit: int) -> list[Notice]:
    message = (
        f"{strays:,} of the records belong to no point of the sweep: they lack finite values of "
        f"{' and '.join(names)}, or come after {limit:,} points."
    )
    return [Notice("sweep", message)] * bool(strays)


def _rounded(values: Reals) -> Reals:
    fractions, exponents = np.frexp(values)
    return np.ldexp(np.rint(np.ldexp(fractions, _KEPT_BITS)), exponents - _KEPT_BITS) + 0.0


def _setting_keys(batch: Batch, rows: slice | Array, count: int) -> Complexes:
    """Return a number that tells the choices of settings apart. A final outcome is no choice."""
    keys = np.zeros(count, dtype=complex)
    for name in sorted(batch.settings.keys() - {"final"}):
        keys = keys * np.pi + batch.settings[name][rows]
    return keys
