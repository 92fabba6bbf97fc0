"""The points of a sweep: a pool for each, numbered in the order in which they first come."""

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np

from livetomo.core.arrays import Array, Complexes, Flags, Integers, Reals
from livetomo.core.batch import Batch
from livetomo.core.grouping import Waiting
from livetomo.core.numbering import Numbering
from livetomo.estimation.partition.visits import Visits
from livetomo.estimation.pools import Chunk, Pooling, Terms

MAX_POINTS = 20_000
_WAITING_NUMBERS = 2_000_000
_KEPT_BITS = 40  # of a swept value: 0.1 + 0.2 is the point 0.3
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
    def history(self) -> Any:
        self._catch_up()
        return self._history

    @property
    def visits(self) -> Visits:
        self._catch_up()
        return self._visits

    def takes(self, batch: Batch) -> bool:
        return batch.sweep.keys() == set(self.names)

    def add(self, chunk: Chunk, chosen: Flags, terms: Terms) -> None:
        """Take in the terms of the `chosen` records, of a batch that it `takes`."""
        batch = chunk.batch
        numbers = chunk.first + np.flatnonzero(chosen)
        rows = slice(None) if len(terms) == len(batch) else chosen
        known = len(self.numbering)
        keys = _point_keys([batch.sweep[name][rows] for name in self.names])
        points = self.numbering.numbers(keys)
        self.since_new_point += len(terms)
        if len(self.numbering) > known:
            first_of_newest = int((points == len(self.numbering) - 1).argmax())
            self.since_new_point = len(terms) - 1 - first_of_newest
        settings = _setting_keys(batch, rows, len(terms))
        if (points >= 0).all():
            self._wait(_Placed(points, settings, terms.copy(), numbers))
        elif len(placed := np.flatnonzero(points >= 0)):
            self._wait(_Placed(points[placed], settings[placed], terms[placed], numbers[placed]))

    def absorb(self, later: Self) -> None:
        if later.names != self.names:
            return
        self._catch_up()
        known = len(self.numbering)
        points = self.numbering.numbers(later.numbering.keys)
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


def _point_keys(values: list[Reals]) -> Complexes:
    """Return one number for each record's one or two swept values."""
    keys = np.zeros(len(values[0]), dtype=complex)
    for part, each in zip((keys.real, keys.imag), values, strict=False):
        part[:] = _rounded(each)
    return keys


@lru_cache(maxsize=4)  # most estimates bring no new point
def _in_short_digits(values: bytes) -> Reals:
    return np.array([float(f"{value:.11g}") for value in np.frombuffer(values).tolist()])


def _rounded(values: Reals) -> Reals:
    fractions, exponents = np.frexp(values)
    return np.ldexp(np.rint(np.ldexp(fractions, _KEPT_BITS)), exponents - _KEPT_BITS) + 0.0


def _setting_keys(batch: Batch, rows: slice | Array, count: int) -> Complexes:
    """Return a number that tells the choices of settings apart. A final outcome is no choice."""
    keys = np.zeros(count, dtype=complex)
    for name in sorted(batch.settings.keys() - {"final"}):
        keys = keys * np.pi + batch.settings[name][rows]
    return keys
