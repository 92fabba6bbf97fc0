"""How often each outcome came in each setting: now, and at a few earlier times."""

from typing import NamedTuple

import numpy as np

from livetomo.core.arrays import Array, Complexes, Integers, Reals
from livetomo.core.numbering import Numbering
from livetomo.maxlike.large.design import Entries

_MAX_EARLIER = 8


class Earlier(NamedTuple):
    records: int
    counts: Array  # of the rows that there were


class CountTable:
    def __init__(self, columns: int) -> None:
        self._rows = Numbering(1 << 62)
        self._counts, self._features = np.zeros((0, columns)), np.zeros((0, 0), dtype=complex)
        self.earlier: list[Earlier] = []
        self.records, self._spacing = 0, 1

    @property
    def keys(self) -> Complexes:
        return self._rows.keys

    @property
    def counts(self) -> Reals:
        return self._counts[: len(self._rows)]

    @property
    def features(self) -> Complexes:
        """The mean in each row."""
        sums = self._features[: len(self._rows)]
        return sums / self.counts.sum(axis=1, keepdims=True) if sums.size else sums

    def add(self, entries: Entries) -> None:
        count = len(entries.keys)
        while self.records + count > _MAX_EARLIER * self._spacing:
            self._spacing *= 2
            self.earlier = [each for each in self.earlier if not each.records % self._spacing]
        cuts = range(-self.records % self._spacing, count, self._spacing)
        for first, stop in zip((0, *cuts), (*cuts, count), strict=True):
            if first < stop:
                if self.records and not self.records % self._spacing:
                    self._remember()
                self._enter(*(part[first:stop] for part in entries))
                self.records += stop - first

    def absorb(self, later: "CountTable") -> None:
        if self.records and later.records:
            self.earlier = self.earlier[:: 1 + (len(self.earlier) >= _MAX_EARLIER)]
            self._remember()
        elif later.records:
            self.earlier = later.earlier
        self._enter(later.keys, later.counts, later._features[: len(later.keys)])
        self.records += later.records

    def _remember(self) -> None:
        counts = self.counts
        is_exact = counts.max(initial=0) < 1 << 24
        self.earlier.append(Earlier(self.records, counts.astype(np.float32 if is_exact else float)))

    def _enter(self, keys: Complexes, outcomes: Array, features: Complexes) -> None:
        if outcomes.ndim > 1:  # a row needs a shot
            has_shots = outcomes.any(axis=1)
            keys, outcomes, features = keys[has_shots], outcomes[has_shots], features[has_shots]
        rows = self._rows.numbers(keys)
        self._make_room(features.shape[1])
        if outcomes.ndim == 1:
            np.add.at(self._counts.reshape(-1), rows * self._counts.shape[1] + outcomes, 1.0)
        else:
            _add_rows(self._counts, rows, outcomes)
        if features.size:
            _add_rows(self._features, rows, features)

    def _make_room(self, features: int) -> None:
        if (more := len(self._rows) - len(self._counts)) > 0:
            more = max(more, len(self._counts) // 4)
            self._counts = np.pad(self._counts, ((0, more), (0, 0)))
            wider = features - self._features.shape[1]
            self._features = np.pad(self._features, ((0, more), (0, wider)))


def _add_rows(sums: Array, rows: Integers, values: Array) -> None:
    order = np.argsort(rows, kind="stable")
    distinct, firsts = np.unique(rows[order], return_index=True)
    if len(rows):
        sums[distinct] += np.add.reduceat(values[order], firsts, dtype=sums.dtype)
