"""
A two-qubit gate from IQ shots
==============================

Sixteen inputs, and a file for each of nine pairs of rotations. The gate is nearly unitary, with
phases that were not corrected. Data: https://github.com/tergite/tergite-autocalibration
(Apache-2.0).

.. literalinclude:: /examples/2_real_data/two_qubit_process.toml
   :language: toml
"""

import os
import tomllib
from pathlib import Path

import matplotlib.pyplot as plt

import livetomo

DATA = Path(os.environ.get("LIVETOMO_DATA", "data"))

paths, states = sorted(DATA.glob("two_qubit_process/*.hdf5")), {"g": "g", "e": "e"}
config = tomllib.loads(Path("two_qubit_process.toml").read_text())
config["model"]["readouts"] = []
for dataset in ("yq23[:, 0, 16:18]", "yq24[:, 0, 16:18]"):
    shots = livetomo.read_records("one_transmon.toml", paths, dataset=dataset, layout="n,label,c")
    learnt = livetomo.calibrate("one_transmon.toml", shots, state=states)
    config["model"]["readouts"].append(learnt.config)
gate = livetomo.fit(config, livetomo.read_records(config, paths)).process

plt.imshow(gate.transfer[0], cmap="RdBu_r", vmin=-1, vmax=1)
plt.colorbar(label="Pauli transfer matrix")
plt.xticks(range(16), gate.operators)
plt.yticks(range(16), gate.operators)
plt.gca().set(xlabel="input", ylabel="output")
