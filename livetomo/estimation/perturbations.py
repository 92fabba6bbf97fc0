"""The apparatus moved by each of its errors, for finite differences."""

from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import block_diag

from livetomo.config.apparatus import Apparatus, Tuner
from livetomo.config.loading import Config
from livetomo.core.arrays import Flags, Reals
from livetomo.core.errors import ConfigError
from livetomo.measurement.model import Model

# Of a standard deviation. A whole one could leave a curved valley of the calibration's likelihood.
_STEP = 1 / 64
_NARROW = 1e-3  # the least eigenvalue of the parameters' correlation, in a narrow valley
_ALONG = 0.1  # and the least of an error that runs along it
# Of a tracked parameter's scale. It must move enough shots from one class of the checks to another.
TRACKED_STEP = 0.005


class Perturbed(NamedTuple):
    """The config with its parameters moved, as one term of a finite difference."""

    tuner: Tuner  # which gives it at any values of the tracked parameters
    factor: float
    is_stated: bool  # only parameters of [uncertainty] were moved

    @property
    def config(self) -> Config:
        return self.tuner.config


class Column(NamedTuple):
    """One model of the finite differences."""

    tuner: Tuner
    changes: Reals
    checked_at: Reals | None  # the changes at which its statistics are predicted, if it has any


class Perturbations(NamedTuple):
    """Finite differences, with a column for the config as it is, and one for each of `moved`."""

    plain: Tuner
    moved: list[Perturbed]
    differences: Reals  # a row for each independent error, then one for each alternative
    errors: int  # how many of the rows are errors

    @classmethod
    def of(cls, config: Config) -> Self:
        """The stated error of a tracked parameter is left to its prior."""
        apparatus = Apparatus(config)
        parameters = apparatus.parameters
        tracked = {each.parameter.place for each in config.following.tracked}
        errors = parameters.errors.copy()
        errors[
            :, [k for k, p in enumerate(config.uncertainty.parameters) if p.place in tracked]
        ] = 0
        pairs = zip(errors, _run_along_a_valley(apparatus), strict=True)
        rows = [_difference(apparatus, e, both_ways=both) for e, both in pairs if e.any()]
        count = len(rows)
        for change in parameters.alternatives:
            rows.append([Perturbed(apparatus.tuner(change), 1.0, is_stated=False)])
        terms = [(number, term) for number, row in enumerate(rows) for term in row]
        differences = np.zeros((len(rows), 1 + len(terms)))
        for column, (number, term) in enumerate(terms, start=1):
            differences[number, column] = term.factor
            differences[number, 0] -= term.factor
        plain = Tuner(config, config.following.tracked)
        return cls(plain, [term for _, term in terms], differences, count)

    @property
    def tuners(self) -> list[Tuner]:
        """That of each column."""
        return [self.plain, *(each.tuner for each in self.moved)]

    def of_errors(self, applied: Reals) -> tuple[list[Model], Reals]:
        """Return the models and the differences of the errors alone, at the `applied` changes."""
        differences = self.differences[: self.errors]
        columns = np.flatnonzero(differences.any(axis=0))
        return [self.tuners[k].model(applied) for k in columns], differences[:, columns]

    def with_tracked(self, applied: Reals) -> tuple[list[Column], Reals]:
        """Return the columns and the differences, with last a row for each tracked parameter.

        The statistics of the kind learned take a simulation, so its own errors go without checks,
        and a change of its noise is checked by the statistics that are there already.
        """
        columns = [Column(self.plain, applied, applied)]
        checks_all = self.plain.config.model.learner.checks_learnt_errors
        for tuner, _, is_stated in self.moved:
            columns.append(Column(tuner, applied, applied if is_stated or checks_all else None))
        signs = np.ones(len(applied))
        for k, step in enumerate(TRACKED_STEP * np.eye(len(applied))):
            try:
                self.plain.model(applied + step)
            except ConfigError:  # the other side must serve, or else this is the user's to mend
                signs[k] = -1.0
            moved = applied + signs[k] * step
            is_reshaping_knob = self.plain.tracked[k].knob and self.plain.changes_shape[k]
            columns.append(Column(self.plain, moved, applied if is_reshaping_knob else moved))
        differences = block_diag(self.differences, np.diag(signs))
        differences[len(self.differences) :, 0] = -signs
        return columns, differences


def _run_along_a_valley(apparatus: Apparatus) -> Flags:
    """Tell for which errors even a small step climbs the side of a narrow, curved valley."""
    stated = apparatus.stated
    sigmas = np.sqrt(np.diag(stated.covariance))
    variances = ((stated.errors / np.where(sigmas > 0, sigmas, 1.0)) ** 2).sum(axis=1)
    flags = np.zeros(len(apparatus.parameters.errors), dtype=bool)
    if variances.min(initial=1.0) < _NARROW:
        flags[: len(variances)] = variances > _ALONG
    return flags


def _difference(apparatus: Apparatus, error: Reals, *, both_ways: bool) -> list[Perturbed]:
    """Return the one or two terms of the derivative along an error."""
    sides = {}
    fault = None
    for sign in (1, -1):
        try:
            sides[sign] = apparatus.tuner(sign * _STEP * error)
        except ConfigError as refusal:  # as at efficiency 1; the other side serves as well
            fault = refusal
            continue
        if not both_ways:
            break
    if not sides:
        raise ConfigError(f"[uncertainty] is too wide for the model. A small part gives {fault}")
    is_stated = not error[len(apparatus.stated) :].any()
    return [Perturbed(each, sign / len(sides) / _STEP, is_stated) for sign, each in sides.items()]
