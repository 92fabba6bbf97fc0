"""
An averaged Wigner map
======================

Neither the number of shots nor the contrast is given. Beyond a radius of about 1.8 the map bends
down, which no state explains. The fit within that radius still raises two alarms: the state reaches
the highest of the 7 levels, and the first and last rows of the map ask for different states.
Data: https://github.com/quantshah/qst-cgan (MIT; arXiv:2008.03240).

.. literalinclude:: /examples/2_real_data/wigner_averaged.toml
   :language: toml
"""

import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import livetomo

DATA = Path(os.environ.get("LIVETOMO_DATA", "data"))

means = livetomo.read_records("wigner_averaged.toml", DATA / "wigner_averaged/wigner_data.npy")
tables = livetomo.load_config("wigner_averaged.toml").tables
uncut = tables | {"model": tables["model"] | {"max_displacement": 4}}
print("The whole map:", livetomo.fit(uncut, means).alarms[0].message)

calibration = livetomo.calibrate("wigner_averaged.toml", means, "contrast")
estimate = livetomo.fit(calibration.config, means)
print(repr(calibration).splitlines()[1], estimate, sep="\n")

figure, (plane, rings, levels) = plt.subplots(1, 3, figsize=(11, 3.3), layout="constrained")
places = -means["displacement"]
plane.scatter(places.real, places.imag, c=means["records"], s=7, marker="s", cmap="RdBu_r")
plane.add_patch(plt.Circle((0, 0), 1.8, fill=False))
plane.set(xlabel="Re", ylabel="Im", aspect="equal")
rings.plot(np.abs(places), means["records"], ",")
rings.axvline(1.8, color="black")
rings.axhline(0, color="grey")
rings.set(xlabel="radius", ylabel="W")
value, low, high = np.array([estimate.observables[f"p{n}"] for n in range(7)])[:, [0, 2, 3], 0].T
levels.bar(range(7), value, yerr=[value - low, high - value])
levels.set(xlabel="photons", ylabel="population")
