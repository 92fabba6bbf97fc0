"""The errors of rates and shares that lie near zero, from the likelihood along each.

If N shots show no error, its likelihood is exp(-N chance). That has no peak, and its curvature
would give an error of 1 / sqrt(N) in place of 1 / N. If they show a few, it has a long tail. So
each such number is given the mean square distance from its fitted value that its likelihood has.
"""

import numpy as np

from livetomo.core.arrays import Reals
from livetomo.kinds.learned.scoring import Fit, Sample, log_densities, summed_scores
from livetomo.maxlike.climbing import principal_axes

_NEAR = 0.1  # a relative error, beyond which zero is near
_ROUNDS = 2  # each number's error depends a little on the others'
_STEP = 1e-3  # of a logarithm
_POINTS = 32
_REACH = 9.0  # the fall in log-likelihood at which the tail ends


def error_axes(fit: Fit, sample: Sample) -> Reals:
    """Return F, with F F^T the covariance of the fit's vector. `sample` is what was fitted."""
    gradient, information = summed_scores(fit.ansatz, fit.vector, sample)
    precision = information + np.diag(fit.ansatz.open_precisions(fit.vector, information))
    logs = log_densities(fit.guess, sample)
    bounded = fit.ansatz.bounded_logarithms(fit.vector)
    added = np.zeros(len(bounded))  # to the precision of each
    for k in np.tile(np.arange(len(bounded)), _ROUNDS):
        own = np.outer(bounded[k], bounded[k])
        others = precision - added[k] * own
        axes = _axes(others)
        variance = float(np.sum((bounded[k] @ axes) ** 2))
        if variance < _NEAR**2:
            continue
        # Along it, all other numbers keep to their best values.
        direction = axes @ (bounded[k] @ axes) / variance
        step = _STEP / np.abs(direction).max()
        scores = (
            log_densities(fit.ansatz.guess(fit.vector + step * direction), sample) - logs
        ) / step
        slope = float(gradient[bounded[k].argmax()])
        added[k] = 1 / _mean_square(scores, sample.weights, slope, variance) - 1 / variance
        precision = others + added[k] * own
    return _axes(precision)


def _axes(precision: Reals) -> Reals:
    sizes, axes, scales = principal_axes(precision)
    # Adding a constant to all logs of some shares changes nothing; rounding must not either.
    return np.asarray(axes / scales[:, None] / np.sqrt(np.maximum(sizes, 1e-9)))


def _mean_square(scores: Reals, weights: Reals, slope: float, variance: float) -> float:
    """Return that of a relative change t, from -1 up. A shot's density goes as 1 + t * its score.

    The `slope` and the `variance` at t = 0 are given, since they allow for the other numbers.
    """

    def log_likelihood(change: float) -> float:
        gains = np.maximum(change * scores, 0)
        long_tail = weights @ (np.log1p(gains) - gains + gains**2 / 2)
        return float(slope * change - change**2 / variance / 2 + long_tail)

    sigma = variance**0.5
    end = min(sigma, 1 / max(-slope, 1e-300))
    while end < 8 * sigma and log_likelihood(end) > -_REACH:
        end *= 1.5
    edges = np.linspace(max(-1.0, -5 * sigma), end, _POINTS + 1)
    changes = (edges[1:] + edges[:-1]) / 2
    logs = np.array(list(map(log_likelihood, changes)))
    return float(np.average(changes**2, weights=np.exp(logs - logs.max())))
