"""How the result would move if the calibration were off.

A sample of the records is also filtered with the parameters moved a little along each principal
axis of their covariance. Both see the same records, so the difference is quiet.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from livetomo.checks.moments import Moments
from livetomo.config.loading import Config
from livetomo.core.arrays import Flags, Reals
from livetomo.core.batch import Batch
from livetomo.core.errors import ConfigError
from livetomo.estimation.sufficient import ModelFilter
from livetomo.maxlike.sensitivity import Sensitivity
from livetomo.maxlike.systematics import Systematics
from livetomo.measurement.measurement import Measurement
from livetomo.measurement.statistics import Residuals

_ALL_AT_FIRST = 20_000
_ONE_IN = 8.0  # of the next as many
_WAITING_BYTES = 500_000
_CHUNK = 2048
# Of a standard deviation. A whole one could leave a curved valley of the calibration's likelihood.
_STEP = 1 / 64
_NARROW = 1e-3  # the least eigenvalue of the parameters' correlation


# One finite difference: the filters that enter it, each with its factor.
Difference = list[tuple[float, ModelFilter]]


class PerturbedFilters(NamedTuple):
    """The differences have a column for the model as it is, and one for each of `filters`."""

    filters: list[ModelFilter]
    errors: Reals  # a row of differences for each independent error of the calibration
    doubts: Reals  # and for each other reading of it

    @classmethod
    def of(cls, config: Config) -> "PerturbedFilters":
        def difference(variant: Measurement, factor: float) -> Difference:
            return [(factor, ModelFilter(_with_measurement(config, variant), checks=False))]

        variants = config.model.measurement.variants(_STEP)
        errors = _stated_errors(config) + [difference(v, 1 / _STEP) for v in variants.errors]
        rows = errors + [difference(variant, 1.0) for variant in variants.doubts]
        terms = [(k, *term) for k, row in enumerate(rows) for term in row]
        differences = np.zeros((len(rows), 1 + len(terms)))
        for column, (row, factor, _) in enumerate(terms, start=1):
            differences[row, column] = factor
            differences[row, 0] -= factor
        return cls([term[2] for term in terms], *np.split(differences, [len(errors)]))


def _with_measurement(config: Config, measurement: Measurement) -> Config:
    return replace(config, model=replace(config.model, measurement=measurement))


def _stated_errors(config: Config) -> list[Difference]:
    """Return, for each principal axis, one filter or two, each with its share in the difference."""
    parameters, covariance = config.uncertainty.parameters, config.uncertainty.covariance
    if not covariance.any():
        return []
    if config.model.measurement.acceptance is not None:
        raise ConfigError(
            f"{config.source.name}: [uncertainty] needs operators that sum to a multiple of the "
            "identity."
        )
    values, sigmas = np.array([p.value for p in parameters]), np.sqrt(np.diag(covariance))
    scales = np.where(sigmas > 0, sigmas, 1.0)
    variances, axes = np.linalg.eigh(covariance / np.outer(scales, scales))
    variances, axes = variances[variances > 1e-12], axes[:, variances > 1e-12]
    errors = (scales[:, None] * axes * np.sqrt(variances)).T
    # In a narrow valley even a small step climbs the side, unless it is taken both ways.
    is_narrow = variances.min() < _NARROW
    return [
        _moved(config, values, _STEP * error, both_ways=is_narrow and variance > 0.1)
        for error, variance in zip(errors, variances, strict=True)
    ]


def _moved(config: Config, values: Reals, step: Reals, *, both_ways: bool) -> Difference:
    sides, fault = [], None
    for sign in (1, -1):
        try:
            moved = config.with_values(config.uncertainty.parameters, values + sign * step)
        except ConfigError as error:  # as at efficiency 1; the other side serves as well
            fault = error
            continue
        sides.append((sign, ModelFilter(moved)))
        if not both_ways:
            break
    if not sides:
        raise ConfigError(f"[uncertainty] is too wide for the model. A small part gives {fault}")
    return [(sign / len(sides) / _STEP, model_filter) for sign, model_filter in sides]


class ErrorPropagation:
    """The sampled records of one label: as they are, and through each perturbed filter."""

    def __init__(self, model_filter: ModelFilter, perturbed: PerturbedFilters) -> None:
        self._filters, self._errors = [model_filter, *perturbed.filters], len(perturbed.errors)
        self._differences = np.vstack([perturbed.errors, perturbed.doubts])
        config = model_filter.config
        self._sensitivity = Sensitivity(config.model.basis, len(config.start_steps))
        self._moments = [Moments(each.config.model, each.statistics) for each in self._filters]
        self._seen = 0
        self._waiting: list[tuple[Batch, Reals]] = []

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
            if self._waiting and self._waiting[0][0].layout != taken.layout:
                self._catch_up()
            self._waiting.append((taken, one_in[sampled]))
        if sum(part.records.nbytes for part, _ in self._waiting) > _WAITING_BYTES:
            self._catch_up()

    def _catch_up(self) -> None:
        """Filter the records that wait. Many at a time cost far less than a few."""
        if not self._waiting:
            return
        batches, weights = zip(*self._waiting, strict=True)
        batch, one_in, self._waiting = Batch.join(batches), np.concatenate(weights), []
        for first in range(0, len(batch), _CHUNK):
            self._take(batch[first : first + _CHUNK], one_in[first : first + _CHUNK])

    def _take(self, batch: Batch, one_in: Reals) -> None:
        chunks = [model_filter.apply(batch) for model_filter in self._filters]
        usable = np.logical_and.reduce([chunk.filtered.usable for chunk in chunks])
        for moments, chunk in zip(self._moments, chunks, strict=True):
            moments.add(batch, chunk.measured, usable)
        effects, weights = zip(*(chunk.filtered.keep(usable) for chunk in chunks), strict=True)
        changes = np.tensordot(self._differences, np.array(effects), axes=1).swapaxes(0, 1)
        each = np.repeat(one_in[usable], self._filters[0].filter.effects_per_record)
        self._sensitivity.add(effects[0], changes, each * weights[0])

    def absorb(self, other: "ErrorPropagation") -> None:
        self._catch_up()
        other._catch_up()
        for ours, theirs in zip(self._moments, other._moments, strict=True):
            ours.absorb(theirs)
        self._sensitivity.absorb(other._sensitivity)
        self._seen += other._seen

    def systematics(self, maxima: Reals, records: float) -> Systematics | None:
        """Return what the errors and doubts do to an estimate from so many `records`."""
        self._catch_up()
        if self._sensitivity.is_empty:
            return None
        return Systematics(
            self._sensitivity.gradient_shifts(maxima, records, slice(self._errors)),
            self._sensitivity.shifts(maxima, slice(self._errors, None)),
        )

    def at_points(
        self, time: int, maximum: Reals, states: Reals, records: Reals
    ) -> tuple[Reals, Reals]:
        """Return how the errors, and the doubts, move the gradient at each point of a sweep."""
        shifts = self._sensitivity.gradient_shifts_elsewhere(time, maximum, states)
        errors, doubts = np.split(shifts * records[:, None, None], [self._errors], axis=1)
        return errors, doubts

    def shifts(self, states: Reals, whole: Residuals) -> Reals:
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
        return np.tensordot(self._differences[: self._errors], excess, axes=1)
