"""
A qubit's z
===========

No average of the signal reads z. MaxLike finds it from the noise: an excited qubit emits a photon,
which raises the variance a little. The records are simulated.
"""

import numpy as np

import livetomo

records = livetomo.simulate("heterodyne", 40_000, state="0.7,0.5,-0.1", seed=1)
estimate = livetomo.fit("heterodyne", records)

(axis,) = estimate.plot(["z"]).axes
axis.plot(1e6 * estimate.times, 0.9 * np.exp(-estimate.times / 4.15e-6) - 1, "k:", label="truth")
axis.legend()
