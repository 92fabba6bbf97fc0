"""The records of one preparation, and the estimate from them."""

from dataclasses import replace

import numpy as np

from livetomo.arrays import Flags, Reals
from livetomo.checks.alarms import inspect
from livetomo.checks.drift import DriftCheck, drift_notice
from livetomo.checks.misfits import Weighed, any_direction, approximation_notices, weigh
from livetomo.checks.statistics import Errors, Gauge
from livetomo.estimation.estimator import Estimator
from livetomo.estimation.systematics import Systematics, free_axes
from livetomo.estimation.tubes import Maximum
from livetomo.estimation.variance import sigma_ml
from livetomo.estimation.window import Window
from livetomo.result.estimate import Estimate, Notice, Tube
from livetomo.tomography.evidence import Evidence, Lens, View
from livetomo.tomography.shadows import ShadowLenses, Shadows

_CUTOFF_POPULATION, _CUTOFF_SIGMAS, _CUTOFF_RECORDS = 0.01, 3.5, 50


class Ensemble:
    def __init__(self, lens: Lens, shadows: ShadowLenses, capacity: int) -> None:
        self._config = config = lens.config
        self._basis = basis = config.model.basis
        self._acceptance = config.model.measurement.acceptance
        self._estimator = Estimator(basis, config.observables, config.level, self._acceptance)
        self.evidence = Evidence(lens, capacity)
        self._shadows = Shadows(lens, shadows) if shadows.lenses else None
        self._window = Window(basis, config.window, lens.filter.effects_per_record)
        self.drift: DriftCheck | None = DriftCheck(
            basis, self.evidence.summary, config.focus, lens.filter.effects_per_record
        )
        # From the latest estimate:
        self.maximum: Maximum | None = None
        self.gauges: list[Gauge] = []
        self._systematics: Systematics | None = None
        self._margins = np.zeros((2, len(config.start_steps), len(config.observables)))

    def add(self, view: View, chosen: Flags) -> None:
        effects, weights = self.evidence.add(view, chosen)
        self._window.add(effects[self._config.focus], weights)
        if self.drift:
            self.drift.add(effects[self._config.focus], weights)
        if self._shadows:
            self._shadows.add(view.batch, chosen)

    def absorb(self, later: "Ensemble") -> None:
        self.evidence.absorb(later.evidence)
        self._window.absorb(later._window)
        if self.drift and later.drift:
            self.drift.absorb(later.drift)
        else:
            self.drift = None
        if self._shadows and later._shadows:
            self._shadows.absorb(later._shadows)

    def estimate(self) -> Estimate:
        config, summary, records = self._config, self.evidence.summary, self.evidence.records
        likelihoods = summary.likelihoods()
        if likelihoods[0].used:
            maxima = summary.maxima()
            self.maximum = self._estimator.maximum(likelihoods, maxima)
            if self._shadows:
                self._systematics = self._shadows.systematics(maxima, likelihoods[0].records)
        pulls = self._systematics.pulls if self._systematics else None
        estimate = self._estimator.estimate(self.maximum, config.times, records, pulls)
        estimate = replace(estimate, focus=config.focus, has_clock=config.model.timeline.has_clock)
        if self.maximum is None:
            return estimate
        approximate = self._approximation_margins(self.maximum)
        self._margins = self._doubt_margins(self.maximum) + approximate
        tubes = self._estimator.widened(estimate.observables, self._margins)
        notices, allowance, mismatched = self._check_records(self.maximum, tubes)
        self._margins += allowance
        tubes = self._estimator.widened(estimate.observables, self._margins)
        estimate = replace(estimate, observables=tubes)
        notices += approximation_notices(approximate, tubes)
        notices += self._check_cutoff(self.maximum, mismatched)
        notices += self._check_drift(self.maximum, estimate)
        estimate = replace(estimate, warnings=(*notices, *estimate.warnings), mismatch=mismatched)
        return replace(estimate, window=self._window_estimate(estimate))

    def tube_at_focus(self, observable: str, miss: float) -> Tube | None:
        """Return one tube of the latest estimate at another confidence level."""
        if self.maximum is None:
            return None
        at = slice(self._config.focus, self._config.focus + 1)
        maximum = self._estimator.maximum(self.maximum.likelihoods[at], self.maximum.maxima[at])
        pulls = self._systematics.pulls[at] if self._systematics else None
        tubes = self._estimator.tubes(maximum, pulls, only=observable, miss=miss)
        return self._estimator.widened(tubes, self._margins[:, at])[observable]

    def _approximation_margins(self, maximum: Maximum) -> Reals:
        if not (distance := self._config.model.measurement.approximation):
            return np.zeros_like(self._margins[0])
        reach = any_direction(self._basis, np.full(len(self._config.start_steps), distance))
        return np.linalg.norm(self._estimator.shifts(maximum, reach), axis=1)

    def _doubt_margins(self, maximum: Maximum) -> Reals:
        """Return how far below and above other readings of the calibration would put each value."""
        if self._systematics is None:
            return np.zeros_like(self._margins)
        shifts = self._estimator.shifts(maximum, self._systematics.doubts)
        return np.maximum([-shifts, shifts], 0).sum(axis=2)

    def _window_estimate(self, whole: Estimate) -> Estimate | None:
        at = slice(whole.focus, whole.focus + 1)
        if whole.records <= self._window.records:
            return replace(
                whole,
                **{
                    name: getattr(whole, name)[at]
                    for name in ("times", "rho", "rank", "certificate", "mismatch")
                },
                observables={
                    name: _statistical_part(tube, at) for name, tube in whole.observables.items()
                },
                focus=0,
                warnings=(),
            )
        if (found := self._window.maximum()) is None:
            return None
        maximum = self._estimator.maximum([found[0]], found[1][None])
        estimate = self._estimator.estimate(maximum, self._config.times[at], self._window.records)
        return replace(estimate, has_clock=whole.has_clock, warnings=())

    def _check_records(self, maximum: Maximum, tubes: dict[str, Tube]) -> Weighed:
        moments, states = self.evidence.moments, maximum.optimum.state
        with np.errstate(all="ignore"):  # a signal far out may overflow its own statistics
            residuals, shifts = moments.residuals(states), np.zeros(0)
            if residuals and self._shadows:
                shifts = self._shadows.shifts(states, residuals)
            elif residuals:
                shifts = np.zeros((0, *residuals.excess.shape))
            unbounded = free_axes(self._basis, maximum.optimum.curvature)
            errors = Errors(maximum.error_axes, unbounded, shifts)
            misfits, self.gauges = inspect(moments, residuals, self._config.times, errors)
            moves = [
                None
                if misfit.reach is None
                else np.linalg.norm(self._estimator.shifts(maximum, misfit.reach), axis=1)
                for misfit in misfits
            ]
            return weigh(misfits, moves, tubes)

    def _check_cutoff(self, maximum: Maximum, mismatched: Flags) -> list[Notice]:
        top = self._basis.dimension - 1
        # Where only some start times fail the model, the cut-off is not what is wrong with them.
        population = maximum.optimum.state[:, top] * (mismatched.all() | ~mismatched)
        is_open = self._config.model.measurement.is_oscillator
        if (
            not is_open
            or population.max() < _CUTOFF_POPULATION
            or maximum.optimum.records < _CUTOFF_RECORDS
        ):
            return []
        sigma = sigma_ml(maximum.error_axes, np.eye(self._basis.size)[top : top + 1])[:, 0]
        pressing = population[population > np.maximum(_CUTOFF_POPULATION, _CUTOFF_SIGMAS * sigma)]
        if not len(pressing):
            return []
        message = (
            f"The estimate puts {pressing.max():.1%} on {top} photons, the model's highest "
            "number, so the state probably reaches beyond it. Raise model.max_photons."
        )
        return [Notice("cutoff", message)]

    def _check_drift(self, maximum: Maximum, estimate: Estimate) -> list[Notice]:
        focus = estimate.focus
        if not self.drift or not (change := self.drift.change(maximum.maxima[focus])):
            return []
        before, after, clearest = {}, {}, 0.0
        for name, tube in estimate.observables.items():
            vector = self._basis.vectors(self._config.observables[name])
            if self._acceptance is not None:
                vector = (
                    maximum.linearised(vector[None])[0] + tube.value[focus] * self._basis.identity
                )
            first, second = float(vector @ change.before), float(vector @ change.after)
            width = tube.statistical_high[focus] - tube.statistical_low[focus]
            if (
                np.isfinite(tube.value[focus])
                and width > 0
                and abs(second - first) / width > clearest
            ):
                before, after, clearest = {name: first}, {name: second}, abs(second - first) / width
        return [drift_notice(change, before, after)]


def _statistical_part(tube: Tube, at: slice) -> Tube:
    low, high = tube.statistical_low[at], tube.statistical_high[at]
    return Tube(tube.value[at], tube.sigma[at], low, high, low, high)
