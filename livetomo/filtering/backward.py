"""The backward recurrence E_t = K*_{y_t}(E_{t+1}) / Tr(...), a tile of records at a time."""

import numpy as np

from livetomo.arrays import Array, Complexes, Integers, Reals
from livetomo.filtering.steps import TILE, Tables, mix
from livetomo.jit import kernel

_RESCALE_EVERY = 8  # steps; far too few to underflow, and most divisions are saved
_NEGLIGIBLE = 1e-200  # of the trace; smaller numbers would turn subnormal, which is slow

advance = mix  # `unrolling` puts the model's own step here, in a copy of this module's names


@kernel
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
    """Fill `out` (start times, D, n) from `data` (steps, channels, n), beginning with `final` (D, n).

    Unless `log_traces` is empty, the paper's log c_n at the first start time is added to it.
    """
    steps, _, count = data.shape
    size = tables.size
    rows, scale = np.zeros((2 * size + len(tables.recurrence) + 2, TILE)), np.empty(TILE)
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
def write_matrices(vectors: Reals, out: Complexes, first: int) -> None:
    """Do as `Basis.matrices`, in one pass: from (start times, D, n) to (.., first:, d, d)."""
    times, size, count = vectors.shape
    dimension = out.shape[2]
    half = np.sqrt(0.5)
    for time in range(times):
        flat = out[time, first : first + count].reshape(-1).view(np.float64)
        if size == 4 and dimension == 2:  # written in order, which is twice as fast
            for n in range(count):
                re, im = half * vectors[time, 2, n], half * vectors[time, 3, n]
                flat[8 * n], flat[8 * n + 1] = vectors[time, 0, n], 0.0
                flat[8 * n + 2], flat[8 * n + 3], flat[8 * n + 4], flat[8 * n + 5] = re, im, re, -im
                flat[8 * n + 6], flat[8 * n + 7] = vectors[time, 1, n], 0.0
            continue
        for n in range(len(flat)):
            flat[n] = 0.0
        k = dimension
        for i in range(dimension):
            for n in range(count):
                out[time, np.uint64(first + n), i, i] = vectors[time, i, n]
            for j in range(i + 1, dimension if size > dimension else 0):
                for n in range(count):
                    element = complex(half * vectors[time, k, n], half * vectors[time, k + 1, n])
                    out[time, np.uint64(first + n), i, j] = element
                    out[time, np.uint64(first + n), j, i] = element.conjugate()
                k += 2
