"""Scatter beyond shot noise: how much the parts of a run differ, over how much they should.

The parts are blocks of time, or visits to a sweep's point. The ratio is itself noisy. So it widens
no tube while chance explains it easily, and then by degrees up to Student's interval.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtri, stdtrit

from livetomo.core.arrays import Array, Reals
from livetomo.results.notice import Notice

_FEWEST_DEGREES = 1.5
# In standard errors of the ratio. With these, clean records pay about 3% on average.
_ONSET = 0.6
_ONSET_OF_FEW = 4.5  # over the degrees of freedom
_RAMP = 1.0
_WORTH_A_WORD = 4.0


class Scatter(NamedTuple):
    """The squared deviations of one observable, summed over the parts of a run."""

    seen: float = 0.0
    expected: float = 0.0
    half_variance: float = 0.0  # of `seen`, if there is only shot noise

    def plus(self, other: "Scatter") -> "Scatter":
        return Scatter(*(ours + theirs for ours, theirs in zip(self, other, strict=True)))

    @property
    def degrees(self) -> float:
        """Satterthwaite's degrees of freedom."""
        return self.expected**2 / self.half_variance if self.half_variance > 0 else 0.0

    @property
    def ratio(self) -> float:
        return self.seen / self.expected

    @property
    def sigmas(self) -> float:
        """How far the ratio lies above one."""
        if self.degrees < _FEWEST_DEGREES:
            return 0.0
        return -float(ndtri(chdtrc(self.degrees, self.degrees * self.ratio)))

    def inflation(self, miss: float) -> float:
        """Return the factor on the variance, for a tube that fails with the chance `miss`."""
        if not (sigmas := self.sigmas) > _ONSET:
            return 1.0
        share = np.clip((sigmas - _ONSET - _ONSET_OF_FEW / self.degrees) / _RAMP, 0, 1)
        # Far out, or with few parts, Student's tails would be those of the ratio's noise alone.
        level = max(miss, 1e-3) / 2
        student = self.ratio * (stdtrit(max(self.degrees, 8), level) / ndtri(level)) ** 2
        return float(1 + share * (student - 1))


def of_blocks(
    gradients: Reals, curvatures: Reals, errors: Reals, responses: Reals
) -> list[Scatter]:
    """Return the scatter of blocks of time about their common state, for each observable.

    The blocks have `gradients` (B, D) and `curvatures` (B, D, D) near that state, and the apparatus
    may have changed the gradients by `errors` (B, k, D). A gradient moves the observables by its
    product with `responses` (m, D).
    """
    inverse = np.linalg.pinv(curvatures.sum(axis=0), rcond=1e-9, hermitian=True)
    found = []
    for response in responses:
        pulls = curvatures @ response
        gains = pulls @ inverse
        deviations = gradients @ response - gains @ gradients.sum(axis=0)
        moved = errors @ response - gains @ errors.sum(axis=0).T
        variances = pulls @ response
        covariance = np.diag(variances) - gains @ pulls.T + moved @ moved.T
        expected = covariance.trace()
        # Near a pure state, a few rare records may hold all the information.
        degrees = variances.sum() ** 2 / max(variances @ variances, 1e-300) - 1
        # If each setting has a block to itself, all that is left is rounding.
        if degrees < _FEWEST_DEGREES or expected < 1e-6 * variances.sum():
            found.append(Scatter())
            continue
        half_variance = max((covariance**2).sum(), expected**2 / degrees)
        found.append(Scatter(deviations @ deviations, expected, half_variance))
    return found


def of_rows(blocks: Array, scores: Array) -> Scatter:
    """Return the scatter of counts (B, rows, outcomes), each row about its own mean score."""
    shots = blocks.sum(axis=2)
    totals = np.maximum(shots.sum(axis=0), 1e-300)
    counts = blocks.sum(axis=0)
    each = (scores - ((scores * counts).sum(axis=1) / totals)[:, None]) / totals[:, None]
    variances = (each**2 * counts).sum(axis=1) / np.maximum(totals - 1, 1)
    deviations = np.einsum("bro,ro->br", blocks, each)
    shares = shots / totals
    squares = (shares**2).sum(axis=0)
    spreads = variances * totals
    expected = spreads @ (1 - squares)
    half_variance = spreads**2 @ (squares - 2 * (shares**3).sum(axis=0) + squares**2)
    return Scatter(float((deviations**2).sum()), float(expected), float(half_variance))


def typical(scatters: Sequence[Scatter]) -> Scatter:
    """Return the mean ratio of some observables. They may be alike, so it is no better known."""
    known = [each for each in scatters if each.degrees >= _FEWEST_DEGREES]
    if not known:
        return Scatter()
    ratio, degrees = np.mean([(each.ratio, each.degrees) for each in known], axis=0).tolist()
    return Scatter(ratio, 1.0, 1 / degrees)


def scatter_notices(scatters: Mapping[str, Scatter]) -> list[Notice]:
    clear = {name: each.ratio for name, each in scatters.items() if each.sigmas > _WORTH_A_WORD}
    if not clear:
        return []
    name = max(clear, key=clear.__getitem__)
    message = (
        f"Parts of the run differ by more than shot noise: in {name}, by {clear[name]:.1f} times "
        "its variance. The tube allows for that."
    )
    return [Notice("scatter", message)]
