"""All that livetomo takes from numba beyond its documented interface.

If the cache or an option changes in a later numba, kernels are compiled without it.
"""

import contextlib
import hashlib
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding, ir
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

    numba's own `cache=True` serves stale code when a callee in another file changes, and compiles
    again when a comment does. It raises on a damaged file, and when no folder is writable.
    """
    with contextlib.suppress(Exception):  # no writable folder, or another numba
        dispatcher._cache = _FingerprintedCache(dispatcher.py_func, fingerprint)


def is_waiting_for_cache(dispatcher: Any) -> bool:
    """Tell whether a kernel has a cache on disk, and no code yet."""
    with contextlib.suppress(Exception):
        return not dispatcher.signatures and dispatcher._cache.is_empty()
    return False


def generator_of(thing: Any) -> Any:
    """Return the function that writes an intrinsic's code, or None if this is no intrinsic."""
    return getattr(thing, "_defn", None)


class _FingerprintedCache:
    """numba's cache, in files that are named by the fingerprint and the types of the arguments.

    With one file for each, processes that compile at the same time cannot mix their code up.
    """

    def __init__(self, function: Any, fingerprint: Callable[[], str]) -> None:
        from numba.core.caching import FunctionCache, IndexDataCacheFile

        self._cache = FunctionCache(function)
        self._file_class = IndexDataCacheFile
        self._name = f"{Path(function.__code__.co_filename).stem}.{function.__name__}"
        self._fingerprint = fingerprint
        if not isinstance(self._cache._cache_file, IndexDataCacheFile):
            raise TypeError("This numba would ignore the fingerprint, and serve stale code.")

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def is_empty(self) -> bool:
        return not any(Path(self._cache.cache_path).glob(f"{self._prefix()}*.nbi"))

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            self._choose_file(signature)
            return self._cache.load_overload(signature, context)
        except Exception:  # a damaged pickle can raise anything; compiling again mends it
            return None

    def save_overload(self, signature: Any, code: Any) -> None:
        with contextlib.suppress(Exception):
            self._choose_file(signature)
            with contextlib.suppress(OSError):
                self._cache.flush()  # its index may be damaged
            self._cache.save_overload(signature, code)

    def _prefix(self) -> str:
        return f"{self._name}-{self._fingerprint()}-"

    def _choose_file(self, signature: Any) -> None:
        # A named tuple's type does not tell the order of its fields.
        arguments = [(str(kind), getattr(kind, "fields", None)) for kind in signature]
        target = sys.implementation.cache_tag, numba.__version__, binding.get_host_cpu_name()
        variant = hashlib.sha256(repr((arguments, target)).encode()).hexdigest()[:12]
        self._cache._cache_file = self._file_class(
            self._cache.cache_path, self._prefix() + variant, self._fingerprint()
        )


class ArrayCode:
    """A C-ordered array, as the code of an intrinsic sees it.

    The proxy is that of numba's manual on extending. Only the names of two fields are not there.
    """

    def __init__(self, context: Any, builder: Any, kind: Any, value: Any) -> None:
        assert kind.layout == "C"
        array = cgutils.create_struct_proxy(kind)(context, builder, value=value)
        self._builder = builder
        self._data = array.data
        self.element = _FLOATS.get(kind.dtype) or ir.IntType(getattr(kind.dtype, "bitwidth", 8))
        self.shape = self.unpacked(array.shape)

    def unpacked(self, numbers: Any) -> list[Any]:
        return [self._builder.extract_value(numbers, k) for k in range(len(numbers.type))]

    def pointer(self, indices: Sequence[Any]) -> Any:
        builder = self._builder
        offset = indices[0]
        for length, index in zip(self.shape[1:], indices[1:], strict=True):
            offset = builder.add(builder.mul(offset, length), index)
        return builder.gep(self._data, [offset])
