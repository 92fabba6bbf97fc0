"""A pool of counts: how often each outcome came in each setting."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from livetomo.config.loading import Config
from livetomo.core.arrays import Array, Complexes, Flags, Integers
from livetomo.core.batch import Batch
from livetomo.core.numbering import Numbering
from livetomo.estimation.counts.tabulations import Tabulations
from livetomo.estimation.following.block import Released
from livetomo.estimation.partition.blocks import Blocks
from livetomo.estimation.partition.points import MAX_POINTS, runs_of
from livetomo.estimation.partition.visits import Visits
from livetomo.estimation.pools import Chunk, PointHistory, Pool, Pooling, Terms
from livetomo.maxlike.large.design import Entries, Tabulation
from livetomo.maxlike.large.histogram import Histogram
from livetomo.measurement.model import Model

_CHUNK_NUMBERS = 1 << 20  # of the records, at a time
_SWEEP_NUMBERS = 100_000_000  # for all points
_COPIES = 8  # of its histogram that a point holds, beside one for each observable
_USUAL_ROWS = 2000  # where the settings are not listed


def tabulation_of(config: Config) -> Tabulation:
    tabulation = config.model.filter.tabulation
    assert tabulation is not None
    return tabulation


@dataclass(slots=True)
class Counts(Terms):
    """The places of n records in a histogram; see `Entries`."""

    keys: Complexes
    outcomes: Array
    features: Complexes
    numbers: Integers  # in the run

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, records: slice | Array) -> Self:
        parts: tuple[Array, ...] = self.keys, self.outcomes, self.features, self.numbers
        return type(self)(*(part[records] for part in parts))

    @property
    def width(self) -> int:
        """A complex number takes two."""
        return 3 + math.prod(self.outcomes.shape[1:]) + 2 * self.features.shape[1]

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        return cls(
            np.concatenate([part.keys for part in parts]),
            np.concatenate([part.outcomes for part in parts]),
            np.concatenate([part.features for part in parts]),
            np.concatenate([part.numbers for part in parts]),
        )

    def at(self, time: int) -> Self:
        """Counts have one start time only."""
        return self


class CountPool(Pool[Counts]):
    """A `Histogram`, with the number of records that went into it."""

    def __init__(self, columns: int, *, is_followed: bool) -> None:
        self.histogram = Histogram(columns)
        self.visits = Visits() if is_followed else None  # of its rows
        self.records = 0

    def add(self, terms: Counts) -> None:
        self.histogram.add(Entries(terms.keys, terms.outcomes, terms.features))
        self.records += len(terms)
        if self.visits and len(terms):
            self.visits.add(self.histogram.rows_of(terms.keys), terms.numbers)

    def absorb(self, later: Self) -> None:
        self.histogram.absorb(later.histogram)
        self.records += later.records
        if self.visits and later.visits:
            self.visits.absorb(later.visits, self.histogram.rows_of(later.histogram.keys))


class CountChunk(Chunk):
    """Some records with their places in the histogram."""

    def __init__(self, batch: Batch, counts: Counts, usable: Flags, faults: dict[str, int]) -> None:
        self.batch = batch
        self.usable = usable
        self.faults = faults
        self._counts = counts

    def terms(self, chosen: Flags) -> Counts:
        return self._counts if chosen.all() else self._counts[chosen]


class PointBlocks(PointHistory[Counts]):
    """The history of a sweep of counts: blocks of time for each point."""

    def __init__(self, pooling: Pooling) -> None:
        self._pooling = pooling
        self.by_point: dict[int, Blocks] = {}

    def add(self, points: Integers, settings: Complexes, terms: Counts) -> None:
        for point, records in runs_of(points):
            self._blocks(point).add(terms[records])

    def absorb(self, later: Self, points: Integers) -> None:
        for theirs, blocks in later.by_point.items():
            if points[theirs] >= 0:
                self._blocks(int(points[theirs])).absorb(blocks)

    def _blocks(self, point: int) -> Blocks:
        if point not in self.by_point:
            self.by_point[point] = Blocks(self._pooling)
        return self.by_point[point]


class CountPooling(Pooling):
    """The pooling of a large system's records.

    Every pool is a whole histogram, so memory limits the points of a sweep.
    """

    most_blocks = 8
    shortest_block = 1

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self._tabulation = tabulation_of(config)
        self.tabulations = Tabulations(self.perturbations)
        self._rows = Numbering(self._tabulation.most_rows)  # of all pools together
        rows = max(map(len, config.model.choices.values()), default=_USUAL_ROWS)
        histograms = rows * self._tabulation.columns * (_COPIES + len(config.observables))
        each_point = histograms + 50 * config.model.basis.size
        self.most_points = min(max(_SWEEP_NUMBERS // each_point, 3), MAX_POINTS)

    def chunks(self, records: Released, whole: CountPool | None) -> Iterator[CountChunk]:
        batch = records.batch
        model = self.perturbations.plain.model(records.applied)
        size = max(1, _CHUNK_NUMBERS // max(math.prod(batch.records.shape[1:]), 16))
        for first in range(0, len(batch), size):
            yield self._chunk(model, batch[first : first + size], records.first + first)

    def pool(self) -> CountPool:
        return CountPool(self._tabulation.columns, is_followed=self.follower is not None)

    def point_history(self) -> PointBlocks:
        return PointBlocks(self)

    def _chunk(self, model: Model, batch: Batch, first: int) -> CountChunk:
        with np.errstate(all="ignore"):
            counts = Counts(*model.filter.entries(batch), first + np.arange(len(batch)))
        usable = np.isfinite(counts.keys)
        chunk = CountChunk(batch, counts, usable, model.causes(batch, ~usable))
        chunk.first = first
        if model.form.herald:
            passed, failed = model.heralds(batch)
            chunk.unheralded = int(np.count_nonzero(usable & failed))
            chunk.usable &= passed
        if most := self._tabulation.most_rows:
            is_beyond = chunk.usable & (self._rows.numbers(counts.keys) < 0)
            cause = f"a model this large takes {most:,} distinct settings. Round them."
            chunk.faults = {**chunk.faults, cause: int(np.count_nonzero(is_beyond))}
            chunk.usable &= ~is_beyond
        return chunk
