"""What a curve needs of each point of a sweep: its likelihood of one observable, and its errors."""

from typing import NamedTuple

import numpy as np

from livetomo.core.arrays import Integers
from livetomo.estimation.effects.fit import EffectFit
from livetomo.estimation.fits import CalibrationErrors, Fit, Solver, StateFit
from livetomo.estimation.partition.point_table import PointTable
from livetomo.estimation.pools import Pooling
from livetomo.estimation.spread import Spread
from livetomo.maxlike.curves.lines import (
    NUMBERS,
    Gauge,
    Lines,
    PointLikelihoods,
    lines_of_intervals,
)
from livetomo.maxlike.curves.mixture import Mixture

_RENEWAL = 2.0  # the growth in shots after which every point's line is drawn anew


class Telling(NamedTuple):
    """The points that say anything of the observable."""

    rows: Integers  # among those that were asked for
    likelihoods: PointLikelihoods
    errors: CalibrationErrors  # as changes (1, k, P) of their values


class CurvePoints:
    """A table of the points, which is renewed along with their own fits."""

    def __init__(self, pooling: Pooling, solver: Solver, name: str) -> None:
        self._solver = solver
        self._config = config = pooling.config
        self._column = pooling.observables.names.index(name)
        self._ends = pooling.observables.ends[:, self._column]
        model = config.model.filter
        # A cavity's observables are known well only through positivity, which a line gives up.
        has_lines = not (model.tabulation or model.is_oscillator) and model.acceptance is None
        self._vector = pooling.observables.vectors.get(name) if has_lines else None
        perturbations = pooling.perturbations
        self._errors = perturbations.errors
        # After the lines come the Gaussian errors, the other readings and the tracked parameters.
        self._cuts = NUMBERS + np.array([0, self._errors, len(perturbations.differences)])
        self._table = PointTable(np.zeros((self._cuts[-1] + len(config.following.tracked), 1, 1)))
        self._mixture: Mixture | None = None
        self._renewed_at = 0.0

    def begin(self, whole: StateFit, records: Integers, *, is_final: bool) -> bool:
        """Take in the fit of all points together. Tell whether each must be entered anew."""
        self._table.stale(records)
        if self._vector is None or not isinstance(whole, EffectFit):
            return False
        self._mixture = Mixture(whole.profile, self._config.focus, self._vector, self._ends)
        if is_due := is_final or whole.shots > _RENEWAL * self._renewed_at:
            self._renewed_at = whole.shots
        return is_due

    def enter(self, points: Integers, records: Integers, fit: Fit, spread: Spread) -> None:
        """The rows of the `fit` are these points."""
        rows = np.zeros((len(self._table.at(points[:0])), len(points)))
        lines, gaussian, one_sided, couplings = np.split(rows, self._cuts)
        if not self._mixture or self._mixture.is_determined:
            lines[:] = self._lines(fit, spread).as_array()
        if errors := fit.errors:
            own = errors.gaussian[:, : self._errors]
            gaussian[:] = fit.gaussian_shifts(own)[..., self._column].T
            one_sided[:] = np.mean(fit.shifts(errors.one_sided), axis=0)[..., self._column].T
            if errors.couplings is not None:
                couplings[:] = fit.gaussian_shifts(errors.couplings)[..., self._column].T
        self._table.enter(points, records, np.nan_to_num(rows)[..., None])

    def telling(self, points: Integers) -> Telling:
        table = self._table.at(points)[..., 0]
        rows = np.flatnonzero(Lines.from_array(table[:NUMBERS]).sizes > 0)
        lines, gaussian, one_sided, couplings = np.split(table[:, rows], self._cuts)
        gauge = self._mixture.gauge if self._mixture else Gauge.binomial(self._ends)
        likelihoods = PointLikelihoods(Lines.from_array(lines), gauge, self._ends)
        of_path = self._solver.path_shifts(points[rows], couplings.T)
        errors = np.vstack([gaussian, of_path])[None], one_sided[None]
        return Telling(rows, likelihoods, CalibrationErrors(*errors, len(of_path)))

    def _lines(self, fit: Fit, spread: Spread) -> Lines:
        if self._mixture and isinstance(fit, EffectFit):
            return self._mixture.lines(fit.profile.likelihoods, fit.profile.maxima)
        parts = spread.value, spread.statistical_low, spread.statistical_high
        value, low, high = (part[:, self._column] for part in parts)
        return lines_of_intervals(value, low, high, self._ends, 1 - self._config.level)
