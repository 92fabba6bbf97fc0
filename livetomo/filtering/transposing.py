"""Turn rows of records into rows of samples, eight by eight, with vector shuffles.

Left to itself the compiler would gather the numbers one at a time, at more than the filter's cost.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from livetomo.arrays import Array
from livetomo.jit import leaf

_SIDE = 8


@intrinsic  # type: ignore[untyped-decorator]
def _transpose_block(_: Any, source: Any, row: Any, column: Any, target: Any, lane: Any) -> Any:
    """target[column + j, lane + i] = source[row + i, column + j], for C-ordered matrices."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        source_type, target_type = signature.args[0], signature.args[3]
        vector = ir.VectorType(context.get_data_type(source_type.dtype), _SIDE)

        def pointers(kind: Any, value: Any, first: Any, offset: Any) -> list[Any]:
            array = context.make_array(kind)(context, builder, value)
            width = builder.extract_value(array.shape, 1)
            rows = (builder.add(first, first.type(k)) for k in range(_SIDE))
            places = (builder.add(builder.mul(k, width), offset) for k in rows)
            return [
                builder.bitcast(builder.gep(array.data, [k]), vector.as_pointer()) for k in places
            ]

        def interleave(a: Any, b: Any, first: int) -> Any:
            order = [k + side for k in range(first, first + _SIDE // 2) for side in (0, _SIDE)]
            return builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), _SIDE)(order))

        rows = [
            builder.load(p, align=1) for p in pointers(source_type, values[0], values[1], values[2])
        ]
        for _ in range(3):  # three perfect shuffles make a transposition
            pairs = zip(rows[: _SIDE // 2], rows[_SIDE // 2 :], strict=True)
            rows = [interleave(a, b, first) for a, b in pairs for first in (0, _SIDE // 2)]
        for value, p in zip(
            rows, pointers(target_type, values[3], values[2], values[4]), strict=True
        ):
            builder.store(value, p, align=1)

    is_plain = all(a.ndim == 2 and a.layout == "C" for a in (source, target))
    assert is_plain and source.dtype == target.dtype  # noqa: PT018
    return types.void(source, types.intp, types.intp, target, types.intp), generate


@leaf
def transpose(source: Array, first: int, lanes: int, target: Array) -> None:
    """Fill target[:, :lanes] with source[first : first + lanes].T."""
    columns = source.shape[1]
    whole = lanes // _SIDE * _SIDE if columns >= _SIDE else 0
    for lane in range(0, whole, _SIDE):
        for column in range(0, columns, _SIDE):  # the last block overlaps the one before
            _transpose_block(source, first + lane, min(column, columns - _SIDE), target, lane)
    for column in range(columns):
        for lane in range(whole, lanes):
            target[column, lane] = source[np.uint64(first + lane), column]
