"""
Three ions in 27 bases
======================

200 shots in each Pauli basis. Data: https://github.com/RobStarek/gme-activation-experiment (MIT).
"""

import os
from pathlib import Path

import h5py
import matplotlib.pyplot as plt
import numpy as np

import livetomo

DATA = Path(os.environ.get("LIVETOMO_DATA", "data"))

with h5py.File(DATA / "three_ions/three_qubit_tomograms.h5") as file:
    frequencies, bases = file["ions_024"][0], file["ions_024"].attrs["tomo_order"]
pauli = {"X": [[0, 1], [1, 0]], "Y": [[0, -1j], [1j, 0]], "Z": [[1, 0], [0, -1]]}
sides = {k: [(np.eye(2) + sign * np.array(s)) / 2 for sign in (1, -1)] for k, s in pauli.items()}
operators = [
    np.kron(np.kron(a, b), c)
    for i, j, k in bases
    for a in sides[i]
    for b in sides[j]
    for c in sides[k]
]
config = {"model": {"kind": "counts", "operators": np.array(operators)}}
estimate = livetomo.fit(config, (200 * frequencies).round().reshape(1, -1))
print(estimate)

kets = [f"{k:03b}" for k in range(8)]
plt.imshow(estimate.rho[0].real, cmap="RdBu_r", vmin=-0.5, vmax=0.5)
plt.colorbar(label="real part of rho")
plt.xticks(range(len(kets)), kets)
plt.yticks(range(len(kets)), kets)
