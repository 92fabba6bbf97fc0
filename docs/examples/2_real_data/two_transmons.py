"""
Two transmons from their analog shots
=====================================

Each qubit's readout is learnt from the calibration segments, and its error is in the tube. Data:
the test data of https://github.com/DiCarloLab-Delft/PycQED_py3 (MIT): 36 pairs of rotations, then
seven segments each of 00, 01, 10 and 11.

.. literalinclude:: /examples/2_real_data/two_transmons.toml
   :language: toml
"""

import os
import tomllib
from pathlib import Path

import matplotlib.pyplot as plt

import livetomo

DATA = Path(os.environ.get("LIVETOMO_DATA", "data"))

path, states = DATA / "two_transmons/tomography.hdf5", {"g": "g", "e": "e"}
config = tomllib.loads(Path("two_transmons.toml").read_text())
config["model"]["readouts"] = []
for channel, segments in (("Q", 14), ("I", 7)):
    dataset = f"{channel}.reshape(512, 64)[:, 36:].reshape(-1, 2, {segments})"
    shots = livetomo.read_records("one_transmon.toml", path, dataset=dataset, layout="n,label,n")
    learnt = livetomo.calibrate("one_transmon.toml", shots, state=states)
    config["model"]["readouts"].append(learnt.config)
estimate = livetomo.fit(config, livetomo.read_records(config, path))
print(estimate)

kets = ["00", "01", "10", "11"]
plt.imshow(estimate.rho[0].real, cmap="RdBu_r", vmin=-1, vmax=1)
plt.colorbar(label="real part of rho")
plt.xticks(range(len(kets)), kets)
plt.yticks(range(len(kets)), kets)
