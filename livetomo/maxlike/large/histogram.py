"""How often each outcome came in each setting."""

from typing import Self

import numpy as np

from livetomo.core.arrays import Array, Complexes, Integers, Reals
from livetomo.core.numbering import Numbering
from livetomo.maxlike.large.design import Entries


class Histogram:
    """A row for each setting that has had a shot, and a column for each outcome."""

    def __init__(self, columns: int) -> None:
        self._rows = Numbering(1 << 62)
        self._counts = np.zeros((0, columns))
        self._features = np.zeros((0, 0), dtype=complex)  # summed over each row's shots

    @property
    def keys(self) -> Complexes:
        return self._rows.keys

    @property
    def counts(self) -> Reals:
        return self._counts[: len(self._rows)]

    @property
    def features(self) -> Complexes:
        """The mean features of each row."""
        sums = self._features[: len(self._rows)]
        return sums / self.counts.sum(axis=1, keepdims=True) if sums.size else sums

    def add(self, entries: Entries) -> None:
        if entries.outcomes.ndim > 1 and not (has_shots := entries.outcomes.any(axis=1)).all():
            entries = Entries(*(part[has_shots] for part in entries))
        keys, outcomes, features = entries
        rows = self._rows.numbers(keys)
        self._make_room(features.shape[1])
        if outcomes.ndim == 1:
            np.add.at(self._counts.reshape(-1), rows * self._counts.shape[1] + outcomes, 1.0)
        else:
            _add_rows(self._counts, rows, outcomes)
        if features.size:
            _add_rows(self._features, rows, features)

    def rows_of(self, keys: Complexes) -> Integers:
        return self._rows.known(keys)

    def absorb(self, other: Self) -> None:
        self.add(Entries(other.keys, other.counts, other._features[: len(other.keys)]))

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
