"""The ways in which an array's axes can be those of the records.

A layout names the array's axes, parted by commas: n for the records, s for the samples, c for the
channels. Several letters together are one axis, the last running fastest: "n,sc" is I, Q, I, Q...
"""

import math
from collections.abc import Iterator, Mapping
from itertools import combinations, permutations

import numpy as np

from livetomo.arrays import Array
from livetomo.files.stored import Stored


def all_layouts(shape: tuple[int, ...], axes: Mapping[str, int]) -> Iterator[tuple[str, int]]:
    """Give each layout that fits, with its number of records. Axes of length one do not count."""
    sizes = {letter: size for letter, size in axes.items() if size != 1}
    lengths = [length for length in shape if length != 1]
    count, rest = divmod(math.prod(shape), math.prod(sizes.values()))
    letters = [*(["n"] if count != 1 else []), *sizes]
    if rest or len(lengths) > len(letters):
        return
    if not lengths:
        yield "n", 1
        return
    sizes["n"] = count
    for order in permutations(letters):
        for cuts in combinations(range(1, len(order)), len(lengths) - 1):
            groups = ["".join(order[a:b]) for a, b in zip((0, *cuts), (*cuts, None), strict=True)]
            if [math.prod(sizes[letter] for letter in group) for group in groups] == lengths:
                yield ",".join(groups), count


def rank(layout: str, axes: Mapping[str, int], *, is_flexible: bool) -> int | None:
    """Return 0 for a layout in which the records have an axis of their own, 1 for one in which
    they run on, and None for one that is taken only when asked for.

    Merged axes are taken in the record's own order. Unless `is_flexible`, so are all.
    """
    own, groups = "n" + "".join(axes), layout.split(",")
    runs = groups if is_flexible else ["".join(groups)]
    if any(list(run) != sorted(run, key=own.index) for run in runs):
        return None
    if any("n" in run and "c" in run and "s" not in run and "s" in layout for run in groups):
        return None
    return 0 if "n" in groups else 1


def read_records(
    stored: Stored, layout: str, axes: Mapping[str, int], count: int, part: slice
) -> Array:
    """Return some of the `count` records, as (n, *axes)."""
    sizes, groups = {**axes, "n": count}, layout.split(",")
    order = "".join(groups)
    first, stop, _ = part.indices(count)
    holder = next((group for group in groups if "n" in group), None)
    if holder and holder[0] != "n":  # the records are not the slowest part of their axis
        shape = tuple(sizes[letter] for letter in order)
        whole = (
            stored.reshaped(shape) if stored.reshaped else Stored.of(stored.read().reshape(shape))
        )
        array = whole.read(order.index("n"), part)
    elif holder and count != 1:
        axis = [k for k, length in enumerate(stored.shape) if length != 1][groups.index(holder)]
        stride = math.prod(sizes[letter] for letter in holder[1:])
        array = stored.read(axis, slice(first * stride, stop * stride))
    else:
        array, order = stored.read(), "n" + order.replace("n", "")
    sizes["n"] = stop - first
    array = array.reshape([sizes[letter] for letter in order])
    array = array.transpose([order.index(letter) for letter in ("n", *axes) if letter in order])
    return np.ascontiguousarray(array).reshape(stop - first, *axes.values())
