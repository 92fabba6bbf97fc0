"""The width of a pack follows the processor, so any one machine would try only one of the two."""

import os
import subprocess
import sys

import pytest

from tests.support import ROOT

WITH_THE_OTHER_WIDTH = """
import sys, numba, pytest
from llvmlite import binding
features = binding.get_host_cpu_features
is_wide = bool(features().get("avx512f"))
binding.get_host_cpu_features = lambda: {"avx512f": not is_wide}
from livetomo._kernels.packs import WIDTH
binding.get_host_cpu_features = features
assert WIDTH == (8 if is_wide else 32)
sys.exit(pytest.main(["-q", "-m", "not slow", *sys.argv[1:]]))
"""
KERNELS = (
    "kernels/test_packs.py",
    "checks/test_kernels.py",
    "filtering",
    "estimation/test_maxlike.py",
    "models/test_learned.py::test_the_gradients_are_those_of_the_densities",
)


@pytest.mark.slow
@pytest.mark.timeout(1800)
def test_the_kernels_with_the_other_width():
    command = [sys.executable, "-c", WITH_THE_OTHER_WIDTH, *(f"tests/{each}" for each in KERNELS)]
    own_filters = os.environ | {"LIVETOMO_GENERAL_FILTER": ""}
    done = subprocess.run(command, cwd=ROOT, env=own_filters, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
