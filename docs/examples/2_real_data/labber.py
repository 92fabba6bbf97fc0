"""
Curved blobs from a Labber log
==============================

A level may be a mix of several Gaussians. Data: a log in
https://github.com/MaltheAN/Qubit-Calibration-Tool (no licence stated).

.. literalinclude:: /examples/2_real_data/labber.toml
   :language: toml
"""

import os
from pathlib import Path

import matplotlib.pyplot as plt

import livetomo

DATA = Path(os.environ.get("LIVETOMO_DATA", "data"))

shots = livetomo.read_records("labber.toml", DATA / "labber/single_shots.hdf5")
first, second = shots[::2], shots[1::2]
config = livetomo.calibrate("labber.toml", first).config
print(livetomo.fit(config, second))

left = livetomo.effects(config, second)[0, :, 0, 0].real
points = 1e3 * second["records"]
plt.scatter(*points.T, c=left, s=3, cmap="coolwarm")
plt.colorbar(label="share of the level 'left' in the effect")
plt.gca().set(xlabel="I (mV)", ylabel="Q (mV)")
