"""Kernels that merge effects which fall into the same cell of a grid. See `summary` for why.

The grid is cubic in the coordinates E / sqrt(Tr E Tr(anchor E)), whatever the scale of E. The root
stretches it where an effect is improbable, so that rare ones stay apart.

A `grid` is an array of three rows: the anchor, the identity, and the origin in units of the
spacing. A row of `cells` is a cell's key, its weight, and its weighted sum of E / Tr(anchor E).
`slots` is a hash table of row numbers, with -1 where it is empty. `axes` is any sequence of length
D: given a tuple, numba compiles for that length and unrolls the loops over it.
"""

from collections.abc import Sized

import numpy as np

from livetomo.arrays import Array, Integers, Reals
from livetomo.estimation.likelihood import add_outer_products
from livetomo.jit import kernel, leaf

_BLOCK = 256
_MAX_UNROLLED = 9
_MIXERS = np.random.default_rng(0).integers(2**63, size=256) | 1  # any large odd numbers


def axes_for(size: int) -> Sized:
    return (0,) * size if size <= _MAX_UNROLLED else np.zeros(size)


@leaf
def locate(
    axes: Sized,
    grid: Reals,
    spacing: float,
    effects: Reals,
    first: int,
    keys: Integers,
    ratios: Reals,
) -> None:
    """For len(keys) columns from `first`, fill in the cell's key and E / Tr(anchor E)."""
    density = 1.0 / spacing
    for k in range(len(keys)):
        probability = trace = 0.0
        for i in range(len(axes)):
            probability += grid[0, i] * effects[i, np.uint64(first + k)]
            trace += grid[1, i] * effects[i, np.uint64(first + k)]
        inverse = 1.0 / (probability * trace)
        stretch, key = np.sqrt(inverse) * density, 0
        for i in range(len(axes)):
            element = effects[i, np.uint64(first + k)]
            ratios[i, k] = element * trace * inverse
            key += np.int64(np.rint(element * stretch - grid[2, i])) * _MIXERS[i]  # wraps around
        keys[k] = key >> 11  # which a float holds exactly


@leaf
def _drop_in(
    axes: Sized,
    slots: Array,
    cells: Reals,
    used: int,
    keys: Integers,
    ratios: Reals,
    weights: Reals,
) -> tuple[int, int]:
    mask = np.uint64(len(slots) - 1)
    for k in range(len(keys)):
        key, slot = float(keys[k]), np.uint64(keys[k] >> 32) & mask
        while slots[slot] >= 0 and cells[np.uint32(slots[slot]), 0] != key:
            slot = (slot + np.uint64(1)) & mask
        if slots[slot] < 0:
            if used == len(cells):
                return used, k
            slots[slot], cells[used, 0] = used, key
            for i in range(len(axes) + 1):
                cells[used, 1 + i] = 0.0
            used += 1
        cell, weight = np.uint32(slots[slot]), weights[k]
        cells[cell, 1] += weight
        for i in range(len(axes)):
            cells[cell, 2 + i] += weight * ratios[i, k]
    return used, len(keys)


@kernel
def insert(
    axes: Sized,
    grid: Reals,
    spacing: float,
    slots: Array,
    cells: Reals,
    used: int,
    squares: Reals,
    effects: Reals,
    weights: Reals,
    first: int,
    stop: int,
) -> tuple[int, int, float]:
    """Merge columns `first:stop` into the cells, until one finds no room.

    Returns the number of cells in use, the first column not taken, and the weight taken. Unless
    `squares` is empty, the outer products of E / Tr(anchor E) are added to it.
    """
    keys, ratios, taken = np.empty(_BLOCK, np.int64), np.empty((len(axes), _BLOCK + 8)), 0.0
    while first < stop:
        count = min(_BLOCK, stop - first)
        locate(axes, grid, spacing, effects, first, keys[:count], ratios)
        used, done = _drop_in(axes, slots, cells, used, keys[:count], ratios, weights[first:])
        add_outer_products(ratios, weights[first:], done, squares)
        for k in range(done):
            taken += weights[np.uint64(first + k)]
        first += done
        if done < count:
            break
    return used, first, taken
