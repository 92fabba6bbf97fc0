"""
The parity of two transmons, from noisy traces
==============================================

The first of two parities of three qubits is measured continuously. Half of the traces teach a
readout, and the other half are estimated. Only the first 80 samples are used, since a qubit may be
flipped after them. The first level is odd, so that is z = +1.
Data: https://github.com/IanConvy/bayesian-error-correction (arXiv:2110.10378).

From the command line:

.. literalinclude:: /examples/2_real_data/parity_traces.toml
   :language: toml
"""

import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import livetomo

DATA = Path(os.environ.get("LIVETOMO_DATA", "data"))

# The axes are the initial state, the flip, the parity, the repetition and the sample.
traces = np.load(DATA / "parity_traces/measurements.npz")["measurements"][:, :, 0, :, :80]
traces = traces.reshape(-1, 80)
labels = np.repeat(["even"] * 2 + ["odd"] * 4 + ["even"] * 2, 40)

bare = {"model": {"kind": "learned", "levels": ["odd", "even"], "dt": "32 ns", "samples": 80}}
calibration = livetomo.calibrate(bare, traces[::2], labels=labels[::2])
frozen = calibration.config.tables | {"apparatus": {}}
estimate = livetomo.fit(frozen, traces[1::2], labels=labels[1::2])
print(calibration, estimate.labels["even"], estimate.labels["odd"], sep="\n")

figure, (means, chances) = plt.subplots(1, 2, figsize=(9, 3.3), layout="constrained")
odd = livetomo.trajectories(frozen, traces[1::2], state="mixed").levels[:, 0]
for label in ("even", "odd"):
    means.plot(0.032 * np.arange(80), traces[labels == label].mean(axis=0), label=label)
    chances.hist(odd[labels[1::2] == label], np.linspace(0, 1, 21), alpha=0.6)
means.set(xlabel="time (us)", ylabel="mean signal")
chances.set(xlabel="probability of an odd start", ylabel="traces")
means.legend()
