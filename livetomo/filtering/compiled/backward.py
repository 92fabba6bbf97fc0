"""The backward recurrence E_t = K*_{y_t}(E_{t+1}) / Tr(...), a tile of records at a time."""

import numpy as np

from livetomo._kernels.jit import kernel, leaf
from livetomo._kernels.memory import aligned, aligned_zeros, prefetch
from livetomo._kernels.packs import (
    WIDTH,
    filled,
    if_above,
    load_whole,
    magnitude,
    store,
    store_whole,
)
from livetomo.core.arrays import Array, Integers, Reals
from livetomo.filtering.compiled.steps import TILE, StepMaps, mix

_RESCALE_EVERY = 8  # steps; far too few to underflow, and most divisions are saved
_NEGLIGIBLE = 1e-200  # of the trace; smaller numbers would turn subnormal, which is slow

advance = mix  # `unrolling` puts the model's own step here, in a copy of this module's names


@leaf
def _normalise(
    effect: Reals, dimension: int, lanes: int, scales: Reals, out: Reals, slot: int, first: int
) -> None:
    """Set each trace to one, and copy the effects to out[slot] unless `slot` is negative.

    An impossible record turns into NaN here, and stays so.
    """
    for lane in range(0, lanes, WIDTH):
        trace = filled(0.0)
        for i in range(dimension):
            trace += load_whole(effect, (i, lane))
        scale = if_above(np.inf, trace, if_above(trace, 0.0, 1.0 / trace, np.nan), np.nan)
        store_whole(scales, (lane,), scale)
        for i in range(len(effect)):
            value = load_whole(effect, (i, lane)) * scale
            value = if_above(_NEGLIGIBLE, magnitude(value), 0.0, value)
            store_whole(effect, (i, lane), value)
            if slot >= 0:
                store(out, (slot, i, first + lane), value)
                prefetch(out, (slot - 1, i, first + lane))


def filter_backward(
    data: Array,
    maps: StepMaps,
    final: Reals,
    starts: Integers,
    dimension: int,
    out: Reals,
    log_traces: Reals,
) -> None:
    """Fill `out` (start times, D, n) from `data` (steps, channels, n) and `final` (D, n).

    Unless `log_traces` is empty, the paper's log c_n at the first start time is added to it.
    """
    steps, channels, count = data.shape
    size = maps.size
    rows = aligned_zeros(2 * size + len(maps.recurrence), TILE)
    effect = rows[:size]
    scales = aligned(TILE)
    for first in range(0, count, TILE):
        lanes = min(TILE, count - first)
        for i in range(size):
            for lane in range(lanes):
                effect[i, lane] = final[i, np.uint64(first + lane)]
        slot = len(starts) - 1
        for step in range(steps - 1, starts[0] - 1, -1):
            for channel in range(channels):
                for lane in range(0, TILE, WIDTH):
                    prefetch(data, (step - 2, channel, first + lane))
            advance(rows, lanes, data, step, first, maps)
            is_start = step == starts[slot]
            if is_start or step % _RESCALE_EVERY == 0:
                _normalise(effect, dimension, lanes, scales, out, slot if is_start else -1, first)
                for lane in range(lanes if len(log_traces) else 0):
                    log_traces[first + lane] -= np.log(scales[lane])
                slot -= is_start


@kernel
def rotate(effects: Reals, rotations: Reals, which: Integers) -> None:
    """Take each effect (D, n) back through its record's rotation, in place."""
    size, count = effects.shape
    turned = np.empty(size)
    for n in range(count):
        for j in range(size):
            turned[j] = 0.0
        for i in range(size):
            element = effects[i, n]
            if element != 0.0:
                for j in range(size):
                    turned[j] += element * rotations[which[n], i, j]
        for j in range(size):
            effects[j, n] = turned[j]
