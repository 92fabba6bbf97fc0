"""The backward recurrence E_t = K*_{y_t}(E_{t+1}) / Tr(...), for many records at once.

Records go through in tiles that stay in cache. Every inner loop runs across the records of a tile
(its lanes), so that it compiles to vector instructions, and only non-zero entries are visited.
Lane counts are unsigned where they index: numba's test for negative indices stops vectorisation.
"""

import numpy as np

from livetomo.arrays import Array, Complexes, Integers, Reals
from livetomo.jit import kernel

TILE = 128
_RESCALE_EVERY = 8  # steps; far too few to underflow, and most divisions are saved
_NEGLIGIBLE = 1e-200  # of the trace; smaller numbers would turn subnormal, which is slow


@kernel
def _start_from_identity(effect: Reals, dimension: int) -> None:
    for i in range(effect.shape[0]):
        for lane in range(TILE):
            effect[i, lane] = 1.0 if i < dimension else 0.0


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


@kernel
def _store(effect: Reals, lanes: int, out: Reals, slot: int, first: int) -> None:
    for i in range(effect.shape[0]):
        for lane in range(lanes):
            out[slot, i, np.uint64(first + lane)] = effect[i, lane]


@kernel
def advance(work: Reals, lanes: int, recurrence: Integers, entries: Integers, values: Reals) -> None:
    """Take one step backwards. `unrolling` writes a faster twin of this for small models.

    `work` holds rows of TILE numbers: the effect (D), the Hermite polynomials, and D to spare.
    A row (i, j, term) of `entries` adds its value * He[term] * E[j] to the next E[i].
    """
    rows = work.reshape(-1, TILE)
    size = (len(rows) - len(recurrence)) // 2
    effect, hermite, earlier = rows[:size], rows[size:-size], rows[-size:]
    for term in range(1, len(recurrence)):
        z, b = recurrence[term, 0], recurrence[term, 1]
        k, c = float(recurrence[term, 2]), recurrence[term, 3]
        if b:
            for lane in range(lanes):
                hermite[term, lane] = hermite[z, lane] * hermite[b, lane] - k * hermite[c, lane]
    for entry in range(len(entries)):
        i, j, term, value = entries[entry, 0], entries[entry, 1], entries[entry, 2], values[entry]
        for lane in range(lanes):
            earlier[i, lane] += value * hermite[term, lane] * effect[j, lane]
    for i in range(size):
        for lane in range(lanes):
            effect[i, lane], earlier[i, lane] = earlier[i, lane], 0.0


@kernel
def filter_signals(
    records: Array,
    inverse_noise: float,
    recurrence: Integers,
    entries: Integers,
    values: Reals,
    schedule: Integers,
    starts: Integers,
    dimension: int,
    out: Reals,
) -> None:
    """Fill `out` (start times, D, n) with the effects of `records` (n, samples, channels).

    `values` is (stages, entries).
    """
    count, samples, channels = records.shape
    size = out.shape[1]
    rows, scale = np.zeros((2 * size + len(recurrence), TILE)), np.empty(TILE)
    work, effect = rows.reshape(-1), rows[:size]
    for lane in range(TILE):
        rows[size, lane] = 1.0
    for first in range(0, count, TILE):
        lanes = min(TILE, count - first)
        _start_from_identity(effect, dimension)
        slot = len(starts) - 1
        for sample in range(samples - 1, starts[0] - 1, -1):
            for channel in range(channels):
                for lane in range(lanes):
                    signal = records[np.uint64(first + lane), sample, channel]
                    rows[size + 1 + channel, lane] = signal * inverse_noise
            advance(work, lanes, recurrence, entries, values[schedule[sample]])
            if sample == starts[slot] or sample % _RESCALE_EVERY == 0:
                _normalise(effect, dimension, lanes, scale)
            if sample == starts[slot]:
                _store(effect, lanes, out, slot, first)
                slot -= 1


@kernel
def filter_outcomes(
    outcomes: Array,
    evolution: Reals,
    rows: Integers,
    columns: Integers,
    values: Reals,
    schedule: Integers,
    starts: Integers,
    dimension: int,
    out: Reals,
) -> None:
    """Fill `out` (start times, D, n) with the effects of `outcomes` (n, samples), all in range.

    `values` is (stages, entries, outcomes), for the measurement's entries at `rows`, `columns`.
    """
    count, samples = outcomes.shape
    size = out.shape[1]
    effect, evolved = np.empty((size, TILE)), np.empty((size, TILE))
    seen, scale = np.empty(TILE, np.uint32), np.empty(TILE)
    for first in range(0, count, TILE):
        lanes = min(TILE, count - first)
        _start_from_identity(effect, dimension)
        slot = len(starts) - 1
        for sample in range(samples - 1, starts[0] - 1, -1):
            for i in range(size):
                value = evolution[i, i]
                for lane in range(lanes):
                    evolved[i, lane] = value * effect[i, lane]
                for j in range(size):
                    value = evolution[j, i]
                    if j != i and value != 0.0:
                        for lane in range(lanes):
                            evolved[i, lane] += value * effect[j, lane]
            for lane in range(lanes):
                seen[lane] = outcomes[np.uint64(first + lane), sample]
            for i in range(size):
                for lane in range(lanes):
                    effect[i, lane] = 0.0
            stage = schedule[sample]
            for entry in range(len(rows)):
                i, j = columns[entry], rows[entry]
                for lane in range(lanes):
                    effect[i, lane] += values[stage, entry, seen[lane]] * evolved[j, lane]
            if sample == starts[slot] or sample % _RESCALE_EVERY == 0:
                _normalise(effect, dimension, lanes, scale)
            if sample == starts[slot]:
                _store(effect, lanes, out, slot, first)
                slot -= 1


@kernel
def write_matrices(vectors: Reals, out: Complexes, first: int) -> None:
    """Do as `Basis.matrices`, in one pass: from (start times, D, n) to (.., first:, d, d)."""
    times, size, count = vectors.shape
    dimension = out.shape[2]
    half = np.sqrt(0.5)
    for time in range(times):
        k = dimension
        for i in range(dimension):
            for n in range(count):
                out[time, np.uint64(first + n), i, i] = vectors[time, i, n]
            for j in range(i + 1, dimension):
                for n in range(count):
                    element = 0j
                    if size > dimension:
                        element = complex(half * vectors[time, k, n], half * vectors[time, k + 1, n])
                    out[time, np.uint64(first + n), i, j] = element
                    out[time, np.uint64(first + n), j, i] = element.conjugate()
                k += 2
