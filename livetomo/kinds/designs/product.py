"""Effects that are products of one factor for each qubit.

A state is first written in Pauli strings. Then, from the last qubit to the first, each one's Pauli
index is traded for its basis and outcome. Bases that end alike share that work.
"""

import math
from collections.abc import Sequence
from functools import cache, reduce
from typing import NamedTuple

import numpy as np

from livetomo._kernels.jit import leaf
from livetomo.core.arrays import Complexes, Integers, Reals
from livetomo.maxlike.large.design import Design, LinearMap

# I, X, Y / i and Z, each as a row. They are real, so the transform needs no complex numbers.
_REAL_PAULIS = np.array([[1.0, 0, 0, 1], [0, 1, 1, 0], [0, -1, 1, 0], [1, 0, 0, -1]])
_UNSEEN = 1e-12  # of the information in the best-seen Pauli string


class PauliStrings:
    """The transform between a Hermitian matrix and Tr(rho P), for all 4^n Pauli strings."""

    def __init__(self, qubits: int) -> None:
        d = 2**qubits
        paired = np.arange(2 * qubits).reshape(2, -1).T.ravel()
        self._order = np.arange(d * d).reshape([2] * 2 * qubits).transpose(paired).ravel()
        self._back = np.argsort(self._order).reshape(d, d)
        self._blocks = [np.kron(_REAL_PAULIS, _REAL_PAULIS)] * (qubits // 2)
        self._blocks += [_REAL_PAULIS] * (qubits % 2)
        phases = reduce(np.kron, [np.array([1, 1, 1j, 1])] * qubits)
        self._signs = phases.real + phases.imag

    def means(self, rho: Complexes) -> Reals:
        numbers = (rho.real + rho.imag).ravel()[self._order]
        for block in self._blocks:
            numbers = numbers.reshape(len(block), -1).T @ block.T
        return np.asarray(numbers.ravel() * self._signs)

    def combined(self, factors: Reals) -> Complexes:
        """Return the sum of the strings, each times its factor."""
        numbers = factors * self._signs
        for block in self._blocks:
            numbers = numbers.reshape(len(block), -1).T @ block
        both = numbers.ravel()[self._back]
        matrix = np.empty(both.shape, dtype=complex)
        matrix.real = (both + both.T) / 2
        matrix.imag = (both - both.T) / 2
        return matrix


pauli_strings = cache(PauliStrings)


class _Stage(NamedTuple):
    """One qubit, and the distinct endings of bases that begin at it."""

    factors: Reals  # (letters, outcomes, 4): each effect is these times I, X, Y and Z
    letters: Integers  # of each ending
    parents: Integers  # the ending that is left without that letter


@leaf
def _spread(factors: Reals, letters: Integers, parents: Integers, old: Reals, new: Reals) -> None:
    """From (endings, strings, 4, outcomes so far) to (endings, strings, outcomes, those so far)."""
    for ending in range(len(new)):
        own = factors[letters[ending]]
        source = old[parents[ending]]
        for outcome in range(len(own)):
            i = own[outcome, 0]
            x = own[outcome, 1]
            y = own[outcome, 2]
            z = own[outcome, 3]
            for s in range(len(source)):
                for k in range(source.shape[2]):
                    first = i * source[s, 0, k] + x * source[s, 1, k]
                    new[ending, s, outcome, k] = first + y * source[s, 2, k] + z * source[s, 3, k]


@leaf
def _gather(factors: Reals, letters: Integers, parents: Integers, old: Reals, new: Reals) -> None:
    """Add the adjoint of `_spread` to `old`."""
    for ending in range(len(new)):
        own = factors[letters[ending]]
        target = old[parents[ending]]
        for outcome in range(len(own)):
            for pauli in range(4):
                factor = own[outcome, pauli]
                for s in range(len(target) if factor else 0):
                    for k in range(target.shape[2]):
                        target[s, pauli, k] += factor * new[ending, s, outcome, k]


class ProductDesign(Design):
    def __init__(self, factors: Sequence[Reals], bases: Integers) -> None:
        """Take each qubit's `factors`, and distinct bases as numbers with the first slowest."""
        self.dimension = 2 ** len(factors)
        self._paulis = pauli_strings(len(factors))
        self._stages: list[_Stage] = []
        endings = bases
        count = len(factors[0])
        for place, own in zip(range(len(factors))[::-1], factors, strict=True):
            letters, rest = np.divmod(endings, count**place)
            endings, parents = np.unique(rest, return_inverse=True)
            self._stages.append(_Stage(np.ascontiguousarray(own), letters, parents))

    def probabilities(self, rho: Complexes) -> Reals:
        numbers = self._paulis.means(rho).reshape(1, -1, 1)
        for stage in reversed(self._stages):
            old = numbers.reshape(len(numbers), -1, 4, numbers.shape[-1])
            new = np.empty((len(stage.letters), old.shape[1], stage.factors.shape[1], old.shape[3]))
            _spread(*stage, old, new)
            numbers = new.reshape(*new.shape[:2], -1)
        return numbers[:, 0]

    def operator(self, weights: Reals) -> Complexes:
        return self._paulis.combined(self._in_strings(weights, 1))

    def sees(self, observable: Complexes) -> bool:
        rows = len(self._stages[0].letters)
        columns = math.prod(s.factors.shape[1] for s in self._stages)
        is_seen = self._in_strings(np.ones((rows, columns)), 2)[1:] > 0
        return bool(np.abs(self._paulis.means(observable)[1:][is_seen]).max(initial=0) > 1e-12)

    def preconditioner(self, weights: Reals, target: Complexes) -> LinearMap | None:
        """It inverts the diagonal among the Pauli strings, which is all that a mixed state has."""
        diagonal = self.dimension**2 * self._in_strings(weights, 2)
        inverse = 1 / np.where(diagonal > _UNSEEN * diagonal.max(), diagonal, np.inf)
        parts = np.abs(self._paulis.means(target))
        if (parts[inverse == 0] > 1e-9 * parts.max()).any():
            return None
        return lambda matrix: self._paulis.combined(inverse * self._paulis.means(matrix))

    def _in_strings(self, weights: Reals, power: int) -> Reals:
        numbers = np.ascontiguousarray(weights)[:, None]
        for factors, letters, parents in self._stages:
            new = numbers.reshape(*numbers.shape[:2], factors.shape[1], -1)
            old = np.zeros((parents.max() + 1, new.shape[1], 4, new.shape[3]))
            _gather(factors**power, letters, parents, old, new)
            numbers = old.reshape(len(old), -1, old.shape[3])
        return numbers.ravel()
