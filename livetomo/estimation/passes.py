"""The full MaxLike of records that are all at hand, in one pass over them or two.

Merging effects is exact at the anchor, so with the first pass's maxima as anchors it loses nothing.
"""

from collections.abc import Callable, Mapping

from livetomo.config.loading import Config
from livetomo.core.arrays import Reals
from livetomo.estimation.accumulator import Accumulator
from livetomo.estimation.effects.pool import EffectPool
from livetomo.estimation.partition.labels import Partition
from livetomo.maxlike.summary import LIVE_CAPACITY
from livetomo.results.estimate import Estimate

# `fit` keeps this many effects as they are, memory permitting; beyond, it reads the records twice.
_CAPACITY = 50_000
_BYTES = 1 << 26

Anchors = Mapping[str | None, Reals] | None  # by label, and under None for the whole


def empty_accumulator(config: Config, anchors: Anchors, records: int = 0) -> Accumulator:
    """Begin one pass of a full fit, with room for all `records` if they are few."""
    per_record = 8 * len(config.start_steps) * (config.model.basis.size + 2)
    capacity = LIVE_CAPACITY
    if records <= min(_CAPACITY, _BYTES // per_record):
        capacity = max(capacity, records)
    accumulator = Accumulator(config, capacity)
    partition = accumulator.partition
    for label, states in (anchors or {}).items():
        group = partition.whole if label is None else partition.group(label)
        if group and isinstance(group.pool, EffectPool):
            group.pool.summary.fix_anchors(states)
    return accumulator


def fit_in_passes(read: Callable[[Anchors], Accumulator]) -> Estimate:
    """`read` fills an `empty_accumulator`. It is called again if effects had to be merged."""
    accumulator = read(None)
    accumulator.catch_up()
    if anchors := _anchors(accumulator.partition):
        del accumulator
        accumulator = read(anchors)
    return accumulator.estimate(is_final=True)


def _anchors(partition: Partition) -> Anchors:
    """Return the anchors for a second pass, or None if that would change nothing."""
    groups = [(None, partition.whole), *partition.labelled.items()]
    summaries = {k: group.pool.summary for k, group in groups if isinstance(group.pool, EffectPool)}
    summaries = {k: each for k, each in summaries.items() if each.likelihoods()[0].used}
    if all(summary.is_exact for summary in summaries.values()):
        return None
    return {label: summary.anchors() for label, summary in summaries.items()}
