"""The apparatus moved by each of its errors, for finite differences."""

from typing import NamedTuple, Self

import numpy as np

from livetomo.config.apparatus import Apparatus
from livetomo.config.loading import Config
from livetomo.core.arrays import Flags, Reals
from livetomo.core.errors import ConfigError

# Of a standard deviation. A whole one could leave a curved valley of the calibration's likelihood.
_STEP = 1 / 64
_NARROW = 1e-3  # the least eigenvalue of the parameters' correlation, in a narrow valley
_ALONG = 0.1  # and the least of an error that runs along it


class Perturbed(NamedTuple):
    """The config with its parameters moved, as one term of a finite difference."""

    config: Config
    factor: float
    is_stated: bool  # only parameters of [uncertainty] were moved


class Perturbations(NamedTuple):
    """Finite differences, with a column for the config as it is, and one for each of `moved`."""

    moved: list[Perturbed]
    differences: Reals  # a row for each independent error, then one for each alternative
    errors: int  # how many of the rows are errors

    @classmethod
    def of(cls, config: Config) -> Self:
        apparatus = Apparatus(config)
        parameters = apparatus.parameters
        if apparatus.stated.errors.size and config.model.filter.acceptance is not None:
            raise ConfigError(
                f"{config.source.name}: [uncertainty] needs operators that sum to a multiple of "
                "the identity."
            )
        pairs = zip(parameters.errors, _run_along_a_valley(apparatus), strict=True)
        rows = [_difference(apparatus, error, both_ways=both_ways) for error, both_ways in pairs]
        for change in parameters.alternatives:
            rows.append([Perturbed(apparatus.moved(change), 1.0, is_stated=False)])
        terms = [(number, term) for number, row in enumerate(rows) for term in row]
        differences = np.zeros((len(rows), 1 + len(terms)))
        for column, (number, term) in enumerate(terms, start=1):
            differences[number, column] = term.factor
            differences[number, 0] -= term.factor
        return cls([term for _, term in terms], differences, len(parameters.errors))

    @classmethod
    def none(cls) -> Self:
        return cls([], np.zeros((0, 1)), 0)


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
            sides[sign] = apparatus.moved(sign * _STEP * error)
        except ConfigError as refusal:  # as at efficiency 1; the other side serves as well
            fault = refusal
            continue
        if not both_ways:
            break
    if not sides:
        raise ConfigError(f"[uncertainty] is too wide for the model. A small part gives {fault}")
    is_stated = not error[len(apparatus.stated) :].any()
    return [Perturbed(each, sign / len(sides) / _STEP, is_stated) for sign, each in sides.items()]
