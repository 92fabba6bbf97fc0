"""One backward step E <- K*(E) for a tile of records, for each form of step map.

`rows` are of TILE numbers each: the effect (D rows), then scratch space. Every inner loop runs
across the records of the tile (its lanes), so that it compiles to vector instructions. Lane
numbers are made unsigned where they index: numba's test for negative ones stops vectorisation.
"""

from typing import NamedTuple

import numpy as np

from livetomo._kernels.jit import leaf
from livetomo.core.arrays import Array, Integers, Reals

TILE = 128


class StepMaps(NamedTuple):
    """The non-zero entries of a model's adjoint maps."""

    size: int  # D
    entries: Integers  # rows (i, j, term): each adds value * h[term] * E[j] to the next E[i]
    values: Reals  # (stages, entries); for outcomes, (stages, entries * outcomes)
    schedule: Integers
    recurrence: Integers  # of the polynomials h, as in `SignalMaps`
    limit: float  # samples are clamped to this, where the series holds no further
    fringe: Reals  # (D, 3): a meter gives its first outcome with chance fringe @ (1, cos, sin)
    phasors: Reals  # (steps, 2, records or 1): cosine and sine of the meters' phase
    counted: int = 0  # meters of each kind that an unrolled step has weighed already


@leaf
def _take_over(rows: Reals, size: int, lanes: int) -> None:
    for i in range(size):
        for lane in range(lanes):
            rows[i, lane] = rows[size + i, lane]
            rows[size + i, lane] = 0.0


@leaf
def mix(rows: Reals, lanes: int, data: Array, step: int, first: int, maps: StepMaps) -> None:
    """Apply the map mixed by the samples. `unrolling` writes a faster twin for small models."""
    size = maps.size
    limit = maps.limit
    hermite = rows[2 * size :]
    entries = maps.entries
    values = maps.values[maps.schedule[step]]
    for lane in range(lanes):
        hermite[0, lane] = 1.0
    for term in range(1, len(maps.recurrence)):
        z, b, k, c = maps.recurrence[term]
        if b == 0:
            for lane in range(lanes):
                sample = data[step, term - 1, np.uint64(first + lane)]
                hermite[term, lane] = min(max(sample, -limit), limit)
        else:
            up = 1 / np.sqrt(k + 1.0)
            down = np.sqrt(k / (k + 1.0))
            for lane in range(lanes):
                product = hermite[z, lane] * hermite[b, lane]
                hermite[term, lane] = up * product - down * hermite[c, lane]
    for entry in range(len(entries)):
        i = entries[entry, 0]
        j = entries[entry, 1]
        term = entries[entry, 2]
        value = values[entry]
        for lane in range(lanes):
            rows[size + i, lane] += value * hermite[term, lane] * rows[j, lane]
    _take_over(rows, size, lanes)


@leaf
def choose(rows: Reals, lanes: int, data: Array, step: int, first: int, maps: StepMaps) -> None:
    """Apply the map of each record's outcome."""
    size = maps.size
    entries = maps.entries
    values = maps.values[maps.schedule[step]].reshape(len(entries), -1)
    for entry in range(len(entries)):
        i = entries[entry, 0]
        j = entries[entry, 1]
        for lane in range(lanes):
            outcome = data[step, 0, np.uint64(first + lane)]
            rows[size + i, lane] += values[entry, outcome] * rows[j, lane]
    _take_over(rows, size, lanes)


@leaf
def weigh(rows: Reals, lanes: int, data: Array, step: int, first: int, maps: StepMaps) -> None:
    """Multiply each level by p^g (1 - p)^e, but for the first `counted` meters of each kind."""
    phasors = maps.phasors
    counted = maps.counted
    g = data[step, 0, first : first + lanes]
    e = data[step, 1, first : first + lanes]
    most = g[0]  # a byte, so that 64 are compared at once
    for lane in range(lanes):
        larger = g[lane] if g[lane] > e[lane] else e[lane]
        most = larger if larger > most else most
    for lane in range(lanes if most > counted else 0):
        if g[lane] > counted or e[lane] > counted:
            record = first + lane if phasors.shape[2] > 1 else 0
            cosine = phasors[step, 0, record]
            sine = phasors[step, 1, record]
            for i in range(maps.size):
                fringe = maps.fringe[i]
                p = abs(fringe[0] + fringe[1] * cosine + fringe[2] * sine)
                for _ in range(counted, g[lane]):
                    rows[i, lane] *= p
                for _ in range(counted, e[lane]):
                    rows[i, lane] *= abs(1 - p)
