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
    basis: Basis,
    blocks: Sequence[Likelihood],
    records: Sequence[int],
    length: int,
    state: Reals,
    errors: Reals | None = None,
) -> Change | None:
    """Test blocks of so many `records`, each `length` at most. `state` is near their maximum.

    `errors` (blocks, k, D) are the changes of the gradients that the apparatus may have caused.
    """
    if len(blocks) < 2 or not (shots := sum(block.records for block in blocks)):
        return None
    state = with_full_rank(basis, state, shots)
    plain_scores, scores = _scores(basis, blocks, state, errors)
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
    not_of_apparatus = scores[split - 1] / plain_scores[split - 1]
    if 2 * (before + after - both) * not_of_apparatus < threshold:
        return None
    return Change(sum(records[:split]), length, maxima[0], maxima[1])


def _scores(
    basis: Basis, blocks: Sequence[Likelihood], state: Reals, errors: Reals | None
) -> tuple[Reals, Reals]:
    """Return each split's likelihood ratio as a Gaussian one, without and with the `errors`."""
    _, gradients, curvatures = zip(*(shape_at(block, state) for block in blocks), strict=True)
    gradient = np.cumsum(gradients, axis=0) @ basis.traceless
    curvature = basis.traceless @ np.cumsum(curvatures, axis=0) @ basis.traceless
    ridge = np.eye(len(state))
    early = np.linalg.inv(curvature[:-1] + ridge)
    late = np.linalg.inv(curvature[-1] - curvature[:-1] + ridge)

    def difference(sums: Reals) -> Reals:
        """From gradients (blocks, k, D) summed up to each block, to the two states' difference."""
        return np.asarray((sums[-1] - sums[:-1]) @ late - sums[:-1] @ early)

    def squares(covariance: Reals) -> Reals:
        return np.asarray((gaps @ np.linalg.solve(covariance, gaps.swapaxes(1, 2)))[:, 0, 0])

    gaps = difference(gradient[:, None])
    plain = squares(early + late)
    if errors is None:
        return plain, plain
    shifts = difference(np.cumsum(errors, axis=0) @ basis.traceless)
    return plain, squares(early + late + shifts.swapaxes(1, 2) @ shifts)


def drift_notice(change: Change, clearest: tuple[str, float, float] | None) -> Notice:
    """`clearest` is the observable that shows the change best, with its values before and after."""
    move = " {} went from {:.3g} to {:.3g}.".format(*clearest) if clearest else ""
    return Notice(
        "drift",
        f"The state changed during the run, near record {change.record:,} (give or take "
        f"{change.resolution:,}).{move} The estimate is of the average state: see the sliding "
        "window for the present one, or begin a new estimate.",
    )


def in_doubt(drift: Notice) -> Notice:
    """Reword a `drift` notice for a run whose apparatus is not where the config has it."""
    message = (
        "Early and late records give different states. A wrong gain, phase or offset does that to "
        "a steady state too, so mend the apparatus first. If this alarm stays, the state changed."
    )
    return Notice(drift.code, message, "apparatus")
