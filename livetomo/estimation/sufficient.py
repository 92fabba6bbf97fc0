"""What is kept of a set of records, and the filter that they pass first."""

import math
import threading
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from livetomo.checks.moments import Moments
from livetomo.config.loading import Config
from livetomo.core.arrays import Flags, Reals
from livetomo.core.batch import Batch
from livetomo.core.numbering import Numbering
from livetomo.maxlike.large.design import Entries
from livetomo.maxlike.summary import Merged, Summary
from livetomo.measurement.adjoint import AdjointFilter
from livetomo.measurement.measurement import Filtered
from livetomo.measurement.statistics import Measured

_TABULATED_NUMBERS = 1 << 20  # of the records, at a time


class Digest(NamedTuple):
    """A chunk's usable records, merged and tallied on the core that filtered them."""

    effects: Reals
    weights: Reals
    merged: Merged | None
    moments: Moments


class FilteredBatch(NamedTuple):
    """One chunk of records as one model sees it."""

    batch: Batch
    filtered: Filtered
    measured: list[Measured]
    entries: Entries | None = None  # in place of effects, where the model has a tabulation


class ModelFilter:
    """One model's filter and statistics, shared by all labels."""

    def __init__(self, config: Config, *, checks: bool = True) -> None:
        self.config = config
        self.filter = AdjointFilter(config.model, config.start_steps)
        measurement = config.model.measurement
        self._tabulation = tabulation = measurement.tabulation
        self._rows = Numbering(tabulation.most_rows if tabulation else 0)
        self.statistics = (
            measurement.statistics(config.start_steps) if checks and not tabulation else None
        )

    def faults(self, batch: Batch) -> dict[str, Flags]:
        """Tell which records find no room in the table."""
        table, rows = self._tabulation, self._rows
        if table is None or not table.most_rows:
            return {}
        keys = self.config.model.measurement.entries(batch).keys
        cause = f"a model this large takes {table.most_rows:,} distinct settings. Round them."
        is_beyond = (rows.numbers(keys) < 0) & np.isfinite(keys)
        return {cause: is_beyond} if is_beyond.any() else {}

    def _tabulate(self, batch: Batch) -> FilteredBatch:
        with np.errstate(all="ignore"):
            entries, nothing = self.config.model.measurement.entries(batch), np.zeros(0)
        filtered = Filtered(nothing, nothing, np.isfinite(entries.keys), nothing, [])
        return FilteredBatch(batch, filtered, [], entries)

    def apply(self, batch: Batch) -> FilteredBatch:
        filtered = self.filter.apply(batch)
        return FilteredBatch(
            batch, filtered, self.statistics.measure(filtered) if self.statistics else []
        )

    def apply_in_chunks(
        self, batch: Batch, whole: "SufficientStatistics | None"
    ) -> Iterator[tuple[FilteredBatch, Digest | None]]:
        """Filter a batch of any size, a chunk at a time.

        What another core filters, it also digests for the `whole`: to move a qubit's effects
        between cores costs as much as to make them.
        """
        if self._tabulation:
            size = max(1, _TABULATED_NUMBERS // max(math.prod(batch.records.shape[1:]), 16))
            parts = (batch[k : k + size] for k in range(0, len(batch), size))
            return ((self._tabulate(part), None) for part in parts)
        caller = threading.current_thread()

        def work(rows: slice) -> tuple[FilteredBatch, Digest | None]:
            chunk = self.apply(batch[rows])
            if whole is None or threading.current_thread() is caller:
                return chunk, None
            return chunk, whole.digest(chunk)

        return self.filter.in_chunks(work, len(batch), digests=whole is not None)


class SufficientStatistics:
    """The likelihood at each start time, and the tallies for the model check."""

    def __init__(self, model_filter: ModelFilter, capacity: int) -> None:
        config = model_filter.config
        self.summary = Summary(config.model.basis, len(config.start_steps), capacity)
        self.moments = Moments(config.model, model_filter.statistics)
        self.records = 0

    def digest(self, chunk: FilteredBatch) -> Digest:
        """Prepare to `add` all of a chunk's usable records. Any thread may call it."""
        usable = chunk.filtered.usable
        moments = Moments(self.moments.model, self.moments.statistics)
        moments.add(chunk.batch, chunk.measured, usable)
        kept = chunk.filtered.keep(usable)
        return Digest(*kept, self.summary.merge_apart(*_occurred(*kept)), moments)

    def add(
        self, chunk: FilteredBatch, chosen: Flags, digest: Digest | None = None
    ) -> tuple[Reals, Reals]:
        """Take in the `chosen` records, which must be usable. Return their effects and weights."""
        if digest:
            effects, weights, merged, moments = digest
            self.moments.absorb(moments)
        else:
            (effects, weights), merged = chunk.filtered.keep(chosen), None
            self.moments.add(chunk.batch, chunk.measured, chosen)
        self.summary.add(*_occurred(effects, weights), merged)
        self.records += int(np.count_nonzero(chosen))
        return effects, weights

    def absorb(self, other: "SufficientStatistics") -> None:
        self.summary.absorb(other.summary)
        self.moments.absorb(other.moments)
        self.records += other.records


def _occurred(effects: Reals, weights: Reals) -> tuple[Reals, Reals]:
    if weights.all():
        return effects, weights
    return np.ascontiguousarray(effects[..., weights > 0]), weights[weights > 0]
