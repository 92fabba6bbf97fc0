"""What is kept of a set of records, and the filter that they pass first."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from livetomo.arrays import Flags, Reals
from livetomo.batch import Batch
from livetomo.checks.moments import Moments
from livetomo.checks.statistics import Measured
from livetomo.config.loading import Config
from livetomo.estimation.summary import Summary
from livetomo.filtering.adjoint import AdjointFilter
from livetomo.models.measurement import Filtered


class FilteredBatch(NamedTuple):
    """One chunk of records as one model sees it."""

    batch: Batch
    filtered: Filtered
    measured: list[Measured]


class ModelFilter:
    """One model's filter and statistics, shared by all labels."""

    def __init__(self, config: Config, *, checks: bool = True) -> None:
        self.config = config
        self.filter = AdjointFilter(config.model, config.start_steps)
        self.statistics = (
            config.model.measurement.statistics(config.start_steps) if checks else None
        )

    def apply(self, batch: Batch) -> FilteredBatch:
        filtered = self.filter.apply(batch)
        return FilteredBatch(
            batch, filtered, self.statistics.measure(filtered) if self.statistics else []
        )

    def apply_in_chunks(self, batch: Batch) -> Iterator[FilteredBatch]:
        """Filter a batch of any size, a chunk at a time."""
        return self.filter.in_chunks(lambda rows: self.apply(batch[rows]), len(batch))


class SufficientStatistics:
    """The likelihood at each start time, and the tallies for the model check."""

    def __init__(self, model_filter: ModelFilter, capacity: int) -> None:
        config = model_filter.config
        self.summary = Summary(config.model.basis, len(config.start_steps), capacity)
        self.moments = Moments(config.model, model_filter.statistics)
        self.records = 0

    def add(self, chunk: FilteredBatch, chosen: Flags) -> tuple[Reals, Reals]:
        """Take in the `chosen` records, which must be usable. Return their effects and weights."""
        effects, weights = chunk.filtered.keep(chosen)
        occurred, counted = effects, weights
        if not weights.all():
            occurred = np.ascontiguousarray(effects[..., weights > 0])
            counted = counted[weights > 0]
        self.summary.add(occurred, counted)
        self.moments.add(chunk.batch, chunk.measured, chosen)
        self.records += int(np.count_nonzero(chosen))
        return effects, weights

    def absorb(self, other: "SufficientStatistics") -> None:
        self.summary.absorb(other.summary)
        self.moments.absorb(other.moments)
        self.records += other.records
