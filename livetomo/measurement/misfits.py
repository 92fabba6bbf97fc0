"""A misfit: what the model does not explain in the records, and how much it may matter."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from livetomo.core.arrays import Flags, Reals
from livetomo.core.basis import Basis
from livetomo.results.notice import Notice


class Misfit(NamedTuple):
    """What a check found. The error budget decides whether it is an alarm, or only a note."""

    notice: Notice
    # (start times, k, D): the state could move by any mix of these of length one. None if gross.
    displacements: Reals | None
    fails: Flags | None = None  # the start times that it marks as a mismatch, if it is an alarm
    unexplained: Mapping[str, int] = {}  # the records behind it, by cause


def any_direction(basis: Basis, distances: Reals) -> Reals:
    """Return the displacements by these trace distances, one for each start time."""
    return np.asarray(2**0.5 * distances[:, None, None] * basis.traceless)


def spikes(count: int) -> Misfit:
    message = (
        f"{count:,} of the records have a spike: a value far beyond all that any state gives. They "
        "tell nothing of the state. If there are many, look for glitches."
    )
    return Misfit(Notice("outliers", message), None, unexplained={"spike": count})
