"""
Optical homodyne tomography
===========================

2,000 quadratures of a superposition of no photon and one, corrected for an efficiency of 0.5. Data:
Fig. 2 of arXiv:1905.08562, from https://github.com/trekut/H1V0 (no licence stated).
"""

import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import livetomo

DATA = Path(os.environ.get("LIVETOMO_DATA", "data"))

stem = DATA / "optical_homodyne/Data_Diagonal_Plus"
config = {"model": {"kind": "quadrature", "max_photons": 4, "efficiency": 0.5}}
estimate = livetomo.fit(config, np.loadtxt(f"{stem}.txt"))
theirs = np.loadtxt(f"{stem}_rho_corr.txt").view(complex)
print(f"It differs from the authors' matrix by {np.abs(estimate.rho[0] - theirs).max():.0e}.")

photons = list("01234")
plt.imshow(estimate.rho[0].real, cmap="RdBu_r", vmin=-0.5, vmax=0.5)
plt.colorbar(label="real part of rho, by photon number")
plt.xticks(range(len(photons)), photons)
plt.yticks(range(len(photons)), photons)
