"""The whole log-likelihood as a function of the parameters, with c_n and the Gaussian kept."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from livetomo.calibration.priors import Prior
from livetomo.config.loading import Config
from livetomo.config.parameters import Parameter
from livetomo.core.arrays import Flags, Reals
from livetomo.core.batch import Batch
from livetomo.core.errors import ConfigError, RecordError
from livetomo.maxlike.likelihood import Likelihood, exact, shape_at
from livetomo.maxlike.optimum import Optimum
from livetomo.maxlike.solver import maxlike
from livetomo.maxlike.variance import superoperator_r, tangent_projector
from livetomo.measurement.adjoint import AdjointFilter

_MOST_SHRINKING = 3  # the factor by which a time may fall in one step
_PROBE_CHANGE = 1e-3  # of a record's log-likelihood, in a finite difference


class Point(NamedTuple):
    """The records as one set of values sees them; the last axis runs over their effects."""

    values: Reals
    effects: Reals
    log_factors: Reals
    states: Reals  # (labels, D): known, or the best for these values
    total: float


class Information(NamedTuple):
    """Fisher matrices of the parameters, from the outer products of the records' scores."""

    gradient: Reals
    alone: Reals  # if the states were known
    marginal: Reals  # with the states free in every direction: safe for error bars
    curvature: Reals  # with the states held by the boundary: right for the next step

    @property
    def metric(self) -> Reals:
        return np.diag(self.alone)


class Objective:
    """The log-likelihood of calibration records, as a function of some keys of the config.

    The `known` states, by label, are at the record's start. The others are fitted.
    """

    def __init__(
        self,
        config: Config,
        parameters: Sequence[Parameter],
        batch: Batch,
        known: Mapping[str, Reals],
        prior: Prior,
    ) -> None:
        self._config = config
        self._parameters = parameters
        self._basis = config.model.basis
        self._start = 0 if known else config.start_steps[config.focus]
        self._batch = batch
        self._mixed = self._basis.identity / self._basis.dimension
        labels = np.full(len(batch), "") if batch.labels is None or "" in known else batch.labels
        self._names, self._label = np.unique(labels, return_inverse=True)
        self._known = {k: known[name] for k, name in enumerate(self._names) if name in known}
        self._prior = prior
        self._steps = np.array([1e-4 * (abs(p.value) or p.unit_size) for p in parameters])

    @property
    def records(self) -> int:
        return len(self._batch)

    @property
    def has_stated_states(self) -> bool:
        return bool(self._known)

    @property
    def fits_states(self) -> bool:
        return len(self._known) < len(self._names)

    def of(self, config: Config) -> Self:
        """Return the same for a config that differs in keys which are not fitted."""
        other = copy.copy(self)
        other._config = config
        other._steps = self._steps.copy()
        return other

    def free_stated_states(self, point: Point) -> Iterator[tuple[str, float, Reals]]:
        """Give each stated label, how much likelier its best state is, and how that differs."""
        for label, stated in self._known.items():
            if (likelihood := self._likelihood(point.effects, label)).used:
                best = maxlike(likelihood, self._mixed)
                gain = shape_at(likelihood, best)[0] - shape_at(likelihood, stated)[0]
                yield str(self._names[label]), gain, best - stated

    def keep(self, rows: Flags) -> None:
        self._batch = self._batch[rows]
        self._label = self._label[rows]

    def drop_impossible(self, values: Reals) -> None:
        effects, log_factors = self._filter(values)
        states = np.array([self._known.get(k, self._mixed) for k in range(len(self._names))])
        probabilities = self._probabilities(effects, states)
        is_possible = np.isfinite(log_factors) & ((probabilities > 0) | (self._weights == 0))
        self.keep(is_possible.reshape(self.records, -1).all(axis=1))
        if not self.records:
            raise RecordError("No record is possible in this model, so nothing can be calibrated.")

    def allows(self, values: Reals, step: Reals) -> bool:
        """A lifetime that leaps to nearly zero hides the signal, and finds no way back."""
        is_time = np.array([parameter.is_time for parameter in self._parameters])
        return not (is_time & (np.abs(values + step) < np.abs(values) / _MOST_SHRINKING)).any()

    def at(self, values: Reals) -> Point | None:
        """Return None where the values make no model, or make a record impossible."""
        if not np.isfinite(log_prior := self._prior.log_density(values)):
            return None
        try:
            effects, log_factors = self._filter(values)
        except ConfigError:
            return None
        if not np.isfinite(log_factors).all():
            return None
        states = np.array([self._state(effects, label) for label in range(len(self._names))])
        total = float(self._weights @ self._terms(effects, log_factors, states)) + log_prior
        return Point(values, effects, log_factors, states, total) if np.isfinite(total) else None

    def _state(self, effects: Reals, label: int) -> Reals:
        if label in self._known:
            return self._known[label]
        likelihood = self._likelihood(effects, label)
        return maxlike(likelihood, self._mixed) if likelihood.used else self._mixed

    def slopes(self, point: Point) -> Information:
        here = self._terms(point.effects, point.log_factors, point.states)
        scores = np.array([self._score(point, here, k) for k in range(len(point.values))])
        weighted = scores * self._weights
        prior = self._prior.slopes(point.values)
        alone = weighted @ scores.T + prior.information
        marginal = alone.copy()
        profile = alone + prior.stiffness
        for label, state in enumerate(point.states):
            columns = (self._columns == label) & (self._weights > 0)
            if label in self._known or not columns.any():
                continue
            effects = point.effects[:, columns]
            coupling = weighted[:, columns] @ (effects / (state @ effects)).T
            optimum = Optimum.settle(
                self._basis, [self._likelihood(point.effects, label)], state[None]
            )
            traceless = self._basis.traceless
            tangent = tangent_projector(optimum)
            for matrix, projector, stiffness in (
                (marginal, traceless, traceless @ optimum.curvature[0] @ traceless),
                (profile, tangent[0], superoperator_r(optimum, tangent)[0]),
            ):
                along = coupling @ projector
                matrix -= along @ np.linalg.pinv(stiffness, rcond=1e-11, hermitian=True) @ along.T
        return Information(weighted.sum(axis=1) + prior.gradient, alone, marginal, profile)

    def _score(self, point: Point, here: Reals, index: int) -> Reals:
        """Return each record's derivative, by a finite difference whose step adapts."""
        value = point.values[index]
        direction = np.eye(len(point.values))[index]
        for _ in range(6):
            step = self._steps[index]
            sides = {}
            for sign in (1, -1):
                try:
                    terms = self._terms(
                        *self._filter(point.values + sign * step * direction), point.states
                    )
                except ConfigError:
                    continue
                if np.isfinite(terms).all():
                    sides[sign] = terms
            if not sides:
                self._steps[index] /= 100
                continue
            score: Reals = (sides.get(1, here) - sides.get(-1, here)) / (len(sides) * step)
            spread = np.sqrt(self._weights @ score**2 / self._weights.sum())
            parameter = self._parameters[index]
            largest = 1e-3 * (
                abs(value) if parameter.is_scale else max(abs(value), parameter.unit_size)
            )
            largest = (
                np.inf if parameter.key == "offset" and parameter.table == "signal" else largest
            )
            self._steps[index] = min(_PROBE_CHANGE / spread if spread else np.inf, largest)
            if not spread or 0.03 < self._steps[index] / step < 30:
                self._steps[index] = self._steps[index] if spread else step
                return score
        raise ConfigError(
            f"{self._parameters[index].name} cannot be varied without breaking the model."
        )

    def _filter(self, values: Reals) -> tuple[Reals, Reals]:
        """Return the effects, and the log-factors, which are NaN for unusable records."""
        for parameter, value in zip(self._parameters, values, strict=True):
            if parameter.is_time and value * parameter.value <= 0 < abs(parameter.value):
                raise ConfigError(f"{parameter.name} is a time, which must keep its sign.")
        model = self._config.with_values(self._parameters, values).model
        backward = AdjointFilter(model, [self._start])
        effects = []
        factors = []
        weights = []
        for filtered in backward.apply_in_chunks(self._batch, with_factors=True):
            usable = np.repeat(filtered.usable, filtered.per_record)
            effects.append(filtered.effects[0])
            factors.append(np.where(usable, filtered.log_factors, np.nan))
            weights.append(filtered.weights)
        self._weights = np.concatenate(weights)
        self._columns = np.repeat(self._label, len(self._weights) // len(self._label))
        return np.concatenate(effects, axis=1), np.concatenate(factors)

    def _likelihood(self, effects: Reals, label: int) -> Likelihood:
        return exact(effects, self._weights * (self._columns == label), self._basis.dimension)

    def _probabilities(self, effects: Reals, states: Reals) -> Reals:
        return np.asarray(np.einsum("nd,dn->n", states[self._columns], effects))

    def _terms(self, effects: Reals, log_factors: Reals, states: Reals) -> Reals:
        with np.errstate(all="ignore"):
            terms = log_factors + np.log(self._probabilities(effects, states))
        return np.where(self._weights > 0, terms, 0.0)
