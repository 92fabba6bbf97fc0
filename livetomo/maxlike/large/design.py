"""What a large model gives in place of effects: a histogram, and the linear map that predicts it.

A histogram has a row for each setting that was used, and a column for each outcome.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from livetomo.core.arrays import Array, Complexes, Integers, Reals

LinearMap: TypeAlias = Callable[[Complexes], Complexes]


class Design(ABC):
    """The effects E of a histogram's cells. Those of each row sum to the identity."""

    dimension: int

    @abstractmethod
    def probabilities(self, rho: Complexes) -> Reals:
        """Return Tr(rho E) as (rows, outcomes), for any Hermitian matrix."""

    @abstractmethod
    def operator(self, weights: Reals) -> Complexes:
        """Return the sum of all effects, each times its weight."""

    def sees(self, observable: Complexes) -> bool:
        """Tell whether any part of it may have been measured."""
        return True

    def preconditioner(self, weights: Reals, target: Complexes) -> LinearMap | None:
        """Return a rough inverse of X -> sum w Tr(X E) E, unless the target is out of its reach."""
        return None


class Entries(NamedTuple):
    """Where n records go in a histogram."""

    keys: Complexes  # (n,): of each one's row; NaN if it cannot be used
    outcomes: Array  # (n,) numbers, or (n, outcomes) counts
    features: Complexes  # (n, F): the row's effects are linear in the mean of these


class Marginal(NamedTuple):
    """The histogram of some qubits alone."""

    tabulation: "Tabulation"
    keys: Complexes  # into which row each row goes
    outcomes: Integers  # and into which column each column


class Tabulation(ABC):
    """The rows and columns of a measurement's histograms. A row is known by a complex key."""

    columns: int
    most_rows = 0  # set it where the settings could give any number of them
    advice = "Check the config against the experiment."  # if the model does not fit

    @abstractmethod
    def design(self, keys: Complexes, features: Complexes) -> Design: ...

    @abstractmethod
    def describe_row(self, key: complex) -> str: ...

    def marginal(self, keys: Complexes, qubits: Sequence[int]) -> Marginal:
        raise NotImplementedError


def no_features(count: int) -> Complexes:
    return np.zeros((count, 0), dtype=complex)
