"""Draw segments from the hidden Markov model's exact law."""

import numpy as np

from livetomo.arrays import Array, Reals
from livetomo.models.learned.markov import LAGS, HiddenMarkov
from livetomo.models.measurement import choose


def draw_segments(
    rng: np.random.Generator, model: HiddenMarkov, levels: Array, first: int = 0
) -> Reals:
    """Return (segments, channels, n) for records that are in these `levels` at segment `first`."""
    count, segments = len(levels), len(model.means)
    values = np.zeros((segments, count), dtype=complex)
    states = choose(rng, model.entry[levels])
    for t in range(first, segments):
        if t > first:
            states = choose(rng, model.transitions[states])
        white = _draw_white(rng, model, t, states)
        past = sum(model.whitening[t, lag] * values[t - lag] for lag in range(1, min(LAGS, t + 1)))
        values[t] = (white - past) / model.whitening[t, 0]
    return np.stack([values.real, values.imag][: model.channels], axis=1)


def _draw_white(rng: np.random.Generator, model: HiddenMarkov, t: int, states: Array) -> Array:
    means, (a, b) = model.means[t, states], rng.standard_normal((2, len(states)))
    is_outlier = rng.random(len(states)) < model.outliers
    stretch = model.width / np.sqrt(rng.chisquare(4 - model.channels, np.count_nonzero(is_outlier)))
    far = model.centres[t] + stretch * (a + 1j * b * (model.channels - 1))[is_outlier]
    if model.is_counts:
        values = rng.poisson(means.real).astype(complex)
        values[is_outlier] = np.minimum(np.abs(np.rint(far.real)), 1e9)
        return values
    xx, xy, yy = model.covariances[t, states].T
    across = np.sqrt(np.maximum(yy - xy**2 / xx, 0))
    values = (
        means + a * np.sqrt(xx) + 1j * (a * xy / np.sqrt(xx) + b * across) * (model.channels - 1)
    )
    values[is_outlier] = far
    return np.asarray(values)
