"""Registers of three qubits or more, whose records are counted by basis and outcome."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from livetomo.core.arrays import Complexes, Integers, Reals
from livetomo.kinds.designs.product import ProductDesign
from livetomo.maxlike.large.design import Design, Marginal, Tabulation
from livetomo.notation.operators import PAULIS


class RegisterTabulation(Tabulation):
    """A row's key is its basis's number. In that, and in a column's, the first qubit is slowest."""

    advice = (
        "Check the bases, the order of the qubits and the readout errors against the experiment."
    )

    def __init__(self, letters: Sequence[str], projectors: Complexes, confusions: Reals) -> None:
        """Take `projectors` (letter, level, 2, 2) and `confusions` (qubits, outcome, level)."""
        self._names = letters
        self._projectors = projectors
        self._confusions = confusions
        self.columns = confusions.shape[1] ** len(confusions)

    @cached_property
    def _factors(self) -> Reals:
        halves = np.einsum("blij,pji->blp", self._projectors, np.array(list(PAULIS.values()))) / 2
        factors = np.einsum("qol,blp->qbop", self._confusions, halves.real)
        return np.where(np.abs(factors) < 1e-15, 0.0, factors)

    def design(self, keys: Complexes, features: Complexes) -> Design:
        return ProductDesign(list(self._factors), keys.real.astype(np.int64))

    def describe_row(self, key: complex) -> str:
        digits = _digits(np.array(int(key.real)), len(self._names), len(self._confusions))
        return f"in the basis {''.join(self._names[k] for k in digits)}"

    def marginal(self, keys: Complexes, qubits: Sequence[int]) -> Marginal:
        count = len(self._confusions)
        kept = list(qubits)

        def of_kept(numbers: Integers, base: int) -> Integers:
            return _digits(numbers, base, count)[:, kept] @ base ** np.arange(len(kept))[::-1]

        return Marginal(
            RegisterTabulation(self._names, self._projectors, self._confusions[kept]),
            of_kept(keys.real.astype(np.int64), len(self._names)).astype(complex),
            of_kept(np.arange(self.columns), self._confusions.shape[1]),
        )

    def chances(self, rho: Complexes, bases: Integers) -> Reals:
        """Return the outcomes' probabilities in each of these bases."""
        distinct, which = np.unique(bases, return_inverse=True)
        chances = ProductDesign(list(self._factors), distinct).probabilities(rho).clip(0)
        return np.asarray((chances / chances.sum(axis=1, keepdims=True))[which])


def _digits(numbers: Integers, base: int, count: int) -> Integers:
    return np.asarray(numbers[..., None] // base ** np.arange(count)[::-1] % base)
