"""What the user is told of a curve's fit."""

import math

import numpy as np

from livetomo.config.curve import CurveModel
from livetomo.estimation.hypotheses.curve_fit import CurveFit
from livetomo.results.answers import Sweep
from livetomo.results.curve import Curve
from livetomo.results.notice import Notice

_CLEAR = 3.0  # sigmas of scatter
_NEAR_ALIAS = 3.0  # times the frequency, which then has fewer than four points in a period
_NEIGHBOURS = 5  # points, over which the residuals' squares are summed to find the worst place


def misfit_notice(fit: CurveFit, model: CurveModel, sweep: Sweep) -> Notice:
    ((name, unit),) = sweep.units.items()
    window = np.hanning(min(_NEIGHBOURS, len(fit.residuals)) + 2)[1:-1]
    worst = np.convolve(fit.residuals**2, window, "same").argmax()
    place = f"{name} = {fit.shape.samples.x[worst]:.6g} {unit}".rstrip()
    remedy = "another curve.start or shape" if model.formula else "another curve.shape"
    message = (
        f"The curve does not fit {model.observable}: its residuals {fit.verdict.fault}, with "
        f"{fit.verdict.scatter.ratio:,.1f} times the variance of shot noise, most of all near "
        f"{place}. Look at them, and try {remedy}."
    )
    return Notice("curve-misfit", message)


def fit_notices(fit: CurveFit, curve: Curve, miss: float) -> list[Notice]:
    return [
        *_scatter(fit),
        *_rivals(fit, curve, miss),
        *_alias(fit, curve),
        *_one_sided(curve),
    ]


def _scatter(fit: CurveFit) -> list[Notice]:
    scatter, fault, has_pattern = fit.verdict
    if fault or not (has_pattern or scatter.sigmas > _CLEAR):
        return []
    shared = (
        ", and neighbours share it: slow noise, or a shape that is not quite right" * has_pattern
    )
    message = (
        f"The points scatter about the curve with {scatter.ratio:.1f} times the variance of shot "
        f"noise{shared}. The tubes of its parameters allow for that."
    )
    return [Notice("scatter", message)]


def _quantity(curve: Curve, name: str, value: float) -> str:
    return f"{value:.6g} {curve.units[name]}".rstrip()


def _rivals(fit: CurveFit, curve: Curve, miss: float) -> list[Notice]:
    if not (rivals := fit.rivals(miss)):
        return []
    other = rivals[0].parameters
    distances = np.abs(other - fit.best) / np.sqrt(np.diag(fit.covariance))
    k = fit.names.index("frequency") if fit.shape.band else int(distances.argmax())
    name = fit.names[k]
    value = 1 / other[k] if fit.shape.has_rate and name == "time" else other[k]
    message = (
        f"A second solution fits as well, with {name} = {_quantity(curve, name, value)}. It may be "
        "an alias. The tubes span both. Add points between those of the sweep."
    )
    return [Notice("second-solution", message)]


def _alias(fit: CurveFit, curve: Curve) -> list[Notice]:
    """Every even sweep has aliases. Only a near one is worth a warning."""
    band = fit.shape.band
    if band is None or curve.alias is None:
        return []
    if curve.alias > _NEAR_ALIAS * fit.best[fit.names.index("frequency")]:
        return []
    message = (
        f"With even steps, the alias frequency = {_quantity(curve, 'frequency', curve.alias)} fits "
        f"just as well. It is taken to lie between {band.low:.6g} and {band.high:.6g}; if not, "
        "give curve.start a frequency, or take uneven steps."
    )
    return [Notice("alias", message)]


def _one_sided(curve: Curve) -> list[Notice]:
    if curve.shape != "decay" or math.isfinite((time := curve.parameters["time"]).high):
        return []
    message = (
        f"The decay may be far slower than the sweep: time is above "
        f"{_quantity(curve, 'time', float(f'{time.low:.3g}'))}, with no upper bound. Sweep further."
    )
    return [Notice("curve", message)] if time.low > 0 else []
