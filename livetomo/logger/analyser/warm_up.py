"""Compile or load every kernel at the start, rather than when the first record comes."""

from contextlib import nullcontext

from livetomo.config.loading import Config
from livetomo.estimation.accumulator import Accumulator
from livetomo.maxlike.compiling import compiling_the_estimate


def warm_up(config: Config) -> None:
    model = config.model
    accumulator = Accumulator(config)
    has_effects = not model.filter.tabulation
    with compiling_the_estimate(model.basis) if has_effects else nullcontext():
        for batch in model.examples(4):
            accumulator.add(batch)
    accumulator.estimate()
