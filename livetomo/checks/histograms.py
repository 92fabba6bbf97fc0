"""Checks of a histogram. Each statistic has the mean zero even where counts are few."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from livetomo.core.arrays import Array, Reals

_CALIBRATION_SIGMAS = 3.0
_LEAST_SHARE = 0.1  # of a row's shots on each side of a split


class Evidence(NamedTuple):
    """A sum of independent terms, each at most about `scale` unless something is amiss."""

    excess: Reals | float
    variance: Reals | float
    scale: float

    def threshold(self, exponent: float) -> Reals:
        """By Bernstein's bound, chance takes it further with a probability below exp(-exponent)."""
        return np.asarray(np.sqrt(2 * exponent * self.variance) + exponent * self.scale)

    def plus(self, other: "Evidence") -> "Evidence":
        return Evidence(
            self.excess + other.excess, self.variance + other.variance, max(self.scale, other.scale)
        )


def misfit(counts: Reals, chances: Reals, variances: Reals | float) -> tuple[Evidence, Evidence]:
    """Return Pearson's sum, less its mean, for all rows and for each.

    `variances` are the calibration's, for each probability. Fitting the state only lowers the sum.
    """
    shots = counts.sum(axis=1, keepdims=True)
    means = shots * chances
    weights = (shots > 1) / (means + 1)
    # Its mean is N (N - 1) times the square of the probability's error.
    squares = counts * (counts - 1) - (shots - 1) * chances * (2 * counts - means)
    excess = (weights * (squares - (_CALIBRATION_SIGMAS * shots) ** 2 * variances)).sum(axis=1)
    variance = 2 * ((weights * means) ** 2).sum(axis=1)
    return Evidence(excess.sum(), variance.sum(), 2.0), Evidence(excess, variance, 2.0)


def changes(early: Array, counts: Reals, scores: Mapping[str, Array]) -> dict[str, Evidence]:
    """Hold the early shots of each row against all of them: under "" in any way, and by each score.

    Without drift they are a random part, whatever the model is.
    """
    shots = counts[: len(early)].sum(axis=1)
    shares = early.sum(axis=1) / shots
    (rows,) = np.nonzero((np.minimum(shares, 1 - shares) >= _LEAST_SHARE) & (shots > 1))
    if not len(rows):
        return {}
    counts = counts[rows]
    shots = shots[rows, None]
    shares = shares[rows, None]
    gaps = early[rows] - shares * counts
    spread = shares * (1 - shares) * shots / (shots - 1)
    inverse = 1 / np.maximum(counts, 1)
    excess = (gaps**2 * inverse / spread - counts * inverse * (1 - counts / shots)).sum()
    skewed = np.maximum(1 / spread - 6, 0) * inverse * (counts > 0)
    variance = (2 * (counts > 0) * (1 - inverse) + skewed).sum()
    found = {"": Evidence(float(excess), float(variance), 2.0)}
    for name, cells in scores.items():
        own = np.pad(cells, ((0, max(len(early) - len(cells), 0)), (0, 0)))[rows]
        each = (own - (own * counts).sum(axis=1, keepdims=True) / shots) / shots
        largest = float(np.abs(each).max(where=counts > 0, initial=0))
        variance = (spread * each**2 * counts).sum()
        found[name] = Evidence(abs(float(np.vdot(each, gaps))), float(variance), largest / 2)
    return found
