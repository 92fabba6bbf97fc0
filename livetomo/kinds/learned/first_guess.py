"""Find places to start from: the carrier's frequency, and where the levels lie."""

import warnings
from dataclasses import replace

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.optimize import linear_sum_assignment

from livetomo.core.arrays import Array, Integers, Reals
from livetomo.kinds.learned.ansatz import Guess, Intent
from livetomo.kinds.learned.levels import Levels, interpolation
from livetomo.kinds.learned.markov import LAGS
from livetomo.kinds.learned.scoring import Sample

MAX_KNOTS = 48
_LEAST_CYCLES = 3.0  # in a record; a slower carrier is followed by the mean traces
_SHOTS = 5000
_MAD = 1.4826  # a Gaussian's width over its median deviation


def carrier(records: Array, which: Integers) -> float:
    """Return the cycles in a sample at which the records (n, samples, sources) differ most."""
    rows = np.random.default_rng(0).permutation(len(records))[
        : max(4_000_000 // records[0].size, 50)
    ]
    traces = records[rows].astype(float) @ np.array([1, 1j])[: records.shape[2]]
    which = which[rows]
    sizes = np.abs(traces - np.median(traces.real)).max(axis=1)
    is_usual = sizes <= 3 * np.median(sizes)
    traces = traces[is_usual] - traces[is_usual].mean(axis=0)
    which = which[is_usual]
    if len(np.unique(which)) > 1:
        traces = np.array(
            [traces[which == k].mean(axis=0) * (which == k).sum() ** 0.5 for k in np.unique(which)]
        )
    pattern = traces[np.linalg.norm(traces, axis=1).argmax()]
    for _ in range(20):  # towards the first principal component
        pattern = traces.T @ (traces.conj() @ pattern)
        pattern /= np.linalg.norm(pattern) + 1e-300
    powers = np.abs(np.fft.fft(pattern, 16 * len(pattern))) ** 2
    cycles = np.fft.fftfreq(len(powers))[powers.argmax()]
    stands_out = powers.max() > 0.15 * len(pattern)  # of one pure tone's, which is len(pattern)
    if not stands_out or abs(cycles) * len(pattern) < _LEAST_CYCLES:
        return 0.0
    return float(cycles if records.shape[2] == 2 else abs(cycles))


def second_tone(records: Array, which: Integers, cycles: float) -> float:
    """Return the cycles in a sample of another tone at which the preparations differ, or 0."""
    labels = np.unique(which)
    means = np.array([records[which == k][:_SHOTS].mean(axis=0, dtype=float) for k in labels])
    traces = (means - means.mean(axis=0)) @ np.array([1, 1j])[: records.shape[2]]
    samples = traces.shape[1]
    powers = (np.abs(np.fft.fft(traces * np.hanning(samples), 16 * samples)) ** 2).sum(axis=0)
    tones = np.fft.fftfreq(len(powers))
    if records.shape[2] == 1:
        tones = np.abs(tones)
    others = np.where(np.abs(tones - cycles) * samples > 2 * _LEAST_CYCLES, powers, 0.0)
    is_clear = others.max() > max(0.05 * powers.max(), 30 * np.median(powers))
    return float(tones[others.argmax()]) if is_clear else 0.0


def first_guesses(sample: Sample, count: int, *, is_trace: bool, is_counts: bool) -> list[Guess]:
    """Return one guess if the labels name every level, and several otherwise."""
    sample = sample.thinned(_SHOTS)
    data = sample.data[:, :1] if is_counts else sample.data
    even = 2 * np.sqrt(data + 3 / 8) if is_counts else data  # with the same noise at any level
    meant = np.array([-1 if each.level is None else each.level for each in sample.intents])
    meant = meant[sample.which]
    if set(range(count)) <= set(meant):
        candidates = [np.array([np.median(even[..., meant == k], axis=-1) for k in range(count)])]
        candidates += _clusters(even, count)[:1]  # for preparations that mostly fail
    else:
        candidates = _clusters(even, count)
    if len(data) > 1:  # levels that are steady, and may change many times in a record
        points = even.transpose(1, 0, 2).reshape(1, even.shape[1], -1)
        steady = _clusters(points[..., :: max(1, points.shape[2] // _SHOTS) | 1], count)
        candidates += [each.repeat(len(data), axis=1) for each in steady[:1]]
    return [_guess(sample, even, each, is_trace, is_counts) for each in candidates]


def _clusters(data: Reals, count: int) -> list[Reals]:
    """Return sets of centres (count, segments, channels): k-means's best, and lopsided ones."""
    points = data.reshape(-1, data.shape[2]).T
    middle = np.median(points, axis=0)
    distances = np.linalg.norm(points - middle, axis=1)
    points = points[distances <= 1.5 * np.quantile(distances, 0.98)] - middle
    axes = np.linalg.svd(points, full_matrices=False)[2][: count + 1]
    reduced = points @ axes.T
    found = []
    for seed in range(6):
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")  # an empty cluster only makes a poor candidate
            centres, labels = kmeans2(reduced, count, 15, minit="points", seed=seed)
        found.append((((reduced - centres[labels]) ** 2).sum(), seed, centres))
    sets = [min(found)[2] @ axes]
    for quantiles in (np.linspace(0.01, 0.6, count), np.linspace(0.4, 0.99, count)):
        sets.append(np.outer(np.quantile(reduced[:, 0], quantiles), axes[0]))
    return [(each + middle).reshape(count, *data.shape[:2]) for each in sets]


def _guess(sample: Sample, even: Reals, centres: Reals, is_trace: bool, is_counts: bool) -> Guess:
    count, segments, channels = centres.shape
    squares = ((even - centres[..., None]) ** 2).sum(axis=2)
    nearest = squares.sum(axis=1).argmin(axis=0)
    is_steady = np.ptp(centres, axis=1).max() == 0
    own = (
        centres[squares.argmin(axis=0), 0].swapaxes(1, 2)
        if is_steady
        else centres[nearest].transpose(1, 2, 0)
    )
    width = _MAD * np.median(np.abs(even - own)) or 0.3
    populations = np.ones((len(sample.intents), count))
    np.add.at(populations, (sample.which, nearest), 1.0)
    means = np.maximum(centres**2 / 4 - 3 / 8, 0.05) if is_counts else centres
    levels = Levels(
        segments=segments,
        is_trace=is_trace,
        is_counts=is_counts,
        owners=np.arange(count),
        means=means,
        covariances=np.tile(np.eye(channels) * (1.0 if is_counts else width**2), (count, 1, 1)),
        weights=np.ones(count),
        rates=(1 - np.eye(count)) * (0.3 if is_steady and segments > 1 else 0.02) / segments,
        correlations=np.zeros(0 if is_counts else min(LAGS, segments) - 1),
        response=np.array(0.5 if is_trace and not is_counts else 0.0),
        detunings=np.zeros(count),
        outliers=np.array(1e-3),
        assignment=np.eye(count),
    )
    levels = with_knots(levels, 1 if is_steady else min(segments, MAX_KNOTS))
    return in_order(
        Guess(levels, populations / populations.sum(axis=1, keepdims=True)),
        sample.intents,
        0 * centres[0, 0],
    )


def with_knots(levels: Levels, knots: int) -> Levels:
    """Return the levels with their mean traces drawn through so many points."""
    means = np.linalg.pinv(interpolation(knots, levels.segments)) @ levels.traces()
    return replace(levels, means=np.maximum(means, 0.01) if levels.is_counts else means)


def in_order(guess: Guess, intents: list[Intent], origin: Reals) -> Guess:
    """Name the levels as the preparations say, and else by falling signal.

    The signal of I and Q is their distance from `origin`. There must be one blob for each level.
    """
    levels, populations = guess
    traces = levels.traces()
    signal = traces[..., 0] if levels.channels == 1 else np.linalg.norm(traces - origin, axis=-1)
    ranks = np.argsort(np.argsort(-signal.mean(axis=1)))
    merits = -1e-6 * (np.arange(levels.count)[:, None] - ranks) ** 2
    for intent, found in zip(intents, populations, strict=True):
        if intent.stated is not None:
            merits += np.outer(intent.stated, found)
        elif intent.level is not None:
            merits[intent.level] += found
    order = linear_sum_assignment(merits, maximize=True)[1]
    ordered = replace(
        levels,
        means=levels.means[order],
        covariances=levels.covariances[order],
        rates=levels.rates[np.ix_(order, order)],
        detunings=levels.detunings[order],
    )
    return Guess(ordered, populations[:, order])
