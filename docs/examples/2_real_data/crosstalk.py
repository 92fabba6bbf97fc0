"""
Crosstalk between two transmons
===============================

Both qubits are calibrated together, from shots of 00, 10, 01 and 11. The second qubit moves the
first one's signal by 7% of its separation, with a sigma of 3%.
Data: the test data of https://github.com/DiCarloLab-Delft/PycQED_py3 (MIT).

.. literalinclude:: /examples/2_real_data/crosstalk.toml
   :language: toml
"""

import os
from pathlib import Path

import h5py
import matplotlib.pyplot as plt
import numpy as np

import livetomo

DATA = Path(os.environ.get("LIVETOMO_DATA", "data"))
PREPARED = ["00", "10", "01", "11"]

with h5py.File(DATA / "crosstalk/162250_SSRO_QL_QR.hdf5") as file:
    shots = file["Experimental Data/Data"][:, 1:3]
labels = np.resize(PREPARED, len(shots))
calibration = livetomo.calibrate("crosstalk.toml", shots, labels=labels)
print(calibration)

figure, axes = plt.subplots(figsize=(5, 4), layout="constrained")
origin, *signals = calibration.config.tables["model"]["signals"]
for label in PREPARED:
    own = shots[labels == label]
    errors = 2 * own.std(axis=0) / len(own) ** 0.5
    axes.errorbar(*own.mean(axis=0), xerr=errors[0], yerr=errors[1], marker="o", label=label)
corners = origin + np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]]) @ signals
axes.plot(*corners.T, color="grey", label="the learnt line")
axes.set(xlabel="mean signal of qubit 0", ylabel="mean signal of qubit 1")
axes.legend(loc="center")
