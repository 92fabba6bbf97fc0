"""One table's state and tubes. What is costly is renewed only as the table grows."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from livetomo.checks.histograms import Evidence, changes, misfit
from livetomo.config.loading import Config
from livetomo.core.arrays import Complexes, Reals
from livetomo.core.basis import dagger
from livetomo.estimation.propagation import PerturbedFilters
from livetomo.estimation.tables.functions import function_tubes
from livetomo.maxlike.functions import StateFunction
from livetomo.maxlike.large.design import Design, Tabulation
from livetomo.maxlike.large.histogram import CountTable
from livetomo.maxlike.large.scores import Fitted, Halves, Reading, Scores, unbiased_scores
from livetomo.maxlike.large.search import (
    MAX_STEPS,
    Search,
    inner,
    log_likelihood,
    mixed_state,
    root_of,
)
from livetomo.results.tube import Tube

_RENEWAL, _ROW_RENEWAL, _CHECK_GROWTH = 1.3, 1.2, 1.05
_WITNESS_SHOTS = 10  # for each level; with fewer, no witness is sought
_CERTIFICATE, _LIVE_GAIN, _LIVE_STEPS = 0.1, 0.02, 1000
_FINE_CERTIFICATE, _FINE_LEVELS = 0.003, 16  # a final fit goes further where that costs little
_CUTOFF_POPULATION, _CUTOFF_SIGMAS = 0.01, 3.5


class Bound(NamedTuple):
    """Scores below an observable, and how the calibration moves their mean."""

    scores: Scores
    variance: float
    doubts: Reals


class Span(NamedTuple):
    """The readings of a linear observable's bounds. Without a witness they are the same."""

    lower: Reading
    upper: Reading  # of minus the observable


def tabulation_of(config: Config) -> Tabulation:
    tabulation = config.model.measurement.tabulation
    assert tabulation is not None
    return tabulation


class TableFit:
    def __init__(self, config: Config, perturbed: PerturbedFilters) -> None:
        self._config, self._perturbed = config, perturbed
        self.table = CountTable(tabulation_of(config).columns)
        self._linear = {
            name: np.asarray(a, dtype=complex)
            for name, a in config.observables.items()
            if not isinstance(a, StateFunction)
        }
        self._search: Search | None = None
        self._solved = self._finished = self._renewed_shots = self._renewed_rows = 0.0
        self.fitted: Fitted | None = None
        self.bounds: dict[str, tuple[Bound, Bound | None]] = {}
        self.spans: dict[str, Span] = {}
        self._functions: dict[float, Mapping[str, Tube]] = {}  # by the chance of a miss
        self.misfit: tuple[Evidence, Evidence] | None = None  # of all rows, and of each
        self.changes: dict[int, dict[str, Evidence]] = {}
        self.is_cut_off = False
        self._spanned: set[str] = set()
        self._checked_shots = 0.0
        self._doubt: Reals | float = 0.0  # the calibration's squared error in each cell

    @cached_property
    def _ends(self) -> dict[str, Reals]:
        return {name: np.linalg.eigvalsh(a)[[0, -1]] for name, a in self._linear.items()}

    def solve(self, *, is_final: bool = False) -> None:
        table = self.table
        if not len(table.keys) or table.records == (self._finished if is_final else self._solved):
            return
        counts, design = table.counts.copy(), self._design(self._config)
        shots, d = float(counts.sum()), design.dimension
        is_due = is_final or self._is_due(design, counts)
        if self._search and not is_due:
            self._search.climb(log_likelihood(design, counts), gain=_LIVE_GAIN, steps=_LIVE_STEPS)
        else:
            start = self._search.rho if self._search else mixed_state(d)
            self._search = Search(root_of(start, min(1.0, 10 * d / shots)))
            steps = MAX_STEPS if is_final else _LIVE_STEPS
            goal = _FINE_CERTIFICATE if is_final and d <= _FINE_LEVELS else _CERTIFICATE
            self._search.climb(log_likelihood(design, counts), certificate=goal, steps=steps)
        self.fitted = fitted = Fitted(design, counts, self._search.rho)
        if is_due:
            self._renew(fitted)
            self._renewed_shots, self._renewed_rows = shots, len(counts)
        if is_due or shots > _CHECK_GROWTH * self._checked_shots:
            self._check(fitted)
        self._finished = table.records if is_final else self._finished
        self._solved, self._functions = table.records, {}
        self.spans = {name: _read(fitted, *pair) for name, pair in self.bounds.items()}

    def _is_due(self, design: Design, counts: Reals) -> bool:
        rows, every = len(counts), math.prod(map(len, self._config.model.choices.values()))
        if (
            counts.sum() > _RENEWAL * self._renewed_shots
            or rows > _ROW_RENEWAL * self._renewed_rows
        ):
            return True
        if rows == self._renewed_rows:
            return False
        # One more basis may complete an observable.
        open_ = (a for name, a in self._linear.items() if name not in self._spanned)
        return rows == every or any(design.preconditioner(np.ones(counts.shape), a) for a in open_)

    def _design(self, config: Config) -> Design:
        return tabulation_of(config).design(self.table.keys, self.table.features)

    def _renew(self, fitted: Fitted) -> None:
        halves: list[Halves] = []

        def witness(observable: Complexes) -> Scores:
            halves[:] = halves or [Halves(fitted)]
            return halves[0].witness(observable)

        found: dict[str, list[Scores]] = {}
        has_enough = fitted.shots.sum() >= _WITNESS_SHOTS * len(fitted.rho)
        for name, a in self._linear.items():
            if scores := unbiased_scores(fitted, a):
                found[name] = [scores]
                self._spanned.add(name)
            elif has_enough and fitted.design.sees(a):
                found[name] = [witness(a), witness(-a)]
        every = [scores for each in found.values() for scores in each]
        shifts, self._doubt = self._calibration(fitted, every)
        errors, columns = len(self._perturbed.errors), iter(shifts.T)
        for name, each in found.items():
            pairs = zip(each, columns, strict=False)
            both = [Bound(s, float(c[:errors] @ c[:errors]), c[errors:]) for s, c in pairs]
            self.bounds[name] = both[0], (*both, None)[1]
        top, self.is_cut_off = np.diag(np.eye(len(fitted.rho), dtype=complex)[-1]), False
        is_open = has_enough and self._config.model.measurement.is_oscillator
        if is_open and inner(top, fitted.rho) > _CUTOFF_POPULATION:
            reading = witness(top).read(fitted)  # MaxLike alone puts noise there
            self.is_cut_off = reading.value > reading.reach(_CUTOFF_SIGMAS, 0)

    def _check(self, fitted: Fitted) -> None:
        """Rows that came since the renewal wait for the next, if the calibration has an error."""
        self._checked_shots, counts = float(fitted.shots.sum()), fitted.counts
        rows = slice(len(self._doubt) if isinstance(self._doubt, np.ndarray) else None)
        self.misfit = misfit(counts[rows], fitted.probabilities[rows], self._doubt)
        cells = {name: below.scores.cells for name, (below, _) in self.bounds.items()}
        self.changes = {at: changes(early, counts, cells) for at, early in self.table.earlier}

    def _calibration(self, fitted: Fitted, scores: list[Scores]) -> tuple[Reals, Reals | float]:
        """Return how each error and doubt moves each score's mean, and their squares by cell."""
        perturbed = self._perturbed
        differences = np.vstack([perturbed.errors, perturbed.doubts])[:, 1:]
        shifts, squares = np.zeros((len(differences), len(scores))), 0.0
        for k, factors in enumerate(differences):
            change = sum(
                factor
                * (self._design(each.config).probabilities(fitted.rho) - fitted.probabilities)
                for factor, each in zip(factors, perturbed.filters, strict=True)
                if factor
            )
            shifts[k] = [np.vdot(each.cells, change) for each in scores]
            squares = squares + change**2
        return shifts, squares

    def tubes(self, miss: float) -> dict[str, Tube]:
        """Return tubes of one start time."""
        if miss not in self._functions:
            self._functions[miss] = function_tubes(self._config, self._perturbed, self.table, miss)
        linear = {name: self.linear_tube(name, miss) for name in self._linear}
        tubes = linear | dict(self._functions[miss])
        return {name: tubes[name] for name in self._config.observables}

    def linear_tube(self, name: str, miss: float) -> Tube:
        (floor, ceiling), sigmas = self._ends[name], -float(ndtri(miss / 2))
        if name not in self.spans:
            return Tube(*np.array([np.nan, np.nan, floor, ceiling, floor, ceiling])[:, None])
        (lower, upper), (below, above) = self.spans[name], self.bounds[name]
        low, high = np.clip([lower.value, -upper.value], floor, ceiling)
        value, sigma = (low + high) / 2, ((lower.variance + upper.variance) / 2) ** 0.5
        low, high = min(low, value), max(high, value)
        variance, doubts = (
            (above.variance, above.doubts) if above else (below.variance, -below.doubts)
        )
        parts = [
            low - lower.reach(sigmas, 0, below.variance) - below.doubts.clip(0).sum(),
            high + upper.reach(sigmas, 0, variance) + doubts.clip(0).sum(),
            low - lower.reach(sigmas, 0),
            high + upper.reach(sigmas, 0),
        ]
        if above and high - low > (ceiling - floor) / 3:
            value = sigma = np.nan
        return Tube(*np.array([value, sigma, *np.clip(parts, floor, ceiling)])[:, None])

    def rank_and_certificate(self) -> tuple[int, float]:
        """A level is empty if the records press it down harder than its population could bear."""
        assert self.fitted is not None
        fitted = self.fitted
        shots, d = fitted.shots.sum(), len(fitted.rho)
        slack = shots * np.eye(d) - fitted.design.operator(fitted.counts / fitted.probabilities)
        populations, kets = np.linalg.eigh(fitted.rho)
        pushes = (dagger(kets) @ slack @ kets).diagonal().real
        rank = np.count_nonzero(populations * shots * d > np.maximum(pushes, 1e-9 * shots))
        return int(rank), max(-float(np.linalg.eigvalsh(slack)[0]), 0.0)


def _read(fitted: Fitted, below: Bound, above: Bound | None) -> Span:
    lower = below.scores.read(fitted)
    if above:
        return Span(lower, above.scores.read(fitted))
    return Span(lower, Reading(-lower.value, lower.variance, lower.skews[::-1]))
