"""An array with what its file says about it, of which parts can be read without the whole."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from livetomo.core.arrays import Array, is_whole
from livetomo.reading.layouts.indexing import (
    Fetch,
    Index,
    Positions,
    axis_groups,
    by_slices,
    composed,
    joining,
    replaced,
    reshaping,
)

COLUMN = "column"  # the coordinate that holds a table's headings
_PEEK_NUMBERS = 200_000
_STRETCHES = 8
_STRETCH = 1024


@dataclass(frozen=True)
class Stored:
    """An array in a file, which is read only in the parts that are asked for.

    Coordinates follow it through every slice and reshape.

    They have as many axes as the array, with the length one where they do not vary.
    """

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    source: Fetch
    dims: tuple[str, ...] = ()  # "" for an axis without a name
    coords: Mapping[str, "Stored"] = field(default_factory=dict)
    title: str = ""  # another name that the file gives it
    unit: str = ""
    is_coordinate: bool = False  # the file says that it was set, not measured
    is_swept: bool = False  # its software calls it a sweep, so it is one unless it has another use
    is_mean: bool = False  # its software has averaged over the shots
    is_hidden: bool = False  # another array stands for it, unless it is asked for by name
    is_keyed: bool = False  # it comes from a dictionary, so its order means nothing
    set_columns: tuple[str, ...] = ()  # of a table: those that were set, not measured
    # Of strings of bits. In JSON they are often Qiskit's, so without its metadata that is open.
    # A basis is "fixed" if it was spelt here, from numbers.
    bit_order: Literal["left", "qiskit", "open", "fixed"] = "left"

    def __post_init__(self) -> None:
        if len(self.dims) != len(self.shape):
            object.__setattr__(self, "dims", ("",) * len(self.shape))

    @classmethod
    def sliced(
        cls,
        shape: Sequence[int],
        dtype: Any,
        read: Callable[[tuple[slice, ...]], Array],
        **about: Any,
    ) -> "Stored":
        return cls(
            tuple(shape), np.dtype(dtype), by_slices(read, np.dtype(dtype).itemsize), **about
        )

    @classmethod
    def of(cls, values: Any, **about: Any) -> "Stored":
        array = np.atleast_1d(values)
        return cls.sliced(array.shape, array.dtype, array.__getitem__, **about)

    @classmethod
    def evenly(cls, length: int, first: float = 0, step: float = 1, **about: Any) -> "Stored":
        """Return first, first + step, ... without holding them."""

        def fetch(index: Index) -> Array:
            (at,) = index
            return first + step * (np.arange(at.start, at.stop) if isinstance(at, range) else at)

        return cls((length,), np.result_type(first, step), fetch, **about)

    @classmethod
    def mapped(
        cls,
        path: Path,
        dtype: np.dtype[Any],
        shape: tuple[int, ...],
        offset: int = 0,
        order: Literal["C", "F"] = "C",
    ) -> "Stored":
        """The file is mapped anew for each part, so that what was read leaves the memory."""
        return cls.sliced(
            shape, dtype, lambda at: np.array(np.memmap(path, dtype, "r", offset, shape, order)[at])
        )

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_text(self) -> bool:
        return self.dtype.kind in "OSU"

    @property
    def long_axes(self) -> list[int]:
        """The axes that have not the length one. Of a coordinate, those along which it varies."""
        return [axis for axis, length in enumerate(self.shape) if length != 1]

    @property
    def columns(self) -> list[str]:
        """The headings of a table."""
        headings = self.coords.get(COLUMN)
        is_table = headings and len(self.shape) == 2 and headings.shape == (1, self.shape[1])
        return headings.read().ravel().tolist() if headings and is_table else []

    def fetch(self, index: Index) -> Array:
        if not all(map(len, index)):
            return np.empty([len(positions) for positions in index], self.dtype)
        return self.source(index)

    def read(self, axis: int = 0, part: slice = slice(None)) -> Array:
        """Return a part along one axis. Text of any type comes as str."""
        whole: Index = tuple(map(range, self.shape))
        values = self.fetch(replaced(whole, axis, range(self.shape[axis])[part]))
        return as_texts(values) if values.dtype.kind in "OS" else values

    def peek(self, numbers: int = _PEEK_NUMBERS) -> Array:
        """Return its beginning along the longest axis."""
        axis = int(np.argmax(self.shape))
        others = max(1, self.size // max(self.shape[axis], 1))
        return self.read(axis, slice(max(1, numbers // others)))

    def spread(self) -> Array:
        """Return its values in one row: all, or if they are many, stretches from all along it."""
        flat = self.reshaped([self.size])
        if self.size <= _STRETCHES * _STRETCH:
            return flat.read()
        firsts = np.linspace(0, self.size - _STRETCH, _STRETCHES).astype(int).tolist()
        return np.concatenate([flat.read(0, slice(k, k + _STRETCH)) for k in firsts])

    def describe(self) -> str:
        axes = (
            f"{n} ({dim})" if dim else str(n) for n, dim in zip(self.shape, self.dims, strict=True)
        )
        return f"{' x '.join(axes)} {'text' if self.is_text else self.dtype.name}"

    def with_coordinate(self, name: str, values: "Stored", axes: Sequence[int]) -> "Stored":
        """The axes of `values` are these of ours."""
        shape = [self.shape[k] if k in axes else 1 for k in range(len(self.shape))]
        bare = replace(values, coords={}).reshaped([self.shape[k] for k in axes])
        aligned = bare.transposed(np.argsort(axes).tolist()).reshaped(shape)
        return replace(self, coords={**self.coords, name: aligned})

    def with_columns(self, headings: Sequence[str]) -> "Stored":
        """Name the positions along the last axis."""
        names = Stored.of(np.array(headings, dtype=str))
        return self.with_coordinate(COLUMN, names, [len(self.shape) - 1])

    def along(self, axis: int) -> dict[str, "Stored"]:
        """Return the coordinates that vary along this axis alone, each as a flat array."""
        return {
            name: values.reshaped([values.size])
            for name, values in self.coords.items()
            if values.long_axes == [axis]
        }

    def scaled(self, axis: int, factors: Array) -> "Stored":
        """Multiply each position along an axis by its factor."""
        if (factors == 1).all():
            return self
        each = self.with_coordinate("", Stored.of(factors), [axis]).coords[""].broadcast(self.shape)
        dtype = np.result_type(self.dtype, float)
        return replace(self, dtype=dtype, source=lambda at: self.fetch(at) * each.fetch(at))

    def converted(self, step: Callable[[Array], Array], dtype: Any) -> "Stored":
        return replace(self, dtype=np.dtype(dtype), source=lambda index: step(self.fetch(index)))

    def with_last_axes(
        self, step: Callable[[Array], Array], lengths: tuple[int, ...], dtype: Any
    ) -> "Stored":
        """Return the array whose elements `step` turns into arrays of shape `lengths`."""
        outer = len(self.shape)

        def fetch(index: Index) -> Array:
            block = step(self.fetch(index[:outer]))
            return Stored.of(block).fetch((*map(range, block.shape[:outer]), *index[outer:]))

        idle = self.reshaped(self.shape + (1,) * len(lengths))
        return replace(idle, shape=self.shape + lengths, dtype=np.dtype(dtype), source=fetch)

    def taken(self, axis: int, positions: Positions) -> "Stored":
        return replace(
            self,
            shape=(*self.shape[:axis], len(positions), *self.shape[axis + 1 :]),
            source=lambda at: self.fetch(replaced(at, axis, composed(positions, at[axis]))),
            coords={
                name: values if values.shape[axis] == 1 else values.taken(axis, positions)
                for name, values in self.coords.items()
            },
        )

    def at(self, axis: int, position: int) -> "Stored":
        """Return one position along an axis, without that axis."""
        one = self.taken(axis, range(position, position + 1))
        order = [*(k for k in range(len(self.shape)) if k != axis), axis]
        return one.transposed(order).reshaped([self.shape[k] for k in order[:-1]] or [1])

    def transposed(self, order: Sequence[int]) -> "Stored":
        if list(order) == sorted(order):
            return self
        back = np.argsort(order)
        return replace(
            self,
            shape=tuple(self.shape[k] for k in order),
            source=lambda index: self.fetch(tuple(index[k] for k in back)).transpose(order),
            dims=tuple(self.dims[k] for k in order),
            coords={name: values.transposed(order) for name, values in self.coords.items()},
        )

    def reshaped(self, lengths: Sequence[int]) -> "Stored":
        old = self.shape
        new = tuple(lengths)
        if old == new:
            return self
        if not self.size:
            return replace(self, shape=new, dims=(), coords={})
        groups = list(axis_groups(old, new))
        coords = {}
        for name, values in self.coords.items():
            spread: list[int] = []
            shape: list[int] = []
            for a, b in groups:
                varies = math.prod(values.shape[a]) > 1
                spread += [length if varies else 1 for length in old[a]]
                shape += [length if varies else 1 for length in new[b]]
            coords[name] = values.broadcast(spread).reshaped(shape)
        dims = [
            self.dims[a][0] if len(old[a]) == len(new[b]) == 1 else ""
            for a, b in groups
            for _ in new[b]
        ]
        source = reshaping(self.fetch, old, new)
        return replace(self, shape=new, source=source, dims=tuple(dims), coords=coords)

    def broadcast(self, shape: Sequence[int]) -> "Stored":
        if tuple(shape) == self.shape:
            return self

        def fetch(index: Index) -> Array:
            own = tuple(range(1) if n == 1 else at for n, at in zip(self.shape, index, strict=True))
            return np.broadcast_to(self.fetch(own), [len(at) for at in index])

        return replace(self, shape=tuple(shape), source=fetch)


def joined(parts: Sequence[Stored], axis: int = 0) -> Stored:
    """Concatenate. The coordinates that all parts have are kept."""
    first = parts[0]
    lengths = [part.shape[axis] for part in parts]
    if len(parts) == 1:
        return first
    coords = {}
    for name in (name for name in first.coords if all(name in part.coords for part in parts)):
        each = [part.coords[name] for part in parts]
        shape = np.max([values.shape for values in each], axis=0).tolist()
        if shape[axis] == 1 and all(_are_equal(values, each[0]) for values in each[1:]):
            coords[name] = each[0]
        elif len({values.is_text for values in each}) == 1:
            shapes = ([*shape[:axis], length, *shape[axis + 1 :]] for length in lengths)
            coords[name] = joined(list(map(Stored.broadcast, each, shapes)), axis)
    return replace(
        first,
        shape=(*first.shape[:axis], sum(lengths), *first.shape[axis + 1 :]),
        dtype=(dtype := np.result_type(*{part.dtype for part in parts})),
        source=_typed(joining([part.fetch for part in parts], lengths, axis), dtype),
        coords=coords,
    )


def _typed(fetch: Fetch, dtype: np.dtype[Any]) -> Fetch:
    return lambda index: fetch(index).astype(dtype, copy=False)


def _are_equal(a: Stored, b: Stored) -> bool:
    if a.shape != b.shape or a.is_text != b.is_text:
        return False
    return a is b or np.array_equal(a.peek(), b.peek(), equal_nan=not a.is_text)


def stacked(parts: Sequence[Stored]) -> Stored:
    """Put arrays of one shape side by side, along a new last axis."""
    whole = joined([part.reshaped((*part.shape, 1)) for part in parts], len(parts[0].shape))
    return replace(whole, title="", dims=(*parts[0].dims, ""))


def as_text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def as_texts(values: Array) -> Array:
    """Return str for any values. A whole number is written as 1, though a table holds 1.0."""
    if values.dtype.kind in "OS":
        return np.array([as_text(value) for value in values.flat], str).reshape(values.shape)
    if values.dtype.kind == "f" and (np.abs(values) < 1e15).all() and is_whole(values).all():
        values = values.astype(np.int64)
    return values.astype(str)
