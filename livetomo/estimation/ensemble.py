"""The records of one preparation, and the estimate from them."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from livetomo.checks.alarms import inspect
from livetomo.checks.drift import DriftCheck, drift_notice
from livetomo.core.arrays import Complexes, Flags, Reals
from livetomo.estimation.estimator import Estimator
from livetomo.estimation.propagation import ErrorPropagation, PerturbedFilters
from livetomo.estimation.sliding import SlidingWindow
from livetomo.estimation.sufficient import Digest, FilteredBatch, ModelFilter, SufficientStatistics
from livetomo.estimation.sweeping import SweepPoints
from livetomo.maxlike.functions import Observable, linear_vectors
from livetomo.maxlike.likelihood import Likelihood
from livetomo.maxlike.systematics import Systematics, free_axes
from livetomo.maxlike.tubes import ProfileLikelihood
from livetomo.maxlike.variance import sigma_ml
from livetomo.measurement.misfits import Weighed, any_direction, approximation_notices, weigh
from livetomo.measurement.statistics import Errors, Gauge
from livetomo.results.estimate import Estimate, Notice, Tube

_CUTOFF_POPULATION, _CUTOFF_SIGMAS, _CUTOFF_RECORDS = 0.01, 3.5, 50


class Ensemble:
    def __init__(
        self, model_filter: ModelFilter, perturbed: PerturbedFilters, capacity: int
    ) -> None:
        self._config = config = model_filter.config
        self._basis = basis = config.model.basis
        self._acceptance = config.model.measurement.acceptance
        self._estimator = Estimator(basis, config.observables, config.level, self._acceptance)
        self.sufficient = SufficientStatistics(model_filter, capacity)
        self._propagation = ErrorPropagation(model_filter, perturbed) if perturbed.filters else None
        self._window = SlidingWindow(basis, config.window, model_filter.filter.effects_per_record)
        self.drift: DriftCheck | None = DriftCheck(
            basis,
            self.sufficient.summary,
            config.focus,
            model_filter.filter.effects_per_record,
            math.prod(map(len, config.model.measurement.setting_choices.values())),
        )
        self._sweep: SweepPoints | None = None
        self._is_mixed = False
        # From the latest estimate:
        self.reaches: list[Reals] = []  # of the misfits that the tubes allow for
        self.profile: ProfileLikelihood | None = None
        self.gauges: list[Gauge] = []
        self.systematics: Systematics | None = None
        self._margins = np.zeros((2, len(config.start_steps), len(config.observables)))

    @property
    def records(self) -> int:
        return self.sufficient.records

    @property
    def shots(self) -> float:
        """In the latest estimate."""
        return self.profile.optimum.records if self.profile else 0.0

    def mix_labels(self) -> None:
        """From now on it changes with the mix of labels, which is no drift."""
        self.drift, self._is_mixed = None, True

    def add(self, chunk: FilteredBatch, chosen: Flags, digest: Digest | None = None) -> None:
        effects, weights = self.sufficient.add(chunk, chosen, digest)
        if chunk.batch.sweep and not self._sweep:  # its points differ, which is no drift
            self._sweep, self.drift = SweepPoints(self._basis, list(chunk.batch.sweep)), None
        if self._sweep:
            self._sweep.add(chunk.batch, chosen, effects[self._config.focus], weights)
        else:
            self._window.add(effects[self._config.focus], weights)
        if self.drift:
            self.drift.add(effects[self._config.focus], weights)
        if self._propagation:
            self._propagation.add(chunk.batch, chosen)

    def absorb(self, later: "Ensemble") -> None:
        self.sufficient.absorb(later.sufficient)
        self._window.absorb(later._window)
        if self._sweep and later._sweep:
            self._sweep.absorb(later._sweep)
        self._sweep = self._sweep or later._sweep
        if self.drift and later.drift:
            self.drift.absorb(later.drift)
        else:
            self.drift = None
        if self._propagation and later._propagation:
            self._propagation.absorb(later._propagation)

    def estimate(self, *, is_final: bool = False) -> Estimate:
        config, summary, records = self._config, self.sufficient.summary, self.sufficient.records
        likelihoods = summary.likelihoods()
        if likelihoods[0].used:
            maxima = summary.maxima()
            self.profile = self._estimator.profile(likelihoods, maxima)
            if self._propagation:
                self.systematics = self._propagation.systematics(maxima, likelihoods[0].records)
        gradient_shifts = self.systematics.gradient_shifts if self.systematics else None
        estimate = self._estimator.estimate(self.profile, config.times, records, gradient_shifts)
        estimate = replace(
            estimate,
            focus=config.focus,
            prepared=config.prepared,
            has_clock=config.model.timeline.has_clock,
        )
        if self.profile is None:
            return estimate
        if self._sweep:
            self._sweep.solve(self._tubes_of_points)
        approximate = self._approximation_margins(self.profile)
        self._margins = self._doubt_margins(self.profile) + approximate
        tubes = self._estimator.widened(estimate.observables, self._margins)
        notices, allowance, mismatched, self.reaches = self._check_records(self.profile, tubes)
        self.reaches += self._approximation_reaches()
        self._margins += allowance
        tubes = self._estimator.widened(estimate.observables, self._margins)
        estimate = replace(estimate, observables=tubes)
        notices += approximation_notices(approximate, tubes)
        notices += self._check_cutoff(self.profile, mismatched)
        notices += self._check_drift(self.profile, estimate)
        of_sweep = self._sweep.notices() if self._sweep else []
        notices += [notice for notice in of_sweep if notice.code != "drift" or not self._is_mixed]
        estimate = replace(estimate, warnings=(*notices, *estimate.warnings), mismatch=mismatched)
        if not self._sweep:  # whose latest records are of some other points each time
            estimate = replace(estimate, window=self._window_estimate(estimate))
        if self._sweep and (sweep := self._sweep.result()):
            margins = np.broadcast_to((approximate + allowance)[config.focus], (2, 1, len(tubes)))
            tubes = self._estimator.widened(sweep.observables, margins)
            estimate = replace(estimate, sweep=replace(sweep, observables=tubes))
        return estimate

    @property
    def is_sweep_complete(self) -> bool:
        """Whether the later half of the records has brought no new point."""
        return not self._sweep or 2 * self._sweep.since_new_point >= self.sufficient.records

    def _tubes_of_points(self, likelihoods: list[Likelihood], maxima: Reals) -> dict[str, Tube]:
        if self._acceptance is not None and len(maxima) > 1:  # which is linearised about one state
            each = [
                self._tubes_of_points([f], state[None])
                for f, state in zip(likelihoods, maxima, strict=True)
            ]
            return {name: Tube(*np.hstack([tubes[name] for tubes in each])) for name in each[0]}
        profile, focus = self._estimator.profile(likelihoods, maxima), self._config.focus
        if not (self._propagation and self.systematics and self.profile):
            return self._estimator.tubes(profile)
        records = np.array([likelihood.records for likelihood in likelihoods])
        errors, doubts = self._propagation.at_points(
            focus, self.profile.maxima[focus], maxima, records
        )
        axes = free_axes(self._basis, profile.optimum.curvature)
        margins = self._margins_for(profile, doubts @ axes @ axes.swapaxes(1, 2))
        return self._estimator.widened(self._estimator.tubes(profile, errors), margins)

    def tube_at_focus(self, observable: str, miss: float) -> Tube | None:
        """Return one tube of the latest estimate at another confidence level."""
        if self.profile is None:
            return None
        at = slice(self._config.focus, self._config.focus + 1)
        profile = self._estimator.profile(self.profile.likelihoods[at], self.profile.maxima[at])
        gradient_shifts = self.systematics.gradient_shifts[at] if self.systematics else None
        tubes = self._estimator.tubes(profile, gradient_shifts, only=observable, miss=miss)
        return self._estimator.widened(tubes, self._margins[:, at])[observable]

    def other_tubes(self, observables: Mapping[str, Observable]) -> dict[str, Tube]:
        """Return tubes that the config does not ask for, at the latest estimate's focus."""
        assert self.profile is not None
        estimator = Estimator(self._basis, observables, self._config.level, self._acceptance)
        at = slice(self._config.focus, self._config.focus + 1)
        profile = estimator.profile(self.profile.likelihoods[at], self.profile.maxima[at])
        margins, gradient_shifts = np.zeros((2, 1, len(observables))), None
        for reach in self.reaches:
            margins += np.linalg.norm(estimator.shifts(profile, reach[at]), axis=1)
        if self.systematics:
            gradient_shifts = self.systematics.gradient_shifts[at]
            shifts = estimator.shifts(profile, self.systematics.doubts[at])
            margins += np.maximum([-shifts, shifts], 0).sum(axis=2)
        return estimator.widened(estimator.tubes(profile, gradient_shifts), margins)

    def point_states(self) -> Complexes:
        """Return the state (d, d) at each point of the latest estimate's sweep."""
        assert self._sweep is not None
        assert self.profile is not None
        return self._basis.matrices(self.profile.physical(self._sweep.states()))

    def _approximation_reaches(self) -> list[Reals]:
        distances = np.full(
            len(self._config.start_steps), self._config.model.measurement.approximation
        )
        return [any_direction(self._basis, distances)] if distances.any() else []

    def _approximation_margins(self, profile: ProfileLikelihood) -> Reals:
        shifts = (self._estimator.shifts(profile, reach) for reach in self._approximation_reaches())
        return sum((np.linalg.norm(s, axis=1) for s in shifts), np.zeros_like(self._margins[0]))

    def _doubt_margins(self, profile: ProfileLikelihood) -> Reals:
        """Return how far below and above other readings of the calibration would put each value."""
        if self.systematics is None:
            return np.zeros_like(self._margins)
        return self._margins_for(profile, self.systematics.doubts)

    def _margins_for(self, profile: ProfileLikelihood, doubts: Reals) -> Reals:
        shifts = self._estimator.shifts(profile, doubts)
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
                prepared=0,
                warnings=(),
            )
        if (found := self._window.maximum()) is None:
            return None
        profile = self._estimator.profile([found[0]], found[1][None])
        estimate = self._estimator.estimate(profile, self._config.times[at], self._window.records)
        return replace(estimate, has_clock=whole.has_clock, warnings=())

    def _check_records(self, profile: ProfileLikelihood, tubes: dict[str, Tube]) -> Weighed:
        moments, states = self.sufficient.moments, profile.optimum.state
        with np.errstate(all="ignore"):  # a signal far out may overflow its own statistics
            residuals, shifts = moments.residuals(states), np.zeros(0)
            if residuals and self._propagation:
                shifts = self._propagation.shifts(states, residuals)
            elif residuals:
                shifts = np.zeros((0, *residuals.excess.shape))
            if residuals and self._sweep:
                uneven = np.moveaxis(residuals.operators @ self._sweep.imbalances().T, -1, 0)
                shifts = np.concatenate([shifts, uneven])
            unbounded = free_axes(self._basis, profile.optimum.curvature)
            errors = Errors(profile.error_axes, unbounded, shifts)
            times, prepared = self._config.times, self._config.prepared
            misfits, self.gauges = inspect(moments, residuals, times, errors, prepared)
            moves = [
                None
                if misfit.reach is None
                else np.linalg.norm(self._estimator.shifts(profile, misfit.reach), axis=1)
                for misfit in misfits
            ]
            return weigh(misfits, moves, tubes, prepared)

    def _check_cutoff(self, profile: ProfileLikelihood, mismatched: Flags) -> list[Notice]:
        top = self._basis.dimension - 1
        # Where only some start times fail the model, the cut-off is not what is wrong with them.
        population = profile.optimum.state[:, top] * (mismatched.all() | ~mismatched)
        is_open = self._config.model.measurement.is_oscillator
        if (
            not is_open
            or population.max() < _CUTOFF_POPULATION
            or profile.optimum.records < _CUTOFF_RECORDS
        ):
            return []
        sigma = sigma_ml(profile.error_axes, np.eye(self._basis.size)[top : top + 1])[:, 0]
        pressing = population[population > np.maximum(_CUTOFF_POPULATION, _CUTOFF_SIGMAS * sigma)]
        if not len(pressing):
            return []
        message = (
            f"The estimate puts {pressing.max():.1%} on {top} photons, the model's highest "
            "number, so the state probably reaches beyond it. Raise model.max_photons."
        )
        return [Notice("cutoff", message)]

    def _check_drift(self, profile: ProfileLikelihood, estimate: Estimate) -> list[Notice]:
        focus = estimate.focus
        if not self.drift or not (change := self.drift.change(profile.maxima[focus])):
            return []
        before, after, clearest = {}, {}, 0.0
        for name, vector in linear_vectors(self._basis, self._config.observables).items():
            tube = estimate.observables[name]
            if self._acceptance is not None:
                vector = (
                    profile.linearised(vector[None])[0] + tube.value[focus] * self._basis.identity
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
