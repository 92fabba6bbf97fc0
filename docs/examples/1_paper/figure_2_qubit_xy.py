"""
A qubit's x and y
=================

MaxLike on 40,000 simulated heterodyne records, beside the plain average of the signal over
3,000,000. The mean of I over a sample is ``sqrt(efficiency / (2 T1)) x dt``, and that of Q reads y.
"""

import numpy as np

import livetomo

state, signal = "0.7,0.5,-0.1", np.sqrt(0.24 / (2 * 4.15e-6)) * 200e-9
estimate = livetomo.fit("heterodyne", livetomo.simulate("heterodyne", 40_000, state=state, seed=1))
parts = (livetomo.simulate("heterodyne", 100_000, state=state, seed=2 + k) for k in range(30))
averages = np.mean([part.mean(axis=0, dtype=float) for part in parts], axis=0) / signal

figure = estimate.plot(["x", "y"])
us = 1e6 * estimate.times
for axis, average in zip(figure.axes, averages[: len(us)].T, strict=True):
    axis.plot(us + 0.1, average, "ko", markersize=3, label="average of 3,000,000")
figure.axes[0].legend()
