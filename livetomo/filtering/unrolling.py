"""Build the backward pass for a model's own pattern of zeros.

`steps.mix` makes one pass over a tile for each matrix entry. Unrolled, a step is a single pass
with its numbers in registers. Only indices enter the generated text, never values or anything
that a user wrote, so models that differ only in their parameters share one cached kernel.
"""

import hashlib
import math
from collections.abc import Callable
from functools import cache
from types import FunctionType
from typing import Any

from livetomo.filtering import backward, steps
from livetomo.filtering.steps import TILE, Tables
from livetomo.jit import kernel, leaf

_MAX_ENTRIES = 600  # beyond this, compiling takes longer than it saves
_ARGUMENTS = "(work, lanes, data, step, first, tables)"


def is_small(tables: Tables) -> bool:
    """Tell whether `mix` is unrolled. If so, it also weighs the `counted` meters of one phase."""
    return len(tables.entries) <= _MAX_ENTRIES


def backward_pass(tables: Tables, *parts: str) -> Callable[..., None]:
    """Return `backward.filter_backward`, compiled with a step of these kernels from `steps`."""
    lines = []
    for part in parts:
        lines += (
            _unrolled_mix(tables) if part == "mix" and is_small(tables) else [part + _ARGUMENTS]
        )
    return _compile("\n    ".join([f"def advance{_ARGUMENTS}:", *lines]))


def _unrolled_mix(tables: Tables) -> list[str]:
    body = ["h0 = 1.0"]
    for term, (z, b, k, c) in enumerate(tables.recurrence.tolist()[1:], start=1):
        if b:
            up, down = 1 / math.sqrt(k + 1), math.sqrt(k / (k + 1))
            body.append(f"h{term} = {up} * h{z} * h{b}" + (f" - {down} * h{c}" if k else ""))
        else:
            sample = f"data[step, {term - 1}, np.uint64(first + lane)]"
            is_clamped = math.isfinite(tables.limit)
            body.append(
                f"h{term} = " + (f"min(max({sample}, -top), top)" if is_clamped else sample)
            )
    # Constant offsets into one array let the compiler see that rows do not overlap.
    rows = [f"work[lane + {i * TILE}]" for i in range(tables.size)]
    body += [f"e{j} = {row}" for j, row in enumerate(rows)]
    factors: list[dict[int, list[str]]] = [{} for _ in rows]
    for entry, (i, j, term) in enumerate(tables.entries.tolist()):
        factors[i].setdefault(j, []).append(f"v{entry} * h{term}")
    meters = [(kind, count) for kind in (0, 1) for count in range(tables.counted)]
    spare = [f"work[lane + {(2 * tables.size + kind) * TILE}]" for kind in (0, 1)]
    body += [f"m{kind}_{count} = {spare[kind]} > {count}" for kind, count in meters]
    for i, (row, columns) in enumerate(zip(rows, factors, strict=True)):
        products = (f"({' + '.join(terms)}) * e{j}" for j, terms in columns.items())
        body.append(f"x = {' + '.join(products) or 0.0}")
        body += [f"x = x * (p{k}_{i} if m{k}_{c} else 1.0)" for k, c in meters]
        body.append(f"{row} = x")
    chances = [
        f"p0_{i} = abs(f[{i}, 0] + f[{i}, 1] * r[step, 0, 0] + f[{i}, 2] * r[step, 1, 0]); "
        f"p1_{i} = abs(1 - p0_{i})"
        for i in range(tables.size if meters else 0)
    ]
    return [
        "f, r = tables.fringe, tables.phasors",
        *chances,
        *(
            f"for lane in range(lanes): {row} = data[step, {kind}, np.uint64(first + lane)]"
            for kind, row in enumerate(spare if meters else ())
        ),
        "values, top = tables.values[tables.schedule[step]], tables.limit",
        *(f"v{entry} = values[{entry}]" for entry in range(len(tables.entries))),
        "for lane in range(lanes):",
        *(f"    {line}" for line in body),
    ]


@cache
def _compile(source: str) -> Callable[..., None]:
    names: dict[str, Any] = vars(steps) | vars(backward)
    exec(compile(source, backward.__file__, "exec"), names)
    step, driver = names["advance"], FunctionType(backward.filter_backward.__code__, names)
    for function in (step, driver):  # numba names a cache file after its function
        function.__qualname__ += "_" + hashlib.sha256(source.encode()).hexdigest()[:16]
    names["advance"] = leaf(step)
    return kernel(driver)
