"""How records are pooled as effects, and how much room each of those pools has."""

import math
import threading
from collections.abc import Iterator
from typing import Self

import numpy as np

from livetomo.config.loading import Config
from livetomo.core.arrays import Flags, Reals
from livetomo.core.batch import Batch
from livetomo.estimation.effects.filtering import EffectChunk, ModelFilter
from livetomo.estimation.effects.pool import EffectPool
from livetomo.estimation.effects.propagation import ErrorPropagation
from livetomo.estimation.effects.revisits import Revisits
from livetomo.estimation.partition.points import MAX_POINTS
from livetomo.estimation.pools import Pooling, Tallies
from livetomo.maxlike.summary import LIVE_CAPACITY, Summary

_BLOCK_CAPACITY = 2048
# The k-th point has room for this many numbers over k, so that all together grow only as log k.
_POINT_NUMBERS = 2_000_000
_FEWEST_POINT_NUMBERS = 900
_FEWEST_POINT_CELLS = 48


class EffectTallies(Tallies):
    """The moments that check the model, and a sample that shows what its errors would do."""

    def __init__(self, pooling: "EffectPooling") -> None:
        self.moments = pooling.filters[0].new_moments()
        self.propagation: ErrorPropagation | None = None
        if pooling.perturbations.moved:
            times = len(pooling.config.start_steps)
            self.propagation = ErrorPropagation(pooling.filters, pooling.perturbations, times)

    def add(self, chunk: EffectChunk, chosen: Flags) -> None:
        chunk.tally(self.moments, chosen)
        if self.propagation:
            self.propagation.add(chunk.batch, chosen)

    def absorb(self, later: Self) -> None:
        self.moments.absorb(later.moments)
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
        # The model as it is, and then as each perturbation has it. The statistics of a learnt
        # readout take a simulation, so its perturbed copies go without.
        self.filters = [ModelFilter(config)]
        for moved in self.perturbations.moved:
            self.filters.append(ModelFilter(moved.config, has_checks=moved.is_stated))
        form = config.model.form
        if form.effects_per_record > 1:  # counts: a block must go through all their bases
            self.shortest_block = math.prod(map(len, form.setting_choices.values()))
        else:
            self.shortest_block = max(32, 2 * self._basis.size)

    def chunks(self, batch: Batch, whole: EffectPool | None) -> Iterator[EffectChunk]:
        """Moving a qubit's effects between cores costs as much as making them.

        So what another core filters, it also digests for the `whole`.
        """
        caller = threading.current_thread()
        model_filter = self.filters[0]

        def work(rows: slice) -> EffectChunk:
            chunk = EffectChunk(model_filter, batch[rows])
            if whole is not None and threading.current_thread() is not caller:
                chunk.digest_for(whole)
            return chunk

        return model_filter.adjoint.in_chunks(work, len(batch), digests=whole is not None)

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
        for each in self.filters:
            parts += [each, each.model, each.statistics]
        return [part for part in parts if part is not None]
