"""
T1 from a column of probabilities
=================================

Each point is the share of 1,024 shots. The laboratory's own fit gave 11.77 us, with a standard
error of 0.11 us. Data: https://github.com/ElStabilini/qw11q_calibration (GPL-3.0).

.. literalinclude:: /examples/2_real_data/t1_averaged.toml
   :language: toml
"""

import os
from pathlib import Path

import livetomo

DATA = Path(os.environ.get("LIVETOMO_DATA", "data"))

means = livetomo.read_records("t1_averaged.toml", DATA / "t1_averaged/data.npz")
estimate = livetomo.fit("t1_averaged.toml", means)
print(estimate.curve.parameters["time"])
estimate.plot()
