"""The quantum system that is measured: what every part of a measurement knows of it."""

import numpy as np

from livetomo.core.arrays import Reals
from livetomo.core.basis import Basis
from livetomo.measurement.timeline import Timeline

MAX_DIMENSION = 16  # for effects; beyond, records must be counted in a histogram
MAX_CAVITY_LEVELS = 64


class System:
    """The system's levels, and the steps in which it evolves during a record."""

    basis: Basis
    timeline = Timeline.plan(1, None)  # the steps at which a start time may lie
    is_oscillator = False  # levels are photon numbers, up to a cut-off
    level_names: tuple[str, ...] = ()  # by which a state may be given

    @property
    def shown_level_names(self) -> tuple[str, ...]:
        """The names on the axes of a density matrix."""
        return self.level_names

    @property
    def pulse_levels(self) -> tuple[str, ...]:
        """The names of the levels on which one pulse acts, if they have any."""
        are_qubits = self.basis.dimension in (2, 4) and not self.is_oscillator
        return self.level_names or (("e", "g") if are_qubits else ())

    def pulse_meanings(self) -> list[str]:
        """Say what is measured after each of the measurement's own pulses."""
        return []

    def unread(self, step: int) -> Reals:
        """Return the map (D, D) of one step, averaged over all that it could give."""
        return np.eye(self.basis.size)


def check_dimension(dimension: int, limit: int = MAX_DIMENSION) -> Basis:
    """Return the full basis, or refuse a dimension beyond the limit."""
    if not 2 <= dimension <= limit:
        raise ValueError(f"has {dimension} levels, but the limit is 2 to {limit}.")
    return Basis(dimension)
