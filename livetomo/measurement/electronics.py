"""The part of a measurement that drifts: the gain, phase, offset and noise of its electronics."""

from collections.abc import Mapping
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from livetomo.core.arrays import Reals
from livetomo.core.batch import Batch
from livetomo.measurement.system import System

# What is added to some keys of [signal]: one number, or one for each channel.
Retuning: TypeAlias = Mapping[str, Reals]

OTHER_GAINS = (0.25, 0.5, 2.0, 4.0)  # factors to try after a jump
OTHER_PHASES = tuple(np.pi / 6 * k for k in range(-5, 7) if k)


class Knob(NamedTuple):
    """One key of [signal] that may drift."""

    default: float | list[float]
    scale: float  # a drift is measured against this: 3% of it is usual within an hour
    jump: float  # the usual size of a jump
    changes_shape: bool = False  # it changes the law of the records, not just their units


class Electronics(System):
    """How the electronics of a measurement may move. By default it has none."""

    is_taught = True  # if not, it has no knobs yet
    is_followed_by_default = True  # `calibrate` sets apparatus.follow, if there are knobs
    preparations_may_fail = False  # a reference is only meant to be in its state

    def knobs(self) -> dict[str, Knob]:
        """Return the keys of [signal] that `retuned` can change."""
        return {}

    def knob(self, key: str, entry: int) -> Knob | None:
        """Return the knob of one entry, where the entries of a key differ in their scales."""
        return self.knobs().get(key)

    def determined_knobs(self, references: Reals) -> list[str]:
        """Name those that no change of state can imitate, given references in the states (k, D)."""
        return list(self.knobs())

    def retuned(self, changes: Retuning) -> Self:
        """Return the measurement with its knobs changed. It may raise ValueError.

        This is done for every block of records, so it must be quick unless a shape changes.
        """
        return self

    def guesses_after_jump(self, batch: Batch) -> list[Retuning]:
        """Return changes from which to search for the electronics that gave these records."""
        return []


def plane_turn(angle: float, channels: int) -> Reals:
    """Return the rotation of the IQ plane, which leaves a single channel as it is."""
    if channels == 1:
        return np.ones((1, 1))
    cos = np.cos(angle)
    sin = np.sin(angle)
    return np.array([[cos, -sin], [sin, cos]])


def retuning(**changes: float | Reals) -> Retuning:
    return {key: np.atleast_1d(change) for key, change in changes.items()}
