"""
One output of a two-qubit gate
==============================

The state that the gate makes of two qubits on the equator. Each shot is given to the nearer of the
calibration shots' centres, and the errors of that count against the state. Data:
https://github.com/tergite/tergite-autocalibration (Apache-2.0); a file for each pair of rotations.
"""

import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.io import netcdf_file

import livetomo

DATA = Path(os.environ.get("LIVETOMO_DATA", "data"))

x, y = np.array([[0, -1j], [-1j, 0]]), np.array([[0, -1], [1, 0]])  # half turns
turns = [np.eye(2), (np.eye(2) + x) / 2**0.5, (np.eye(2) + y) / 2**0.5]
operators, counts = [], []
for k, u in enumerate(np.kron(slow, fast) for slow in turns for fast in turns):
    path = DATA / f"two_qubit_process/dataset_process_tomography_ssro_{k}.hdf5"
    with netcdf_file(path, mmap=False) as file:
        shots = np.array([file.variables[name][:, 0] @ [1, 1j] for name in ("yq23", "yq24")])
    g, e = (shots[..., segment].mean(axis=1, keepdims=True) for segment in (16, 17))
    bits = np.abs(shots[..., 15] - e) < np.abs(shots[..., 15] - g)
    counts += np.bincount([2, 1] @ bits, minlength=4).tolist()
    operators += [np.outer(row.conj(), row) for row in u]
estimate = livetomo.fit({"model": {"kind": "counts", "operators": np.array(operators)}}, [counts])
print(estimate)

kets = ["gg", "ge", "eg", "ee"]
plt.imshow(estimate.rho[0].real, cmap="RdBu_r", vmin=-0.25, vmax=0.25)
plt.colorbar(label="real part of rho")
plt.xticks(range(len(kets)), kets)
plt.yticks(range(len(kets)), kets)
