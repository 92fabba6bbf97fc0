"""How records are pooled as effects, and how much room each of those pools has."""

import math
import threading
from collections.abc import Iterator
from typing import Self

import numpy as np

from livetomo.checks.means import MeanCheck
from livetomo.config.loading import Config
from livetomo.core.arrays import Flags, Reals
from livetomo.estimation.effects.filtering import EffectChunk, ModelFilter, PerturbedFilters
from livetomo.estimation.effects.pool import EffectPool
from livetomo.estimation.effects.propagation import ErrorPropagation
from livetomo.estimation.effects.revisits import Revisits
from livetomo.estimation.following.block import Released
from livetomo.estimation.partition.points import MAX_POINTS
from livetomo.estimation.perturbations import Column
from livetomo.estimation.pools import Pooling, Tallies
from livetomo.maxlike.summary import LIVE_CAPACITY, Summary

_BLOCK_CAPACITY = 2048
# The k-th point has room for this many numbers over k, so that all together grow only as log k.
_POINT_NUMBERS = 2_000_000
_FEWEST_POINT_NUMBERS = 900
_FEWEST_POINT_CELLS = 48


class EffectTallies(Tallies):
    """The moments that check the model, and samples that show what its errors would do."""

    def __init__(self, pooling: "EffectPooling") -> None:
        self.moments = pooling.filter.new_moments()
        statistics = pooling.filter.statistics
        self.sample = statistics.new_sample() if statistics else None
        self.means = MeanCheck()
        self._prepared = pooling.config.prepared
        self.propagation: ErrorPropagation | None = None
        if len(pooling.perturbed.filters) > 1:
            self.propagation = ErrorPropagation(pooling.perturbations, pooling.perturbed)

    def add(self, chunk: EffectChunk, chosen: Flags) -> None:
        chunk.tally(self.moments, chosen)
        if self.sample and not chunk.are_means:
            chunk.offer(self.sample, chosen)
        frames = chunk.perturbed.frames
        is_analog_mean = chunk.are_means and frames.model.averaging.has_mean_records
        if is_analog_mean and (frame := frames.frames[self._prepared]):
            self.means.add(frame, chunk.batch[chosen])
        if self.propagation:
            self.propagation.add(chunk, chosen)

    def absorb(self, later: Self) -> None:
        self.moments.absorb(later.moments)
        self.means.absorb(later.means)
        if self.sample and later.sample:
            self.sample.absorb(later.sample)
        if self.propagation and later.propagation:
            self.propagation.absorb(later.propagation)

    def averages(self, observables: dict[str, Reals]) -> dict[str, Reals] | None:
        moments = self.moments
        if not (moments.statistics and moments.signal_records):
            return None
        means = np.asarray(moments.signal_sums) / moments.signal_records
        return moments.statistics.averages(means, observables)


class EffectPooling(Pooling):
    """A group's pool keeps `capacity` distinct effects as they are, and then merges them."""

    most_points = MAX_POINTS
    most_blocks = 32

    def __init__(self, config: Config, capacity: int) -> None:
        super().__init__(config)
        self._basis = config.model.basis
        self._capacity = capacity
        self._applied = np.zeros(len(config.following.tracked))
        self.perturbed = PerturbedFilters.at(self.perturbations, self._applied)
        self.filter = self.perturbed.filters[0]  # of the latest records
        form = config.model.form
        if form.effects_per_record > 1:  # counts: a block must go through all their bases
            self.shortest_block = math.prod(map(len, form.setting_choices.values()))
        else:
            self.shortest_block = max(32, 2 * self._basis.size)

    def chunks(self, records: Released, whole: EffectPool | None) -> Iterator[EffectChunk]:
        """Moving a qubit's effects between cores costs as much as making them.

        So what another core filters, it also digests for the `whole`.
        """
        caller = threading.current_thread()
        batch, first, applied = records
        self._apply(applied)
        model_filter = self.filter
        perturbed = self.perturbed

        def work(rows: slice) -> EffectChunk:
            chunk = EffectChunk(model_filter, batch[rows])
            chunk.first = first if chunk.are_means else first + rows.start
            chunk.perturbed = perturbed
            if whole is not None and threading.current_thread() is not caller:
                chunk.digest_for(whole)
            return chunk

        if self.config.model.are_means(batch):
            return map(work, model_filter.adjoint.chunks_of_means(len(batch)))
        return model_filter.adjoint.in_chunks(work, len(batch), digests=whole is not None)

    def _apply(self, applied: Reals) -> None:
        if applied is self._applied or np.array_equal(applied, self._applied):
            return
        self._applied = applied
        tuner = self.perturbations.plain
        if not self.perturbed.serves(applied, tuner.shaped(applied)):
            self.perturbed = PerturbedFilters.at(self.perturbations, applied)
        column = Column(tuner, applied, applied)
        self.filter = ModelFilter(column, self.config.start_steps, self.perturbed.frames)

    def pool(self) -> EffectPool:
        return EffectPool(Summary(self._basis, len(self.config.start_steps), self._capacity))

    def point_pool(self, number: int) -> EffectPool:
        numbers = max(_POINT_NUMBERS // (number + 1), _FEWEST_POINT_NUMBERS)
        cells = max(numbers // (self._basis.size + 2), _FEWEST_POINT_CELLS)
        return EffectPool(Summary(self._basis, 1, min(cells, LIVE_CAPACITY // 2)))

    def block_pool(self, whole: EffectPool) -> EffectPool:
        return EffectPool(whole.summary.sibling(self.config.focus, _BLOCK_CAPACITY))

    def tallies(self) -> EffectTallies:
        return EffectTallies(self)

    def point_history(self) -> Revisits:
        return Revisits(self._basis.size)

    def shared(self) -> list[object]:
        parts: list[object] = [self, self.perturbations]
        for each in (self.filter, *self.perturbed.filters):
            parts += [each.shaped, each.statistics]
        return [part for part in parts if part is not None]
