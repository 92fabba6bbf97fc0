"""
Atoms that grow dimmer
======================

A camera tells whether each of 18 tweezers holds an atom. The readout is learnt from the first five
steps of a scan, and then followed. Data: https://github.com/netesf13d/expt-sequence-analysis
(GPL-3.0), as counts of shape (traps, steps, runs, frames).
"""

import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import livetomo

DATA = Path(os.environ.get("LIVETOMO_DATA", "data"))

counts = np.load(DATA / "tweezer_rabi/Rabi.npz")["data"].reshape(18, 81, 201, 2)
steps = counts[:, :, 1:, 0].transpose(1, 2, 0).reshape(81, -1).astype(float)  # in the order of time
model = {"kind": "learned", "levels": ["bright", "dark"], "records": "real"}
bare = {"model": model, "estimate": {"observables": ["z"]}}
config = livetomo.calibrate(bare, steps[:5].ravel()).config
estimate = livetomo.fit(config, steps.ravel())
print(estimate)

history = estimate.apparatus
gain, offset = (history.parameters[name].value for name in ("gain", "offset[0]"))
edges = np.append(0, history.records) / steps.shape[1]
for name, is_own in (("bright", steps > 125), ("dark", steps <= 125)):
    plain = steps.mean(axis=1, where=is_own)
    plt.plot(np.arange(81) + 0.5, plain, ".", label=f"{name}: mean beyond a threshold")
    followed = gain * plain[:5].mean() + offset
    plt.stairs(followed, edges, baseline=None, color="black", label="followed" * (name == "dark"))
plt.gca().set(xlabel="step of the scan", ylabel="camera counts")
plt.legend()
