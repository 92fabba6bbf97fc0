"""A config's apparatus: one named vector of parameters, and the config at any other values."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from livetomo.config.following import UNEVEN_OPERATORS, Tracked
from livetomo.config.loading import Config
from livetomo.core.arrays import Reals
from livetomo.core.errors import ConfigError
from livetomo.measurement.channels import channelled
from livetomo.measurement.electronics import Retuning
from livetomo.measurement.model import Model
from livetomo.measurement.parameters import ParameterVector


class Apparatus:
    """The parameters that [uncertainty] states, followed by those that the measurement learnt."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.stated = config.uncertainty.vector
        learnt = config.model.learner.learnt_parameters()
        self.parameters = ParameterVector.joined([self.stated, learnt])

    def tuner(self, change: Reals) -> "Tuner":
        """Return the config with a change added to the parameters. It may raise ConfigError."""
        config = self.config
        stated, learnt = np.split(change, [len(self.stated)])
        if stated.any():
            config = config.with_values(config.uncertainty.parameters, self.stated.values + stated)
        return Tuner(_with_learnt_change(config, learnt), self.config.following.tracked, learnt)


def _with_learnt_change(config: Config, change: Reals | None) -> Config:
    if change is None or not change.any():
        return config
    measurement = config.model.measurement.with_learnt_change(change)
    return replace(config, model=replace(config.model, measurement=measurement))


class Tuner:
    """The model at any `changes` of some parameters, which are in units of their scales."""

    def __init__(
        self, config: Config, tracked: Sequence[Tracked], learnt_change: Reals | None = None
    ) -> None:
        """`learnt_change` is one that the config's model has, but not its tables."""
        self.config = config
        self._learnt_change = learnt_change
        self.tracked = tuple(tracked)
        self.scales = np.array([each.scale for each in tracked])
        self.changes_shape = np.array([each.changes_shape for each in tracked], dtype=bool)
        self._is_knob = np.array([each.knob is not None for each in tracked], dtype=bool)
        self._start = np.array([each.parameter.value for each in tracked])
        self._shaped: dict[bytes, Model] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_shaped": {}}

    def values(self, changes: Reals) -> Reals:
        """Return the parameters as the config would state them, in SI units."""
        return self._start + self.scales * changes

    def model(self, changes: Reals) -> Model:
        """It may raise ConfigError."""
        return self.in_units(self.shaped(changes), changes)

    def shaped(self, changes: Reals) -> Model:
        """Return the model with only those changes that are no change of units. They are costly."""
        key = changes[self.changes_shape].tobytes()
        model = self._shaped.pop(key, None) or self._reshape(changes)
        self._shaped[key] = model  # now the latest in use
        if len(self._shaped) > 2 * (len(self.tracked) + 1):
            del self._shaped[next(iter(self._shaped))]
        return model

    def in_units(self, model: Model, changes: Reals) -> Model:
        """Apply only the changes of units, to any model of the config's kind."""
        return self._retuned(model, changes * ~self.changes_shape)

    def changes_of(self, retuning: Retuning) -> Reals | None:
        """Return a retuning as changes, or None if it turns a knob that is not tracked."""
        changes = np.zeros(len(self.tracked))
        turned = set()
        for k in np.flatnonzero(self._is_knob):
            parameter = self.tracked[k].parameter
            if (change := retuning.get(parameter.key)) is not None:
                changes[k] = change[min(parameter.index or 0, len(change) - 1)] / self.scales[k]
                turned.add(parameter.key)
        return changes if turned == set(retuning) else None

    def unseen(self, changes: Reals, applied: Reals) -> Reals:
        """See `Channelled.unseen`."""
        found = channelled(self.config.model).unseen(
            self._retuning(changes), self._retuning(applied)
        )
        unseen = np.zeros_like(changes)
        for k, (parameter, *_) in enumerate(self.tracked):
            unseen[..., k] = found[parameter.key][..., parameter.index or 0] / self.scales[k]
        return unseen

    def _reshape(self, changes: Reals) -> Model:
        config = self.config
        rebuilt = np.flatnonzero(changes * ~self._is_knob)
        if len(rebuilt):
            parameters = [self.tracked[k].parameter for k in rebuilt]
            config = config.with_values(parameters, self.values(changes)[rebuilt])
            config = _with_learnt_change(config, self._learnt_change)
            if config.model.filter.acceptance is not None:
                raise ConfigError(UNEVEN_OPERATORS)
        return self._retuned(config.model, changes * (self._is_knob & self.changes_shape))

    def _retuned(self, model: Model, changes: Reals) -> Model:
        try:
            return model.retuned(self._retuning(changes))
        except ValueError as error:
            raise ConfigError(str(error)) from None

    def _retuning(self, changes: Reals) -> Retuning:
        """The changes may have leading axes."""
        retuning: dict[str, Reals] = {}
        for k in np.unique(np.nonzero(changes)[-1]):
            parameter = self.tracked[k].parameter
            shape = *changes.shape[:-1], np.size(self.config.tables["signal"][parameter.key])
            entries = retuning.setdefault(parameter.key, np.zeros(shape))
            entries[..., parameter.index or 0] = self.scales[k] * changes[..., k]
        return retuning
