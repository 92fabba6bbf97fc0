"""From a batch of records to their effects, and to the statistics that check the model."""

from typing import NamedTuple

import numpy as np

from livetomo.checks.moments import Moments
from livetomo.config.loading import Config
from livetomo.core.arrays import Flags
from livetomo.core.batch import Batch
from livetomo.estimation.effects.pool import EffectPool, Effects
from livetomo.estimation.pools import Chunk
from livetomo.measurement.adjoint import AdjointFilter


class ModelFilter:
    """One model's filter and statistics, shared by all labels."""

    def __init__(self, config: Config, *, has_checks: bool = True) -> None:
        self.model = config.model
        self.adjoint = AdjointFilter(config.model, config.start_steps)
        self.statistics = config.model.filter.statistics(config.start_steps) if has_checks else None

    def new_moments(self) -> Moments:
        return Moments(self.model, self.statistics)


class _Digest(NamedTuple):
    """A chunk's usable records, merged and tallied on the core that filtered them."""

    effects: Effects
    moments: Moments


class EffectChunk(Chunk):
    """Some records as one model's filter sees them."""

    def __init__(self, model_filter: ModelFilter, batch: Batch) -> None:
        self._model_filter = model_filter
        self._filtered = model_filter.adjoint.apply(batch)
        statistics = model_filter.statistics
        self._measured = statistics.measure(self._filtered) if statistics else []
        self._digest: _Digest | None = None
        self.batch = batch
        self.usable = self._filtered.usable
        if self._filtered.excluded is not None:
            self.unheralded = int(np.count_nonzero(self._filtered.excluded))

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
        return Effects(*self._filtered.keep(chosen), self._model_filter.adjoint.effects_per_record)

    def tally(self, moments: Moments, chosen: Flags) -> None:
        """Add the statistics of the `chosen` records to some moments."""
        if digest := self._digest_of(chosen):
            moments.absorb(digest.moments)
        else:
            moments.add(self.batch, self._measured, chosen)

    def _digest_of(self, chosen: Flags) -> _Digest | None:
        if self._digest and np.array_equal(chosen, self.usable):
            return self._digest
        return None
