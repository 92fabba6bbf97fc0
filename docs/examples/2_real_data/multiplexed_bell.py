"""
An entangled pair on a line of five
===================================

The file does not state its layout. We take the last two qubits' bases as Z, X and Y, and the blob
at the lower I as the bit 0. Other choices turn the state, and leave its concurrence as it is. The
laboratory's calibration shots lie elsewhere, so each qubit's blobs are learnt from the run itself,
with no labels and no crosstalk. Data: https://github.com/asqum/PYQUM (MIT).

From the command line:

.. literalinclude:: /examples/2_real_data/multiplexed_bell.toml
   :language: toml
"""

import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import livetomo

DATA = Path(os.environ.get("LIVETOMO_DATA", "data"))
PAIRS = [a + b for a in "ZXY" for b in "ZXY"]

points = np.load(DATA / "multiplexed_bell/5Q_Bell.npz")["rr1"].reshape(5, 2, -1)[3:]
bases = np.resize(PAIRS, points.shape[-1])
readouts = []
for values in points[:, 0]:
    # Unnamed levels are taken by falling signal, so the sign is turned to put the bit 0 first.
    one = {"model": {"kind": "learned", "levels": ["0", "1"]}}
    readouts.append(livetomo.calibrate(one, -values).config)

config = {
    "model": {"kind": "qubits", "qubits": 2, "readouts": readouts},
    "estimate": {"observables": ["concurrence", *PAIRS]},
}
estimate = livetomo.fit(config, -points[:, 0].T, settings={"basis": bases})
print(estimate)

figure, (*planes, bars) = plt.subplots(1, 3, figsize=(11, 3.3), layout="constrained")
for qubit, (axes, own) in enumerate(zip(planes, points, strict=True), start=3):
    axes.plot(*1e3 * own, ",")
    axes.set(title=f"qubit {qubit}", xlabel="I (mV)", ylabel="Q (mV)", aspect="equal")
value, low, high = np.array([estimate.observables[name] for name in PAIRS])[:, [0, 2, 3], 0].T
bars.bar(PAIRS, value, yerr=[value - low, high - value])
bars.set(ylabel="correlator")
