"""
Photon pairs in 36 projections
==============================

Each row of the file names the two kets that it measured. Its coincidences are not whole numbers,
and are rounded here. Data: https://github.com/marcsgil/QuantumMeasurements.jl (MIT).
"""

import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import livetomo

DATA = Path(os.environ.get("LIVETOMO_DATA", "data"))

lines = (DATA / "photon_pairs/counts.csv").read_text().replace("i", "j").split()
table = np.array([[complex(cell) for cell in line.split(",")] for line in lines])
measured = [np.kron(row[4:6], row[6:8]) for row in table]
config = {
    "model": {"kind": "counts", "operators": np.array([np.outer(k, k.conj()) for k in measured])},
    "observables": {"fidelity": {"ket": [1, 0, 0, 1]}},
    "estimate": {"observables": ["fidelity"]},
}
estimate = livetomo.fit(config, table[None, :, 3].real.round())
print(estimate)

kets = ["HH", "HV", "VH", "VV"]
plt.imshow(estimate.rho[0].real, cmap="RdBu_r", vmin=-0.5, vmax=0.5)
plt.colorbar(label="real part of rho")
plt.xticks(range(len(kets)), kets)
plt.yticks(range(len(kets)), kets)
