"""Turn rows of records into rows of samples, a square block at a time, with vector shuffles.

Left to itself the compiler would gather the numbers one at a time, at more than the filter's cost.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, register_jitable

from livetomo._kernels.jit import leaf
from livetomo._kernels.numba_internals import ArrayCode
from livetomo._kernels.packs import HAS_WIDE_REGISTERS
from livetomo.core.arrays import Array


@register_jitable
def _side(item_size: int) -> int:
    if HAS_WIDE_REGISTERS:
        return 8 if item_size > 4 else 16
    return 16 // item_size  # narrower registers shuffle fast only within 16 bytes


@intrinsic
def _transpose_block(_: Any, source: Any, row: Any, column: Any, target: Any, lane: Any) -> Any:
    """target[column + j, lane + i] = source[row + i, column + j], for C-ordered matrices."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        side = _side(source.dtype.bitwidth // 8)

        def pointers(kind: Any, value: Any, first: Any, offset: Any) -> list[Any]:
            array = ArrayCode(context, builder, kind, value)
            places = (
                array.pointer([builder.add(first, first.type(k)), offset]) for k in range(side)
            )
            vector = ir.VectorType(array.element, side)
            return [builder.bitcast(place, vector.as_pointer()) for place in places]

        def interleave(a: Any, b: Any, first: int) -> Any:
            order = [k + shift for k in range(first, first + side // 2) for shift in (0, side)]
            return builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), side)(order))

        rows = [builder.load(p, align=1) for p in pointers(source, values[0], values[1], values[2])]
        for _ in range(side.bit_length() - 1):  # so many perfect shuffles make a transposition
            pairs = zip(rows[: side // 2], rows[side // 2 :], strict=True)
            rows = [interleave(a, b, first) for a, b in pairs for first in (0, side // 2)]
        for value, p in zip(rows, pointers(target, values[3], values[2], values[4]), strict=True):
            builder.store(value, p, align=1)

    assert (source.ndim, target.ndim, source.dtype) == (2, 2, target.dtype)
    return types.void(source, types.intp, types.intp, target, types.intp), generate


@leaf
def transpose(source: Array, first: int, lanes: int, target: Array) -> None:
    """Fill target[:, :lanes] with source[first : first + lanes].T."""
    columns = source.shape[1]
    side = _side(source.itemsize)
    whole = lanes // side * side if columns >= side else 0
    for lane in range(0, whole, side):
        for column in range(0, columns, side):  # the last block overlaps the one before
            _transpose_block(source, first + lane, min(column, columns - side), target, lane)
    for column in range(columns):
        for lane in range(whole, lanes):
            target[column, lane] = source[np.uint64(first + lane), column]
