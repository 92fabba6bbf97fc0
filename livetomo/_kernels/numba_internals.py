"""All that livetomo takes from numba beyond its documented interface.

If the cache or an option changes in a later numba, kernels are compiled without it.
"""

import contextlib
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

_FLOATS = {types.float32: ir.FloatType(), types.float64: ir.DoubleType()}


def known_options(**options: bool) -> dict[str, bool]:
    """Return those of some undocumented options of `njit` that this numba has."""
    try:
        from numba.core.cpu import CPUTargetOptions

        return {name: on for name, on in options.items() if hasattr(CPUTargetOptions, name)}
    except ImportError:
        return {}


def attach_cache(dispatcher: Any, fingerprint: Callable[[], str]) -> None:
    """Keep a kernel's machine code on disk, for as long as the `fingerprint` stays the same.

    numba's own `cache=True` serves stale code when a callee in another file changes, raises at
    import when no folder is writable, and raises on a damaged file.
    """
    with contextlib.suppress(Exception):  # no writable folder, or another numba
        from numba.core.caching import FunctionCache

        # Without this hook the fingerprint would be ignored, and stale code served.
        if hasattr(FunctionCache, "_index_key"):
            dispatcher._cache = _ForgivingCache(FunctionCache(dispatcher.py_func), fingerprint)


def is_waiting_for_cache(dispatcher: Any) -> bool:
    """Tell whether a kernel has a cache on disk, and no code yet."""
    with contextlib.suppress(Exception):
        cache = dispatcher._cache
        is_known = any(key[-1] == cache.fingerprint() for key in cache._cache_file._load_index())
        return not is_known and not dispatcher.signatures
    return False


class _ForgivingCache:
    def __init__(self, cache: Any, fingerprint: Callable[[], str]) -> None:
        self._cache, self.fingerprint, plain_key = cache, fingerprint, cache._index_key
        cache._index_key = lambda *given: (*plain_key(*given), fingerprint())

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, *given: Any) -> Any:
        try:
            return self._cache.load_overload(*given)
        except Exception:  # a damaged pickle can raise anything; compiling again mends it
            with contextlib.suppress(Exception):
                self._cache.flush()
            return None

    def save_overload(self, *given: Any) -> None:
        with contextlib.suppress(Exception):
            self._cache.save_overload(*given)


class ArrayCode:
    """A C-ordered array, as the code of an intrinsic sees it.

    The proxy is that of numba's manual on extending. Only the names of two fields are not there.
    """

    def __init__(self, context: Any, builder: Any, kind: Any, value: Any) -> None:
        assert kind.layout == "C"
        array = cgutils.create_struct_proxy(kind)(context, builder, value=value)
        self._builder, self._data = builder, array.data
        self.element = _FLOATS.get(kind.dtype) or ir.IntType(getattr(kind.dtype, "bitwidth", 8))
        self.shape = self.unpacked(array.shape)

    def unpacked(self, numbers: Any) -> list[Any]:
        return [self._builder.extract_value(numbers, k) for k in range(len(numbers.type))]

    def pointer(self, indices: Sequence[Any]) -> Any:
        builder, offset = self._builder, indices[0]
        for length, index in zip(self.shape[1:], indices[1:], strict=True):
            offset = builder.add(builder.mul(offset, length), index)
        return builder.gep(self._data, [offset])
