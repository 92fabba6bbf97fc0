"""Kernels that merge effects which fall into the same cell of a grid. See `summary` for why.

The grid is cubic in the coordinates E / sqrt(Tr E Tr(anchor E)), whatever the scale of E. The root
stretches it where an effect is improbable, so that rare ones stay apart.

`axes` is any sequence of length D: given a tuple, numba compiles for that length and unrolls the
loops over it.
"""

from collections.abc import Sized
from typing import NamedTuple, Self

import numpy as np

from livetomo._kernels.jit import kernel, leaf
from livetomo._kernels.memory import aligned, prefetch
from livetomo._kernels.packs import WIDTH, filled, if_above, load, rint, sqrt, store, store_whole
from livetomo.core.arrays import Array, Flags, Integers, Reals
from livetomo.core.errors import ConfigError
from livetomo.maxlike.likelihood import BLOCK, add_outer_products, empty_block, mirror

MAX_SIZE = 256  # of an effect's vector
IDENTICAL = 1e-11  # a spacing at which only identical effects share a cell
_MAX_UNROLLED = 9
# A key is the sum of the cell's coordinates times these. Any numbers in no simple ratio will do.
_MIXERS = 1 + np.random.default_rng(0).random(MAX_SIZE)
_ORIGIN_KEY = 1000 * np.pi  # from zero, keys would differ by sign or by 2, which the hash misses
_SCATTERER = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio


class Cells(NamedTuple):
    """The cells at each start time, which is the first axis of every array."""

    grids: Reals  # three rows each: the anchor, the identity, and the origin over the spacing
    spacings: Reals
    cells: Reals  # rows of: a key, the weight, and the weighted sum of E / Tr(anchor E)
    used: Integers  # how many of those rows count
    slots: Array  # a hash table of where the rows begin in `cells`, or -1 where it is empty
    squares: Reals  # the weighted outer products of E / Tr(anchor E), once cells merge

    @classmethod
    def empty(cls, times: int, identity: Reals, capacity: int) -> Self:
        size = len(identity)
        grid = [identity / identity.sum(), identity, 0 * identity]
        return cls(
            np.array([grid] * times),
            np.full(times, IDENTICAL),
            np.empty((times, capacity, 2 + size)),
            np.zeros(times, dtype=np.int64),
            np.full((times, 1 << (3 * capacity // 2).bit_length()), -1, dtype=np.int32),
            np.zeros((times, size, size)),
        )

    def on_same_grids(self, capacity: int) -> Self:
        """Return empty cells that these can take over."""
        other = self.empty(len(self.grids), self.grids[0, 1], capacity)
        return other._replace(grids=self.grids.copy(), spacings=self.spacings.copy())

    def take_over(self, other: "Cells", wanted: Flags) -> Flags:
        """Add another's cells at the `wanted` times. Return at which it had our grid, and room."""
        times, capacity, row = self.cells.shape
        taken: Flags = (
            wanted
            & (self.grids == other.grids).all(axis=(1, 2))
            & (self.spacings == other.spacings)
            & (self.used + other.used <= capacity)
        )
        ours = self.cells.reshape(times, -1)
        theirs = other.cells.reshape(times, -1)
        _fold(ours, self.used, self.slots, theirs, other.used * taken, row)
        self.squares[taken] += other.squares[taken]
        return taken

    def at(self, times: slice) -> Self:
        """Return a view of some start times."""
        parts: list[Array] = [part[times] for part in self]
        return type(self)(*parts)


def axes_for(size: int) -> Sized:
    if size > MAX_SIZE:  # which a plug-in could ask for
        raise ConfigError(f"An effect may have {MAX_SIZE} numbers, or 16 levels, but has {size}.")
    return (0,) * size if size <= _MAX_UNROLLED else np.zeros(size)


@leaf
def _locate(
    axes: Sized,
    grid: Reals,
    spacing: float,
    effects: Reals,
    first: int,
    keys: Reals,
    block: Reals,
) -> None:
    """For len(keys) columns from `first`, fill in the cell's key and E / Tr(anchor E)."""
    for k in range(0, len(keys), WIDTH):
        probability = trace = filled(0.0)
        for i in range(len(axes)):
            element = load(effects, (i, first + k))
            probability = probability + grid[0, i] * element
            trace = trace + grid[1, i] * element
        inverse = if_above(trace, 0.0, 1.0 / (probability * trace), 0.0)
        stretch = sqrt(inverse) * (1.0 / spacing)
        scale = trace * inverse
        key = filled(_ORIGIN_KEY)
        for i in range(len(axes)):
            prefetch(effects, (i, first + k + BLOCK))
            element = load(effects, (i, first + k))
            store_whole(block, (i, k), element * scale)
            key += _MIXERS[i] * rint(element * stretch - grid[2, i])
        store(keys, (k,), key)


@leaf
def _bits(key: float) -> np.uint64:
    return np.float64(key).view(np.uint64)


@leaf
def _slot_of(key: float) -> np.int64:
    return np.int64((_bits(key) * _SCATTERER) >> np.uint64(40))


@leaf
def _fetch(numbers: Array, count: int) -> None:
    for k in range(0, count, WIDTH):
        prefetch(numbers, (k,))


@leaf
def _look_up(slots: Array, cells: Reals, key: float) -> tuple[np.int64, int]:
    """Return the key's slot, and where its row begins among the flat `cells`, or -1."""
    mask = len(slots) - 1
    slot = _slot_of(key)
    place = slots[np.uint64(slot & mask)]
    while place >= 0 and _bits(cells[np.uint64(place)]) != _bits(key):
        slot += 1
        place = slots[np.uint64(slot & mask)]
    return slot & mask, place


@leaf
def _find_cells(
    slots: Array, cells: Reals, row: int, used: int, keys: Reals, places: Integers
) -> tuple[int, int]:
    """Fill in the `places` of the keys' cells, and open those that are new.

    Return how many cells are then used, and how many keys found room.
    """
    for k in range(len(keys)):
        slot, place = _look_up(slots, cells, keys[k])
        if place < 0:
            place = used * row
            if place == len(cells):
                return used, k
            for i in range(row):
                cells[place + i] = 0.0
            slots[slot] = place
            cells[place] = keys[k]
            used = used + 1
        places[k] = place
    return used, len(keys)


@kernel
def count_cells(axes: Sized, grid: Reals, spacing: float, effects: Reals) -> int:
    """Return how many cells the effects (D, n) fall into."""
    count = effects.shape[1]
    size = 2
    while size < 3 * count:
        size *= 2
    slots = np.full(size, -1, np.int32)
    cells = np.empty(count)  # rows of a key alone
    keys = aligned(BLOCK)
    block = empty_block(len(axes))
    places = np.empty(BLOCK, np.int64)
    used = 0
    for first in range(0, count, BLOCK):
        part = keys[: count - first]
        _locate(axes, grid, spacing, effects, first, part, block)
        used, _ = _find_cells(slots, cells, 1, used, part, places)
    return used


@leaf
def _drop_in(axes: Sized, cells: Reals, places: Integers, block: Reals) -> None:
    """`cells` and `block` come flat. Apart from the search, no guess of a branch holds this up."""
    size = len(axes)
    for k in range(len(places)):
        place = places[k]
        weight = block[np.uint64(size * BLOCK + k)]
        cells[np.uint64(place + 1)] += weight
        for i in range(size):
            cells[np.uint64(place + 2 + i)] += weight * block[np.uint64(i * BLOCK + k)]


@kernel
def insert(
    axes: Sized,
    grids: Reals,
    spacings: Reals,
    cells: Reals,
    used: Integers,
    slots: Array,
    squares: Reals,
    effects: Reals,
    weights: Reals,
    reached: Integers,
    stops: Integers,
) -> None:
    """Merge `effects` (times, D, n) into `Cells`, from the columns `reached` to the `stops`.

    `reached` moves on. It ends short of its stop where an effect found no room.
    """
    size = len(axes)
    keys = aligned(BLOCK)
    block = empty_block(size)
    flat_block = block.reshape(-1)
    places = np.empty(BLOCK, np.int64)
    for time in range(len(grids)):
        grid = grids[time]
        own_cells = cells[time].reshape(-1)
        own_slots = slots[time]
        own_effects = effects[time]
        own_squares = squares[time]
        if stops[time] - reached[time] > used[time]:  # most cells will be met, and none is in cache
            _fetch(own_cells, used[time] * (size + 2))
            _fetch(own_slots, len(own_slots))
        for first in range(reached[time], stops[time], BLOCK):
            count = min(BLOCK, stops[time] - first)
            _locate(axes, grid, spacings[time], own_effects, first, keys[:count], block)
            for k in range(0, count, WIDTH):
                store_whole(block, (size, k), load(weights, (first + k,)))
            used[time], done = _find_cells(
                own_slots, own_cells, size + 2, used[time], keys[:count], places
            )
            _drop_in(axes, own_cells, places[:done], flat_block)
            for k in range(done, BLOCK):
                block[size, k] = 0.0
            if spacings[time] > IDENTICAL:
                add_outer_products(block, own_squares)
            reached[time] += done
            if done < count:
                break
        mirror(own_squares)


@leaf
def _fold(
    cells: Reals, used: Integers, slots: Array, others: Reals, counts: Integers, row: int
) -> None:
    """Add the first `counts` rows of `others` to the cells at each start time, by their keys.

    Both come as (times, rows * `row`). Their grids must agree, and there must be room.
    """
    for time in range(len(cells)):
        ours = cells[time]
        theirs = others[time]
        own_slots = slots[time]
        _fetch(ours, used[time] * row)
        _fetch(own_slots, len(own_slots))
        for first in range(0, counts[time] * row, row):
            slot, place = _look_up(own_slots, ours, theirs[first])
            if place < 0:
                own_slots[slot] = place = used[time] * row
                used[time] += 1
                for i in range(row):
                    ours[place + i] = theirs[first + i]
            else:
                for i in range(1, row):
                    ours[place + i] += theirs[first + i]
