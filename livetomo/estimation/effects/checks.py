"""The tests of a fit to effects: the model's statistics, the cut-off, and drift."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from livetomo.checks.alarms import inspect
from livetomo.checks.drift import Change, drift_notice
from livetomo.checks.scatter import Scatter
from livetomo.checks.thresholds import CUTOFF_POPULATION, CUTOFF_SIGMAS
from livetomo.core.arrays import Flags, Reals
from livetomo.estimation.effects.solver import EffectSolver
from livetomo.estimation.fits import Checks
from livetomo.maxlike.systematics import free_axes
from livetomo.maxlike.tubes import ProfileLikelihood
from livetomo.maxlike.variance import sigma_ml
from livetomo.measurement.misfits import Misfit
from livetomo.measurement.statistics import Errors, Findings, Residuals
from livetomo.results.notice import Notice
from livetomo.results.tube import Tube

_CUTOFF_SHOTS = 50  # with fewer, the highest level's sigma means little


class EffectChecks(Checks):
    """The tests of one group. A sweep's model is checked on the mixture of its points."""

    def __init__(self, solver: EffectSolver) -> None:
        self._solver = solver
        self._group = solver.group
        self._config = solver.group.pooling.config
        self._basis = self._config.model.basis

    @property
    def _profile(self) -> ProfileLikelihood:
        assert self._solver.latest is not None
        return self._solver.latest.profile

    def misfits(self) -> Findings:
        profile = self._profile
        moments = self._solver.tallies.moments
        with np.errstate(all="ignore"):  # a signal far out may overflow its own statistics
            residuals = moments.residuals(profile.optimum.state)
            if residuals:
                residuals = residuals._replace(sample=self._solver.tallies.sample)
            shifts = self._allowed_shifts(residuals) if residuals else np.zeros(0)
            unbounded = free_axes(self._basis, profile.optimum.curvature)
            errors = Errors(profile.error_axes, unbounded, shifts)
            findings = inspect(
                moments, residuals, self._config.times, errors, self._config.prepared
            )
        findings.misfits.extend(self._misfits_of_means())
        return findings

    def _misfits_of_means(self) -> list[Misfit]:
        check = self._solver.tallies.means
        if check.frame is None:
            return []
        config = self._config
        learnt_from = config.model.averaging.calibration_shots
        return check.misfits(self._basis, len(config.times), self._errors_of_means, learnt_from)

    @cached_property
    def _errors_of_means(self) -> Reals:
        """How each error of the calibration moves the features, for any of the operators."""
        frame = self._solver.tallies.means.frame
        assert frame is not None
        pooling = self._group.pooling
        step = self._config.start_steps[self._config.prepared]
        models = [tuner.config.model for tuner in pooling.perturbations.tuners]
        means = (model.averaging.mean_records(step) for model in models)
        operators = [frame.operators(m, self._basis.identity) for m in means if m is not None]
        changes = np.tensordot(pooling.perturbations.differences, operators, axes=1)
        return changes.reshape(-1, len(frame.origin))

    def cutoff(self, mismatched: Flags) -> list[Notice]:
        profile = self._profile
        if not self._config.model.system.is_oscillator or profile.optimum.records < _CUTOFF_SHOTS:
            return []
        top = self._basis.dimension - 1
        # Where only some start times fail the model, the cut-off is not what is wrong with them.
        population = profile.optimum.state[:, top] * (mismatched.all() | ~mismatched)
        sigma = sigma_ml(profile.error_axes, np.eye(self._basis.size)[top : top + 1])[:, 0]
        pressing = population[population > np.maximum(CUTOFF_POPULATION, CUTOFF_SIGMAS * sigma)]
        if not len(pressing):
            return []
        message = (
            f"The estimate puts {pressing.max():.1%} on {top} photons, the model's highest "
            "number, so the state probably reaches beyond it. Raise model.max_photons."
        )
        return [Notice("cutoff", message)]

    def drift(self, tubes: Mapping[str, Tube]) -> list[Notice]:
        notices = []
        if self._solver.blocks and (change := self._solver.blocks.change):
            notices.append(drift_notice(change, self._clearest_move(change, tubes)))
        if self._group.points:
            notices += self._group.points.history.check.notices()
        return notices

    def scatter(self) -> dict[str, Scatter]:
        """It is seen at the focus, and taken to be the same at every start time."""
        fit = self._solver.latest
        assert fit is not None
        if points := self._group.points:
            vectors = self._group.pooling.observables.vectors
            weights = {name: (each @ self._basis.traceless) ** 2 for name, each in vectors.items()}
            everywhere = np.ones(self._basis.size)
            return points.history.check.scatter({k: weights.get(k, everywhere) for k in fit.names})
        if (blocks := self._solver.blocks) is None:
            return {}
        responses = fit.shifts(fit.profile.error_axes.swapaxes(1, 2))[0][self._config.focus]
        return dict(zip(fit.names, blocks.scatter(responses.T), strict=True))

    def _allowed_shifts(self, residuals: Residuals) -> Reals:
        """Return the changes of the residuals that are no fault of the model."""
        shifts = [np.zeros((0, *residuals.excess.shape))]
        if propagation := self._solver.tallies.propagation:
            of_errors, slopes = propagation.residual_shifts(self._profile.optimum.state, residuals)
            shifts.append(of_errors)
            if correction := self._solver.correction:
                shifts.append(np.tensordot(correction.mean_offsets(), slopes, axes=1))
        if self._group.points:
            imbalances = self._group.points.history.imbalances(self._solver.point_maxima)
            shifts.append(np.moveaxis(residuals.operators @ imbalances.T, -1, 0))
        return np.concatenate(shifts)

    def _clearest_move(
        self, change: Change, tubes: Mapping[str, Tube]
    ) -> tuple[str, float, float] | None:
        """Return the observable that shows a change best, with its values before and after."""
        focus = self._config.focus
        clearest = None
        most_widths = 0.0
        for name, vector in self._group.pooling.observables.vectors.items():
            tube = tubes[name]
            width = tube.statistical_high[focus] - tube.statistical_low[focus]
            if not (np.isfinite(tube.value[focus]) and width > 0):
                continue
            if self._config.model.filter.acceptance is not None:
                about_zero = self._profile.linearised(vector[None])[0]
                vector = about_zero + tube.value[focus] * self._basis.identity
            before = float(vector @ change.before)
            after = float(vector @ change.after)
            if (widths := abs(after - before) / width) > most_widths:
                clearest = name, before, after
                most_widths = widths
        return clearest
