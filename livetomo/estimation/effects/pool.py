"""A pool of effects: the likelihood sum_n log Tr(rho E_n), at each start time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from livetomo.core.arrays import Integers, Reals
from livetomo.estimation.pools import Pool, Terms
from livetomo.maxlike.summary import Merged, Summary


@dataclass(slots=True)
class Effects(Terms):
    """The effects of n records. A record of counts has several, each weighted by its count."""

    vectors: Reals  # (start times, D, n * per_record)
    weights: Reals  # (n * per_record,)
    per_record: int
    merged: Merged | None = None  # the same in cells, if another core has done that already

    def __len__(self) -> int:
        return len(self.weights) // self.per_record

    def __getitem__(self, records: slice | Integers) -> Self:
        each = self.per_record
        if isinstance(records, slice):
            first, stop, _ = records.indices(len(self))
            part = slice(each * first, each * stop)
            return type(self)(self.vectors[..., part], self.weights[part], each)
        columns = records if each == 1 else (each * records[:, None] + np.arange(each)).ravel()
        return type(self)(self.vectors.take(columns, axis=-1), self.weights[columns], each)

    @property
    def width(self) -> int:
        times, size, _ = self.vectors.shape
        return times * size * self.per_record

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        vectors = np.concatenate([part.vectors for part in parts], axis=-1)
        return cls(vectors, np.concatenate([part.weights for part in parts]), parts[0].per_record)

    def at(self, time: int) -> Self:
        return type(self)(self.vectors[time : time + 1], self.weights, self.per_record)

    def occurred(self) -> tuple[Reals, Reals]:
        """Return the vectors and weights as a `Summary` takes them: contiguous, with no zero."""
        if self.weights.all():
            return np.ascontiguousarray(self.vectors), self.weights
        has_occurred = self.weights > 0
        return self.vectors.compress(has_occurred, axis=-1), self.weights[has_occurred]


class EffectPool(Pool[Effects]):
    """A `Summary` of effects, with the number of records that went into it."""

    def __init__(self, summary: Summary) -> None:
        self.summary = summary
        self.records = 0

    def add(self, terms: Effects) -> None:
        self.summary.add(*terms.occurred(), terms.merged)
        self.records += len(terms)

    def absorb(self, later: Self) -> None:
        self.summary.absorb(later.summary)
        self.records += later.records
