"""
A transmon's single shots
=========================

The two levels overlap so much that a threshold misjudges one shot in five. Data: the test data of
https://github.com/DiCarloLab-Delft/PycQED_py3 (MIT). Shots are in turn idle and after a pi pulse.
"""

import os
from pathlib import Path

import h5py
import matplotlib.pyplot as plt
import numpy as np

import livetomo

DATA = Path(os.environ.get("LIVETOMO_DATA", "data"))

with h5py.File(DATA / "repeated_readout/single_shot.hdf5") as file:
    first, second = np.split(file["Experimental Data/Data"][:, 1], 2)
labels = np.tile(["g", "e"], len(first) // 2)
bare = {"model": {"kind": "learned", "levels": ["e", "g"]}, "estimate": {"observables": ["z"]}}
config = livetomo.calibrate(bare, first, labels=labels).config

for label, estimate in livetomo.fit(config, second, labels=labels).labels.items():
    z = estimate.observables["z"]
    legend = f"{label}: z from {z.low[0]:.2f} to {z.high[0]:.2f}"
    plt.hist(second[labels == label], bins=80, histtype="step", label=legend)
plt.gca().set(xlabel="integrated signal", ylabel="shots")
plt.legend()
