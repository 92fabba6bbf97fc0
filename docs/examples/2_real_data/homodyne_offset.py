"""
A detector's offset
===================

The quadratures of an optical GKP state have a mean near -0.26 at every phase, which no state can
give. The offset is learnt from the run. Data: Science 383, 289, at doi:10.5061/dryad.t76hdr86j
(CC0), by way of https://github.com/orangewk/wigner-splat. Every fourth value is used.

From the command line:

.. literalinclude:: /examples/2_real_data/homodyne_offset.toml
   :language: toml
"""

import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import livetomo

DATA = Path(os.environ.get("LIVETOMO_DATA", "data"))

degrees = range(-90, 90, 30)
values = [np.load(DATA / f"gkp_homodyne/quad_{angle}deg.npy").ravel()[::4] for angle in degrees]
phases = np.repeat(np.radians(degrees), [len(each) for each in values])
rows = np.column_stack([phases, np.concatenate(values)])
config = {"model": {"kind": "quadrature", "max_photons": 11}, "estimate": {"observables": ["n"]}}
learnt = livetomo.fit(config | {"apparatus": {"learn": ["offset"]}}, rows)
print(learnt)

offset, sigma = (part[-1] for part in learnt.apparatus.parameters["offset"])
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
left.axhspan(offset - 2 * sigma, offset + 2 * sigma, color="0.85", label="learnt offset, 2 sigma")
errors = [each.std() / len(each) ** 0.5 for each in values]
left.errorbar(degrees, [each.mean() for each in values], errors, fmt="o", label="plain mean")
left.set(xlabel="phase (degrees)", ylabel="quadrature", ylim=(-0.4, 0.05))
left.legend()
for shift, name, estimate in ((-0.2, "no", livetomo.fit(config, rows)), (0.2, "learnt", learnt)):
    right.bar(np.arange(12) + shift, estimate.rho[0].diagonal().real, 0.4, label=f"{name} offset")
right.set(xlabel="photons", ylabel="probability")
right.legend()
