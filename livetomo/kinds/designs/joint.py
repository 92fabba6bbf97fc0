"""A register whose qubits are misread together: one matrix takes its levels to its outcomes."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from livetomo.core.arrays import Complexes, Reals
from livetomo.kinds.designs.register import RegisterTabulation
from livetomo.maxlike.large.design import Design, LinearMap, Marginal, Tabulation


class JointTabulation(Tabulation):
    """Rows and columns are those of a `RegisterTabulation`."""

    advice = (
        "Check the bases and the order of the qubits. If the line has drifted, calibrate again."
    )

    def __init__(self, letters: Sequence[str], projectors: Complexes, confusion: Reals) -> None:
        """`confusion` is P(outcome | levels), as (outcomes, d)."""
        self._letters = letters
        self._projectors = projectors
        self._confusion = confusion
        self.columns = len(confusion)
        self._qubits = confusion.shape[1].bit_length() - 1
        perfect = np.tile(np.eye(2), (self._qubits, 1, 1))
        self._of_levels = RegisterTabulation(letters, projectors, perfect)

    @cached_property
    def _independent(self) -> RegisterTabulation:
        """The same, if each qubit were misread by itself."""
        confusions = np.array([self._confusion_of([qubit]) for qubit in range(self._qubits)])
        return RegisterTabulation(self._letters, self._projectors, confusions)

    def _confusion_of(self, kept: Sequence[int]) -> Reals:
        count = self._qubits
        classes = round(self.columns ** (1 / count))
        by_qubit = self._confusion.reshape([classes] * count + [2] * count)
        sums = np.einsum(by_qubit, range(2 * count), [*kept, *(count + qubit for qubit in kept)])
        return np.asarray(sums.reshape(-1, 2 ** len(kept)) / 2 ** (count - len(kept)))

    def design(self, keys: Complexes, features: Complexes) -> Design:
        of_levels = self._of_levels.design(keys, features)
        return _JointDesign(
            of_levels, self._confusion, lambda: self._independent.design(keys, features)
        )

    def describe_row(self, key: complex) -> str:
        return self._of_levels.describe_row(key)

    def marginal(self, keys: Complexes, qubits: Sequence[int]) -> Marginal:
        own = JointTabulation(self._letters, self._projectors, self._confusion_of(qubits))
        return self._independent.marginal(keys, qubits)._replace(tabulation=own)


class _JointDesign(Design):
    def __init__(self, of_levels: Design, confusion: Reals, similar: Callable[[], Design]) -> None:
        self.dimension = of_levels.dimension
        self._of_levels = of_levels
        self._confusion = confusion
        self._similar = similar

    def probabilities(self, rho: Complexes) -> Reals:
        return self._of_levels.probabilities(rho) @ self._confusion.T

    def operator(self, weights: Reals) -> Complexes:
        return self._of_levels.operator(weights @ self._confusion)

    def sees(self, observable: Complexes) -> bool:
        return self._of_levels.sees(observable)

    def preconditioner(self, weights: Reals, target: Complexes) -> LinearMap | None:
        return self._similar().preconditioner(weights, target)
