"""The intervals of linear observables from a histogram, read from scores that have no bias."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from livetomo.core.arrays import Reals
from livetomo.estimation.fits import CalibrationErrors, Fit
from livetomo.maxlike.large.scores import Fitted, Reading, Scores
from livetomo.maxlike.tubes import Intervals

_WIDEST_SPAN = 1 / 3  # of the spectrum, between two witnesses whose middle still counts as a value


class Bounds(NamedTuple):
    """The scores of an observable or, if the settings do not span it, of two witnesses."""

    below: Scores
    above: Scores | None = None  # of minus the observable


class Span(NamedTuple):
    """The readings of an observable's bounds. Without a witness they are the same."""

    lower: Reading
    upper: Reading  # of minus the observable

    @classmethod
    def read(cls, fitted: Fitted, bounds: Bounds) -> "Span":
        lower = bounds.below.read(fitted)
        if bounds.above:
            return cls(lower, bounds.above.read(fitted))
        return cls(lower, Reading(-lower.value, lower.variance, lower.skews[::-1]))

    @property
    def width(self) -> float:
        return -self.upper.value - self.lower.value


class ScoreFit(Fit):
    """The fit of a histogram's linear observables.

    Its coordinates are the shifts of all lower bounds, and then those of all upper bounds.
    """

    def __init__(
        self,
        fitted: Fitted,
        ends: Mapping[str, Reals],
        bounds: Mapping[str, Bounds],
        errors: CalibrationErrors | None,
    ) -> None:
        self.names = list(ends)
        self.ends = np.array(list(ends.values())).reshape(-1, 2).T
        self.errors = errors
        self.bounds = bounds
        self.spans = {name: Span.read(fitted, each) for name, each in bounds.items()}

    def intervals(self, miss: float) -> Intervals:
        return self._intervals(miss, np.zeros((2, len(self.names))))

    def marginal_intervals(self, miss: float) -> Intervals:
        assert self.errors is not None
        variances = (self.errors.gaussian[0] ** 2).sum(axis=0)
        return self._intervals(miss, variances.reshape(2, len(self.names)))

    def shifts(self, changes: Reals) -> tuple[Reals, Reals]:
        count = len(self.names)
        return changes[..., :count], changes[..., count:]

    def standard_errors(self) -> Reals:
        """Return changes (k, n) that move each observable's bounds by their own shot noise."""
        sigmas = np.zeros((2, len(self.names)))
        for name, span in self.spans.items():
            sigmas[:, self.names.index(name)] = np.sqrt([span.lower.variance, span.upper.variance])
        return np.hstack([np.diag(sigmas[0]), np.diag(sigmas[1])])

    def _intervals(self, miss: float, more_variances: Reals) -> Intervals:
        sigmas = -float(ndtri(miss / 2))
        value, sigma = np.full((2, len(self.names)), np.nan)
        low, high = self.ends.copy()
        determined = np.zeros(len(self.names), dtype=bool)
        for name, (lower, upper) in self.spans.items():
            k = self.names.index(name)
            floor, ceiling = self.ends[:, k]
            least, most = np.clip([lower.value, -upper.value], floor, ceiling)
            value[k] = (least + most) / 2
            sigma[k] = ((lower.variance + upper.variance) / 2) ** 0.5
            below = lower.margin_below(sigmas, more_variances[0, k])
            above = upper.margin_below(sigmas, more_variances[1, k])
            low[k] = max(min(least, value[k]) - below, floor)
            high[k] = min(max(most, value[k]) + above, ceiling)
            is_spanned = self.bounds[name].above is None
            determined[k] = is_spanned or most - least <= _WIDEST_SPAN * (ceiling - floor)
        return Intervals(value[None], sigma[None], low[None], high[None], determined[None])
