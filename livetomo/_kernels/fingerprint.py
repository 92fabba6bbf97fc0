"""A kernel's fingerprint: a hash of all that goes into its machine code, and of nothing else.

That is its bytecode and its constants, and the same of every function, class and constant that it
names, in whichever file. Comments, docstrings and line numbers are left out.
"""

import ast
import hashlib
import inspect
import re
import sys
from collections.abc import Iterator
from functools import cache
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from livetomo._kernels.numba_internals import generator_of

# The cache is already kept apart for each version of Python and numba.
_LIBRARIES = {"llvmlite", "numba", "numpy", *sys.stdlib_module_names}
_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")


def fingerprint(kernel: Any) -> str:
    """Return the hash of a function that numba compiles."""
    description = "\n".join(_describe(kernel, set()))
    return hashlib.sha256(description.encode()).hexdigest()[:16]


def _describe(thing: Any, seen: set[int]) -> Iterator[str]:
    if isinstance(thing, np.ndarray):
        yield f"{thing.dtype} {thing.shape} {hashlib.sha256(thing.tobytes()).hexdigest()}"
    elif isinstance(thing, tuple | list):
        yield f"{type(thing).__name__} of {len(thing)}"
        for item in thing:
            yield from _describe(item, seen)
    elif isinstance(thing, dict):
        yield from _describe(list(thing.items()), seen)
    elif isinstance(thing, set | frozenset):
        yield repr(sorted(map(repr, thing)))
    elif isinstance(thing, CodeType):
        yield from _describe_code(thing, None, seen)
    elif isinstance(thing, ModuleType):
        yield thing.__name__
    elif hasattr(thing, "py_func"):  # another kernel
        yield from _describe(thing.targetoptions, seen)
        yield from _describe(thing.py_func, seen)
    elif generator := generator_of(thing):
        # An intrinsic. Its module also registers types and operators, which no kernel names.
        yield _statements_of(sys.modules[generator.__module__])
        yield from _describe(generator, seen)
    elif isinstance(thing, FunctionType | type):
        yield thing.__qualname__
        if id(thing) not in seen and not _is_from_library(thing.__module__):
            seen.add(id(thing))
            yield from _describe_definition(thing, seen)
    else:
        yield _ADDRESS.sub("", repr(thing))


def _describe_definition(thing: FunctionType | type, seen: set[int]) -> Iterator[str]:
    if isinstance(thing, type):
        methods = [each for each in vars(thing).values() if isinstance(each, FunctionType)]
        fields = getattr(thing, "_fields", None)  # of a named tuple, whose methods no kernel calls
        yield from _describe(fields or methods, seen)
        return
    yield from _describe_code(thing.__code__, thing.__doc__, seen)
    yield from _describe(thing.__defaults__, seen)
    yield from _describe([cell.cell_contents for cell in thing.__closure__ or ()], seen)
    names = _names_in(thing.__code__)
    for name, used in _named_in(thing.__globals__, names):
        yield name
        yield from _describe(used, seen)


def _describe_code(code: CodeType, docstring: str | None, seen: set[int]) -> Iterator[str]:
    yield f"{code.co_argcount} {code.co_names} {code.co_code.hex()}"
    constants = [None if each is docstring else each for each in code.co_consts]
    yield from _describe(constants, seen)


def _names_in(code: CodeType) -> set[str]:
    """Return the global names and the attributes that it uses, in its inner functions too."""
    inner = (_names_in(each) for each in code.co_consts if isinstance(each, CodeType))
    return set(code.co_names).union(*inner)


def _named_in(namespace: dict[str, Any], names: set[str]) -> Iterator[tuple[str, Any]]:
    """Give what these names stand for, also where they are reached through a module of ours."""
    for name in sorted(names & namespace.keys()):
        used = namespace[name]
        yield name, used
        if isinstance(used, ModuleType) and not _is_from_library(used.__name__):
            yield from _named_in(vars(used), names - {name})


def _is_from_library(module_name: str | None) -> bool:
    return (module_name or "").partition(".")[0] in _LIBRARIES


@cache
def _statements_of(module: ModuleType) -> str:
    tree = ast.parse(inspect.getsource(module))
    for node in ast.walk(tree):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):  # a docstring
            node.value.value = ""
    return hashlib.sha256(ast.dump(tree).encode()).hexdigest()
