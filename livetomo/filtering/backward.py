"""The backward recurrence E_t = K*_{y_t}(E_{t+1}) / Tr(...), a tile of records at a time."""

import numpy as np

from livetomo.arrays import Array, Integers, Reals
from livetomo.filtering.steps import TILE, Tables, mix
from livetomo.jit import kernel, leaf

_RESCALE_EVERY = 8  # steps; far too few to underflow, and most divisions are saved
_NEGLIGIBLE = 1e-200  # of the trace; smaller numbers would turn subnormal, which is slow

advance = mix  # `unrolling` puts the model's own step here, in a copy of this module's names


@leaf
def _normalise(effect: Reals, dimension: int, lanes: int, scale: Reals) -> None:
    """Set each trace to one. An impossible record turns into NaN here, and stays so."""
    for lane in range(lanes):
        scale[lane] = effect[0, lane]
    for i in range(1, dimension):
        for lane in range(lanes):
            scale[lane] += effect[i, lane]
    for lane in range(lanes):
        scale[lane] = 1.0 / scale[lane] if 0.0 < scale[lane] < np.inf else np.nan
    for i in range(effect.shape[0]):
        for lane in range(lanes):
            value = effect[i, lane] * scale[lane]
            effect[i, lane] = 0.0 if abs(value) < _NEGLIGIBLE else value


def filter_backward(
    data: Array,
    tables: Tables,
    final: Reals,
    starts: Integers,
    dimension: int,
    out: Reals,
    log_traces: Reals,
) -> None:
    """Fill `out` (start times, D, n) from `data` (steps, channels, n), beginning with `final` (D,
    n).

    Unless `log_traces` is empty, the paper's log c_n at the first start time is added to it.
    """
    steps, _, count = data.shape
    size = tables.size
    rows, scale = np.zeros((2 * size + len(tables.recurrence) + 1, TILE)), np.empty(TILE)
    work, effect = rows.reshape(-1), rows[:size]
    for first in range(0, count, TILE):
        lanes = min(TILE, count - first)
        for i in range(size):
            for lane in range(lanes):
                effect[i, lane] = final[i, np.uint64(first + lane)]
        slot = len(starts) - 1
        for step in range(steps - 1, starts[0] - 1, -1):
            advance(work, lanes, data, step, first, tables)
            if step == starts[slot] or step % _RESCALE_EVERY == 0:
                _normalise(effect, dimension, lanes, scale)
                for lane in range(lanes if len(log_traces) else 0):
                    log_traces[first + lane] -= np.log(scale[lane])
            if step == starts[slot]:
                for i in range(size):
                    for lane in range(lanes):
                        out[slot, i, np.uint64(first + lane)] = effect[i, lane]
                slot -= 1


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
