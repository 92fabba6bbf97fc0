"""Write out one step of the filter for a model's own pattern of zeros.

The general step in `kernels` makes one pass over a tile for each matrix entry. Unrolled, a step is
a single pass with its numbers in registers. Only indices enter the generated text, never values
or anything that a user wrote, so models that differ only in their parameters share one kernel.
"""

import hashlib
from collections.abc import Callable
from functools import cache
from types import FunctionType
from typing import Any

from livetomo.arrays import Integers
from livetomo.filtering import kernels
from livetomo.filtering.kernels import TILE
from livetomo.jit import kernel

_MAX_ENTRIES = 600  # beyond this, compiling takes longer than it saves


def signal_kernel(size: int, recurrence: Integers, entries: Integers) -> Callable[..., None]:
    """Return the fastest version of `kernels.filter_signals` for this pattern."""
    if len(entries) > _MAX_ENTRIES:
        return kernels.filter_signals
    hermite = ["h0 = 1.0"] + [
        f"h{term} = h{z} * h{b} - {k} * h{c}" if b else f"h{term} = {_row(size + term)}"
        for term, (z, b, k, c) in enumerate(recurrence.tolist()[1:], start=1)
    ]
    sums: list[list[str]] = [[] for _ in range(size)]
    for entry, (i, j, term) in enumerate(entries.tolist()):
        sums[i].append(f"v{entry} * h{term} * e{j}")
    lines = [
        "def advance(work, lanes, recurrence, entries, values):",
        *(f"    v{entry} = values[{entry}]" for entry in range(len(entries))),
        "    for lane in range(lanes):",
        *(f"        {line}" for line in hermite),
        *(f"        e{j} = {_row(j)}" for j in range(size)),
        *(f"        {_row(i)} = {' + '.join(terms) or 0.0}" for i, terms in enumerate(sums)),
    ]
    return _with_step(kernels.filter_signals, "\n".join(lines))


def _row(index: int) -> str:
    # Constant offsets into one array let the compiler see that rows do not overlap.
    return f"work[lane + {index * TILE}]"


@cache
def _with_step(general: Any, source: str) -> Callable[..., None]:
    """Compile a copy of the `general` kernel that calls the step defined by `source`."""
    namespace = dict(vars(kernels))
    before = dict(namespace)
    exec(compile(source, kernels.__file__, "exec"), namespace)
    (name,) = (name for name in before if namespace[name] is not before[name])
    step, driver = namespace[name], FunctionType(general.py_func.__code__, namespace)
    for function in (step, driver):  # numba names a cache file after its function
        function.__qualname__ += "_" + hashlib.sha256(source.encode()).hexdigest()[:16]
    namespace[name] = kernel(step)
    return kernel(driver)
