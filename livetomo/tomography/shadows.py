"""How the result would move if the calibration were off.

A sample of the records is also filtered with the parameters moved by one standard deviation along
each principal axis of their covariance. Both see the same records, so the difference is quiet.
"""

import numpy as np

from livetomo.arrays import Flags, Reals
from livetomo.batch import Batch
from livetomo.checks.statistics import Residuals
from livetomo.config.loading import Config
from livetomo.errors import ConfigError
from livetomo.estimation.likelihood import shape_at
from livetomo.estimation.maxlike import hedged
from livetomo.tomography.evidence import Evidence, Lens, View

_ALL_AT_FIRST = 20_000
_ONE_IN = 16  # of the later records
_CAPACITY = 2000


def shadow_lenses(config: Config) -> list[Lens]:
    """Return a lens for each independent calibration error."""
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
    errors = (scales[:, None] * axes * np.sqrt(np.maximum(variances, 0))).T[variances > 1e-9]
    return [Lens(_moved(config, values, error)) for error in errors]


def _moved(config: Config, values: Reals, error: Reals) -> Config:
    parameters = config.uncertainty.parameters
    try:
        return config.with_values(parameters, values + error)
    except ConfigError:  # as at efficiency 1; the other side serves as well
        try:
            return config.with_values(parameters, values - error)
        except ConfigError as fault:
            raise ConfigError(
                f"[uncertainty] is too wide for the model. One sigma gives {fault}"
            ) from None


class Shadows:
    """The sampled records of one label: as they are, and through each shadow lens."""

    def __init__(self, lens: Lens, shadows: list[Lens]) -> None:
        self._lenses = [lens, *shadows]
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

    def pulls(self, maxima: Reals, records: float) -> Reals:
        """Return the change in the gradient of all `records`, as (start times, errors, D)."""
        basis = self._lenses[0].config.model.basis
        sampled = max(self._evidence[0].summary.likelihoods()[0].records, 1.0)
        # Hedged, since a shadow may find a record impossible in a pure state.
        states = hedged(basis, maxima, sampled)
        gradients = np.array(
            [
                [shape_at(*pair)[1] for pair in zip(e.summary.likelihoods(), states, strict=True)]
                for e in self._evidence
            ]
        )
        return np.asarray((gradients[1:] - gradients[0]).swapaxes(0, 1) * records / sampled)

    def shifts(self, states: Reals, whole: Residuals) -> Reals:
        """Return the change in the `whole` run's residuals, for each error."""
        excess = np.zeros((len(self._evidence), *whole.excess.shape))
        for row, evidence in zip(excess, self._evidence, strict=True):
            part = evidence.moments.residuals(states)
            for k, group in enumerate(part.groups if part else ()):
                if part and group in whole.groups and part.records[k]:
                    index = whole.groups.index(group)
                    row[index] = part.excess[k] * whole.records[index] / part.records[k]
        return np.asarray(excess[1:] - excess[0])
