"""
Rabi frequencies of single atoms
================================

The first frame of each run tells whether a tweezer was loaded, and the second whether it kept its
atom. The points scatter about the curves by more than shot noise, and the tubes allow for that.
Data: https://github.com/netesf13d/expt-sequence-analysis (GPL-3.0), as camera counts of shape
(traps, durations, runs, frames).

From the command line:

.. literalinclude:: /examples/2_real_data/tweezer_rabi.toml
   :language: toml
"""

import os
from pathlib import Path

import numpy as np

import livetomo

DATA = Path(os.environ.get("LIVETOMO_DATA", "data"))

counts = np.load(DATA / "tweezer_rabi/Rabi.npz")["data"].reshape(18, 81, 201, 2)[:, :, 1:]
durations = np.broadcast_to(np.arange(1, 82)[:, None] / 10, (81, 200))
bare = {
    "model": {"kind": "learned", "levels": ["bright", "dark"], "records": "real"},
    "estimate": {"observables": ["z"]},
    "curve": {"observable": "z", "shape": "damped"},
}
estimates = {}
for trap in (0, 8, 15):
    first, second = counts[trap].transpose(2, 0, 1)
    config = livetomo.calibrate(bare, first.ravel()).config
    is_loaded = first > 125
    sweep = {"duration (us)": durations[is_loaded]}
    estimates[trap] = estimate = livetomo.fit(config, second[is_loaded], sweep=sweep)
    value, _, low, high = estimate.curve.parameters["frequency"]
    print(f"Trap {trap}: {value:.4f} MHz, from {low:.4f} to {high:.4f}")
    print(*(f"  {code}: {message}" for code, message in estimate.warnings), sep="\n")
    estimate.plot().suptitle(f"Trap {trap}")
