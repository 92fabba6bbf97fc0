"""An array in a file, of which parts can be read without the whole."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from livetomo.arrays import Array

Index = tuple[slice, ...]


@dataclass(frozen=True)
class Stored:
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    fetch: Callable[[Index], Array]  # takes one slice for each axis
    title: str = ""  # another name that the file gives it
    columns: list[str] = field(default_factory=list)  # the names of a table's columns
    # For an array that is contiguous on disk: the same numbers in another shape.
    reshaped: "Callable[[tuple[int, ...]], Stored] | None" = None

    @classmethod
    def of(cls, array: Array) -> "Stored":
        return cls(array.shape, array.dtype, array.__getitem__)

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
        if 0 in shape:
            return cls.of(np.empty(shape, dtype))
        return cls(
            shape,
            dtype,
            lambda index: np.array(np.memmap(path, dtype, "r", offset, shape, order)[index]),
            reshaped=(lambda other: cls.mapped(path, dtype, other, offset))
            if order == "C"
            else None,
        )

    def read(self, axis: int = 0, part: slice = slice(None)) -> Array:
        """Return a part along one axis."""
        return self.fetch(tuple(part if k == axis else slice(None) for k in range(len(self.shape))))

    def derived(
        self, shape: tuple[int, ...], dtype: Any, fetch: Callable[[Index], Array]
    ) -> "Stored":
        return replace(self, shape=shape, dtype=np.dtype(dtype), fetch=fetch, reshaped=None)

    def converted(self, step: Callable[[Array], Array], dtype: Any) -> "Stored":
        return self.derived(self.shape, dtype, lambda index: step(self.fetch(index)))

    def with_last_axis(
        self, step: Callable[[Array], Array], lengths: tuple[int, ...], dtype: Any
    ) -> "Stored":
        """Return the array whose elements `step` turns into arrays of shape `lengths`."""
        outer = len(self.shape)
        return self.derived(
            self.shape + lengths,
            dtype,
            lambda index: step(self.fetch(index[:outer]))[(slice(None),) * outer + index[outer:]],
        )

    def with_leading_axes_merged(self, count: int) -> "Stored":
        """Return the array with its first `count` axes as one, as for the points of a sweep."""
        stride, rest = math.prod(self.shape[1:count]), self.shape[count:]

        def fetch(index: Index) -> Array:
            first, stop, _ = index[0].indices(self.shape[0] * stride)
            outer = slice(first // stride, -(-stop // stride))
            block = self.fetch((outer, *[slice(None)] * (count - 1), *index[1:]))
            merged = block.reshape(len(block) * stride, *block.shape[count:])
            return merged[first % stride : first % stride + stop - first]

        return self.derived((self.shape[0] * stride, *rest), self.dtype, fetch)

    def column(self, number: int) -> "Stored":
        """Return one position along the second axis, without that axis."""

        def fetch(index: Index) -> Array:
            return self.fetch((index[0], slice(number, number + 1), *index[1:]))[:, 0]

        return replace(
            self.derived((self.shape[0], *self.shape[2:]), self.dtype, fetch), columns=[]
        )

    def only_columns(self, numbers: list[int]) -> "Stored":
        """Return some columns of a table."""
        names = [self.columns[k] for k in numbers] if len(self.columns) == self.shape[1] else []
        table = self.derived(
            (self.shape[0], len(numbers)),
            self.dtype,
            lambda index: self.fetch((index[0], slice(None)))[:, numbers][:, index[1]],
        )
        return replace(table, columns=names)

    def describe(self) -> str:
        kind = "text" if self.dtype.kind in "OSU" else self.dtype.name
        return f"{' x '.join(map(str, self.shape))} {kind}"
