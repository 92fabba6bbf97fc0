"""One backward step E <- K*(E) for a tile of records, for each form of step map.

`work` holds rows of TILE numbers: the effect (D rows), then scratch space. Every inner loop runs
across the records of the tile (its lanes), so that it compiles to vector instructions. Lane
numbers are made unsigned where they index: numba's test for negative ones stops vectorisation.
"""

from typing import NamedTuple

import numpy as np

from livetomo.arrays import Array, Integers, Reals
from livetomo.jit import kernel

TILE = 128


class Tables(NamedTuple):
    """The non-zero entries of a model's adjoint maps."""

    size: int  # D
    entries: Integers  # rows (i, j, term): each adds value * h[term] * E[j] to the next E[i]
    values: Reals  # (stages, entries); for outcomes, (stages, entries * outcomes)
    schedule: Integers
    recurrence: Integers  # of the polynomials h, as in `SignalMaps`
    limit: float  # samples are clamped to this, where the series holds no further
    fringe: Reals  # as in `CountMaps`
    phasors: Reals  # (steps, 2, records or 1): cosine and sine of the meters' phase


@kernel
def _take_over(rows: Reals, size: int, lanes: int) -> None:
    for i in range(size):
        for lane in range(lanes):
            rows[i, lane], rows[size + i, lane] = rows[size + i, lane], 0.0


@kernel
def mix(work: Reals, lanes: int, data: Array, step: int, first: int, tables: Tables) -> None:
    """Apply the map mixed by the samples. `unrolling` writes a faster twin for small models."""
    rows, size, limit = work.reshape(-1, TILE), tables.size, tables.limit
    hermite, entries, values = (
        rows[2 * size :],
        tables.entries,
        tables.values[tables.schedule[step]],
    )
    for lane in range(lanes):
        hermite[0, lane] = 1.0
    for term in range(1, len(tables.recurrence)):
        z, b, k, c = tables.recurrence[term]
        if b == 0:
            for lane in range(lanes):
                sample = data[step, term - 1, np.uint64(first + lane)]
                hermite[term, lane] = min(max(sample, -limit), limit)
        else:
            up, down = 1 / np.sqrt(k + 1.0), np.sqrt(k / (k + 1.0))
            for lane in range(lanes):
                product = hermite[z, lane] * hermite[b, lane]
                hermite[term, lane] = up * product - down * hermite[c, lane]
    for entry in range(len(entries)):
        i, j, term, value = entries[entry, 0], entries[entry, 1], entries[entry, 2], values[entry]
        for lane in range(lanes):
            rows[size + i, lane] += value * hermite[term, lane] * rows[j, lane]
    _take_over(rows, size, lanes)


@kernel
def choose(work: Reals, lanes: int, data: Array, step: int, first: int, tables: Tables) -> None:
    """Apply the map of each record's outcome."""
    rows, size, entries = work.reshape(-1, TILE), tables.size, tables.entries
    values = tables.values[tables.schedule[step]].reshape(len(entries), -1)
    for entry in range(len(entries)):
        i, j = entries[entry, 0], entries[entry, 1]
        for lane in range(lanes):
            outcome = data[step, 0, np.uint64(first + lane)]
            rows[size + i, lane] += values[entry, outcome] * rows[j, lane]
    _take_over(rows, size, lanes)


@kernel
def weigh(work: Reals, lanes: int, data: Array, step: int, first: int, tables: Tables) -> None:
    """Multiply each level by p^g (1 - p)^e, two bits of the counts at a time."""
    rows, size = work.reshape(-1, TILE), tables.size
    cosine, sine, phasors = rows[2 * size + 1], rows[2 * size + 2], tables.phasors
    if phasors.shape[2] == 1:
        for lane in range(lanes):
            cosine[lane], sine[lane] = phasors[step, 0, 0], phasors[step, 1, 0]
    else:
        for lane in range(lanes):
            cosine[lane], sine[lane] = (
                phasors[step, 0, first + lane],
                phasors[step, 1, first + lane],
            )
    g, e = data[step, 0, first : first + lanes], data[step, 1, first : first + lanes]
    most = np.uint8(0)
    for lane in range(lanes):
        most = np.uint8(most | g[lane] | e[lane])
    for i in range(size):
        mean, along, across = tables.fringe[i, 0], tables.fringe[i, 1], tables.fringe[i, 2]
        for lane in range(lanes):
            p = min(max(mean + along * cosine[lane] + across * sine[lane], 0.0), 1.0)
            q = 1.0 - p
            low = (p if g[lane] & 1 else 1.0) * (q if e[lane] & 1 else 1.0)
            high = (p if g[lane] & 2 else 1.0) * (q if e[lane] & 2 else 1.0)
            rows[i, lane] *= low * high * high
    for lane in range(lanes if most > 3 else 0):
        if g[lane] > 3 or e[lane] > 3:
            for i in range(size):
                fringe = tables.fringe[i]
                p = min(
                    max(fringe[0] + fringe[1] * cosine[lane] + fringe[2] * sine[lane], 0.0), 1.0
                )
                rows[i, lane] *= p ** (g[lane] & 252) * (1.0 - p) ** (e[lane] & 252)
