"""Follow the likeliest state of one histogram. What is costly is renewed only as it grows."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from livetomo.checks.thresholds import CUTOFF_POPULATION, CUTOFF_SIGMAS
from livetomo.config.loading import Config
from livetomo.core.arrays import Complexes, Reals
from livetomo.estimation.counts.bounds import Bounds, ScoreFit
from livetomo.estimation.counts.fit import CountFit
from livetomo.estimation.counts.marginals import marginal_fits
from livetomo.estimation.counts.pool import CountPool, tabulation_of
from livetomo.estimation.fits import CalibrationErrors
from livetomo.estimation.perturbations import Perturbations
from livetomo.estimation.pools import Pooling
from livetomo.maxlike.large.design import Design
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
    is_cut_off: bool


class CountSearch:
    """The search in one pool. `start` is a state near which the maximum is expected."""

    def __init__(
        self,
        pooling: Pooling,
        pool: CountPool,
        perturbations: Perturbations,
        start: Complexes | None = None,
    ) -> None:
        self._config = pooling.config
        self._observables = pooling.observables
        self._operators = self._observables.operators
        self._histogram = pool.histogram
        self._pool = pool
        self._perturbations = perturbations
        self._start = mixed_state(self._config.model.basis.dimension) if start is None else start
        self._search: Search | None = None
        self._records = 0  # in the latest fit
        self._is_final = False
        self._spanned: set[str] = set()
        self.renewal = Renewal(0.0, 0, {}, None, None, False)
        self.latest: CountFit | None = None

    def fit(self, *, is_final: bool) -> CountFit | None:
        is_current = self._records == self._pool.records and (self._is_final or not is_final)
        if is_current or not len(self._histogram.keys):
            return self.latest
        counts = self._histogram.counts.copy()
        design = self._design(self._config)
        is_due = is_final or self._is_due(design, counts)
        rho = self._climb(design, counts, anew=is_due, is_final=is_final)
        fitted = Fitted(design, counts, rho)
        if is_due:
            self.renewal = self._renew(fitted)
        self.latest = self._fit_of(fitted)
        self._records = self._pool.records
        self._is_final = is_final
        return self.latest

    def _design(self, config: Config) -> Design:
        return tabulation_of(config).design(self._histogram.keys, self._histogram.features)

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
        return Renewal(shots, len(fitted.counts), bounds, errors, variances, is_cut_off)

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
        _, moved, differences, errors = self._perturbations
        if not moved:
            return None, None
        names = list(self._operators)
        shifts = np.zeros((len(differences), 2, len(names)))
        variances = np.zeros_like(fitted.probabilities)
        for row, factors in zip(shifts, differences[:, 1:], strict=True):
            change = np.zeros_like(fitted.probabilities)
            for column in np.flatnonzero(factors):
                others = self._design(moved[column].config).probabilities(fitted.rho)
                change += factors[column] * (others - fitted.probabilities)
            variances += change**2
            # If the apparatus has raised a score's mean, the truth lies lower by as much.
            for name, (below, above) in bounds.items():
                of_low = -below.change_of_mean(change)
                of_high = above.change_of_mean(change) if above else of_low
                row[:, names.index(name)] = of_low, of_high
        changes = shifts.reshape(1, len(differences), 2 * len(names))
        return CalibrationErrors(changes[:, :errors], changes[:, errors:]), variances

    def _fit_of(self, fitted: Fitted) -> CountFit:
        observables = self._observables
        all_ends = zip(observables.names, observables.ends.T, strict=True)
        ends = {name: pair for name, pair in all_ends if name in self._operators}
        linear = ScoreFit(fitted, ends, self.renewal.bounds, self.renewal.errors)
        keys = self._histogram.keys
        marginals = marginal_fits(self._config, self._perturbations, keys, fitted.counts)
        return CountFit(fitted, keys, observables, linear, marginals)
