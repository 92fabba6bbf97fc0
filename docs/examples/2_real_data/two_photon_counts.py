"""
Sixteen coincidence counts
==========================

The classic tomography of a photon pair. Data: James, Kwiat, Munro and White, Phys. Rev. A 64,
052312, typed into a table with a heading, and a row of setting and count for each projector.

.. literalinclude:: /examples/2_real_data/two_photon_counts.toml
   :language: toml
"""

import os
from pathlib import Path

import matplotlib.pyplot as plt

import livetomo

DATA = Path(os.environ.get("LIVETOMO_DATA", "data"))

counts = livetomo.read_records("two_photon_counts.toml", DATA / "two_photon_counts/counts.csv")
estimate = livetomo.fit("two_photon_counts.toml", counts)
print(estimate)

kets = ["HH", "HV", "VH", "VV"]
plt.imshow(estimate.rho[0].real, cmap="RdBu_r", vmin=-0.5, vmax=0.5)
plt.colorbar(label="real part of rho")
plt.xticks(range(len(kets)), kets)
plt.yticks(range(len(kets)), kets)
