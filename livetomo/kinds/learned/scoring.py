"""The likelihood of a readout's calibration shots, with its scores, for the climber."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Self

import numpy as np

from livetomo.core.arrays import Integers, Reals
from livetomo.core.cores import share_out, thread_count
from livetomo.kinds.learned.ansatz import Ansatz, Guess, Intent, Tie
from livetomo.kinds.learned.densities import Recursion, densities, recursion_of
from livetomo.kinds.learned.gradients import gradients, numbers_of
from livetomo.kinds.learned.markov import hidden_markov
from livetomo.maxlike.climbing import climb

STEP = 1e-5  # of a finite difference
_CHUNK = 8192
_GRADIENT_NUMBERS = 100_000  # at a time, so that they stay in the cache
_FEWEST_SHOTS = 32
_CELL = 1 / 8  # of the noise, in which single points are taken together


class Sample(NamedTuple):
    """Calibration shots, in the units of the guesses."""

    data: Reals  # (segments, 1 or 2, n)
    which: Integers  # the preparation of each
    weights: Reals
    intents: list[Intent]

    def part(self, rows: slice | Integers) -> Self:
        data = np.ascontiguousarray(self.data[..., rows])
        return self._replace(data=data, which=self.which[rows], weights=self.weights[rows])

    def thinned(self, most: int) -> Self:
        """Return at most so many, drawn at random but always alike."""
        if len(self.which) <= most:
            return self
        return self.part(np.sort(np.random.default_rng(0).permutation(len(self.which))[:most]))

    def merged(self, noise: float) -> Self:
        """Replace single points that lie far closer than the `noise` by their weighted mean."""
        cells = np.rint(np.clip(self.data[0] / (_CELL * noise), -1e7, 1e7)).astype(np.int64)
        keys = self.which
        for row in cells:
            keys = keys * (1 << 25) + row
        _, firsts, cell = np.unique(keys, return_index=True, return_inverse=True)
        weights = np.bincount(cell, self.weights).astype(float)
        means = [np.bincount(cell, self.weights * row) / weights for row in self.data[0]]
        return self._replace(data=np.array(means)[None], which=self.which[firsts], weights=weights)


class Fit(NamedTuple):
    ansatz: Ansatz
    vector: Reals
    log_likelihood: float  # with the priors
    left: float  # the log-likelihood still to gain

    @property
    def guess(self) -> Guess:
        return self.ansatz.guess(self.vector)


def log_densities(guess: Guess, sample: Sample) -> Reals:
    """Return the log of each shot's density."""
    (by_level,), log_factors = densities(_recursion(guess), sample.data)
    populations = guess.populations.T.take(sample.which, axis=1)
    return np.asarray(np.log((populations * by_level).sum(axis=0)) + log_factors)


def fit(
    start: Guess,
    sample: Sample,
    steps: int,
    tolerance: float,
    report: Callable[[], None],
    tie: Tie = None,
) -> Fit:
    """Take so many `steps` at most, until less than `tolerance` is left to gain."""
    ansatz = Ansatz(start._replace(levels=start.levels.resolved()), sample.intents, tie)
    objective = _Objective(ansatz, sample)
    point, _, _, left = climb(
        objective,
        objective.at(ansatz.start),
        most_steps=steps,
        tolerance=tolerance,
        report=lambda *_: report(),
    )
    return Fit(ansatz, point.values, point.total, left)


class _Point(NamedTuple):
    values: Reals
    total: float


class _Slopes(NamedTuple):
    gradient: Reals
    curvature: Reals

    @property
    def metric(self) -> Reals:
        """It lies between the curvature and a constant, to hold back what is hardly known too."""
        own = np.diag(self.curvature)
        return np.sqrt(own.mean() * own)


class _Objective:
    """The log-likelihood of a sample, with the priors, as a function of an ansatz's vector."""

    def __init__(self, ansatz: Ansatz, sample: Sample) -> None:
        self._ansatz = ansatz
        self._sample = sample

    def allows(self, values: Reals, step: Reals) -> bool:
        """The vector holds logarithms, and signals in units of their noise."""
        return bool(np.abs(step).max() < 2)

    def at(self, values: Reals) -> _Point:
        with np.errstate(all="ignore"):
            total = self._sample.weights @ log_densities(self._ansatz.guess(values), self._sample)
            total += self._ansatz.prior(values)[0]
        return _Point(values, float(total) if np.isfinite(total) else -np.inf)

    def slopes(self, point: _Point) -> _Slopes:
        gradient, information = summed_scores(self._ansatz, point.values, self._sample)
        _, prior_gradient, precision = self._ansatz.prior(point.values)
        return _Slopes(gradient + prior_gradient, information + np.diag(precision))


def summed_scores(ansatz: Ansatz, vector: Reals, sample: Sample) -> tuple[Reals, Reals]:
    """Return the sum of the shots' scores, and of their outer products."""
    here = ansatz.guess(vector)
    moved = [ansatz.guess(vector + step) for step in STEP * np.eye(len(vector))]
    recursion = _recursion(here)
    size = ansatz.readout_size
    numbers = numbers_of(recursion)
    slopes = np.empty((size, len(numbers)))
    for slope, guess in zip(slopes, moved, strict=False):
        slope[:] = (numbers_of(_recursion(guess)) - numbers) / STEP
    of_populations = (
        np.array([guess.populations - here.populations for guess in moved[size:]]) / STEP
    )
    at_once = max(_GRADIENT_NUMBERS // len(numbers) // _FEWEST_SHOTS, 1) * _FEWEST_SHOTS

    def of_chunk(rows: slice) -> tuple[Reals, Reals]:
        part = sample.part(rows)
        scores = np.empty((len(vector), len(part.which)))
        by_level = np.empty((here.populations.shape[1], len(part.which)))
        for first in range(0, len(part.which), at_once):
            some = slice(first, first + at_once)
            shots = part.part(some)
            populations = here.populations.T.take(shots.which, axis=1)
            by_numbers, by_level[:, some] = gradients(recursion, shots.data, populations)
            scores[:size, some] = slopes @ by_numbers
        for k, change in enumerate(of_populations, start=size):
            scores[k] = (change.T.take(part.which, axis=1) * by_level).sum(axis=0)
        return scores @ part.weights, (scores * part.weights) @ scores.T

    gradient = np.zeros(len(vector))
    information = np.zeros((len(vector), len(vector)))
    for sums, products in share_out(of_chunk, list(_chunks(len(sample.which))), thread_count()):
        gradient = gradient + sums
        information = information + products
    return gradient, information


def _chunks(count: int) -> Iterator[slice]:
    size = min(_CHUNK, max(-(-count // thread_count()), 1024))
    return (slice(first, first + size) for first in range(0, count, size))


def _recursion(guess: Guess) -> Recursion:
    return recursion_of(hidden_markov(guess.levels))
