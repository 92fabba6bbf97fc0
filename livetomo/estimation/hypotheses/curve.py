"""The hypothesis of a curve: along a sweep, one observable follows a shape with a few unknowns."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from livetomo.checks.scatter import Scatter
from livetomo.config.curve import CurveModel
from livetomo.config.stop import StopRule
from livetomo.core.arrays import Integers, Reals
from livetomo.estimation.budget import ErrorBudget
from livetomo.estimation.effects.advice import best_shares
from livetomo.estimation.fits import Solver
from livetomo.estimation.hypotheses.curve_fit import CLEAR_SCATTER, CurveFit
from livetomo.estimation.hypotheses.curve_points import CurvePoints
from livetomo.estimation.hypotheses.curve_wording import fit_notices, misfit_notice
from livetomo.estimation.pools import Pooling
from livetomo.maxlike.curves.starts import Samples
from livetomo.results.answers import Advice, Sweep
from livetomo.results.budget import Budget
from livetomo.results.curve import Band, Curve, Parameter
from livetomo.results.notice import Notice
from livetomo.results.tube import Tube

_DRAWN = 200, 2000  # the fewest and the most values of a band
_DRAWN_IN_A_PERIOD = 24


class CurveThrough:
    """The curve through one group's sweep."""

    def __init__(self, pooling: Pooling, solver: Solver, model: CurveModel) -> None:
        self.points = CurvePoints(pooling, solver, model.observable)
        self._model = model
        self._miss = 1 - pooling.config.level
        # From the latest estimate:
        self._fit: CurveFit | None = None
        self._budget: ErrorBudget | None = None
        self._swept = ""  # the name, with its unit
        self._latest: tuple[int, Curve, list[Notice]] | None = None

    def estimate(
        self, sweep: Sweep | None, numbers: Integers, of_points: ErrorBudget, *, is_final: bool
    ) -> tuple[Curve, list[Notice]]:
        """The sweep's points have these `numbers`, and share the budget `of_points`."""
        records = int(sweep.records.sum()) if sweep else 0
        if is_final or not self._latest or self._latest[0] != records:
            self._fit = self._budget = None
            self._latest = records, *self._estimate(sweep, numbers, of_points)
        return self._latest[1:]

    def tube_at_level(self, name: str, miss: float) -> Tube | None:
        """Return one parameter of the latest estimate at another confidence level."""
        if not (self._latest and self._fit and self._budget):
            return None
        parameters, budget = _reported(self._fit, self._budget.of_row(0, self._fit, miss))
        return replace(self._latest[1], parameters=parameters, budget=budget).tube(name)

    def advice(self, rule: StopRule) -> Advice | None:
        """Share the next shots among the swept values, for the parameters that a rule aims at."""
        widths = {k: w for k, w in rule.widths_to_reach.items() if k in self._model.names}
        if not (widths and (fit := self._fit) and self._budget):
            return None
        sigmas = np.sqrt(np.diag(fit.covariance))
        aims = np.zeros((len(widths), len(sigmas)))
        for aim, (name, width) in zip(aims, widths.items(), strict=True):
            k = fit.names.index(name)
            size = abs(fit.best[k])
            is_rate = fit.shape.has_rate and name == "time"
            aim[k] = sigmas[k] / width / (size if name in rule.relative else size ** (2 * is_rate))
        slopes = (fit.jacobian.T * sigmas)[..., None]
        for_a_shot = fit.weights / np.maximum(fit.points.lines.weights.sum(axis=1), 1.0)
        # Near a pure state a shot tells most, but that is gone with the least error of the readout.
        for_a_shot = np.minimum(for_a_shot, 4 * for_a_shot.min())
        shares = best_shares(for_a_shot[:, None, None] * slopes * slopes.swapaxes(1, 2), aims)
        swept = [{self._swept: value} for value in fit.shape.samples.x.tolist()]
        return Advice([{} for _ in swept], shares, swept)

    def _estimate(
        self, sweep: Sweep | None, numbers: Integers, of_points: ErrorBudget
    ) -> tuple[Curve, list[Notice]]:
        model = self._model
        if sweep is None or len(sweep.axes) != 1:
            carried = "two" if sweep else "none"
            message = f"The curve needs one swept parameter, but the records carry {carried}."
            return self.unknown(sweep), [Notice("curve", message)]
        ((name, x),) = sweep.axes.items()
        (self._swept,) = sweep.titles
        if not model.is_along(name):
            message = f"The curve is written in {model.variable}, but the sweep is of {name}."
            return self.unknown(sweep), [Notice("sweep", message)]
        rows, points, errors = self.points.telling(numbers)
        if len(rows) < max(len(model.names), 2):
            message = (
                f"The curve is undetermined: it has {len(model.names)} unknowns, and "
                f"{model.observable} is measured at only {len(rows)} of the sweep's points."
            )
            return self.unknown(sweep), [Notice("curve", message)]

        samples = Samples(x[rows], points.estimates(), points.lines.sizes)
        fit = CurveFit(model.shape(samples, points.span), points, errors, self._miss)
        if not fit.is_finite:
            message = "The curve is not finite at every point. Check curve.shape and curve.start."
            return self.unknown(sweep), [Notice("curve-misfit", message)]
        residuals = np.full(len(x), np.nan)
        residuals[rows] = fit.residuals
        scatter = fit.verdict.scatter
        ratio = scatter.ratio if scatter.expected else math.nan
        curve = replace(self.unknown(sweep), residuals=residuals, scatter=ratio)
        alarms = [misfit_notice(fit, model, sweep)] if fit.verdict.fault else []
        if not fit.has_signal:
            message = (
                f"The curve is undetermined: a constant {model.observable} fits as well. Take more "
                "shots, or sweep another range."
            )
            return curve, alarms or [Notice("curve", message)]

        self._fit = fit
        self._budget = budget = self._budget_of(fit, of_points)
        parameters, parts = _reported(fit, budget)
        band = self._band(fit, max(budget.scatters.values(), key=self._inflation))
        curve = replace(curve, parameters=parameters, budget=parts, band=band, alias=fit.alias)
        return curve, [*alarms, *fit_notices(fit, curve, self._miss)]

    def _budget_of(self, fit: CurveFit, of_points: ErrorBudget) -> ErrorBudget:
        """The scatter is that about the curve, or between visits if that is clear and larger."""
        name = self._model.observable
        visits = of_points.scatters.get(name, Scatter())
        of_visits = [visits] if visits.sigmas > CLEAR_SCATTER else []
        largest = [max([*own, *of_visits], key=self._inflation) for own in fit.scatters()]
        budget = ErrorBudget(fit, self._miss, dict(zip(fit.names, largest, strict=True)))
        # Of a bounded error, only its size in the mixture is known. It may shift or stretch.
        about_middle = (fit.values - fit.points.ends.mean()) / fit.points.span
        patterns = np.array([np.ones(len(fit.values)), 2 * about_middle])
        for source, _, margins in of_points.bounded:
            margin = margins[:, of_points.fit.names.index(name)].max()
            budget.allow_for(source, fit.responses(margin * patterns)[None])
        return budget

    def _inflation(self, scatter: Scatter) -> float:
        return scatter.inflation(self._miss)

    def _band(self, fit: CurveFit, scatter: Scatter) -> Band:
        samples = fit.shape.samples
        crossings = np.count_nonzero(np.diff(fit.values > fit.values.mean()))
        periods = fit.best[fit.names.index("frequency")] * samples.span if fit.shape.band else 0
        count = np.clip(_DRAWN_IN_A_PERIOD * max(periods, crossings / 2), *_DRAWN)
        x = np.linspace(samples.x[0], samples.x[-1], int(count))
        covariance = fit.covariance * self._inflation(scatter)
        if fit.errors:
            errors = np.hstack([fit.errors.gaussian, fit.errors.one_sided / 2])[0]
            covariance = covariance + errors.T @ errors
        with np.errstate(all="ignore"):
            (value,), (slopes,) = fit.shape.at(fit.best[None], x)
            variances = (slopes * (covariance @ slopes)).sum(axis=0)
            reach = -ndtri(self._miss / 2) * np.sqrt(variances.clip(0))
        return Band(x, value, value - reach, value + reach)

    def unknown(self, sweep: Sweep | None) -> Curve:
        """Return the curve of which nothing is known."""
        model = self._model
        unit = next(iter(sweep.units.values())) if sweep else ""
        parameters = {
            name: Parameter(
                math.nan, math.nan, 0 if name in model.positive else -math.inf, math.inf
            )
            for name in model.names
        }
        band = Band(*np.zeros((4, 0)))
        residuals = np.full(len(sweep.records) if sweep else 0, np.nan)
        shape = model.observable, model.written
        return Curve(*shape, parameters, model.units(unit), {}, band, residuals, math.nan)


def _reported(fit: CurveFit, budget: ErrorBudget) -> tuple[dict[str, Parameter], dict[str, Budget]]:
    """Turn tubes that end with the search into open ones, and a rate into a time."""
    tubes, budgets = budget.tubes()
    parameters = {}
    parts: dict[str, Budget] = {}
    for (name, tube), searched in zip(tubes.items(), fit.ranges, strict=True):
        value, sigma, low, high, plain_low, plain_high = (float(part[0]) for part in tube)
        sigma *= (high - low) / max(plain_high - plain_low, 1e-300)
        is_lost = low <= searched.low and high >= searched.high
        is_beyond = not searched.low < value < searched.high
        low = searched.below if low <= searched.low else low
        high = searched.above if high >= searched.high else high
        if fit.shape.has_rate and name == "time":
            value, sigma = 1 / value, sigma / value**2
            low, high = 1 / high, (1 / low if low else math.inf)
        if is_lost or is_beyond:
            value = sigma = math.nan
        parameters[name] = Parameter(value, sigma, low, high)
        if math.isfinite(value + high - low):
            parts[name] = _scaled(budgets, name, (high - low) / 2)
    return parameters, parts


def _scaled(budgets: Mapping[str, Budget], name: str, half_width: float) -> Budget:
    shares: Reals = np.array(budgets[name]) / np.maximum(sum(budgets[name]), 1e-300)
    return Budget(*half_width * shares)
