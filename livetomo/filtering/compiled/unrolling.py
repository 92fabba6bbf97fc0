"""Build the backward pass for a model's own pattern of zeros.

`steps.mix` makes one pass over a tile for each matrix entry. Unrolled, a step is a single pass
with its packs in registers. Only indices enter the generated text, never values or anything
that a user wrote, so models that differ only in their parameters share one cached kernel.
"""

import hashlib
import math
import os
from collections.abc import Callable
from functools import cache
from types import FunctionType
from typing import Any

from livetomo._kernels import packs
from livetomo._kernels.jit import kernel, leaf
from livetomo.filtering.compiled import backward, steps
from livetomo.filtering.compiled.steps import StepMaps

_MAX_ENTRIES = 600  # beyond this, compiling takes longer than it saves
_ARGUMENTS = "(rows, lanes, data, step, first, maps)"


def is_small(maps: StepMaps) -> bool:
    """Tell whether `mix` is unrolled. If so, it also weighs the `counted` meters of one phase."""
    if os.environ.get("LIVETOMO_GENERAL_FILTER"):  # slower, but compiled once for all models
        return False
    return len(maps.entries) <= _MAX_ENTRIES


def backward_pass(maps: StepMaps, *parts: str) -> Callable[..., None]:
    """Return `backward.filter_backward`, compiled with a step of these kernels from `steps`."""
    lines = []
    for part in parts:
        lines += _unrolled_mix(maps) if part == "mix" and is_small(maps) else [part + _ARGUMENTS]
    return _compile("\n    ".join([f"def advance{_ARGUMENTS}:", *lines]))


def _unrolled_mix(maps: StepMaps) -> list[str]:
    levels = range(maps.size)
    meters = [(kind, count) for kind in (0, 1) for count in range(maps.counted)]
    body = [*_polynomials(maps), *(f"e{j} = load_whole(rows, ({j}, lane))" for j in levels)]
    body += [f"m{k} = load(data, (step, {k}, first + lane))" for k in (0, 1) if meters]
    for i in levels:
        body.append(f"x = {_row(maps, i)}")
        body += [f"x = if_above(m{k}, {count}.0, x * p{k}_{i}, x)" for k, count in meters]
        body.append(f"store_whole(rows, ({i}, lane), x)")
    chances = [
        f"p0_{i} = abs(f[{i}, 0] + f[{i}, 1] * r[step, 0, 0] + f[{i}, 2] * r[step, 1, 0]); "
        f"p1_{i} = abs(1 - p0_{i})"
        for i in levels
        if meters
    ]
    return [
        "f, r = maps.fringe, maps.phasors",
        "v, top = maps.values[maps.schedule[step]], maps.limit",
        *chances,
        "for lane in range(0, lanes, WIDTH):",
        *(f"    {line}" for line in body),
    ]


def _polynomials(maps: StepMaps) -> list[str]:
    lines = ["h0 = 1.0"]
    for term, (z, b, k, c) in enumerate(maps.recurrence.tolist()[1:], start=1):
        h = f"h{term}"
        if b:
            up = 1 / math.sqrt(k + 1)
            down = math.sqrt(k / (k + 1))
            lines.append(f"{h} = {up} * h{z} * h{b}" + (f" - {down} * h{c}" if k else ""))
            continue
        lines.append(f"{h} = load(data, (step, {term - 1}, first + lane))")
        if math.isfinite(maps.limit):
            lines.append(f"{h} = if_above({h}, top, top, if_above(-top, {h}, -top, {h}))")
    return lines


def _row(maps: StepMaps, row: int) -> str:
    """Return the sum of v * h * e. Its inner sums run over whichever fit the registers better."""
    by_term = len(maps.recurrence) > 2 * maps.size
    groups: dict[str, list[str]] = {}
    for entry, (i, j, term) in enumerate(maps.entries.tolist()):
        outer, inner = (f"h{term}", f"e{j}") if by_term else (f"e{j}", f"h{term}")
        if i == row:
            groups.setdefault(outer, []).append(f"v[{entry}] * {inner}")
    sums = (f"({' + '.join(products)}) * {outer}" for outer, products in groups.items())
    return " + ".join(sums) or "filled(0.0)"


@cache
def _compile(source: str) -> Callable[..., None]:
    names: dict[str, Any] = vars(packs) | vars(steps) | vars(backward)
    exec(compile(source, backward.__file__, "exec"), names)
    step = names["advance"]
    driver = FunctionType(backward.filter_backward.__code__, names)
    for function in (step, driver):  # numba names a symbol after its function
        function.__qualname__ += "_" + hashlib.sha256(source.encode()).hexdigest()[:16]
    names["advance"] = leaf(step)
    return kernel(driver)
