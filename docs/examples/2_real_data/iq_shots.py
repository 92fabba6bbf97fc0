"""
IQ points of three levels
=========================

The first half of the shots teaches the readout, and the second is estimated. Data:
https://github.com/MarcSerraPeralta/iq_readout (MIT). Their origin is not stated.
"""

import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import livetomo

DATA = Path(os.environ.get("LIVETOMO_DATA", "data"))

shots = np.load(DATA / "iq_shots/data_three_state_calibration.npy")  # (g e f, shots, I Q)
first, second = (half.reshape(-1, 2) for half in np.split(shots, 2, axis=1))
labels = np.repeat(["g", "e", "f"], len(first) // 3)
bare = {"model": {"kind": "learned", "levels": ["g", "e", "f"]}}
config = livetomo.calibrate(bare, first, labels=labels).config
print(livetomo.fit(config, second, labels=labels))

# The diagonal of an effect says how well each level explains a shot. Draw it as a colour.
colours = np.diagonal(livetomo.effects(config, second[::10])[0], axis1=1, axis2=2).real
plt.scatter(*second[::10].T, c=colours.clip(0, 1), s=2)
plt.gca().set(xlabel="I", ylabel="Q", aspect="equal", title="red: g, green: e, blue: f")
