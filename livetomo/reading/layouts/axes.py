"""The ways in which an array's axes can be those of the records.

A layout names the array's axes, parted by commas: n for the records, s for the samples, c for the
channels, q for the qubits. Several letters together are one axis, the last running fastest: "n,sc"
is I, Q, I, Q... A letter that comes twice joins two axes. Any other word names an axis of records.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from itertools import combinations, permutations
from typing import TYPE_CHECKING

import numpy as np

from livetomo.reading.layouts import names
from livetomo.reading.layouts.stored import Stored

if TYPE_CHECKING:
    from livetomo.measurement.model import Model

Axes = Mapping[str, int]  # of one record, under their letters
MEANINGS = {"n": "records", "s": "samples", "c": "channels", "q": "qubits"}
_LETTERS = set("nscqod")
_MAX_AXES = 8


def record_axes(model: Model, *, is_complex: bool) -> dict[str, int] | None:
    """Name the axes of a record as the file would have them; None if it cannot be complex."""
    form = model.form
    axes = form.stored_axes
    if is_complex and not form.takes_complex:
        return dict(list(axes.items())[:-1]) if form.takes_iq else None
    return axes


def all_layouts(shape: tuple[int, ...], axes: Axes) -> Iterator[str]:
    """Give each layout that fits with one n. Axes of length one do not count."""
    sizes = {letter: size for letter, size in axes.items() if size != 1}
    lengths = [length for length in shape if length != 1]
    count, rest = divmod(math.prod(shape), math.prod(sizes.values()))
    letters = [*(["n"] if count != 1 else []), *sizes]
    if rest or len(lengths) > len(letters):
        return
    if not lengths:
        yield ""
        return
    sizes["n"] = count
    for order in permutations(letters):
        for cuts in combinations(range(1, len(order)), len(lengths) - 1):
            groups = ["".join(order[a:b]) for a, b in zip((0, *cuts), (*cuts, None), strict=True)]
            if [math.prod(sizes[letter] for letter in group) for group in groups] == lengths:
                yield ",".join(groups)


def rank(layout: str, axes: Axes) -> int | None:
    """Return 0 for a layout in which the records have an axis of their own, 1 for one in which
    they run on, and None for one that is taken only when asked for.

    Merged axes are taken in the record's own order. So are all, unless samples or qubits lead.
    """
    own = "n" + "".join(axes)
    groups = layout.split(",")
    is_flexible = len(axes) < 2 or next(iter(axes)) in "sq"
    runs = groups if is_flexible else ["".join(groups)]
    if any(list(run) != sorted(run, key=own.index) for run in runs):
        return None
    if any("n" in run and "c" in run and "s" not in run and "s" in layout for run in groups):
        return None
    return 0 if "n" in groups else 1


def named_letters(stored: Stored, axes: Axes, described: Collection[int]) -> list[str]:
    """Return, for each long axis, the letters of which its name demands one; "" for any.

    Along a `described` axis a label or a setting changes. "t" is a time: the samples, as a rule.
    """
    demands = []
    for axis in stored.long_axes:
        dim = stored.dims[axis]
        if names.means(dim, "sample", "time") and "s" in axes:
            demands.append("s" if names.means(dim, "sample") and dim != "samples" else "t")
        elif axis in described or names.means(dim, "record", "time"):
            demands.append("n")
        elif names.means(dim, "channel"):
            is_pair = "".join(names.words(dim)) in ("reim", "iq", "quadratures")
            demands.append("q" if "q" in axes and "qubit" in dim else "c" if is_pair else "cq")
        else:
            demands.append("sq" if dim == "digit" else "")
    return demands


def agrees(layout: str, demands: list[str]) -> bool:
    groups = layout.split(",")[: len(demands)]
    is_settled = any(demand == "s" for demand in demands)  # then a time is that of the shots
    return all(
        not demand or (demand == "t" and is_settled) or set(demand.replace("t", "s")) & set(group)
        for group, demand in zip(groups, demands, strict=True)
    )


def usual_layouts(stored: Stored, axes: Axes, demands: list[str]) -> list[tuple[float, str]]:
    """Return the layouts that need no request, each with its rank.

    An axis whose name or use shows that it runs over records may stand beside another such, which
    costs half a rank.
    """
    lengths = [stored.shape[axis] for axis in stored.long_axes]
    spare = [k for k, demand in enumerate(demands[:_MAX_AXES]) if demand == "n"]
    found: dict[str, float] = {}
    for extra in (c for size in range(len(spare) + 1) for c in combinations(spare, size)):
        rest = tuple(length for k, length in enumerate(lengths) if k not in extra)
        for short in all_layouts(rest, axes):
            groups = iter(short.split(","))
            layout = ",".join("n" if k in extra else next(groups) for k in range(len(lengths)))
            is_named = sum(not demand for demand in demands) < 2 and len(layout) < 2 * len(lengths)
            level = 0 if is_named and any(demands) else rank(short, axes)
            if level is not None and agrees(layout, demands):
                found.setdefault(layout, level + (0.5 if layout.count("n") > 1 else 0))
    return [(level, layout) for layout, level in found.items()]


def possible_layouts(stored: Stored, axes: Axes) -> list[str]:
    """Return what a user might ask for: those with one n, or else those that join axes."""
    if single := list(all_layouts(stored.shape, axes)):
        return single
    count = len(stored.long_axes)
    letters = [letter for letter in axes if axes[letter] != 1]
    found = []
    running_on = [letter.replace("s", "ns") for letter in letters]
    ways = [letters, ["s", *letters], running_on] if "s" in letters else [letters]
    for own in ways * (count <= _MAX_AXES):
        for places in permutations(range(count), len(own)):
            layout = ",".join(dict(zip(places, own, strict=True)).get(k, "n") for k in range(count))
            if layout not in found and arranged(stored, layout, axes):
                found.append(layout)
    return found


def with_axes_named(stored: Stored, layout: str, axes: Axes) -> tuple[Stored, str, list[str]]:
    """Give the axes the words of a layout. Return also the layout in letters, and the words."""
    groups = [group.strip() for group in layout.split(",")]
    groups = [g.replace(" ", "") if set(g) <= {*_LETTERS, " "} else g for g in groups]
    words = [group for group in groups if not set(group) <= _LETTERS]
    if len(groups) == len(stored.shape) and (words or arranged(stored, ",".join(groups), axes)):
        places = list(range(len(groups)))
    else:  # the letters of axes with one element may be left out or in
        idle = {letter for letter, size in axes.items() if size == 1}
        groups = [g if g in words else "".join(c for c in g if c not in idle) for g in groups]
        groups = list(filter(None, groups))
        places = stored.long_axes
    dims = list(stored.dims)
    for axis, group in zip(places, groups, strict=False):
        dims[axis] = group if group in words else dims[axis]
    letters = ",".join("n" if group in words else group for group in groups)
    return replace(stored, dims=tuple(dims)), letters, words


def factors(stored: Stored, layout: str, axes: Axes) -> list[tuple[int, str, int]] | None:
    """Return the axis, the letter and the length of each part of the layout, if it fits."""
    groups = layout.split(",") if layout else []
    places = range(len(groups)) if len(groups) == len(stored.shape) else stored.long_axes
    if len(groups) != len(places) or not set("".join(groups)) <= {"n", *axes}:
        return None
    found = []
    for axis, group in zip(places, groups, strict=True):
        is_open = [letter == "n" or layout.count(letter) > 1 for letter in group]
        known = math.prod(axes[c] for c, opened in zip(group, is_open, strict=True) if not opened)
        rest, spare = divmod(stored.shape[axis], known)
        if spare or sum(is_open) > 1 or (rest != 1 and not any(is_open)):
            return None
        found += [(axis, c, rest if o else axes[c]) for c, o in zip(group, is_open, strict=True)]
    sizes = {letter: math.prod(n for _, c, n in found if c == letter) for letter in axes}
    return found if sizes == axes else None


def arranged(stored: Stored, layout: str, axes: Axes) -> Stored | None:
    """Return the records, as (n, *axes), if the layout fits."""
    if (parts := factors(stored, layout, axes)) is None:
        return None
    own = ["n", *axes]
    # Shots that follow one another in a trace stay together.
    keys = [(own.index(c), c == "n" and names.means(stored.dims[k], "time")) for k, c, _ in parts]
    order = sorted(range(len(parts)), key=keys.__getitem__) or [0]
    count = math.prod(length for _, letter, length in parts if letter == "n")
    split = stored.reshaped([length for _, _, length in parts] or [1])
    return split.transposed(order).reshaped([count, *axes.values()])


def in_order_of_time(records: Stored, axes: Axes) -> tuple[Stored, Stored | None]:
    """Sort the samples by their times or numbers. Return also the first record's, if it has any."""
    if axes.get("s", 1) == 1 or not records.size:
        return records, None
    axis = 1 + list(axes).index("s")
    for name, values in records.coords.items():
        if values.shape[axis] > 1 and values.dtype.kind in "iuf" and is_clock(name, values):
            first = values.fetch(
                tuple(range(n if k == axis else 1) for k, n in enumerate(values.shape))
            )
            if len(np.unique(first)) == first.size:
                order = np.argsort(first.ravel())
                records = records if (np.diff(order) > 0).all() else records.taken(axis, order)
                return records, Stored.of(first.ravel()[order], unit=values.unit, title=name)
    return records, None


def is_clock(name: str, values: Stored) -> bool:
    return any(names.means(text, "time", "sample") for text in (name, values.title))
