"""
Photon pairs in 36 projections
==============================

The coincidences are not whole numbers, and a column gives each one's exposure. Data:
https://github.com/marcsgil/QuantumMeasurements.jl (MIT).

.. literalinclude:: /examples/2_real_data/photon_pairs.toml
   :language: toml
"""

import os
from pathlib import Path

import matplotlib.pyplot as plt

import livetomo

DATA = Path(os.environ.get("LIVETOMO_DATA", "data"))

counts = livetomo.read_records("photon_pairs.toml", DATA / "photon_pairs/counts.csv")
estimate = livetomo.fit("photon_pairs.toml", counts)
print(estimate)

kets = ["HH", "HV", "VH", "VV"]
plt.imshow(estimate.rho[0].real, cmap="RdBu_r", vmin=-0.5, vmax=0.5)
plt.colorbar(label="real part of rho")
plt.xticks(range(len(kets)), kets)
plt.yticks(range(len(kets)), kets)
