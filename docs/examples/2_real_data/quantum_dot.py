"""
The charge of a quantum dot
===========================

A sensor's traces, learnt without labels. Data: ``rts_signal.dat`` in the example data of QuTech's
qtt 1.4.0 (https://github.com/QuTech-Delft/qtt, MIT), cut into 390 rows of 2,000 samples.
"""

import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import livetomo

DATA = Path(os.environ.get("LIVETOMO_DATA", "data"))

traces = np.load(DATA / "quantum_dot/records.npy")
calibration = livetomo.calibrate("quantum_dot", traces)
print(calibration)

estimate = livetomo.fit(calibration.config, traces)
high, us = estimate.observables["high"], 1e6 * estimate.times
figure, (top, bottom) = plt.subplots(2, sharex=True, layout="constrained")
top.plot(0.128 * np.arange(2000), traces[traces.std(axis=1).argmax()], linewidth=0.5)
top.set(ylabel="one trace")
bottom.fill_between(us, high.low, high.high, alpha=0.3)
bottom.plot(us, high.value)
bottom.set(xlabel="start time (us)", ylabel="population of the high level", ylim=(0, 0.5))
