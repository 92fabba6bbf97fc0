"""
Sixteen coincidence counts
==========================

The classic tomography of a photon pair. Data: James, Kwiat, Munro and White, Phys. Rev. A 64,
052312, typed into a table with a heading, and a row of setting and count for each projector.
"""

import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import livetomo

DATA = Path(os.environ.get("LIVETOMO_DATA", "data"))

counts = np.loadtxt(DATA / "two_photon_counts/counts.csv", delimiter=",", skiprows=1, usecols=1)
estimate = livetomo.fit("two_photon", counts[None])
print(estimate)

kets = ["HH", "HV", "VH", "VV"]
plt.imshow(estimate.rho[0].real, cmap="RdBu_r", vmin=-0.5, vmax=0.5)
plt.colorbar(label="real part of rho")
plt.xticks(range(len(kets)), kets)
plt.yticks(range(len(kets)), kets)
