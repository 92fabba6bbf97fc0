"""A qubit whose fluorescence is read by heterodyne detection."""

from typing import Annotated

import numpy as np

from livetomo.basis import Basis
from livetomo.models.fields import Count, Duration, Probability, at_most
from livetomo.models.maps import SignalMaps
from livetomo.models.model import MAX_SAMPLES, Model, ModelSettings
from livetomo.models.operators import SIGMA_MINUS, SIGMA_Z, default_observables
from livetomo.models.time_bin import backaction, hermite_terms, lindbladian, multi_indices

# An undriven qubit emits one photon at most, so the series of a bin's map ends at this order.
_ORDER = 2


class Heterodyne(ModelSettings):
    """L1 = sqrt(1 / 2 T1) sigma_- reads x, L2 = i L1 reads y, L3 = sqrt(1 / 2 Tphi) sigma_z."""

    t1: Duration
    t_phi: Duration | None = None
    efficiency: Probability
    dt: Duration
    samples: Annotated[Count, at_most(MAX_SAMPLES)]

    def build(self) -> Model:
        basis = Basis(2)
        emission = SIGMA_MINUS / np.sqrt(2 * self.t1)
        read = [emission, 1j * emission]
        unread = [SIGMA_Z / np.sqrt(2 * self.t_phi)] if self.t_phi else []
        orders = multi_indices(len(read), _ORDER)
        terms = hermite_terms(
            lindbladian(basis, np.zeros((2, 2)), read + unread),
            [backaction(basis, jump, self.efficiency) for jump in read],
            self.dt,
            orders,
        )
        schedule = np.zeros(self.samples, dtype=np.int64)
        maps = SignalMaps(basis, schedule, terms[None], orders, noise=self.dt**0.5)
        return Model(maps, default_observables(2), self.dt)
