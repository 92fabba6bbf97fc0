"""The full MaxLike of records that are all at hand, in one pass over them or two."""

from collections.abc import Callable, Mapping

from livetomo.config.loading import Config
from livetomo.core.arrays import Reals
from livetomo.estimation.accumulator import Accumulator
from livetomo.maxlike.summary import LIVE_CAPACITY
from livetomo.results.estimate import Estimate

# `fit` keeps this many effects as they are, memory permitting; beyond, it reads the records twice.
_CAPACITY = 50_000
_BYTES = 1 << 26

Anchors = Mapping[str, Reals] | None


def empty_accumulator(config: Config, anchors: Anchors, records: int | None = None) -> Accumulator:
    """Begin one pass of a full fit, with room for all `records` if they are few."""
    per_record = 8 * len(config.start_steps) * (config.model.basis.size + 2)
    is_few = records is not None and records <= min(_CAPACITY, _BYTES // per_record)
    accumulator = Accumulator(config, max(LIVE_CAPACITY, records if records and is_few else 0))
    accumulator.fix_anchors(anchors or {})
    return accumulator


def fit_in_passes(read: Callable[[Anchors], Accumulator]) -> Estimate:
    """`read` fills an `empty_accumulator`. It is called again if effects had to be merged."""
    accumulator = read(None)
    if anchors := accumulator.anchors():
        del accumulator
        accumulator = read(anchors)
    return accumulator.estimate(is_final=True)
