"""Weigh each misfit by how far it could move the estimate.

Real records never fit exactly, so a test for an exact fit ends up always on. A misfit that could
move no observable by more than a part of its tube becomes a note, and the tube allows for it.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from livetomo.core.arrays import Flags, Reals
from livetomo.core.basis import Basis
from livetomo.results.estimate import Notice, Tube

SMALL = 0.5  # half-widths, for all misfits together
_WORTH_A_WORD = 0.2  # half-widths


class Misfit(NamedTuple):
    notice: Notice
    # (start times, k, D): the state could move by any mix of these of length one. None if gross.
    reach: Reals | None
    fails: Flags | None = None  # the start times that it marks as a mismatch, if it is an alarm


class Weighed(NamedTuple):
    notices: list[Notice]
    margins: Reals  # (start times, observables): what the tube must allow for, on each side
    mismatched: Flags
    allowed: list[Reals]  # the reach of each misfit that the margins are for


def any_direction(basis: Basis, distances: Reals) -> Reals:
    """Return the reach of a change by these trace distances, one for each start time."""
    return np.asarray(2**0.5 * distances[:, None, None] * basis.traceless)


def approximation_notices(margins: Reals, tubes: Mapping[str, Tube]) -> list[Notice]:
    """Say so where the `margins` for the maps' own error are a good part of the tubes."""
    if (share := (margins / _half_widths(tubes)).max()) < _WORTH_A_WORD:
        return []
    message = (
        f"{min(share, 1):.0%} of a tube allows for an approximation: the state changes within the "
        "filter's memory while it is read strongly. A wider filter or a smaller readout.bin helps."
    )
    return [Notice("approximation", message)]


def _half_widths(tubes: Mapping[str, Tube]) -> Reals:
    """Return (start times, observables), with infinity where there is no value to move."""
    widths = np.array([(tube.high - tube.low) / 2 for tube in tubes.values()]).T
    is_known = np.array([np.isfinite(tube.value) for tube in tubes.values()]).T
    return np.where(is_known & (widths > 0), widths, np.inf)


def weigh(
    misfits: Sequence[Misfit],
    shifts: Sequence[Reals | None],
    tubes: Mapping[str, Tube],
    prepared: int,
) -> Weighed:
    """`shifts` (start times, observables) tell how far each misfit could move each value."""
    half_widths = _half_widths(tubes)
    margins, mismatched = np.zeros(half_widths.shape), np.zeros(len(half_widths), dtype=bool)
    notices, allowed = [], []
    for (notice, reach, fails), shift in zip(misfits, shifts, strict=True):
        code, message = notice
        if reach is not None and shift is not None and np.isfinite(shift).all():
            ratios = shift / half_widths
            name = list(tubes)[ratios.max(axis=0).argmax()]
            size = f"{ratios.max():.2f}" if ratios.max() < 1 else f"{ratios.max():,.1f}"
            message += f" This could move {name} by about {size} half-widths"
            if ((margins + shift) / half_widths).max() <= SMALL:
                margins += shift * np.isfinite(half_widths)
                allowed.append(reach)
                notices.append(Notice("misfit", f"{message}, which the tube allows for."))
                continue
            message += "."
        is_foreseen = fails is not None and prepared and not fails[prepared:].any()
        notices.append(notice if is_foreseen else Notice(code, message))
        if fails is not None:
            mismatched |= fails
    return Weighed(notices, margins, mismatched, allowed)
