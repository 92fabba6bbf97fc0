"""The kernel cache: used when it is sound, and never a reason to fail."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

CALLER = """
from livetomo._kernels.jit import kernel
from callee import number
@kernel
def call():
    return number()
print(call(), sum(call.stats.cache_hits.values()))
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


def call_with(number, **environment):
    Path("callee.py").write_text(
        f"from livetomo._kernels.jit import kernel\n@kernel\ndef number():\n    return {number}\n"
    )
    if not Path("caller.py").exists():
        Path("caller.py").write_text(CALLER)
    command = [sys.executable, "-B", "-c", "import caller"]
    environment = {**os.environ, **environment}
    environment.pop("NUMBA_CACHE_DIR", None)
    return subprocess.run(
        command, capture_output=True, text=True, check=True, env=environment
    ).stdout.split()


def test_the_cache_serves_until_a_callee_changes_or_it_is_damaged():
    assert [call_with(1), call_with(1), call_with(22)] == [["1", "0"], ["1", "1"], ["22", "0"]]
    for index in Path("__pycache__").glob("*.nbi"):
        index.write_bytes(index.read_bytes()[:30])
    assert [call_with(22), call_with(22)] == [["22", "0"], ["22", "1"]]


def test_no_writable_folder_is_needed():
    Path("__pycache__").touch()  # a file, so no folder can be made
    assert call_with(3, XDG_CACHE_HOME=str(Path("__pycache__").absolute())) == ["3", "0"]


@pytest.mark.parametrize(
    "change",
    [
        "del caching.FunctionCache",
        "del caching.Cache._index_key",
        "caching.Cache._index_key = lambda self: ()",
        "del cpu.CPUTargetOptions",
    ],
)
def test_a_change_inside_numba_costs_only_speed(change):
    Path("changed.py").write_text(CHANGED.format(change=change))
    done = subprocess.run([sys.executable, "-c", "import changed"], capture_output=True, text=True)
    assert done.stdout == "7.0\n", done.stderr
