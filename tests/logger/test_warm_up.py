"""A kernel that is first needed in the middle of a run would hold it up for seconds."""

import subprocess
import sys

import numpy as np
import pytest

import livetomo
from tests.tiers import tiered

SCRIPT = """
import gc, sys
import numba, numpy as np, livetomo
from livetomo.logger.analyser.warm_up import warm_up

def compiled():
    kernels = (k for k in gc.get_objects() if type(k) is numba.core.registry.CPUDispatcher)
    return {(k.__name__, len(k.signatures)) for k in kernels if k.signatures}

warm_up(config := livetomo.load_config(sys.argv[1]))
before, tomograph = compiled(), livetomo.Tomograph(config)
for part in np.array_split(np.load("records.npy"), 3):
    tomograph.add(part)
    tomograph.estimate()
print(bool(before), sorted(compiled() - before))
"""


@pytest.mark.usefixtures("own_filter")
@pytest.mark.parametrize(
    "preset", tiered(["heterodyne", "two_qubit", "optical_homodyne", "transmon"], quick=[0])
)
def test_no_kernel_is_left_for_later(preset):
    np.save("records.npy", livetomo.simulate(preset, 7000, seed=1))
    done = subprocess.run([sys.executable, "-c", SCRIPT, preset], capture_output=True, text=True)
    assert done.stdout == "True []\n", done.stderr
