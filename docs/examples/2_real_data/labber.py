"""
Curved blobs from a Labber log
==============================

A level may be a mix of several Gaussians. Data: a log in
https://github.com/MaltheAN/Qubit-Calibration-Tool (no licence stated).
"""

import os
from pathlib import Path

import h5py
import matplotlib.pyplot as plt
import numpy as np

import livetomo

DATA = Path(os.environ.get("LIVETOMO_DATA", "data"))

with h5py.File(DATA / "labber/single_shots.hdf5") as file:
    traces = file["Log_3/Traces/Pulse Generator - Single-shot, QB1"][:, :, 6:8]
first, second = (half.reshape(-1, 2) for half in np.split(traces.swapaxes(1, 2), 2))
labels = np.tile(["off", "on"], len(first) // 2)  # the drive
model = {"kind": "learned", "levels": ["left", "right"]}
bare = {"model": model, "estimate": {"observables": ["z"]}}
config = livetomo.calibrate(bare, first, labels=labels).config
print(livetomo.fit(config, second, labels=labels))

left = livetomo.effects(config, second)[0, :, 0, 0].real
plt.scatter(*1e3 * second.T, c=left, s=3, cmap="coolwarm")
plt.colorbar(label="share of the level 'left' in the effect")
plt.gca().set(xlabel="I (mV)", ylabel="Q (mV)")
