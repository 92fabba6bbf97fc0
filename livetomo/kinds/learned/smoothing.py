"""The levels along a trace, by the forward and the backward recursion of its hidden states."""

import numpy as np

from livetomo.core.arrays import Reals
from livetomo.kinds.learned.densities import Recursion
from livetomo.kinds.learned.markov import LAGS, HiddenMarkov


def _emissions(recursion: Recursion, data: Reals) -> Reals:
    """Return each segment's density (segments, n, states), as the kernel of `densities` has it."""
    whitened = np.zeros((len(data), 2, data.shape[2]))
    for lag in range(min(LAGS, len(data))):
        whitened[lag:, : data.shape[1]] += (
            recursion.whitening[lag:, lag, None, None] * data[: len(data) - lag]
        )
    u, v = whitened.swapaxes(0, 1)
    powers = np.stack([np.ones_like(u), u, v, u * u, u * v, v * v], axis=-1)
    height, a, centre_u, b, centre_v = recursion.floors.T[..., None]
    floor = height / (1 + a * (u - centre_u) ** 2 + b * (v - centre_v) ** 2) ** 2
    return np.asarray(np.exp2(powers @ recursion.exponents.swapaxes(1, 2)) + floor[..., None])


def follow_levels(
    model: HiddenMarkov, recursion: Recursion, data: Reals, populations: Reals
) -> tuple[Reals, Reals]:
    """Return the chance of each level at each segment's end, (n, segments, levels).

    The first is given the record so far, and the second given the whole.
    """
    emissions = _emissions(recursion, data)
    visible = populations.shape[1]
    owners = model.level_of[:, None] == np.arange(visible)
    forward = np.empty_like(emissions)
    ahead = populations @ recursion.entries[0, :visible]
    for segment, emission in enumerate(emissions):
        forward[segment] = ahead * emission / (ahead * emission).sum(axis=1, keepdims=True)
        ahead = forward[segment] @ model.transitions
    backward = np.ones_like(emissions)
    for segment in reversed(range(len(emissions) - 1)):
        later = (emissions[segment + 1] * backward[segment + 1]) @ model.transitions.T
        backward[segment] = later / later.sum(axis=1, keepdims=True)
    filtered, smoothed = ((each @ owners).swapaxes(0, 1) for each in (forward, forward * backward))
    return filtered / filtered.sum(axis=2, keepdims=True), smoothed / smoothed.sum(
        axis=2, keepdims=True
    )
