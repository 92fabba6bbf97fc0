"""Kernels that merge effects which fall into the same cell of a grid. See `summary` for why."""

from typing import NamedTuple

import numpy as np

from livetomo.arrays import Array, Integers, Reals
from livetomo.estimation.likelihood import add_outer_products
from livetomo.jit import kernel

_BLOCK = 256
_MIXER = 0x2545F4914F6CDD1D  # any large odd number; products wrap around


class Grid(NamedTuple):
    """A cubic grid on the coordinates E / sqrt(Tr E Tr(anchor E)), whatever the scale of E.

    The root stretches the grid where an effect is improbable, so that rare ones stay apart.
    """

    anchor: Reals  # a state of full rank
    origin: Reals
    spacing: float
    dimension: int


class Cells(NamedTuple):
    """A hash table from a cell's key to the weight and the mean of the effects in it."""

    slots: Array  # (a power of two,) int32: a column of the arrays below, or -1
    keys: Integers  # (capacity,)
    means: Reals  # (D, capacity), each with Tr(anchor E) = 1
    weights: Reals  # (capacity,)


@kernel
def locate(
    grid: Grid, effects: Reals, first: int, count: int, keys: Integers, ratios: Reals
) -> None:
    """For `count` columns from `first`, fill in the cell's key and E / Tr(anchor E)."""
    inverse, stretch = np.zeros(count), np.zeros(count)
    for i in range(len(effects)):
        on_diagonal = 1.0 if i < grid.dimension else 0.0
        for k in range(count):
            inverse[k] += grid.anchor[i] * effects[i, np.uint64(first + k)]
            stretch[k] += on_diagonal * effects[i, np.uint64(first + k)]
    for k in range(count):
        inverse[k] = 1.0 / inverse[k]
        stretch[k] = np.sqrt(inverse[k] / stretch[k]) / grid.spacing
        keys[k] = 0
    for i in range(len(effects)):
        shift = 0.5 - grid.origin[i] / grid.spacing
        for k in range(count):
            element = effects[i, np.uint64(first + k)]
            ratios[i, k] = element * inverse[k]
            mixed = (keys[k] + np.int64(np.floor(element * stretch[k] + shift)) + 1) * _MIXER
            keys[k] = mixed ^ (mixed >> 32)


@kernel
def insert(
    grid: Grid,
    cells: Cells,
    used: int,
    scatter: Reals,
    effects: Reals,
    weights: Reals,
    first: int,
    stop: int,
) -> tuple[int, int]:
    """Merge columns `first:stop` into the cells, until one finds no room.

    Returns the number of cells in use, and the first column not taken. The spread that merging
    hides goes into `scatter`, by Welford's update.
    """
    size, mask = len(effects), len(cells.slots) - 1
    slots, means, totals = cells.slots, cells.means, cells.weights
    keys, ratios, shares = np.empty(_BLOCK, np.int64), np.empty((size, _BLOCK)), np.empty(_BLOCK)
    while first < stop:
        count = min(_BLOCK, stop - first)
        locate(grid, effects, first, count, keys, ratios)
        for k in range(count):
            slot = keys[k] & mask
            while slots[slot] >= 0 and cells.keys[slots[slot]] != keys[k]:
                slot = (slot + 1) & mask
            if slots[slot] < 0:
                if used == len(totals):
                    add_outer_products(ratios, shares, k, scatter)
                    return used, first + k
                slots[slot], cells.keys[used], totals[used] = used, keys[k], 0.0
                for i in range(size):
                    means[i, used] = ratios[i, k]
                used += 1
            cell, weight = np.uint64(slots[slot]), weights[np.uint64(first + k)]
            fraction = weight / (totals[cell] + weight)
            shares[k] = totals[cell] * fraction
            totals[cell] += weight
            for i in range(size):
                ratios[i, k] -= means[i, cell]
                means[i, cell] += fraction * ratios[i, k]
        add_outer_products(ratios, shares, count, scatter)
        first += count
    return used, first
