"""A qubit whose fluorescence is read by heterodyne detection."""

import numpy as np

from livetomo.kinds.diffusion.measurement import Diffusion
from livetomo.measurement.settings import ModelSettings, Samples
from livetomo.notation.fields import Duration, Probability
from livetomo.notation.operators import SIGMA_MINUS, SIGMA_Z


class Heterodyne(ModelSettings):
    """The [model] table of a qubit under heterodyne detection.

    L1 = sqrt(1 / 2 T1) sigma_- reads x, L2 = i L1 reads y, L3 = sqrt(1 / 2 Tphi) sigma_z.
    """

    t1: Duration
    t_phi: Duration | None = None
    efficiency: Probability
    dt: Duration
    samples: Samples

    def build(self) -> Diffusion:
        emission = SIGMA_MINUS / np.sqrt(2 * self.t1)
        dephasing = SIGMA_Z / np.sqrt(2 * (self.t_phi or np.inf))
        return Diffusion(
            None,
            [emission, 1j * emission, dephasing],
            [self.efficiency, self.efficiency, 0.0],
            self.dt,
            self.samples,
            read=[True, True, False],
        )
