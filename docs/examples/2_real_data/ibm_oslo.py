"""
Three collisions on a quantum computer
======================================

A qubit at z = +1 is probed by three ancillas in turn. The hardware does not follow the ideal Kraus
operators, and the alarm says so. The records say nothing of x. Data (no licence stated):
https://github.com/marcelcech/Thermodynamics-of-quantum-jump-trajectories-on-a-quantum-computer.
``maps.npy`` holds the ideal operators, as (outcome, 1, 2, 2); the others hold a row for each shot.
"""

import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import livetomo

DATA = Path(os.environ.get("LIVETOMO_DATA", "data"))

folder = DATA / "ibm_oslo"
config = {"model": {"kind": "kraus", "operators": np.load(folder / "maps.npy"), "samples": 3}}
for shift, name in ((-0.2, "simulated"), (0.2, "hardware")):
    records = np.load(folder / f"{name}.npy")
    estimate = livetomo.fit(config, records)
    print(name, estimate, sep="\n")
    legend = f"{name}: z = {estimate.observables['z'].value[0]:.3f}"
    plt.bar(np.arange(8) + shift, np.bincount(records @ [4, 2, 1], minlength=8), 0.4, label=legend)
plt.xticks(range(8), [f"{k:03b}" for k in range(8)])
plt.gca().set(xlabel="outcomes", ylabel="shots", yscale="log")
plt.legend()
