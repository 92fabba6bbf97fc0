"""
An ion's photon counts
======================

Dark counts are not Poisson, so the readout is learnt. Three sequences of 100 shots then give a
state. Data: ``qc2157.raw`` in https://github.com/pschindler/benasque (no licence stated).
"""

import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import livetomo

DATA = Path(os.environ.get("LIVETOMO_DATA", "data"))

sequences = np.loadtxt(DATA / "ion_photon_counts/qc2157.raw")
rotations = {"z": "si", "y": "rx(pi/2)", "x": "ry(pi/2)"}
model = {"kind": "learned", "levels": ["bright", "dark"]}
bare = {"model": model, "readout": {"rotations": rotations}}
config = livetomo.calibrate(bare, sequences.ravel()).config

settings = {"rotation": np.repeat(list(rotations), 100)}
print(livetomo.fit(config, sequences[[1, 3, 4]].ravel(), settings=settings))
plt.hist(sequences.ravel(), bins=np.arange(260), log=True)
plt.gca().set(xlabel="photons in a shot", ylabel="shots")
