"""The error of all that was learnt, as the few combinations that can move an estimate."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from livetomo.core.arrays import Reals
from livetomo.kinds.learned.ansatz import Guess
from livetomo.kinds.learned.densities import densities, with_factorials
from livetomo.kinds.learned.levels import Levels
from livetomo.kinds.learned.markov import hidden_markov
from livetomo.kinds.learned.sampling import draw_segments
from livetomo.kinds.learned.scoring import STEP, Fit
from livetomo.kinds.learned.starts import Starts
from livetomo.measurement.sampler import choose

_MAX_ERRORS = 12
_LEFT_OUT = 0.02  # of the variance of any estimate that is tried
_SIMULATED_SEGMENTS = 100_000
_SIMULATED_SHOTS = 20_000


def slopes(fit: Fit, function: Callable[[Guess], Reals]) -> Reals:
    """Return the derivatives (values, vector) of a function of the guess."""
    here = function(fit.guess)
    steps = STEP * np.eye(len(fit.vector))
    return np.transpose([function(fit.ansatz.guess(fit.vector + s)) - here for s in steps]) / STEP


def leading_errors(fit: Fit, axes: Reals) -> Reals:
    """Return independent errors (k, vector) of one sigma, which leave little of any tube's out.

    An estimate depends on hundreds of numbers, but through few combinations of them. These are
    found from simulated shots of states near each level and between them, at early and late starts.
    Following takes some further errors for a drift, and so passes them on to the state.
    """
    influence = slopes(fit, _Estimates(fit.guess.levels)) @ axes
    sizes = np.linalg.norm(influence, axis=1, keepdims=True)
    influence /= sizes + 1e-3 * sizes.max() + 1e-300
    directions = np.linalg.svd(influence, full_matrices=False)[2][:_MAX_ERRORS]
    left_out = (influence**2).sum(axis=1, keepdims=True) - np.cumsum(
        (influence @ directions.T) ** 2, axis=1
    )
    count = np.count_nonzero(left_out.max(axis=0) > _LEFT_OUT) + 1
    return np.asarray(directions[:count] @ axes.T)


class _Estimates:
    """The populations that a guess finds in the same simulated shots, but for a constant."""

    def __init__(self, levels: Levels) -> None:
        d = len(levels.assignment)
        rng = np.random.default_rng(0)
        shots = max(min(_SIMULATED_SHOTS, _SIMULATED_SEGMENTS // levels.segments), 500)
        self._times = np.unique(np.array([0, 0.15, 0.4]) * levels.segments // 1)
        self._level = np.repeat(np.arange(d), shots)
        data = draw_segments(
            rng, hidden_markov(levels), choose(rng, levels.assignment, self._level)
        )
        self._data = with_factorials(data) if levels.is_counts else data
        pure = np.eye(d)
        self._states = np.vstack([0.98 * pure + 0.02 / d, 0.7 * pure + 0.3 / d, np.full(d, 1 / d)])
        # Changes of the populations that keep their sum, and how each answers the gradient.
        self._traceless = pure[:-1] - pure[1:]
        effects, logs = self._filtered(levels)
        self._responses = [
            self._traceless.T @ np.linalg.pinv((scores * weights) @ scores.T, rcond=1e-10)
            for scores, weights in self._scores(effects)
        ]
        self._mixed = self._states[d:]
        self._followed = self._followed_responses(levels, effects, logs)

    def _filtered(self, levels: Levels) -> tuple[Reals, Reals]:
        """Return the effects (times, levels, n), and the log of their factor at the first time."""
        found, logs = densities(Starts(levels, self._times).recursion, self._data)
        return found[:, : len(levels.assignment)], logs

    def _logs(self, effects: Reals, logs: Reals) -> Reals:
        """Return the log-densities (mixed states, n)."""
        return np.asarray(np.log(self._mixed @ effects[0]) + logs)

    def _followed_responses(self, levels: Levels, effects: Reals, logs: Reals) -> Reals:
        """Return (mixed states, populations, n): each answers a change of a shot's log-density."""
        moved = np.array([self._logs(*self._filtered(each)) for each in _drifted(levels)])
        of_drifts = (moved - self._logs(effects, logs)).swapaxes(0, 1) / STEP
        responses = []
        for state, own in zip(self._mixed, of_drifts, strict=True):
            scores = np.vstack([self._traceless @ effects[0] / (state @ effects[0]), own])
            weighted = scores * state[self._level]
            inverse = np.linalg.pinv(weighted @ scores.T, rcond=1e-8, hermitian=True)
            responses.append(self._traceless.T @ inverse[: len(self._traceless)] @ weighted)
        return np.array(responses)

    def _scores(self, effects: Reals) -> list[tuple[Reals, Reals]]:
        return [
            (self._traceless @ each / (state @ each), state[self._level])
            for each in effects
            for state in self._states
        ]

    def __call__(self, guess: Guess) -> Reals:
        effects, logs = self._filtered(guess.levels)
        pairs = zip(self._responses, self._scores(effects), strict=True)
        frozen = [response @ (scores @ weights) for response, (scores, weights) in pairs]
        followed = self._followed @ self._logs(effects, logs)[..., None]
        return np.concatenate([*frozen, followed.ravel()])


def _drifted(levels: Levels) -> Iterator[Levels]:
    """Give the levels after a small step of each thing that following fits."""
    means = levels.means
    yield replace(levels, means=means * (1 + STEP))
    for direction in np.eye(levels.channels):
        yield replace(levels, means=means + STEP * direction)
    if not levels.is_counts:
        yield replace(levels, covariances=levels.covariances * (1 + STEP))
    if levels.channels == 2:
        yield replace(levels, means=means + STEP * means[..., ::-1] * [-1, 1])
