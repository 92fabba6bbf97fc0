"""The points of a sweep: a pool for each, numbered in the order in which they first come."""

import re
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np

from livetomo.core.arrays import Array, Complexes, Flags, Integers, Reals
from livetomo.core.batch import FIRST_READOUT, SHOTS, Batch
from livetomo.core.grouping import Waiting
from livetomo.core.numbering import Numbering
from livetomo.core.units import conversion
from livetomo.estimation.partition.visits import Visits
from livetomo.estimation.pools import Chunk, Pooling, Terms

MAX_POINTS = 20_000
_WAITING_NUMBERS = 2_000_000
_KEPT_BITS = 40  # of a swept value: 0.1 + 0.2 is the point 0.3
_WHOLE_FROM = 2.0**_KEPT_BITS  # beyond this, a whole number keeps all its digits
_ZERO = 1e-12  # of the largest value; what is left of zero in a sum of steps
_UNIT = re.compile(r"(.*\S)\s*\(([^()]*)\)")


class _Placed(NamedTuple):
    points: Integers
    settings: Complexes
    terms: Terms
    numbers: Integers  # in the run


class Points:
    """The records of one group that carry values of the swept parameters `names`.

    Records wait until many can be handed to their pools at once, which costs far less.
    """

    def __init__(self, pooling: Pooling, names: list[str]) -> None:
        self._pooling = pooling
        self.names = names
        self.other_names: list[str] = []  # of the latest records that are of another sweep
        # The effects of an analog mean depend on its shots, and those of bits do not.
        is_of_bits = pooling.config.model.averaging.bit_shape is not None
        self._no_choices = {"final", SHOTS} if is_of_bits else {"final"}
        self._largest = np.zeros(len(names))
        self.numbering = Numbering(pooling.most_points)
        self.latest = 0  # the point that had the newest record
        self.since_new_point = 0  # records
        self._pools: list[Any] = []
        self._records = np.zeros(0, dtype=np.int64)
        self._history = pooling.point_history()
        self._visits = Visits()  # only if the apparatus is followed
        self._waiting = Waiting[_Placed](_WAITING_NUMBERS)

    def __getstate__(self) -> dict[str, Any]:
        self._catch_up()
        return vars(self)

    @property
    def pools(self) -> list[Any]:
        self._catch_up()
        return self._pools

    @property
    def records(self) -> Integers:
        """The number of records at each point."""
        self._catch_up()
        return self._records

    @property
    def is_full(self) -> bool:
        return len(self.numbering) >= self._pooling.most_points

    @property
    def history(self) -> Any:
        self._catch_up()
        return self._history

    @property
    def visits(self) -> Visits:
        self._catch_up()
        return self._visits

    def add(self, chunk: Chunk, chosen: Flags, terms: Terms, whole: "Points | None") -> None:
        """Take in the terms of the `chosen` records. Only the points of the `whole` find room."""
        batch = chunk.batch
        if (swept := self._in_own_units(batch.sweep)) is None:
            self.other_names = list(batch.sweep) or self.other_names
            return
        numbers = chunk.numbers(np.flatnonzero(chosen))
        rows = slice(None) if len(terms) == len(batch) else chosen
        known = len(self.numbering)
        keys = self._keys([values[rows] for values in swept])
        if whole and whole.is_full and whole.names == self.names:
            keys[whole.numbering.known(keys) < 0] = np.nan
        points = self.numbering.numbers(keys)
        self.since_new_point += len(terms)
        if len(self.numbering) > known:
            first_of_newest = int((points == len(self.numbering) - 1).argmax())
            self.since_new_point = len(terms) - 1 - first_of_newest
        settings = _setting_keys(batch, rows, len(terms), self._no_choices)
        if (points >= 0).all():
            self._wait(_Placed(points, settings, terms.copy(), numbers))
        elif len(placed := np.flatnonzero(points >= 0)):
            self._wait(_Placed(points[placed], settings[placed], terms[placed], numbers[placed]))

    def absorb(self, later: Self) -> None:
        keys = later.numbering.keys
        swept = self._in_own_units(dict(zip(later.names, (keys.real, keys.imag), strict=False)))
        self.other_names = later.names if swept is None else later.other_names or self.other_names
        if swept is None:
            return
        self._catch_up()
        known = len(self.numbering)
        points = self.numbering.numbers(self._keys(swept))
        self._make_room()
        for point, pool in zip(points.tolist(), later.pools, strict=True):
            if point >= 0:
                self._pools[point].absorb(pool)
                self._records[point] += pool.records
        self._history.absorb(later.history, points)
        if len(points):
            self.latest = max(int(points[later.latest]), 0)
        if len(self.numbering) > known:
            self.since_new_point = 0
        self.since_new_point += later.since_new_point

    def axes(self, points: Integers) -> tuple[dict[str, Reals], dict[str, str]]:
        """Return each parameter's values at these points, and its unit."""
        keys = self.numbering.keys[points]
        axes: dict[str, Reals] = {}
        units = {}
        for written, values in zip(self.names, (keys.real, keys.imag), strict=False):
            match = _UNIT.fullmatch(written)
            name, unit = match.groups() if match and match[1] not in axes else (written, "")
            axes[name] = _in_short_digits(values.tobytes()).copy()
            units[name] = unit
        return axes, units

    def _in_own_units(self, sweep: Mapping[str, Reals]) -> list[Reals] | None:
        """Return the values of each of our parameters, or None if the sweep is another."""
        if sweep.keys() == set(self.names):
            return [sweep[name] for name in self.names]
        found = [
            values * factor
            for name in self.names
            for theirs, values in sweep.items()
            if (factor := _conversion(theirs, name))
        ]
        return found if len(found) == len(sweep) == len(self.names) else None

    def _keys(self, swept: list[Reals]) -> Complexes:
        """Return one number for each record's one or two swept values."""
        keys = np.zeros(len(swept[0]), dtype=complex)
        for k, (part, values) in enumerate(zip((keys.real, keys.imag), swept, strict=False)):
            sizes = np.abs(values)
            self._largest[k] = sizes.max(initial=self._largest[k], where=sizes < np.inf)
            part[:] = _rounded(values)
            part[sizes < _ZERO * self._largest[k]] = 0
        return keys

    def _wait(self, placed: _Placed) -> None:
        self.latest = int(placed.points[-1])
        width = placed.terms.width
        self._waiting.add(placed, form=width, size=len(placed.terms) * width)
        if self._waiting.is_full:
            self._catch_up()

    def _catch_up(self) -> None:
        for alike in self._waiting.take():
            self._hand_out(alike)

    def _hand_out(self, alike: list[_Placed]) -> None:
        points = np.concatenate([each.points for each in alike])
        settings = np.concatenate([each.settings for each in alike])
        parts = [each.terms for each in alike]
        self._make_room()
        if self._pooling.follower:
            self._visits.add(points, np.concatenate([each.numbers for each in alike]))
        order = stable_order(points)
        points = points[order]
        terms = parts[0].join(parts)[order]
        for point, records in runs_of(points):
            self._pools[point].add(terms[records])
        self._records += np.bincount(points, minlength=len(self._pools))
        self._history.add(points, settings[order], terms)

    def _make_room(self) -> None:
        new = range(len(self._pools), len(self.numbering))
        self._pools += map(self._pooling.point_pool, new)
        self._records = np.pad(self._records, (0, len(new)))


def stable_order(numbers: Integers) -> Integers:
    """Return the order that sorts numbers from -1 up. In a narrow type, numpy sorts by radix."""
    return np.argsort(numbers.astype(np.min_scalar_type(-numbers.max() - 1)), kind="stable")


def runs_of(points: Integers) -> Iterator[tuple[int, slice]]:
    """Give each point of a sorted array, and where it stands there."""
    counts = np.bincount(points)
    stops = np.cumsum(counts)
    for point in np.flatnonzero(counts).tolist():
        yield point, slice(int(stops[point] - counts[point]), int(stops[point]))


def _conversion(theirs: str, ours: str) -> float | None:
    """Return the factor from "delay (ns)" to "delay (us)", if the names mean the same."""
    old = _UNIT.fullmatch(theirs)
    new = _UNIT.fullmatch(ours)
    if old and new and old[1] == new[1]:
        return conversion(old[2], new[2])
    return 1.0 if theirs == ours else None


@lru_cache(maxsize=4)  # most estimates bring no new point
def _in_short_digits(keys: bytes) -> Reals:
    """Return for each key the value with the fewest digits that gives it."""
    exact = np.frombuffer(keys)
    short = exact.copy()
    rows = np.arange(len(exact))
    for digits in range(11, 17):
        tried = np.array([float(f"{value:.{digits}g}") for value in exact[rows].tolist()])
        is_same = _rounded(tried) == exact[rows]
        short[rows[is_same]] = tried[is_same]
        rows = rows[~is_same]
    return short


def _rounded(values: Reals) -> Reals:
    fractions, exponents = np.frexp(values)
    rounded = np.ldexp(np.rint(np.ldexp(fractions, _KEPT_BITS)), exponents - _KEPT_BITS) + 0.0
    if (is_large := np.abs(values) > _WHOLE_FROM).any():
        rounded[is_large] = np.rint(values[is_large])
    return rounded


def _setting_keys(batch: Batch, rows: slice | Array, count: int, others: set[str]) -> Complexes:
    """Return a number that tells the choices of settings apart. The `others` are no choices."""
    keys = np.zeros(count, dtype=complex)
    for name in sorted(batch.settings.keys() - others - {FIRST_READOUT}):
        keys = keys * np.pi + batch.settings[name][rows]
    return keys
