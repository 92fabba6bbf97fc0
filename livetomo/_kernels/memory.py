"""Keep kernels from waiting for memory."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from livetomo._kernels.jit import kernel
from livetomo._kernels.numba_internals import ArrayCode
from livetomo._kernels.packs import WIDTH
from livetomo.core.arrays import Reals

_LINE = 64  # bytes

# glibc hands freed memory back to the system unless it has seen a block of this size freed. Each
# batch would then fault its pages in anew, which costs as much as the filter.
np.empty(1 << 24, np.uint8)


@kernel
def aligned(size: int) -> Reals:
    """Return `size` doubles that begin a cache line. A vector across two costs twice as much."""
    spare = np.empty(size + _LINE // 8)
    skipped = -np.int64(spare.ctypes.data) % _LINE // 8
    return spare[skipped : skipped + size]


@kernel
def aligned_zeros(rows: int, columns: int) -> Reals:
    """As `aligned`, for a matrix."""
    numbers = aligned(rows * columns)
    for k in range(len(numbers)):
        numbers[k] = 0.0
    return numbers.reshape(rows, columns)


def aligned_empty(*shape: int) -> Reals:
    """As `aligned`, outside kernels."""
    return aligned(math.prod(shape)).reshape(shape)


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Begin to fetch WIDTH elements from array[index] on. Outside the array it does no harm."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        code = ArrayCode(context, builder, array, values[0])
        first = code.pointer(code.unpacked(values[1]))
        byte = ir.IntType(8).as_pointer()
        number = ir.IntType(32)
        start = builder.bitcast(first, byte)
        kind = ir.FunctionType(ir.VoidType(), [byte, number, number, number])
        fetch = builder.module.declare_intrinsic("llvm.prefetch", [byte], kind)
        for offset in range(0, WIDTH * array.dtype.bitwidth // 8, _LINE):
            line = builder.gep(start, [number(offset)])
            builder.call(fetch, [line, number(0), number(2), number(1)])  # to read, data, into L2

    return types.void(array, types.UniTuple(types.intp, array.ndim)), generate
