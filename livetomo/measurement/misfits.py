"""A misfit: what the model does not explain in the records, and how much it may matter."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from livetomo.core.arrays import Flags, Reals
from livetomo.core.basis import Basis
from livetomo.results.notice import Notice

_SUSPECTED = 1.3  # sigmas, from which on a tube allows for a misfit; in full one sigma later


class Misfit(NamedTuple):
    """What a check found. The error budget decides whether it is an alarm, or only a note."""

    notice: Notice | None  # None if it is only suspected
    # (start times, k, D): the state could move by any mix of these of length one. None if gross.
    displacements: Reals | None
    fails: Flags | None = None  # the start times that it marks as a mismatch, if it is an alarm
    unexplained: Mapping[str, int] = {}  # the records behind it, by cause


def suspicion(chance: float) -> float:
    """Return the share of a misfit that a tube allows for, from the chance that noise mimics it.

    A fault biases the state well before it is clear enough for an alarm.
    """
    return float(np.clip(-ndtri(chance) - _SUSPECTED, 0, 1))


def any_direction(basis: Basis, distances: Reals) -> Reals:
    """Return the displacements by these trace distances, one for each start time."""
    return np.asarray(2**0.5 * distances[:, None, None] * basis.traceless)


def spikes(count: int) -> Misfit:
    message = (
        f"{count:,} of the records have a spike: a value far beyond all that any state gives. They "
        "tell nothing of the state. If there are many, look for glitches."
    )
    return Misfit(Notice("outliers", message), None, unexplained={"spike": count})
