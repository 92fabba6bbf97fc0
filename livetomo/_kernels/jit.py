"""The one way kernels are compiled: serial, without the GIL, and cached."""

import hashlib
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from livetomo._kernels.numba_internals import attach_cache, known_options
from livetomo._kernels.packs import WIDTH

Function = TypeVar("Function", bound=Callable[..., Any])

# Enough freedom to vectorise sums, but NaN and infinity keep their meaning.
_FAST_MATH = {"contract", "reassoc", "nsz"}


@cache
def _digest(folder: Path) -> str:
    """Fingerprint all that a kernel may call: its own subpackage, and this one."""
    here = Path(__file__).parent
    while here.parent in folder.parent.parents:
        folder = folder.parent
    sources = [path for each in (folder, here) for path in sorted(each.rglob("*.py"))]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest() + f"/{WIDTH}"


def _compiled(function: Function, **options: bool) -> Function:
    options = known_options(no_cfunc_wrapper=True, **options)
    njit = numba.njit(error_model="numpy", fastmath=_FAST_MATH, nogil=True, **options)
    dispatcher, folder = njit(function), Path(str(sys.modules[function.__module__].__file__)).parent
    attach_cache(dispatcher, lambda: _digest(folder))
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
