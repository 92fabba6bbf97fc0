"""
Photons in a cavity
===================

1,390 simulated records of Rydberg atoms. Photons are injected at 0 ms, which the model does not
know. So the estimate is wrong just before that time, and livetomo marks the start times that fail.
"""

import matplotlib.pyplot as plt
import numpy as np

import livetomo

estimate = livetomo.fit("rydberg", livetomo.simulate("rydberg", 1390, seed=1))
n, ms = estimate.observables["n"], 1e3 * estimate.times

figure, (top, bottom) = plt.subplots(2, sharex=True, height_ratios=[2, 1], layout="constrained")
top.fill_between(ms, n.low, n.high, alpha=0.3, label="95% tube")
top.plot(ms, n.value, label="MaxLike")
top.plot(ms[estimate.mismatch], n.value[estimate.mismatch], "x", label="the model check fails")
top.plot(ms, 0.06 + 1.2 * np.exp(-ms / 65) * (ms > -1e-6), "k:", label="truth")
top.set(ylabel="mean photon number")
top.legend()
bottom.plot(ms, 2 * n.sigma)
bottom.set(xlabel="start time (ms)", ylabel="2 sigma")
