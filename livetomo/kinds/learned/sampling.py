"""Draw segments from the hidden Markov model's exact law."""

import numpy as np

from livetomo.core.arrays import Array, Reals
from livetomo.kinds.learned.markov import LAGS, HiddenMarkov
from livetomo.measurement.sampler import choose


def draw_segments(
    rng: np.random.Generator, model: HiddenMarkov, levels: Array, first: int = 0
) -> Reals:
    """Return (segments, channels, n) for records that are in these `levels` at segment `first`."""
    count = len(levels)
    segments = len(model.means)
    values = np.zeros((segments, count), dtype=complex)
    states = choose(rng, model.entry, levels)
    edges = np.pad(np.cumsum(np.maximum(model.transitions, 0), axis=1), [(0, 0), (1, 0)])
    for t in range(first, segments):
        if t > first:
            states = _next_states(rng, edges, states)
        white = _draw_white(rng, model, t, states)
        past = sum(model.whitening[t, lag] * values[t - lag] for lag in range(1, min(LAGS, t + 1)))
        values[t] = (white - past) / model.whitening[t, 0]
    return np.stack([values.real, values.imag][: model.channels], axis=1)


def _next_states(rng: np.random.Generator, edges: Reals, states: Array) -> Array:
    """As `choose`, given the cumulative chances of each state's moves. Most records stay put."""
    drawn = rng.random(len(states)) * edges[states, -1]
    moves = (drawn < edges.diagonal()[states]) | (drawn >= edges.diagonal(1)[states])
    states = states.copy()
    states[moves] = (edges[states[moves], 1:-1] <= drawn[moves, None]).sum(axis=1)
    return states


def _draw_white(rng: np.random.Generator, model: HiddenMarkov, t: int, states: Array) -> Array:
    means = model.means[t, states]
    a, b = rng.standard_normal((2, len(states)))
    is_outlier = rng.random(len(states)) < model.outliers
    stretch = model.width / np.sqrt(rng.chisquare(4 - model.channels, np.count_nonzero(is_outlier)))
    far = model.centres[t] + stretch * (a[is_outlier] + 1j * b[is_outlier] * (model.channels - 1))
    if model.is_counts:
        values = rng.poisson(means.real).astype(complex)
        values[is_outlier] = np.minimum(np.abs(np.rint(far.real)), 1e9)
        return values
    xx, xy, yy = model.covariances[t].T
    along = np.sqrt(xx)
    across = np.sqrt(np.maximum(yy - xy**2 / xx, 0))
    values = means + a * along[states]
    if model.channels > 1:
        values.imag += a * (xy / along)[states] + b * across[states]
    values[is_outlier] = far
    return np.asarray(values)
