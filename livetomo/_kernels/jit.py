"""The one way kernels are compiled: serial, without the GIL, and cached."""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba

from livetomo._kernels.fingerprint import fingerprint
from livetomo._kernels.numba_internals import attach_cache, known_options

Function = TypeVar("Function", bound=Callable[..., Any])

# Enough freedom to vectorise sums, but NaN and infinity keep their meaning.
_FAST_MATH = {"contract", "reassoc", "nsz"}


def _compiled(function: Function, **options: bool) -> Function:
    options = known_options(no_cfunc_wrapper=True, **options)
    njit = numba.njit(error_model="numpy", fastmath=_FAST_MATH, nogil=True, **options)
    dispatcher = njit(function)
    # Only at its first call, since it may name what its module defines further down.
    attach_cache(dispatcher, cache(lambda: fingerprint(dispatcher)))
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """Compile `function` with numba on its first call."""
    return _compiled(function)


def leaf(function: Function) -> Function:
    """As `kernel`, for one that neither makes nor returns an array.

    It does without reference counts, whose atomic operations cost more than a short loop.
    """
    return _compiled(function, _nrt=False)


def inlined(function: Function) -> Function:
    """For a part of one kernel. Compiled apart, all that it calls would be optimised once more."""
    return cast(Function, numba.njit(inline="always")(function))
