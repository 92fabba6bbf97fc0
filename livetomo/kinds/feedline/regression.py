"""Part the qubits' signals, by a regression of the shots on the bits that were meant.

A failed preparation or a decay only scales a qubit's whole signal, so its direction has no bias.
The weights are those of generalised least squares: each sees one qubit alone, with the least noise.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from scipy.special import chdtrc, ndtr

from livetomo.core.arrays import Integers, Reals

_BY_CHANCE = 1e-4  # for a contrast, and for all interactions together


class Regression:
    """Of `numbers` (n, qubits, c), which belong to each qubit's channel, on `bits` (n, qubits)."""

    def __init__(self, numbers: Reals, bits: Integers) -> None:
        count, qubits = bits.shape
        self._terms = np.hstack([np.ones((count, 1)), bits])
        self._gram = self._terms.T @ self._terms
        self.seen = [self._separable(qubit) for qubit in range(qubits)]  # terms, for each channel
        self.signals = np.zeros((1 + qubits, *numbers.shape[1:]))
        for qubit, seen in enumerate(self.seen):
            sums = self._terms[:, seen].T @ numbers[:, qubit]
            self.signals[seen, qubit] = self._inverse(seen) @ sums
        signals = self.signals.reshape(1 + qubits, -1)
        self._residuals = numbers.reshape(count, -1) - self._terms @ signals
        self.covariance = self._residuals.T @ self._residuals / (count - qubits - 1)

    def _separable(self, qubit: int) -> list[int]:
        """Return the constant, the qubit's own bit, and each other that varies apart from those."""
        seen = [0, 1 + qubit]
        for term in range(1, len(self._gram)):
            more = [*seen, term]
            if np.linalg.matrix_rank(self._gram[np.ix_(more, more)]) == len(more):
                seen = more
        return seen

    def _inverse(self, terms: list[int]) -> Reals:
        return np.asarray(np.linalg.inv(self._gram[np.ix_(terms, terms)]))

    def _own_covariance(self, qubit: int) -> Reals:
        return self.covariance.reshape(self.signals.shape[1:] * 2)[qubit, :, qubit]

    def has_contrast(self, qubit: int) -> bool:
        own = self.signals[1 + qubit, qubit]
        covariance = self._inverse(self.seen[qubit])[1, 1] * self._own_covariance(qubit)
        square = own @ np.linalg.pinv(covariance, rcond=1e-10, hermitian=True) @ own
        return bool(chdtrc(len(own), square) < _BY_CHANCE)

    def weights(self) -> Reals:
        """Return (qubits, numbers of all channels)."""
        signals = self.signals[1:].reshape(len(self.seen), -1)
        sizes = np.sqrt(np.diag(self.covariance))
        scales = np.outer(*[np.where(sizes > 1e-12 * sizes.max(), sizes, np.inf)] * 2)
        matched = signals @ (
            np.linalg.pinv(self.covariance / scales, 1e-10, hermitian=True) / scales
        )
        return np.asarray(np.linalg.solve(matched @ signals.T, matched))

    def crosstalk(self) -> Iterator[tuple[int, int, float, float]]:
        """Give a qubit, another, the share of its signal by which that moves it, and the sigma."""
        for qubit, seen in enumerate(self.seen):
            own = self.signals[1 + qubit, qubit]
            along = own / (own @ own)
            variances = np.diag(self._inverse(seen)) * (along @ self._own_covariance(qubit) @ along)
            for term, variance in zip(seen[2:], variances[2:], strict=True):
                yield (
                    qubit,
                    term - 1,
                    float(along @ self.signals[term, qubit]),
                    float(variance**0.5),
                )

    def shift_errors(self, variances: Reals) -> Reals:
        """Return the independent errors (k, qubits, terms) of values that have these variances.

        What a qubit's own two levels can take up is left out: their own errors have that.
        """
        errors = []
        for qubit, seen in enumerate(self.seen):
            covariance = self._inverse(seen)
            scales, axes = np.linalg.eigh(covariance[2:, 2:])
            for change in (variances[qubit] ** 0.5 * covariance[:, 2:] @ axes / np.sqrt(scales)).T:
                errors.append(np.zeros((len(self.seen), len(self._gram))))
                errors[-1][qubit, seen] = change
        return np.reshape(errors, (-1, len(self.seen), len(self._gram)))

    def worst_interaction(self, weights: Reals) -> tuple[int, tuple[int, int], float] | None:
        """Return a qubit, a pair whose signals do not add up in its value, and by how much."""
        residuals = self._residuals @ weights.T
        fitting = np.linalg.pinv(self._gram)
        found = []
        for pair in combinations(range(len(self.seen)), 2):
            both = self._terms[:, 1 + pair[0]] * self._terms[:, 1 + pair[1]]
            both = both - self._terms @ (fitting @ (both @ self._terms))
            if (size := both @ both) > 0.1:
                sums = both @ residuals
                sigmas = np.abs(sums) / np.sqrt(both**2 @ residuals**2)
                found += [(sigmas[q], q, pair, sums[q] / size) for q in range(len(sums))]
        if not found or 2 * len(found) * ndtr(-max(found)[0]) > _BY_CHANCE:
            return None
        _, qubit, pair, size = max(found)
        return qubit, pair, float(size)
