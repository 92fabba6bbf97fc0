"""Jumps of the apparatus: notice one, find where it went, and place it among the records.

A jump is far outside the reach of a Kalman step. It is sought from many starts, under hypotheses of
what has jumped: nothing, one key of [signal], or all. Their evidence prefers the simplest that
fits. If a different solution fits nearly as well, the levels are ambiguous.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from livetomo.core.arrays import Flags, Integers, Reals
from livetomo.core.batch import Batch
from livetomo.core.errors import ConfigError
from livetomo.estimation.following.references import Preparations
from livetomo.estimation.following.scores import Fitted, Scorer, Scores
from livetomo.maxlike.climbing import climb

_FALSE_JUMPS = 1e-8  # for one split of one block
# A move's square, in units of one record's noise. A Kalman step holds up to about here.
_LINEAR = 0.03
_ALONG_WITH_A_JUMP = 0.03  # by how much the other parameters move, in their scales
_JUMP_OF_OTHERS = 0.3  # of a parameter that is no knob
_DECISIVE = 5.0  # log-evidence by which one solution must beat another
_PLACED = 10.0  # log-likelihood by which the records after a jump must prefer it
_STARTS = 3  # for each hypothesis
_DISTINCT = 0.5  # in scales
_ALIKE = 0.05  # the squared difference of effects, as a share of their scatter
_MERGED = 0.5  # the share of their sharpness that records keep; a lost tone is fitted just below
_MAX_STEPS = 12
_CONVERGED = 0.05


class Solution(NamedTuple):
    changes: Reals
    fitted: Fitted
    log_evidence: float
    jump: Reals  # the variances that its hypothesis adds
    information: Reals  # of one record whose state is known

    def distance_from(self, changes: Reals) -> float:
        """Return the square of the distance, in units of one record's noise."""
        gap = changes - self.changes
        return float(gap @ self.information @ gap)


def first_far_column(scores: Scores, drifts: Flags) -> int | None:
    """Return about from which column on the records are far from where they were scored."""
    efficient = scores.efficient[drifts]
    count = efficient.shape[1]
    threshold = chdtri(len(efficient), _FALSE_JUMPS)
    if count <= threshold:
        return None
    lengths = np.geomspace(threshold, count, int(2 * np.log2(count / threshold)) + 2)
    firsts = np.unique(count - np.rint(lengths).astype(int))
    parts = np.split(efficient, firsts[1:], axis=1)
    totals = _from_each_on(np.add.reduceat(efficient * scores.roots, firsts, axis=1).T)
    informations = _from_each_on(np.array([part @ part.T for part in parts]))
    shots = _from_each_on(np.add.reduceat(scores.roots**2, firsts))
    # By chance, a part may lack the shots of a rare level, whose scores balance all the others.
    informations = (informations + informations[0] * (shots / shots[0])[:, None, None]) / 2
    # The ridge keeps out what the state explains but for rounding, and what could show only by a
    # jump of far more than its scale, such as the place of a level that has no shot.
    ridge = np.diag(1e-9 * np.diag(scores.known_state_information)[drifts] + 1.0)
    steps = np.linalg.solve(informations + ridge, totals[..., None])[..., 0]
    squares = (totals * steps).sum(axis=1)
    is_far = (squares > threshold) & (squares > _LINEAR * shots)
    return int(firsts[(squares * is_far).argmax()]) if is_far.any() else None


def _from_each_on(parts: Reals) -> Reals:
    return np.cumsum(parts[::-1], axis=0)[::-1]


class _Point(NamedTuple):
    values: Reals
    total: float
    fitted: Fitted


class _Slopes(NamedTuple):
    gradient: Reals
    curvature: Reals
    scores: Scores

    @property
    def metric(self) -> Reals:
        return np.diag(self.curvature)


class Search:
    """The parameters that fit some records, given what was known before them."""

    def __init__(
        self,
        scorer: Scorer,
        batch: Batch,
        preparations: Preparations,
        mean: Reals,
        covariance: Reals,
    ) -> None:
        self._scorer = scorer
        self._batch = batch
        self._preparations = preparations
        self._mean = mean
        self._covariance = covariance

    def fit(self, changes: Reals) -> Fitted | None:
        try:
            return self._scorer.fit(self._batch, changes, self._preparations)
        except ConfigError:
            return None

    def from_start(self, start: Reals, jump: Reals) -> Solution | None:
        """Climb, with the variances of a `jump` added to the prior."""
        prior = self._covariance + np.diag(jump)
        posterior = _Posterior(self, self._scorer, self._mean, prior)
        if (point := posterior.at(start)) is None:
            return None
        point, _, slopes, _ = climb(
            posterior, point, most_steps=_MAX_STEPS, tolerance=_CONVERGED, report=lambda *_: None
        )
        occam = np.linalg.slogdet(prior @ slopes.curvature)[1] / 2
        information = slopes.scores.known_state_information / max(slopes.scores.shots, 1.0)
        return Solution(point.values, point.fitted, point.total - occam, jump, information)

    def solutions(self, present: Reals, *, is_thorough: bool) -> list[Solution]:
        """Return the maxima, the best first. Unless it `is_thorough`, it seeks just a good one."""
        guesses = list(self._guesses(present))
        hypotheses = list(self._hypotheses())
        found = []
        for jumped, jump in hypotheses if is_thorough else hypotheses[-1:]:
            allowed = [start for start in guesses if not (start - present)[~jumped].any()]
            for start in _distinct(allowed, _STARTS if is_thorough else 1):
                found.append(self.from_start(start, jump))
        return sorted(filter(None, found), key=lambda solution: -solution.log_evidence)

    def records_away(self, before: Reals, latest: int) -> int:
        """If the `latest` records are as `before` a jump, return how many came before the return.

        A tone that was off, or a loose cable, ends so. While the apparatus is away, return 0.
        """
        scorer = self._scorer
        fitted = scorer.fit(self._batch[-latest:], before, self._preparations)
        scores = scorer.scores(fitted, scorer.probes(before))
        drifts = scorer.tuner.config.following.drifts
        if scores.shots < latest / 2 or first_far_column(scores, drifts) is not None:
            return 0
        logs = scorer.log_densities(self._batch, before, fitted.states)
        usual = np.nanmean(logs[-latest:]) - np.nanstd(logs[-latest:]) / 4
        preferences = np.clip(np.nan_to_num(logs - usual), -_PLACED, _PLACED)
        return max(int(_from_each_on(preferences).argmax()), 1)

    def _guesses(self, present: Reals) -> Iterator[Reals]:
        """Give starts for the search, the likeliest first."""
        tuner = self._scorer.tuner
        starts = [present]
        for retuning in self._scorer.guesses_after_jump(self._batch, present):
            if (changes := tuner.changes_of(retuning)) is not None:
                starts.append(present + changes)
        fits = [self.fit(start) for start in starts]
        merits = [(_merit(fit), k) for k, fit in enumerate(fits) if fit]
        return (starts[k] for _, k in sorted(merits, reverse=True))

    def _hypotheses(self) -> Iterator[tuple[Flags, Reals]]:
        """Give which parameters jump, and the variances that this adds. The last has all jump."""
        tracked = self._scorer.tuner.tracked
        drifts = np.array([each.drifts for each in tracked])
        keys = np.array([each.parameter.key for each in tracked])
        sizes = [each.knob.jump / each.scale if each.knob else _JUMP_OF_OTHERS for each in tracked]
        yield np.zeros_like(drifts), np.zeros(len(drifts))
        alone = [drifts & (keys == key) for key in dict.fromkeys(keys[drifts])]
        for jumped in (*alone, drifts) if len(alone) > 1 else alone:
            yield jumped, drifts * np.where(jumped, sizes, _ALONG_WITH_A_JUMP) ** 2


def _merit(fitted: Fitted) -> float:
    """A start that makes records impossible must not gain by it."""
    return fitted.log_likelihood if np.isfinite(fitted.logs).any() else -np.inf


def _distinct(starts: Sequence[Reals], most: int) -> list[Reals]:
    kept: list[Reals] = []
    for start in starts:
        if len(kept) < most and all(np.abs(start - other).max() > _DISTINCT for other in kept):
            kept.append(start)
    return kept


class _Posterior:
    """The log-likelihood with a Gaussian prior, for the climber."""

    def __init__(self, search: Search, scorer: Scorer, mean: Reals, covariance: Reals) -> None:
        self._search = search
        self._scorer = scorer
        self._mean = mean
        self._precision = np.linalg.inv(covariance)

    def allows(self, values: Reals, step: Reals) -> bool:
        return True

    def at(self, values: Reals) -> _Point | None:
        if (fitted := self._search.fit(values)) is None:
            return None
        gap = values - self._mean
        return _Point(values, _merit(fitted) - float(gap @ self._precision @ gap) / 2, fitted)

    def slopes(self, point: _Point) -> _Slopes:
        scores = self._scorer.scores(point.fitted, self._scorer.probes(point.values))
        gradient = scores.gradient - self._precision @ (point.values - self._mean)
        return _Slopes(gradient, scores.information + self._precision, scores)


def _sharpness(fitted: Fitted) -> float:
    """Return how much the records tell: the mean square of their readings."""
    readings = fitted.readings[:, np.isfinite(fitted.logs)]
    return float((readings**2).sum(axis=0).mean()) if readings.size else 0.0


def is_ambiguous(solutions: Sequence[Solution], before: Fitted | None) -> bool:
    """Tell whether the levels have merged, or another solution puts them elsewhere and fits too."""
    best, *others = solutions
    if before and _sharpness(best.fitted) < _MERGED * _sharpness(before):
        return True
    close = (each for each in others if each.log_evidence > best.log_evidence - _DECISIVE)
    far = (each for each in close if best.distance_from(each.changes) > 1)
    return any(not _reads_alike(best.fitted, each.fitted) for each in far)


def _reads_alike(one: Fitted, other: Fitted) -> bool:
    """Other parameters may give the same effects, as half a turn does in either direction."""
    is_usable = np.isfinite(one.logs + other.logs)
    ours, theirs = (each.readings[:, is_usable] for each in (one, other))
    scatter = ((ours - ours.mean(axis=1, keepdims=True)) ** 2).sum() if is_usable.any() else 0.0
    return bool(((ours - theirs) ** 2).sum() < _ALIKE * scatter)


def place_jump(scorer: Scorer, batch: Batch, before: Reals, after: Solution) -> int | None:
    """Return the number of the first record that was taken after the jump, if there is one."""
    states = after.fitted.states
    logs = [scorer.log_densities(batch, changes, states) for changes in (before, after.changes)]
    # Bounded, so that no glitch decides.
    preferences = np.clip(np.nan_to_num(logs[1] - logs[0]), -_PLACED, _PLACED)
    gains = _from_each_on(preferences)
    return int(gains.argmax()) if gains.max() > _PLACED else None


def with_references(first: int, is_reference: Flags) -> Integers:
    """Return the first so many records, and as many references from among the later ones."""
    later = first + np.flatnonzero(is_reference[first:])
    spread = later[:: max(1, len(later) // first)][:first]
    return np.append(np.arange(min(first, len(is_reference))), spread)
