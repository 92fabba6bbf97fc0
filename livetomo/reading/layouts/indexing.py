"""The arithmetic of reading a part of an array, along each axis by itself."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from livetomo.core.arrays import Array, Integers

Positions: TypeAlias = range | Integers  # a range has the step one
Index: TypeAlias = tuple[Positions, ...]
Fetch: TypeAlias = Callable[[Index], Array]

_GAP_BYTES = 1 << 18
_BLOCK_BYTES = 1 << 25


def replaced(index: Index, axis: int, positions: Positions) -> Index:
    return (*index[:axis], positions, *index[axis + 1 :])


def as_array(positions: Positions) -> Integers:
    if isinstance(positions, range):
        return np.arange(positions.start, positions.stop)
    return positions


def composed(outer: Positions, inner: Positions) -> Positions:
    """Return outer[inner]."""
    if isinstance(inner, range):
        return outer[inner.start : inner.stop]
    return inner + outer.start if isinstance(outer, range) else outer[inner]


def by_slices(
    read: Callable[[tuple[slice, ...]], Array],
    itemsize: int,
    gap_bytes: int = _GAP_BYTES,
    block_bytes: int = _BLOCK_BYTES,
) -> Fetch:
    """Fetch from what can only be sliced, without holding much more than is asked for.

    A gap of over `gap_bytes` is skipped, and no slice is much longer than `block_bytes`.
    """

    def fetch(index: Index) -> Array:
        spans = [p if isinstance(p, range) else range(p.min(), p.max() + 1) for p in index]
        size = itemsize * math.prod(map(len, spans))
        for axis, (wanted, span) in enumerate(zip(index, spans, strict=True)):
            if isinstance(wanted, range) or size <= gap_bytes or len(wanted) == len(span):
                continue
            order = np.argsort(wanted, kind="stable")
            rising = wanted[order]
            step = size // len(span)
            is_far = np.diff(rising) > max(1, gap_bytes // step)
            is_cut = is_far | (np.diff((rising - span.start) * step // block_bytes) > 0)
            if is_cut.any():
                runs = np.split(rising, np.flatnonzero(is_cut) + 1)
                parts = [fetch(replaced(index, axis, run)) for run in runs]
                return np.concatenate(parts, axis).take(order.argsort(kind="stable"), axis)
        block = read(tuple(slice(span.start, span.stop) for span in spans))
        for axis, (wanted, span) in enumerate(zip(index, spans, strict=True)):
            if not isinstance(wanted, range):
                block = block.take(wanted - span.start, axis)
        return block

    return fetch


def axis_groups(old: Sequence[int], new: Sequence[int]) -> Iterator[tuple[slice, slice]]:
    """Give the runs of old and of new axes that a reshape turns into each other."""
    i = j = 0
    while i < len(old) or j < len(new):
        first_old = i
        first_new = j
        is_old_idle = list(old[i : i + 1]) == [1]
        is_new_idle = list(new[j : j + 1]) == [1]
        if is_old_idle != is_new_idle:
            i = i + is_old_idle
            j = j + is_new_idle
        else:
            i = i + 1
            j = j + 1
            while (a := math.prod(old[first_old:i])) != (b := math.prod(new[first_new:j])):
                i = i + (a < b)
                j = j + (b < a)
        yield slice(first_old, i), slice(first_new, j)


def reshaping(fetch: Fetch, old: tuple[int, ...], new: tuple[int, ...]) -> Fetch:
    groups = list(axis_groups(old, new))

    def reshaped(index: Index) -> Array:
        plans = [_unravelled(_ravelled(index[b], new[b]), old[a]) for a, b in groups]
        block = fetch(tuple(positions for box, _ in plans for positions in box))
        block = block.reshape([math.prod(map(len, box)) for box, _ in plans])
        for axis, (_, picks) in enumerate(plans):
            block = block if picks is None else block.take(picks, axis)
        return block.reshape([len(positions) for positions in index])

    return reshaped


def _ravelled(index: Index, shape: tuple[int, ...]) -> Positions:
    flat: Positions = range(1)
    for positions, length in zip(index, shape, strict=True):
        is_run = isinstance(positions, range) and (len(positions) == length or len(flat) == 1)
        if isinstance(flat, range) and is_run:
            first = flat.start * length + int(positions[0])
            flat = range(first, first + len(flat) * len(positions))
        else:
            flat = (as_array(flat)[:, None] * length + as_array(positions)).ravel()
    return flat


def _unravelled(flat: Positions, shape: tuple[int, ...]) -> tuple[Index, Integers | None]:
    """Return a box that holds these flat positions, and where they lie in it, if not all is."""
    if len(shape) < 2:
        return (flat,)[: len(shape)], None if shape or len(flat) == 1 else as_array(flat)
    stride = math.prod(shape[1:])
    if isinstance(flat, range) and flat.start % stride == flat.stop % stride == 0:
        return (range(flat.start // stride, flat.stop // stride), *map(range, shape[1:])), None
    found = [np.unique(k, return_inverse=True) for k in np.unravel_index(as_array(flat), shape)]
    box = tuple(positions for positions, _ in found)
    return box, np.ravel_multi_index([where for _, where in found], [len(p) for p in box])


def joining(fetches: Sequence[Fetch], lengths: Sequence[int], axis: int) -> Fetch:
    edges = np.cumsum([0, *lengths])

    def joined(index: Index) -> Array:
        wanted = as_array(index[axis])
        owners = np.searchsorted(edges, wanted, side="right") - 1
        cuts = [0, *(np.flatnonzero(np.diff(owners)) + 1), len(wanted)]
        parts = []
        for first, stop in pairwise(cuts):
            inside: Positions = wanted[first:stop] - edges[owners[first]]
            if isinstance(index[axis], range):
                inside = range(inside[0], inside[-1] + 1)
            parts.append(fetches[owners[first]](replaced(index, axis, inside)))
        return np.concatenate(parts, axis)

    return joined
