"""Follow the likeliest state of one histogram. What is costly is renewed only as it grows."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from livetomo.checks.thresholds import CUTOFF_POPULATION, CUTOFF_SIGMAS
from livetomo.core.arrays import Complexes, Reals
from livetomo.estimation.counts.bounds import Bounds, ScoreFit
from livetomo.estimation.counts.correction import CountCorrection
from livetomo.estimation.counts.fit import CountFit
from livetomo.estimation.counts.marginals import Doubts, marginal_fits
from livetomo.estimation.counts.pool import CountPool, CountPooling
from livetomo.estimation.fits import CalibrationErrors
from livetomo.maxlike.large.design import Design, Tabulation
from livetomo.maxlike.large.scores import Fitted, Halves, unbiased_scores
from livetomo.maxlike.large.search import (
    MAX_STEPS,
    Search,
    inner,
    log_likelihood,
    mixed_state,
    root_of,
)

# The growth in shots, and in rows, after which the scores are found anew.
_RENEWAL = 1.3
_ROW_RENEWAL = 1.2
_WITNESS_SHOTS = 10  # for each level; with fewer, no witness is sought
_CERTIFICATE = 0.1
_LIVE_GAIN = 0.02
_LIVE_STEPS = 1000
# A final fit goes further where that costs little.
_FINE_CERTIFICATE = 0.003
_FINE_LEVELS = 16


class Renewal(NamedTuple):
    """All that is costly to find, from a histogram of so many shots and rows."""

    shots: float
    rows: int
    bounds: Mapping[str, Bounds]
    errors: CalibrationErrors | None  # in the coordinates of `ScoreFit`
    variances: Reals | None  # of each cell's probability, from the calibration
    couplings: Reals | None  # (unseen parameters, rows, those coordinates)
    is_cut_off: bool


class CountSearch:
    """The search in one pool. `start` is a state near which the maximum is expected."""

    def __init__(
        self,
        pooling: CountPooling,
        pool: CountPool,
        start: Complexes | None = None,
        *,
        has_errors: bool = True,
    ) -> None:
        self._config = pooling.config
        self._observables = pooling.observables
        self._operators = self._observables.operators
        self._histogram = pool.histogram
        self._pool = pool
        self._perturbations = pooling.perturbations if has_errors else None
        self._follower = pooling.follower
        self._tabulations = pooling.tabulations
        self._start = mixed_state(self._config.model.basis.dimension) if start is None else start
        self._search: Search | None = None
        self._records = 0  # in the latest fit
        self._is_final = False
        self._spanned: set[str] = set()
        self.anchored = self._tabulations.at(np.zeros(len(self._config.following.tracked)))
        # Of the latest fit; the counts are not corrected.
        self.counts = np.zeros(0)
        self.correction: CountCorrection | None = None
        self.renewal = Renewal(0.0, 0, {}, None, None, None, False)
        self.latest: CountFit | None = None

    def fit(self, *, is_final: bool) -> CountFit | None:
        if self._is_current(is_final=is_final) or not len(self._histogram.keys):
            return self.latest
        self.counts = counts = self._histogram.counts.copy()
        has_moved = self._follow()
        design = self._design(self.anchored.plain)
        is_due = is_final or has_moved or self._is_due(design, counts)
        if correction := self.correction:
            # The correction needs a state, but hardly depends on it.
            if is_final or not self._search or len(counts) > self.renewal.rows:
                before = self._climb(design, counts, anew=False, is_final=False)
            else:
                before = self._search.rho
            chances = correction.chances(correction.shares, self.anchored, before)
            counts = correction.corrected(counts, chances, self.anchored, before)
        rho = self._climb(design, counts, anew=is_due, is_final=is_final)
        fitted = Fitted(design, counts, rho)
        if is_due:
            self.renewal = self._renew(fitted)
        self.latest = self._fit_of(fitted)
        self._records = self._pool.records
        self._is_final = is_final
        return self.latest

    def _is_current(self, *, is_final: bool) -> bool:
        if is_final and self.correction and self._follower:
            self._is_final &= self.correction.path is self._follower.path
        return self._records == self._pool.records and (self._is_final or not is_final)

    def _follow(self) -> bool:
        """Take up the latest path, and tell whether the anchor has moved."""
        if not (self._follower and self._follower.path):
            return False
        correction = CountCorrection(self._follower, self._follower.path, self._pool)
        # The sliding window has no errors, and takes the parameters as they were applied.
        self.correction = correction if self._perturbations else None
        anchor = correction.anchor(self.anchored.anchor)
        if has_moved := anchor is not self.anchored.anchor:
            self.anchored = self._tabulations.at(anchor)
        return has_moved

    def _design(self, tabulation: Tabulation) -> Design:
        return tabulation.design(self._histogram.keys, self._histogram.features)

    def _is_due(self, design: Design, counts: Reals) -> bool:
        rows = len(counts)
        if counts.sum() > _RENEWAL * self.renewal.shots or rows > _ROW_RENEWAL * self.renewal.rows:
            return True
        if rows == self.renewal.rows:
            return False
        if rows == math.prod(map(len, self._config.model.choices.values())):
            return True
        # One more basis may complete an observable.
        unspanned = (a for name, a in self._operators.items() if name not in self._spanned)
        return any(design.preconditioner(np.ones(counts.shape), a + 0j) for a in unspanned)

    def _climb(self, design: Design, counts: Reals, *, anew: bool, is_final: bool) -> Complexes:
        objective = log_likelihood(design, counts)
        if self._search and not anew:
            self._search.climb(objective, gain=_LIVE_GAIN, steps=_LIVE_STEPS)
            return self._search.rho
        d = design.dimension
        start = self._search.rho if self._search else self._start
        self._search = Search(root_of(start, min(1.0, 10 * d / objective.shots)))
        steps = MAX_STEPS if is_final else _LIVE_STEPS
        goal = _FINE_CERTIFICATE if is_final and d <= _FINE_LEVELS else _CERTIFICATE
        self._search.climb(objective, certificate=goal, steps=steps)
        return self._search.rho

    def _renew(self, fitted: Fitted) -> Renewal:
        halves = Halves(fitted)
        shots = float(fitted.shots.sum())
        has_enough = shots >= _WITNESS_SHOTS * len(fitted.rho)
        bounds = dict(self.renewal.bounds)
        for name, operator in self._operators.items():
            a = operator + 0j
            if scores := unbiased_scores(fitted, a):
                bounds[name] = Bounds(scores)
                self._spanned.add(name)
            elif has_enough and fitted.design.sees(a):
                bounds[name] = Bounds(halves.witness(a), halves.witness(-a))
        is_cut_off = has_enough and self._is_cut_off(fitted, halves)
        errors, variances = self._calibration(fitted, bounds)
        couplings = self._couplings(fitted, bounds)
        return Renewal(shots, len(fitted.counts), bounds, errors, variances, couplings, is_cut_off)

    def _is_cut_off(self, fitted: Fitted, halves: Halves) -> bool:
        if not self._config.model.system.is_oscillator:
            return False
        top = np.zeros_like(fitted.rho)
        top[-1, -1] = 1
        if inner(top, fitted.rho) <= CUTOFF_POPULATION:
            return False
        reading = halves.witness(top).read(fitted)  # MaxLike alone puts noise there
        return reading.value > reading.margin_below(CUTOFF_SIGMAS)

    def _calibration(
        self, fitted: Fitted, bounds: Mapping[str, Bounds]
    ) -> tuple[CalibrationErrors | None, Reals | None]:
        """Return how the perturbations move the bounds, and the sum of their squares by cell."""
        if not (self._perturbations and self._perturbations.moved):
            return None, None
        _, _, differences, errors = self._perturbations
        shifts = np.zeros((1, len(differences), 2 * len(self._operators)))
        variances = np.zeros_like(fitted.probabilities)
        for row, factors in zip(shifts[0], differences[:, 1:], strict=True):
            change = -factors.sum() * fitted.probabilities
            for column in np.flatnonzero(factors):
                others = self._design(self.anchored.perturbed[column]).probabilities(fitted.rho)
                others *= factors[column]
                change += others
            row[:] = self._shifts(bounds, change).sum(axis=0)
            variances += np.square(change, out=change)
        return CalibrationErrors(shifts[:, :errors], shifts[:, errors:]), variances

    def _couplings(self, fitted: Fitted, bounds: Mapping[str, Bounds]) -> Reals | None:
        if not self.correction:
            return None
        slopes = self.correction.slopes(self.anchored, fitted.rho)
        return np.array([self._shifts(bounds, change) for change in slopes])

    def _shifts(self, bounds: Mapping[str, Bounds], change: Reals) -> Reals:
        """Return (rows, n): how a change of each row's probabilities moves the bounds."""
        names = list(self._operators)
        shifts = np.zeros((len(change), 2, len(names)))
        # If the apparatus has raised a score's mean, the truth lies lower by as much.
        for name, (below, above) in bounds.items():
            of_low = -below.change_of_mean(change)
            shifts[:, 0, names.index(name)] = of_low
            shifts[:, 1, names.index(name)] = above.change_of_mean(change) if above else of_low
        return shifts.reshape(len(change), 2 * len(names))

    def _fit_of(self, fitted: Fitted) -> CountFit:
        observables = self._observables
        all_ends = zip(observables.names, observables.ends.T, strict=True)
        ends = {name: pair for name, pair in all_ends if name in self._operators}
        errors = self.renewal.errors
        if self.correction and self.renewal.couplings is not None:
            errors = self.correction.with_path(errors, self.renewal.couplings)
        linear = ScoreFit(fitted, ends, self.renewal.bounds, errors)
        keys = self._histogram.keys
        doubts = self._perturbations and Doubts(self._perturbations, self.correction)
        marginals = marginal_fits(self._config, self.anchored, doubts, keys, fitted.counts)
        return CountFit(fitted, keys, observables, linear, marginals)
