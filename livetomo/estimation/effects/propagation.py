"""How a fit of effects would move if the apparatus were not as the filter has it.

A sample of the records is also filtered with each perturbation of the apparatus. Both filters see
the same records, so the difference is quiet.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from livetomo.core.arrays import Flags, Integers, Reals
from livetomo.core.batch import Batch
from livetomo.core.grouping import Waiting
from livetomo.core.sampling import lots
from livetomo.estimation.effects.acceptance import reinterpreted
from livetomo.estimation.effects.correction import Correction
from livetomo.estimation.effects.filtering import EffectChunk, PerturbedFilters
from livetomo.estimation.fits import CalibrationErrors
from livetomo.estimation.following.stretches import Path
from livetomo.estimation.perturbations import TRACKED_STEP, Perturbations
from livetomo.maxlike.sensitivity import Sensitivity
from livetomo.measurement.statistics import Residuals

_ALL_AT_FIRST = 20_000
_ONE_IN = 8.0  # of the next as many
_WAITING_BYTES = 500_000
_CHUNK = 2048


class _Sampled(NamedTuple):
    batch: Batch
    one_in: Reals  # each stands for so many records
    numbers: Integers  # in the run
    perturbed: PerturbedFilters


class PointShifts(NamedTuple):
    """Changes (points, k, D) at a sweep's points, in the coordinates of `EffectFit`."""

    gaussian: Reals
    one_sided: Reals
    couplings: Reals  # of the gradient, for a unit change of each tracked parameter


class ErrorPropagation:
    """The sampled records of one group, through a filter for each column of the perturbations."""

    def __init__(self, perturbations: Perturbations, first: PerturbedFilters) -> None:
        config = perturbations.plain.config
        self._perturbations = perturbations
        self._sensitivity = Sensitivity(config.model.basis, len(config.start_steps))
        self._moments = [each.new_moments() for each in first.filters]
        self._differences = first.differences
        self._errors = slice(perturbations.errors)
        self._alternatives = slice(perturbations.errors, len(perturbations.differences))
        self._tracked = slice(len(perturbations.differences), None)
        self._seen = 0
        self._waiting = Waiting[_Sampled](_WAITING_BYTES)

    def __getstate__(self) -> dict[str, Any]:
        self._catch_up()  # a summary holds no records
        return vars(self)

    def add(self, chunk: EffectChunk, chosen: Flags) -> None:
        rows = np.flatnonzero(chosen)
        numbers = self._seen + np.arange(len(rows), dtype=float)
        self._seen += len(rows)
        # Each doubling of the records adds as many to the sample.
        one_in = np.ldexp(_ONE_IN, np.frexp(numbers / _ALL_AT_FIRST)[1] - 1)
        one_in[numbers < _ALL_AT_FIRST] = 1.0
        (sampled,) = np.nonzero(lots(numbers) * one_in < 1)
        if len(sampled):
            taken = chunk.batch[rows[sampled]]
            item = _Sampled(taken, one_in[sampled], chunk.numbers(rows[sampled]), chunk.perturbed)
            form = taken.signature, id(chunk.perturbed)
            self._waiting.add(item, form=form, size=taken.records.nbytes)
        if self._waiting.is_full:
            self._catch_up()

    def absorb(self, later: Self) -> None:
        self._catch_up()
        later._catch_up()
        for ours, theirs in zip(self._moments, later._moments, strict=True):
            ours.absorb(theirs)
        self._sensitivity.absorb(later._sensitivity)
        self._seen += later._seen

    def errors(self, maxima: Reals, shots: float, curvatures: Reals) -> CalibrationErrors | None:
        """Return the calibration's errors, in the coordinates of `EffectFit`."""
        self._catch_up()
        if self._sensitivity.is_empty:
            return None
        gaussian = self._sensitivity.gradient_shifts(maxima, shots, self._errors)
        return CalibrationErrors(
            gaussian=gaussian + self._reinterpreted(maxima, curvatures),
            one_sided=self._sensitivity.shifts(maxima, self._alternatives),
        )

    def correction(self, maxima: Reals, shots: float, path: Path) -> Correction | None:
        self._catch_up()
        if self._sensitivity.is_empty:
            return None
        shifts, own = self._sensitivity.gradient_shifts_between(maxima, self._tracked, path.edges)
        scale = shots / own.sum()
        return Correction(path, shifts * (scale / TRACKED_STEP), scale * own)

    def at_points(self, time: int, maximum: Reals, states: Reals, curvatures: Reals) -> PointShifts:
        """Return what the perturbations do at a sweep's points."""
        shifts = self._sensitivity.shifts_elsewhere(time, maximum, states)
        gradients = shifts @ curvatures
        return PointShifts(
            gaussian=gradients[:, self._errors] + self._reinterpreted(states, curvatures),
            one_sided=shifts[:, self._alternatives],
            couplings=gradients[:, self._tracked] / TRACKED_STEP,
        )

    def residual_shifts(self, states: Reals, whole: Residuals) -> tuple[Reals, Reals]:
        """Return the change in the `whole` run's residuals, by error and by tracked parameter."""
        excess = np.zeros((len(self._moments), *whole.excess.shape))
        for row, moments in zip(excess, self._moments, strict=True):
            part = moments.residuals(states)
            if part is None or part.excess.shape[1:] != whole.excess.shape[1:]:
                row[:] = excess[0]  # a filter without checks, or with others
                continue
            for k, group in enumerate(part.groups):
                if group in whole.groups and part.records[k]:
                    index = whole.groups.index(group)
                    row[index] = part.excess[k] * whole.records[index] / part.records[k]
        shifts = np.tensordot(self._differences, excess, axes=1)
        return shifts[: self._alternatives.stop], shifts[self._tracked] / TRACKED_STEP

    def _reinterpreted(self, states: Reals, curvatures: Reals) -> Reals | float:
        """Return the part of each error that lies in the meaning of the likelihood's state."""
        perturbations = self._perturbations
        models = [tuner.config.model for tuner in perturbations.tuners]
        if all(model.filter.acceptance is None for model in models):
            return 0.0
        images = np.stack([reinterpreted(states, model, models[0]) for model in models], axis=1)
        return perturbations.differences[self._errors] @ images @ curvatures

    def _catch_up(self) -> None:
        """Filter the records that wait. Many at a time cost far less than a few."""
        for alike in self._waiting.take():
            batch = Batch.join([each.batch for each in alike])
            one_in = np.concatenate([each.one_in for each in alike])
            numbers = np.concatenate([each.numbers for each in alike])
            parts = [slice(first, first + _CHUNK) for first in range(0, len(batch), _CHUNK)]
            if (plain := alike[0].perturbed.filters[0]).shaped.are_means(batch):
                parts = plain.adjoint.chunks_of_means(len(batch))
            for rows in parts:
                self._take(_Sampled(batch[rows], one_in[rows], numbers[rows], alike[0].perturbed))

    def _take(self, sampled: _Sampled) -> None:
        _, filters, self._differences, _ = sampled.perturbed
        chunks = [EffectChunk(model_filter, sampled.batch) for model_filter in filters]
        usable = np.logical_and.reduce([chunk.usable for chunk in chunks])
        for moments, chunk in zip(self._moments, chunks, strict=True):
            chunk.tally(moments, usable)
        terms = [chunk.terms(usable) for chunk in chunks]
        vectors = np.array([each.vectors for each in terms])
        changes = np.tensordot(self._differences, vectors, axes=1).swapaxes(0, 1)
        each = terms[0].per_record
        weights = terms[0].weights * np.repeat(sampled.one_in[usable], each)
        numbers = np.repeat(sampled.numbers[usable], each)
        self._sensitivity.add(terms[0].vectors, changes, weights, numbers)
