"""How the result would move if the calibration were off.

A sample of the records is also filtered with the parameters moved a little along each principal
axis of their covariance. Both see the same records, so the difference is quiet.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from livetomo.arrays import Flags, Reals
from livetomo.batch import Batch
from livetomo.checks.statistics import Residuals
from livetomo.config.loading import Config
from livetomo.errors import ConfigError
from livetomo.estimation.likelihood import shape_at
from livetomo.estimation.maxlike import hedged
from livetomo.estimation.systematics import Systematics, free_axes
from livetomo.models.measurement import Measurement
from livetomo.tomography.evidence import Evidence, Lens, View

_ALL_AT_FIRST = 20_000
_ONE_IN = 16  # of the later records
_CAPACITY = 2000
# Of a standard deviation. A whole one could leave a curved valley of the calibration's likelihood.
_STEP = 1 / 64
_NARROW = 1e-3  # the least eigenvalue of the parameters' correlation


class ShadowLenses(NamedTuple):
    """The differences have a column for the plain lens, and then one for each of `lenses`."""

    lenses: list[Lens]
    errors: Reals  # a row of differences for each independent error of the calibration
    doubts: Reals  # and for each other reading of it

    @classmethod
    def of(cls, config: Config) -> "ShadowLenses":
        errors, doubts = (
            [[(1.0, Lens(_with_measurement(config, each), checks=False))] for each in variants]
            for variants in config.model.measurement.variants(_STEP)
        )
        rows = _stated_errors(config) + errors + doubts
        lenses = [lens for row in rows for _, lens in row]
        differences = np.zeros((len(rows), 1 + len(lenses)))
        for k, row in enumerate(rows):
            for share, lens in row:
                differences[k, [0, 1 + lenses.index(lens)]] += -share / _STEP, share / _STEP
        return cls(lenses, *np.split(differences, [len(rows) - len(doubts)]))


def _with_measurement(config: Config, measurement: Measurement) -> Config:
    return replace(config, model=replace(config.model, measurement=measurement))


def _stated_errors(config: Config) -> list[list[tuple[float, Lens]]]:
    """Return, for each principal axis, one lens or two, each with its share in the difference."""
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
    errors = (scales[:, None] * axes * np.sqrt(np.maximum(variances, 0))).T[variances > 1e-12]
    # In a narrow valley even a small step climbs the side, unless it is taken both ways.
    is_narrow = variances[variances > 1e-12].min() < _NARROW
    return [
        _moved(config, values, _STEP * error, both_ways=is_narrow and variance > 0.1)
        for error, variance in zip(errors, variances[variances > 1e-12], strict=True)
    ]


def _moved(
    config: Config, values: Reals, step: Reals, *, both_ways: bool
) -> list[tuple[float, Lens]]:
    sides, fault = [], None
    for sign in (1, -1):
        try:
            moved = config.with_values(config.uncertainty.parameters, values + sign * step)
        except ConfigError as error:  # as at efficiency 1; the other side serves as well
            fault = error
            continue
        sides.append((sign, Lens(moved)))
        if not both_ways:
            break
    if not sides:
        raise ConfigError(f"[uncertainty] is too wide for the model. A small part gives {fault}")
    return [(sign / len(sides), lens) for sign, lens in sides]


class Shadows:
    """The sampled records of one label: as they are, and through each shadow lens."""

    def __init__(self, lens: Lens, shadows: ShadowLenses) -> None:
        self._lenses = [lens, *shadows.lenses]
        self._errors, self._doubts = shadows.errors, shadows.doubts
        self._evidence = [Evidence(each, _CAPACITY) for each in self._lenses]
        self._seen = 0

    def add(self, batch: Batch, chosen: Flags) -> None:
        rows = np.flatnonzero(chosen)
        numbers = self._seen + np.arange(len(rows))
        self._seen += len(rows)
        is_early = numbers < _ALL_AT_FIRST
        # The golden ratio never falls in step with a cycle of settings.
        is_sampled = ~is_early & (numbers * (5**0.5 - 1) / 2 % 1 < 1 / _ONE_IN)
        for taken, weight in ((rows[is_early], 1.0), (rows[is_sampled], float(_ONE_IN))):
            if len(taken):
                views: list[View] = [lens.view(batch[taken]) for lens in self._lenses]
                usable = np.logical_and.reduce([view.filtered.usable for view in views])
                for evidence, view in zip(self._evidence, views, strict=True):
                    evidence.add(view, usable, weight)

    def absorb(self, other: "Shadows") -> None:
        for ours, theirs in zip(self._evidence, other._evidence, strict=True):
            ours.absorb(theirs)
        self._seen += other._seen

    def systematics(self, maxima: Reals, records: float) -> Systematics:
        """Return what the errors and doubts do to an estimate from so many `records`."""
        basis = self._lenses[0].config.model.basis
        sampled = max(self._evidence[0].summary.likelihoods()[0].records, 1.0)
        # Hedged, since a shadow may find a record impossible in a pure state.
        states = hedged(basis, maxima, sampled)
        shapes = [
            [shape_at(*pair) for pair in zip(e.summary.likelihoods(), states, strict=True)]
            for e in self._evidence
        ]
        gradients = np.array([[gradient for _, gradient, _ in each] for each in shapes])
        gradients = gradients.swapaxes(0, 1)
        axes = free_axes(basis, np.array([curvature for *_, curvature in shapes[0]]))
        shifts = self._doubts @ gradients @ axes @ axes.swapaxes(1, 2)
        return Systematics(self._errors @ gradients * records / sampled, shifts)

    def shifts(self, states: Reals, whole: Residuals) -> Reals:
        """Return the change in the `whole` run's residuals, for each error."""
        excess = np.zeros((len(self._evidence), *whole.excess.shape))
        for row, evidence in zip(excess, self._evidence, strict=True):
            part = evidence.moments.residuals(states)
            for k, group in enumerate(part.groups if part else ()):
                if part and group in whole.groups and part.records[k]:
                    index = whole.groups.index(group)
                    row[index] = part.excess[k] * whole.records[index] / part.records[k]
        is_unchecked = [evidence.moments.statistics is None for evidence in self._evidence]
        excess[is_unchecked] = excess[0]
        return np.tensordot(self._errors, excess, axes=1)
