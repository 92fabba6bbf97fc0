"""How a fit of effects would move if the calibration were off.

A sample of the records is also filtered with each perturbation of the apparatus. Both filters see
the same records, so the difference is quiet.
"""

from typing import Any, Self

import numpy as np

from livetomo.core.arrays import Flags, Reals
from livetomo.core.batch import Batch
from livetomo.core.grouping import Waiting
from livetomo.estimation.effects.filtering import EffectChunk, ModelFilter
from livetomo.estimation.fits import CalibrationErrors
from livetomo.estimation.perturbations import Perturbations
from livetomo.maxlike.sensitivity import Sensitivity
from livetomo.measurement.statistics import Residuals

_ALL_AT_FIRST = 20_000
_ONE_IN = 8.0  # of the next as many
_WAITING_BYTES = 500_000
_CHUNK = 2048


class ErrorPropagation:
    """The sampled records of one group, through a filter for each column of the perturbations."""

    def __init__(
        self, filters: list[ModelFilter], perturbations: Perturbations, times: int
    ) -> None:
        self._filters = filters
        self._perturbations = perturbations
        self._sensitivity = Sensitivity(filters[0].model.basis, times)
        self._moments = [each.new_moments() for each in filters]
        self._seen = 0
        self._waiting = Waiting[tuple[Batch, Reals]](_WAITING_BYTES)

    def __getstate__(self) -> dict[str, Any]:
        self._catch_up()  # a summary holds no records
        return vars(self)

    def add(self, batch: Batch, chosen: Flags) -> None:
        rows = np.flatnonzero(chosen)
        numbers = self._seen + np.arange(len(rows), dtype=float)
        self._seen += len(rows)
        # Each doubling of the records adds as many to the sample.
        one_in = np.ldexp(_ONE_IN, np.frexp(numbers / _ALL_AT_FIRST)[1] - 1)
        one_in[numbers < _ALL_AT_FIRST] = 1.0
        # The golden ratio never falls in step with a cycle of settings.
        turns = numbers * (5**0.5 - 1) / 2
        (sampled,) = np.nonzero((turns - np.floor(turns)) * one_in < 1)
        if len(sampled):
            taken = batch[rows[sampled]]
            weighted = taken, one_in[sampled]
            self._waiting.add(weighted, form=taken.signature, size=taken.records.nbytes)
        if self._waiting.is_full:
            self._catch_up()

    def absorb(self, later: Self) -> None:
        self._catch_up()
        later._catch_up()
        for ours, theirs in zip(self._moments, later._moments, strict=True):
            ours.absorb(theirs)
        self._sensitivity.absorb(later._sensitivity)
        self._seen += later._seen

    def errors(self, maxima: Reals, shots: float) -> CalibrationErrors | None:
        """Return the errors of a fit to so many `shots`, in the coordinates of `EffectFit`."""
        self._catch_up()
        if self._sensitivity.is_empty:
            return None
        count = self._perturbations.errors
        return CalibrationErrors(
            gaussian=self._sensitivity.gradient_shifts(maxima, shots, slice(count)),
            one_sided=self._sensitivity.shifts(maxima, slice(count, None)),
        )

    def gradient_shifts_at(
        self, time: int, maximum: Reals, states: Reals, shots: Reals
    ) -> tuple[Reals, Reals]:
        """Return how the errors, and the alternatives, move the gradient at a sweep's points."""
        shifts = self._sensitivity.gradient_shifts_elsewhere(time, maximum, states)
        shifts *= shots[:, None, None]
        count = self._perturbations.errors
        return shifts[:, :count], shifts[:, count:]

    def residual_shifts(self, states: Reals, whole: Residuals) -> Reals:
        """Return the change in the `whole` run's residuals, for each error."""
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
        differences = self._perturbations.differences[: self._perturbations.errors]
        return np.tensordot(differences, excess, axes=1)

    def _catch_up(self) -> None:
        """Filter the records that wait. Many at a time cost far less than a few."""
        for alike in self._waiting.take():
            batch = Batch.join([part for part, _ in alike])
            one_in = np.concatenate([weights for _, weights in alike])
            for first in range(0, len(batch), _CHUNK):
                self._take(batch[first : first + _CHUNK], one_in[first : first + _CHUNK])

    def _take(self, batch: Batch, one_in: Reals) -> None:
        chunks = [EffectChunk(model_filter, batch) for model_filter in self._filters]
        usable = np.logical_and.reduce([chunk.usable for chunk in chunks])
        for moments, chunk in zip(self._moments, chunks, strict=True):
            chunk.tally(moments, usable)
        terms = [chunk.terms(usable) for chunk in chunks]
        vectors = np.array([each.vectors for each in terms])
        changes = np.tensordot(self._perturbations.differences, vectors, axes=1).swapaxes(0, 1)
        weights = terms[0].weights * np.repeat(one_in[usable], terms[0].per_record)
        self._sensitivity.add(terms[0].vectors, changes, weights)
