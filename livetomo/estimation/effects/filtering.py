"""From a batch of records to their effects, and to the statistics that check the model."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from livetomo.checks.moments import Moments
from livetomo.core.arrays import Flags, Reals
from livetomo.core.batch import Batch
from livetomo.estimation.effects.pool import EffectPool, Effects
from livetomo.estimation.perturbations import Column, Perturbations
from livetomo.estimation.pools import Chunk
from livetomo.measurement.adjoint import AdjointFilter
from livetomo.measurement.mean_frames import MeanFrames
from livetomo.measurement.model import Model
from livetomo.measurement.statistics import Sample

_MOVED = 0.03  # in scales: by how much the apparatus may move before the perturbed filters follow


class ModelFilter:
    """One model's filter and statistics, shared by all labels."""

    def __init__(self, column: Column, start_steps: Sequence[int], frames: MeanFrames) -> None:
        tuner, changes, checked_at = column
        self.model = model = tuner.model(changes)
        self.adjoint = AdjointFilter(model, start_steps, frames)
        self.shaped = tuner.shaped(changes if checked_at is None else checked_at)
        self.statistics = None  # their means are those that `shaped` predicts
        if checked_at is not None:
            checked = model if checked_at is changes else tuner.model(checked_at)
            self.statistics = checked.filter.statistics(start_steps)

    def new_moments(self) -> Moments:
        return Moments(self.shaped, self.statistics)


class PerturbedFilters(NamedTuple):
    """A filter for each column of the perturbations, near some parameters that were applied."""

    applied: Reals
    filters: list[ModelFilter]
    differences: Reals
    frames: MeanFrames  # which all share, so that only the effects of a mean differ

    @classmethod
    def at(cls, perturbations: Perturbations, applied: Reals) -> Self:
        columns, differences = perturbations.with_tracked(applied)
        start_steps = perturbations.plain.config.start_steps
        frames = MeanFrames(perturbations.plain.model(applied), start_steps)
        filters = [ModelFilter(column, start_steps, frames) for column in columns]
        return cls(applied, filters, differences, frames)

    def serves(self, applied: Reals, shaped: Model) -> bool:
        is_near = np.abs(applied - self.applied).max(initial=0) < _MOVED
        return bool(is_near and shaped is self.filters[0].shaped)


class _Digest(NamedTuple):
    """A chunk's usable records, merged and tallied on the core that filtered them."""

    effects: Effects
    moments: Moments


class EffectChunk(Chunk):
    """Some records as one model's filter sees them."""

    perturbed: PerturbedFilters  # for these records, if they go into a group

    def __init__(self, model_filter: ModelFilter, batch: Batch) -> None:
        self._model_filter = model_filter
        self._filtered = model_filter.adjoint.apply(batch)
        if (spiked := self._filtered.spiked) is not None and spiked.any():
            # They still go to the checks, since a wrong gain makes many of them.
            basis = model_filter.shaped.basis
            columns = np.flatnonzero(spiked.repeat(model_filter.adjoint.effects_per_record))
            self._filtered.effects[..., columns] = (basis.identity / basis.dimension)[:, None]
        statistics = model_filter.statistics
        self.are_means = model_filter.shaped.are_means(batch)
        self._is_checked = bool(statistics and (statistics.takes_means or not self.are_means))
        self._measured = (
            statistics.measure(self._filtered) if statistics and self._is_checked else []
        )
        self._digest: _Digest | None = None
        self.batch = batch
        self.usable = self._filtered.usable
        is_refused = ~self.usable
        if (excluded := self._filtered.excluded) is not None:
            self.unheralded = int(np.count_nonzero(excluded))
            is_refused &= ~excluded
        self.faults = model_filter.model.causes(batch, is_refused)

    def digest_for(self, pool: EffectPool) -> None:
        """Do most of the work of adding the usable records to a pool. Any thread may call it."""
        moments = self._model_filter.new_moments()
        self.tally(moments, self.usable)
        effects = self.terms(self.usable)
        effects.merged = pool.summary.merge_apart(*effects.occurred())
        self._digest = _Digest(effects, moments)

    def terms(self, chosen: Flags) -> Effects:
        if digest := self._digest_of(chosen):
            return digest.effects
        return Effects(*self._filtered.keep(chosen), self._filtered.per_record)

    def tally(self, moments: Moments, chosen: Flags) -> None:
        """Add the statistics of the `chosen` records to some moments."""
        if digest := self._digest_of(chosen):
            moments.absorb(digest.moments)
        elif self._is_checked:
            moments.expect(self._model_filter.shaped, self._model_filter.statistics)
            moments.add(self.batch, self._measured, chosen)

    def offer(self, sample: Sample, chosen: Flags) -> None:
        sample.add(self.batch, self._filtered, self._measured, chosen)

    def _digest_of(self, chosen: Flags) -> _Digest | None:
        if self._digest and np.array_equal(chosen, self.usable):
            return self._digest
        return None
