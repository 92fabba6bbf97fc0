"""
Three ions in 27 bases
======================

200 shots in each Pauli basis. The file names its bases and states. Data:
https://github.com/RobStarek/gme-activation-experiment (MIT).

.. literalinclude:: /examples/2_real_data/three_ions.toml
   :language: toml
"""

import os
from pathlib import Path

import matplotlib.pyplot as plt

import livetomo

DATA = Path(os.environ.get("LIVETOMO_DATA", "data"))

counts = livetomo.read_records("three_ions.toml", DATA / "three_ions/three_qubit_tomograms.h5")
estimate = livetomo.fit("three_ions.toml", counts[counts["labels"] == counts["labels"][0]])
print(estimate)

kets = [f"{k:03b}" for k in range(8)]
plt.imshow(estimate.rho[0].real, cmap="RdBu_r", vmin=-0.5, vmax=0.5)
plt.colorbar(label="real part of rho")
plt.xticks(range(len(kets)), kets)
plt.yticks(range(len(kets)), kets)
