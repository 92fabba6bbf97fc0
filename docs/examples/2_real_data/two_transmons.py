"""
Two transmons and a confusion matrix
====================================

The measured confusion matrix enters the operators. Its own error is not in the tube here. Data: the
test data of https://github.com/DiCarloLab-Delft/PycQED_py3 (MIT): 36 pairs of rotations, then
seven segments each of 00, 01, 10 and 11.
"""

import os
from pathlib import Path

import h5py
import matplotlib.pyplot as plt
import numpy as np

import livetomo

DATA = Path(os.environ.get("LIVETOMO_DATA", "data"))

with h5py.File(DATA / "two_transmons/tomography.hdf5") as file:
    volts = file["Experimental Data/Data"][:, 1:].reshape(512, 64, 2)
bits = (volts > [-0.46, 0.34]) != (np.median(volts[:, 36:43], axis=(0, 1)) > [-0.46, 0.34])
counts = np.array([np.bincount(segment, minlength=4) for segment in (bits @ [1, 2]).T])
confusion = counts[36:].reshape(4, 7, 4).sum(axis=1) / (7 * 512)  # (prepared, outcome)

x, y = np.array([[0, -1j], [-1j, 0]]), np.array([[0, -1], [1, 0]])  # half turns
turns = [np.eye(2), x, *((np.eye(2) + half) / 2**0.5 for half in (y, -y, x, -x))]
pairs = [np.kron(slow, fast) for slow in turns for fast in turns]
operators = [u.conj().T @ np.diag(chances) @ u for u in pairs for chances in confusion.T]
config = {"model": {"kind": "counts", "operators": np.array(operators)}}
estimate = livetomo.fit(config, counts[:36].reshape(1, -1))
print(estimate)

kets = ["00", "01", "10", "11"]
plt.imshow(estimate.rho[0].real, cmap="RdBu_r", vmin=-1, vmax=1)
plt.colorbar(label="real part of rho")
plt.xticks(range(len(kets)), kets)
plt.yticks(range(len(kets)), kets)
