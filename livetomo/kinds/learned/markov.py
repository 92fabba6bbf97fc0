"""A readout of levels as a hidden Markov model, whose cost is in proportion to a record's length.

In a trace, a hidden state is a level, or the age of the last jump into it. After a jump from a to b
at the time s, the signal is that of a linear resonator or filter:

    mean_b(t) + (mean_a(s) - mean_b(s)) exp(-r (t - s))

A further jump cuts that transient short. The noise is whitened by a short autoregression. A shot
without a time axis has a state for each blob, and a row of them on the way between two levels.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from livetomo.core.arrays import Complexes, Integers, Reals
from livetomo.kinds.learned.levels import Levels

LAGS = 3  # segments that enter one whitened value
_GAUSS_POINTS = 0.5 + np.array([-1, 1]) / 12**0.5  # stand in for a time that is even from 0 to 1
_ON_THE_WAY = 8  # states between two levels
_ON_THE_WAY_OF_COUNTS = 16


class HiddenMarkov(NamedTuple):
    """The hidden Markov model of a readout's segments.

    Signals are complex, I + iQ. A covariance is (II, IQ, QQ).
    """

    is_counts: bool
    channels: int
    level_of: Integers  # (states,)
    entry: Reals  # (levels, states): the first segment's state, given the level as it begins
    transitions: Reals  # (states, states), from one segment to the next
    whitening: Reals  # (segments, LAGS): the weights of this segment, and of earlier ones
    means: Complexes  # (segments, states), whitened
    covariances: Reals  # (segments, states, 3)
    # Any segment may instead be an outlier, from a broad Student law:
    outliers: float
    centres: Complexes  # (segments,)
    width: float


def hidden_markov(levels: Levels) -> HiddenMarkov:
    traces = levels.traces() @ np.array([1, 1j])[: levels.channels]
    c = levels.covariances
    noise = c[:, [0, 0, -1], [0, -1, -1]] * (1, levels.channels - 1, 1)
    whitening = _whitening(levels.correlations, levels.segments)
    states = (
        _of_trace(levels, traces, noise, whitening)
        if levels.is_trace
        else _of_shot(levels, traces[:, 0], noise)
    )
    centre = 0.0 if levels.is_counts else traces.mean()
    spread = np.mean(np.abs(traces - centre) ** 2) + (
        10.0 if levels.is_counts else noise[:, 0].mean()
    )
    level_of, entry, transitions, means, covariances = states
    return HiddenMarkov(
        levels.is_counts,
        levels.channels,
        level_of,
        entry,
        transitions,
        whitening,
        means,
        covariances,
        float(levels.outliers),
        centre * whitening.sum(axis=1) + 0j,
        3 * math.sqrt(spread),
    )


def total_separations(levels: Levels) -> Reals:
    """Return how many noise widths apart a matched filter would see the levels, with no jumps."""
    centres = levels.in_noise_widths(np.tensordot(levels.shares(), levels.traces(), axes=1))
    weights = _whitening(levels.correlations, levels.segments)
    now = np.arange(levels.segments)
    white = sum(weights[:, lag, None] * centres[:, np.maximum(now - lag, 0)] for lag in range(LAGS))
    return np.asarray(np.linalg.norm(np.asarray(white)[:, None] - white, axis=(2, 3)))


def evolution(rates: Reals, time: float) -> Reals:
    """Return the chances (from, to) of the levels after some time.

    All terms are positive, so a small chance keeps its digits. SciPy's `expm` would also wake the
    threads of BLAS, which costs a hundred times more than the sum.
    """
    leaving = rates.sum(axis=1)
    halvings = max(math.frexp(8 * time * leaving.max())[1], 0)
    step = (rates + np.diag(leaving.max() - leaving)) * time / 2**halvings
    total = identity = np.eye(len(rates))
    for order in range(9, 0, -1):
        total = identity + step @ total / order
    return np.linalg.matrix_power(total / total.sum(axis=1, keepdims=True), 2**halvings)


States = tuple[Integers, Reals, Reals, Complexes, Reals]


def _of_shot(levels: Levels, means: Complexes, noise: Reals) -> States:
    """A jump at an even time during the shot leaves its mean anywhere between two levels'."""
    shares = levels.shares()
    source, target = _pairs(levels.count)
    centres = shares @ means
    widths = shares @ noise
    steps = _ON_THE_WAY_OF_COUNTS if levels.is_counts else _ON_THE_WAY
    edges = np.linspace(0, 1, steps + 1) * np.ones((len(source), 1))
    if levels.is_counts:  # closer together at the dark end, where the Poisson law is narrow
        a = np.sqrt(centres[source, None].real)
        b = np.sqrt(centres[target, None].real)
        edges = edges * (2 * a + edges * (b - a)) / (a + b)
    way = (edges[:, 1:] + edges[:, :-1]) / 2
    lengths = np.diff(edges)
    gaps = (centres[target] - centres[source])[:, None]
    between = centres[source, None] + way * gaps
    blurred = widths[source, None] + way[..., None] * (widths[target] - widths[source])[:, None]
    blurred = blurred + _outer(gaps * lengths) / 12
    leaving = levels.rates / np.maximum(levels.rates.sum(axis=1, keepdims=True), 1)
    on_the_way = np.zeros((levels.count, *way.shape))
    on_the_way[source, np.arange(len(source))] = leaving[source, target, None] * lengths
    staying = shares * (1 - leaving.sum(axis=1, keepdims=True))
    entry = np.hstack([staying, on_the_way.reshape(levels.count, -1)])
    return (
        np.append(levels.owners, np.repeat(target, steps)),
        entry,
        np.zeros((entry.shape[1],) * 2),
        np.append(means, between)[None],
        np.vstack([noise, blurred.reshape(-1, 3)])[None],
    )


def _of_trace(levels: Levels, traces: Complexes, noise: Reals, whitening: Reals) -> States:
    count, segments = traces.shape
    source, target, position, age, following = _transients(count, levels.positions, levels.ages)
    level_of = np.append(np.arange(count), target)
    chances = evolution(levels.rates, 1.0)
    entry = np.zeros((count, len(level_of)))
    entry[source, count + np.arange(len(age))] = (
        (age == 0) * chances[source, target] / levels.positions
    )
    transitions = entry[level_of]
    transitions[np.arange(len(level_of)), following] = np.diag(chances)[level_of]
    entry[range(count), range(count)] = np.diag(chances)

    # The axes are (time of the jump, lag, segment, transient state).
    lag = np.arange(LAGS)[:, None, None]
    now = np.arange(segments)[:, None]
    then = np.maximum(now - lag, 0)
    age_then = age - lag
    rate = 1 / max(float(levels.response), 1e-12) + 1j * levels.detunings[target]
    gaps = (traces[source] - traces[target]).T
    at_jump = (np.maximum(now - age, 0), np.arange(len(age)))
    # Not for counts, whose mean must stay above zero.
    slopes = (
        np.gradient(gaps, axis=0, edge_order=2)
        if segments > 2 and not levels.is_counts
        else 0 * gaps
    )
    time = (position + _GAUSS_POINTS[:, None, None, None]) / levels.positions
    left = _remainder(rate, time, age_then, gaps[at_jump], slopes[at_jump])
    weights = whitening.T[..., None]
    steady = (weights * traces[np.arange(count), then]).sum(axis=0)
    early, late = (
        weights * np.where(age_then < 0, traces[source, then], traces[target, then] + left)
    ).sum(axis=1)
    # The jump's time within its part of the segment is unknown, which widens the noise.
    jitter = _outer(late - early) / 4
    mixed = np.where((age == 0)[:, None], (noise[source] + noise[target]) / 2, noise[target])
    return (
        level_of,
        entry,
        transitions,
        np.hstack([steady, (early + late) / 2]),
        np.hstack([np.broadcast_to(noise, (segments, count, 3)), mixed + jitter]),
    )


def _remainder(
    rate: Complexes, time: Reals, age: Integers, gap: Complexes, slope: Complexes
) -> Complexes:
    """Return what is left of the old level in a segment's mean, beyond the new one.

    The jump came `age` segments earlier, at this `time` within its segment. There, the levels
    differ by `gap` in the mean, and that changes by `slope` from one end to the other.
    """
    before = time * (gap + slope * (time - 1) / 2)
    at_jump = gap + slope * (time - 0.5)
    first = 1 - np.exp(-rate * (1 - time))
    later = np.exp(-rate * (np.maximum(age, 1) - time)) * (1 - np.exp(-rate))
    return np.asarray(before * (age == 0) + at_jump * (np.where(age == 0, first, later) / rate))


@cache
def _pairs(count: int) -> tuple[Integers, ...]:
    return np.nonzero(~np.eye(count, dtype=bool))


@cache
def _transients(count: int, positions: int, ages: int) -> tuple[Integers, ...]:
    """Return each transient's source, target, position and age, and what follows every state."""
    pair, position, age = np.indices((count * (count - 1), positions, ages)).reshape(3, -1)
    source, target = (levels[pair] for levels in _pairs(count))
    older = np.where(age < ages - 1, count + 1 + np.arange(len(age)), target)
    return source, target, position, age, np.append(np.arange(count), older)


def _outer(z: Complexes) -> Reals:
    return np.stack([z.real**2, z.real * z.imag, z.imag**2], axis=-1)


def _whitening(correlations: Reals, segments: int) -> Reals:
    """Return Levinson's rows, which keep the variance. The first segments have a shorter past."""
    rows = np.zeros((segments, LAGS))
    row = np.ones(1)
    rows[:, 0] = 1.0
    for order, partial in enumerate(correlations, start=1):
        longer = np.append(row, 0.0)
        row = (longer - partial * longer[::-1]) / math.sqrt(1 - partial**2)
        rows[order:, : order + 1] = row
    return rows
