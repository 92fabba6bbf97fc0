"""
MaxLike against averaging
=========================

The same 40,000 simulated records serve both. An average uses only the sample at each time. MaxLike
uses all that follow it too, and is far less noisy.
"""

import numpy as np

import livetomo

records = livetomo.simulate("heterodyne", 40_000, state="0.7,0.5,-0.1", seed=1)
estimate = livetomo.fit("heterodyne", records)
averages = records.mean(axis=0, dtype=float) / (np.sqrt(0.24 / (2 * 4.15e-6)) * 200e-9)

figure = estimate.plot(["x", "y"])
us = 1e6 * estimate.times
for axis, average in zip(figure.axes, averages[: len(us)].T, strict=True):
    axis.plot(us + 0.1, average, "ko", markersize=3, label="average")
figure.axes[0].legend()
