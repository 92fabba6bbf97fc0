"""The fit of one shape to the likelihoods of a sweep's points."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtri

from livetomo.checks.residuals import Verdict, judge_residuals, scatter_near
from livetomo.checks.scatter import Scatter
from livetomo.core.arrays import Reals
from livetomo.estimation.fits import CalibrationErrors, Fit
from livetomo.maxlike.curves.climbing import Landscape, covariance_of
from livetomo.maxlike.curves.lines import PointLikelihoods
from livetomo.maxlike.curves.profiles import Summit, profiles
from livetomo.maxlike.curves.shapes import Shape
from livetomo.maxlike.tubes import Intervals

_TOLERANCE = 1e-7
_HIGHER = 0.02  # in log-likelihood; from such a place the search begins anew
_MOST_RESTARTS = 2
_FALSE_SIGNALS = 1e-3
CLEAR_SCATTER = 2.5  # sigmas
_PRIOR_COUNTS = 4.0  # as in the interval of Agresti and Coull
_SAME_CURVE = 0.05  # the sum of the squared differences, in standard errors


class Solution(NamedTuple):
    """A local maximum."""

    parameters: Reals
    total: float


class CurveFit(Fit):
    """The best parameters of a shape. Its coordinates are those parameters themselves.

    `of_points` are the errors of the apparatus, as changes (1, k, P) of the points' values.
    """

    def __init__(
        self, shape: Shape, points: PointLikelihoods, of_points: CalibrationErrors, miss: float
    ) -> None:
        self.shape = shape
        self.points = points
        self.names = list(shape.names)
        self._of_points = of_points
        self._landscape = Landscape(points, partial(shape.at, x=shape.samples.x), shape.limits())
        self._intervals: dict[float, Intervals] = {}
        self._solutions = self._climb(shape.all_starts())
        self.is_finite = bool(np.isfinite(self._solutions[0].total))
        if self.is_finite:
            self._settle(miss)

    @property
    def best(self) -> Reals:
        return self._solutions[0].parameters

    @property
    def alias(self) -> float | None:
        """The nearest other frequency that gives the same points, if the steps are even."""
        if not ((band := self.shape.band) and band.step):
            return None
        frequency = float(self.best[self.names.index("frequency")])
        is_nearer_below = band.low > 0 and frequency - band.low < band.high - frequency
        return float(2 * (band.low if is_nearer_below else band.high) - frequency)

    def rivals(self, miss: float) -> list[Solution]:
        """Return the other maxima that fit as well, and are other curves."""
        best, *others = self._solutions
        fall = chdtri(1, miss) / 2 * self.verdict.scatter.inflation(miss)
        found = [best]
        for solution in others:
            if solution.total > best.total - fall and self._differs(solution, found):
                found.append(solution)
        return found[1:]

    def intervals(self, miss: float) -> Intervals:
        if miss not in self._intervals:
            self._profile(miss)
        return self._intervals[miss]

    def marginal_intervals(self, miss: float) -> Intervals:
        assert self.errors is not None
        plain = self.intervals(miss)
        added = ndtri(miss / 2) ** 2 * (self.errors.gaussian**2).sum(axis=1)
        low = plain.value - np.sqrt((plain.value - plain.low) ** 2 + added)
        high = plain.value + np.sqrt((plain.high - plain.value) ** 2 + added)
        return plain._replace(
            low=np.maximum(low, self.ends[0]), high=np.minimum(high, self.ends[1])
        )

    def shifts(self, changes: Reals) -> tuple[Reals, Reals]:
        return changes, changes

    def responses(self, changes: Reals) -> Reals:
        """Return how the parameters move with changes (..., P) of the points' values."""
        return np.asarray(changes * self.weights @ self.jacobian.T @ self.covariance)

    def scatters(self) -> list[list[Scatter]]:
        """Return, for each parameter, the measures of how much the points scatter.

        Only a clear excess is also looked at by modes. Those are few, so clean sweeps would pay.
        """
        whole = self.verdict.scatter
        if whole.sigmas < CLEAR_SCATTER and not self.verdict.has_pattern:
            return [[whole] for _ in self.names]
        responses = self.covariance @ self.jacobian * np.sqrt(self.weights) + 1e-300
        return [[whole, near] for near in scatter_near(self._unexplained, responses)]

    def _climb(self, starts: Reals) -> list[Solution]:
        found, totals = self._landscape.climb(starts, np.ones(starts.shape, dtype=bool), _TOLERANCE)
        found = self.shape.in_usual_form(found)
        # Of maxima that are equal but for a symmetry, the one from the first start is taken.
        order = np.argsort(-np.where(totals > totals.max() - 1e-4, np.inf, totals), kind="stable")
        return [Solution(found[k], float(totals[k])) for k in order]

    def _settle(self, miss: float) -> None:
        """A profile may come upon a higher place than the search did."""
        for restart in range(_MOST_RESTARTS + 1):
            self._look_around(miss)
            higher = self._profile(miss) if self.has_signal else None
            if higher is None or restart == _MOST_RESTARTS:
                return
            self._solutions = [*self._climb(higher[None]), *self._solutions]

    def _look_around(self, miss: float) -> None:
        points = self.points
        (self.values,), (self.jacobian,) = self._landscape.curves(self.best[None])
        self.information = points.information(self.values)
        # At an edge, a point's information is infinite. Its error is still about one count.
        counts = points.lines.weights.sum(axis=1) + _PRIOR_COUNTS
        self.weights = np.minimum(self.information, (counts / points.span) ** 2)
        self.covariance = covariance_of(self.jacobian, self.weights)
        self.ranges = self.shape.ranges(self.best)
        self.ends = np.array([(each.low, each.high) for each in self.ranges]).T
        gaussian, one_sided, followed = self._of_points[:3]
        if gaussian.size or one_sided.size:
            self.errors = CalibrationErrors(
                self.responses(gaussian), self.responses(one_sided), followed
            )
        self.residuals = self._residuals()
        self._unexplained = self._less_errors()
        signal = 2 * (self._solutions[0].total - self._flat_total())
        self.verdict: Verdict = judge_residuals(self._unexplained, len(self.names), signal)
        needed = chdtri(2, _FALSE_SIGNALS / self.shape.trials)
        self.has_signal = bool(signal > needed * self.verdict.scatter.inflation(miss))

    def _residuals(self) -> Reals:
        """Return Pearson's, whose mean is zero; but one unexpected count makes none huge."""
        points = self.points
        here = points.at(points.inside(self.values))
        beyond = self.values - points.inside(self.values)
        plain = here.scores / np.sqrt(self.information) - beyond * np.sqrt(self.weights)
        falls = np.maximum(points.at(self.shape.samples.y).logs - here.logs, 0)
        largest = np.sqrt(2 * falls) + 1 + np.abs(beyond) * np.sqrt(self.weights)
        return np.asarray(np.clip(plain, -largest, largest))

    def _less_errors(self) -> Reals:
        """Return the residuals, less what the errors of the apparatus explain."""
        if not (gaussian := self._of_points.gaussian[0]).size:
            return self.residuals
        left = (gaussian - self.responses(gaussian) @ self.jacobian) * np.sqrt(self.weights)
        _, sizes, modes = np.linalg.svd(left, full_matrices=False)
        shares = 1 - 1 / np.sqrt(1 + sizes**2)
        return np.asarray(self.residuals - shares * (modes @ self.residuals) @ modes)

    def _flat_total(self) -> float:
        samples = self.shape.samples

        def flat(levels: Reals) -> tuple[Reals, Reals]:
            return levels * np.ones(len(samples.x)), np.ones((len(levels), 1, len(samples.x)))

        landscape = Landscape(self.points, flat, np.array([[-np.inf], [np.inf]]))
        start = samples.mean(samples.y).reshape(1, 1)
        return float(landscape.climb(start, np.ones((1, 1), dtype=bool), 1e-2)[1][0])

    def _differs(self, solution: Solution, others: list[Solution]) -> bool:
        rows = np.array([each.parameters for each in (solution, *others)])
        own, *curves = self._landscape.curves(rows)[0]
        return bool(((curves - own) ** 2 @ self.weights).min() > _SAME_CURVE)

    def _profile(self, miss: float) -> Reals | None:
        """Find the intervals, which span the rivals too. Return a better place, if one was seen."""
        top = self._solutions[0].total
        strides = np.array([each.stride for each in self.ranges])
        sigmas = -float(ndtri(miss / 2))
        summit = Summit(self.best, top, self.covariance, strides, self.ends)
        (low, high), highest, total = profiles(self._landscape, summit, sigmas)
        for rival in self.rivals(miss):
            jacobian = self._landscape.curves(rival.parameters[None])[1][0]
            reach = sigmas * np.sqrt(np.diag(covariance_of(jacobian, self.weights)))
            low = np.maximum(np.minimum(low, rival.parameters - reach), self.ends[0])
            high = np.minimum(np.maximum(high, rival.parameters + reach), self.ends[1])
        # Where the points leave a direction open, the variance says nothing.
        sigma = np.minimum(np.sqrt(np.diag(self.covariance)), high - low)
        value = np.clip(self.best, *self.ends)
        determined = np.ones((1, len(value)), dtype=bool)
        self._intervals[miss] = Intervals(
            value[None], sigma[None], low[None], high[None], determined
        )
        return highest if total > top + _HIGHER else None
