"""The one way kernels are compiled: serial, without the GIL, and cached safely.

numba's own `cache=True` serves stale code when a callee in another file changes, raises at import
when no folder is writable, and raises on a damaged cache file. `kernel` avoids all three.
"""

import contextlib
import hashlib
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Enough freedom to vectorise sums, but NaN and infinity keep their meaning.
_FAST_MATH = {"contract", "reassoc", "nsz"}


@cache
def _digest(folder: Path) -> str:
    """Fingerprint all that a kernel may call: its own subpackage, and `simd`."""
    root = Path(__file__).parent
    while root in folder.parent.parents:
        folder = folder.parent
    folders = folder, root / "simd"
    sources = [Path(__file__), *(path for each in folders for path in sorted(each.rglob("*.py")))]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


class _SafeCache(FunctionCache):  # type: ignore[misc]
    def _index_key(self, signature: Any, codegen: Any) -> Any:
        folder = Path(str(sys.modules[self._py_func.__module__].__file__)).parent
        return (*super()._index_key(signature, codegen), _digest(folder))

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # a damaged pickle can raise anything; compiling again mends it
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(signature, compiled)


def _compiled(function: Function, **options: bool) -> Function:
    options |= {"nogil": True, "no_cfunc_wrapper": True}
    dispatcher = numba.njit(error_model="numpy", fastmath=_FAST_MATH, **options)(function)
    with contextlib.suppress(RuntimeError):  # no writable folder: compile in each process
        dispatcher._cache = _SafeCache(function)
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """Compile `function` with numba on its first call."""
    return _compiled(function)


def leaf(function: Function) -> Function:
    """As `kernel`, for one that neither makes nor returns an array.

    It does without reference counts, whose atomic operations cost more than a short loop.
    """
    return _compiled(function, _nrt=False)
