"""
A readout that drifts for two days
==================================

Five calibrations of a transmon are taken as one run, with the first one's config. One shot in five
is a reference. The followed z is that of calibrating anew for each file, even after the IQ plane
has turned by 54 degrees. Data: https://github.com/ElStabilini/qw11q_calibration (GPL-3.0), with
the files named by their times.

From the command line:

.. literalinclude:: /examples/2_real_data/drifting_iq.toml
   :language: toml
"""

import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import livetomo

DATA = Path(os.environ.get("LIVETOMO_DATA", "data"))

bare = {"model": {"kind": "learned", "levels": ["e", "g"]}, "estimate": {"observables": ["z"]}}
runs = []
for number, path in enumerate(sorted((DATA / "drifting_iq").glob("*.npz"))):
    # A file has all shots of g first. In a run, the two would take turns.
    shots = np.random.default_rng(0).permutation(np.load(path)['"B1"'])
    points = shots["i"] + 1j * shots["q"]
    prepared = np.where(shots["state"], "e", "g")
    labels = np.where(np.arange(len(shots)) % 5, np.char.add(prepared, str(number)), prepared)
    runs.append((points, labels, livetomo.calibrate(bare, points, labels=prepared).config.tables))

first = runs[0][2]
followed = livetomo.Tomograph(first | {"apparatus": {"references": {"g": "g", "e": "e"}}})
frozen = livetomo.Tomograph(first | {"apparatus": {"follow": False}})
anew = {}
for points, labels, own in runs:
    followed.add(points, labels=labels)
    frozen.add(points, labels=labels)
    anew |= livetomo.fit(own | {"apparatus": {"follow": False}}, points, labels=labels).labels
estimate = followed.estimate()

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
names = sorted(estimate.labels.keys() - {"g", "e"})
for title, found in (("frozen", frozen.estimate().labels), ("followed", estimate.labels)):
    gaps = [found[k].observables["z"].value[0] - anew[k].observables["z"].value[0] for k in names]
    print(f"{title}: z differs from that of a new calibration by up to {np.abs(gaps).max():.3f}")
    left.plot(names, gaps, "o", label=title)
left.axhspan(-0.02, 0.02, color="0.9")
left.set_yscale("symlog", linthresh=0.02)
left.set(xlabel="prepared state and file", ylabel="z, less that of a new calibration")
left.legend()
history = estimate.apparatus
right.stairs(np.degrees(history.parameters["phase"].value), [0, *history.records], baseline=None)
right.set(xlabel="records", ylabel="phase (degrees)")
