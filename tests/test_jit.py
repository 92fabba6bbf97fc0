"""The kernel cache: used when it is sound, and never a reason to fail."""

import os
import subprocess
import sys
from pathlib import Path

CALLER = """
from livetomo.jit import kernel
from callee import number
@kernel
def call():
    return number()
print(call(), sum(call.stats.cache_hits.values()))
"""


def call_with(number, **environment):
    Path("callee.py").write_text(
        f"from livetomo.jit import kernel\n@kernel\ndef number():\n    return {number}\n"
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
