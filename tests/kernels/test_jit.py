"""The kernel cache: used when it is sound, and never a reason to fail."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

CALLER = """
import callee
from livetomo._kernels.jit import kernel
@kernel
def call(pair):
    return callee.number() + pair.first
print(call(callee.Pair(first=0, second=100)), sum(call.stats.cache_hits.values()))
"""
CALLEE = """
from typing import NamedTuple
import numpy as np
from livetomo._kernels.jit import inlined, kernel
class Pair(NamedTuple):
    first: int
    second: int
OFFSET = 10
NUMBERS = np.array([1, 2])
UNUSED = 5
@inlined
def _part():
    return NUMBERS[0]
@kernel
def number():
    "A docstring."
    return OFFSET + _part()
"""
CHANGED = """
import numba, numpy as np
from numba.core import caching, cpu
numba.njit(lambda: 0)()  # numba loads the rest of itself, which a real change would keep in step
{change}
from livetomo._kernels.jit import leaf
from livetomo._kernels.packs import load, total
@leaf
def add(numbers):
    return total(load(numbers, (0,)))
print(add(np.ones(7)))
"""


def call_with(callee=CALLEE, caller=CALLER, **environment):
    """Return the kernel's result, and whether it came from the cache."""
    Path("callee.py").write_text(callee)
    Path("caller.py").write_text(caller)
    command = [sys.executable, "-B", "-c", "import caller"]
    environment = {**os.environ, **environment}
    environment.pop("NUMBA_CACHE_DIR", None)
    done = subprocess.run(command, capture_output=True, text=True, check=True, env=environment)
    result, hits = map(int, done.stdout.split())
    return result, hits > 0


def test_only_a_change_of_what_a_kernel_uses_compiles_it_again():
    assert call_with() == (11, False)
    reworded = CALLEE.replace("A docstring", "Another").replace("UNUSED = 5", "# A comment.\n")
    assert call_with(reworded, "# All lines move down.\n" + CALLER) == (11, True)
    assert call_with(CALLEE.replace("NUMBERS[0]", "NUMBERS[1]")) == (12, False)


@pytest.mark.thorough
def test_so_does_a_change_of_a_constant_or_of_a_tuple_s_fields():
    call_with()
    assert call_with(CALLEE.replace("OFFSET = 10", "OFFSET = 20")) == (21, False)
    assert call_with(CALLEE.replace("[1, 2]", "[3, 2]")) == (13, False)
    swapped = CALLEE.replace("first: int\n    second", "second: int\n    first")
    assert call_with(swapped) == (11, False)


def test_a_damaged_cache_is_mended():
    call_with()
    for index in Path("__pycache__").glob("*.nbi"):
        index.write_bytes(index.read_bytes()[:30])
    assert [call_with(), call_with()] == [(11, False), (11, True)]


@pytest.mark.thorough
def test_no_writable_folder_is_needed():
    Path("__pycache__").touch()  # a file, so no folder can be made
    assert call_with(XDG_CACHE_HOME=str(Path("__pycache__").absolute())) == (11, False)


@pytest.mark.thorough
@pytest.mark.parametrize(
    "change",
    [
        "del caching.FunctionCache",
        "del caching.IndexDataCacheFile",
        "caching.Cache._index_key = lambda self: ()",
        "del cpu.CPUTargetOptions",
    ],
)
def test_a_change_inside_numba_costs_only_speed(change):
    Path("changed.py").write_text(CHANGED.format(change=change))
    done = subprocess.run([sys.executable, "-c", "import changed"], capture_output=True, text=True)
    assert done.stdout == "7.0\n", done.stderr
