"""What some records say about the apparatus, whatever their state is.

A record's *score* is the derivative of log P(record) by a parameter. Its *efficient score* is what
is left after a regression on the scores of the state. That has the mean zero in every state, so a
change of the state cannot pass for one of the apparatus. It is also independent of the state's own
shot noise, so the two errors add in quadrature.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.linalg import block_diag

from livetomo.config.apparatus import Tuner
from livetomo.core.arrays import Flags, Reals
from livetomo.core.batch import Batch, has_label
from livetomo.core.errors import ConfigError
from livetomo.estimation.following.references import Preparations
from livetomo.measurement.electronics import Retuning
from livetomo.measurement.model import Model

_STEP = 1e-6  # of a finite difference, in a parameter's scale
_STEP_OF_SHAPE = 1e-4  # a model that is built anew has its own rounding

Cell = str | int  # records that share a state: a reference's label, or a rotation's number


class Probes(NamedTuple):
    """Finite differences. `differences` (scores, models) weighs the models' log-densities."""

    models: Sequence[Model]
    differences: Reals

    def joined(self, other: "Probes") -> "Probes":
        models = [*self.models, *other.models]
        return Probes(models, block_diag(self.differences, other.differences))


class Fitted(Protocol):
    """Some records at one setting of the apparatus, with the best state of each cell."""

    @property
    def batch(self) -> Batch: ...

    @property
    def states(self) -> Mapping[Cell, Reals]: ...

    @property
    def preparations(self) -> Preparations: ...

    @property
    def logs(self) -> Reals:
        """The log-density of each column, or NaN. A record of counts has several columns."""

    @property
    def log_likelihood(self) -> float: ...

    @property
    def readings(self) -> Reals:
        """What each column says of the state, as (numbers, columns). It is zero if nothing."""


class Scores(NamedTuple):
    """The scores of some records by each parameter."""

    efficient: Reals  # (parameters, columns), each times the root of its weight
    roots: Reals  # of the weights; zero where a column is not usable
    # Of the efficient scores, with what the references' preparations add.
    total: Reals
    information: Reals
    gradient: Reals  # of the log-likelihood
    known_state_information: Reals

    @property
    def shots(self) -> float:
        return float(self.roots @ self.roots)


class Scorer(ABC):
    """The likelihood of the parameters of a `tuner`, with the states profiled out."""

    state_size: int  # the numbers that are fitted for a state
    per_record = 1  # columns

    def __init__(self, tuner: Tuner) -> None:
        self.tuner = tuner

    def first_preparations(self) -> Preparations:
        return {}

    def is_reference(self, batch: Batch) -> Flags:
        return has_label(batch, self.tuner.config.following.references)

    @abstractmethod
    def fit(self, batch: Batch, changes: Reals, preparations: Preparations) -> Fitted:
        """It may raise ConfigError, where the changes make no model."""

    @abstractmethod
    def log_densities(self, batch: Batch, changes: Reals, states: Mapping[Cell, Reals]) -> Reals:
        """Return that of each record, in given states. It is NaN where a record is not usable."""

    @abstractmethod
    def scores(self, fitted: Any, probes: Probes) -> Scores:
        """Score what `fit` has returned."""

    @abstractmethod
    def guesses_after_jump(self, batch: Batch, changes: Reals) -> list[Retuning]:
        """Return further changes, from which to search for the apparatus that gave the records."""

    def probes(self, changes: Reals) -> Probes:
        """Return the differences for the tuner's parameters. They are taken against the fit."""
        models = []
        steps = np.where(self.tuner.changes_shape, _STEP_OF_SHAPE, _STEP)
        for k, direction in enumerate(np.eye(len(changes))):
            try:
                models.append(self.tuner.model(changes + steps[k] * direction))
            except ConfigError:  # as at efficiency 1; the other side serves as well
                steps[k] = -steps[k]
                models.append(self.tuner.model(changes + steps[k] * direction))
        return Probes(models, np.diag(1 / steps))
