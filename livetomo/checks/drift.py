"""Notice that the state has changed: two states, before and after some record, fit far better.

The run comes as blocks of time. The likelihood ratio compares states, not records, so it is not
fooled by settings that are swept slowly.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from livetomo.core.arrays import Reals
from livetomo.core.basis import Basis
from livetomo.maxlike.likelihood import Likelihood, joint, shape_at
from livetomo.maxlike.solver import maxlike, with_full_rank
from livetomo.results.notice import Notice

_FALSE_ALARMS = 1e-6  # for one split; about 1e-4 for each doubling of a watched run


class Change(NamedTuple):
    """Where the state changed, to within `resolution` records, and from what to what."""

    record: int
    resolution: int
    before: Reals
    after: Reals


def find_change(
    basis: Basis, blocks: Sequence[Likelihood], records: Sequence[int], length: int, state: Reals
) -> Change | None:
    """Test blocks of so many `records`, each `length` at most. `state` is near their maximum."""
    if len(blocks) < 2 or not (shots := sum(block.records for block in blocks)):
        return None
    state = with_full_rank(basis, state, shots)
    scores = _scores(basis, blocks, state)
    split = int(scores.argmax()) + 1
    # The score only picks the split worth a full test. Without drift it lies near `free`.
    free = basis.size - 1
    threshold = float(chdtri(free, _FALSE_ALARMS))
    if scores.max() < free + (threshold - free) / 4:
        return None
    sides = joint(blocks[:split]), joint(blocks[split:]), joint(blocks)
    if not all(side.used for side in sides):
        return None
    maxima = [maxlike(side, state) for side in sides]
    before, after, both = (shape_at(*pair)[0] for pair in zip(sides, maxima, strict=True))
    if 2 * (before + after - both) < threshold:
        return None
    return Change(sum(records[:split]), length, maxima[0], maxima[1])


def _scores(basis: Basis, blocks: Sequence[Likelihood], state: Reals) -> Reals:
    """Return the likelihood ratio of each split, in the Gaussian approximation."""
    _, gradients, curvatures = zip(*(shape_at(block, state) for block in blocks), strict=True)
    gradient = np.cumsum(gradients, axis=0) @ basis.traceless
    curvature = basis.traceless @ np.cumsum(curvatures, axis=0) @ basis.traceless

    def gain(g: Reals, h: Reals) -> Reals:
        steps = np.linalg.solve(h + np.eye(len(state)), g[..., None])[..., 0]
        return np.asarray((g * steps).sum(axis=-1))

    early = gain(gradient, curvature)
    late = gain(gradient[-1] - gradient[:-1], curvature[-1] - curvature[:-1])
    return np.asarray(early[:-1] + late - early[-1])


def drift_notice(change: Change, clearest: tuple[str, float, float] | None) -> Notice:
    """`clearest` is the observable that shows the change best, with its values before and after."""
    move = " {} went from {:.3g} to {:.3g}.".format(*clearest) if clearest else ""
    return Notice(
        "drift",
        f"The state changed during the run, near record {change.record:,} (give or take "
        f"{change.resolution:,}).{move} The estimate is of the average state: see the sliding "
        "window for the present one, or begin a new estimate.",
    )
