"""Hermitian matrices as real vectors, in which Tr(A B) is a dot product.

The order is: the d diagonal elements, then sqrt(2) Re and sqrt(2) Im of each element above the
diagonal, row by row. A model without coherences keeps only the first d.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from livetomo.core.arrays import Array, Complexes, Reals


@dataclass(frozen=True)
class Basis:
    """An orthonormal basis of the Hermitian matrices, in which Tr(A B) is a dot product.

    Args:
        dimension: The number d of levels.
        diagonal: Keep only the populations. A vector then has D = d entries, not d * d.

    Example:
        >>> basis = Basis(2)
        >>> rho, sigma_z = basis.vectors(np.diag([0.75, 0.25])), basis.vectors(np.diag([1, -1]))
        >>> print(rho @ sigma_z)
        0.5
    """

    dimension: int
    diagonal: bool = False

    @property
    def size(self) -> int:
        """The length D of a vector."""
        return self.dimension if self.diagonal else self.dimension**2

    @cached_property
    def identity(self) -> Reals:
        """The vector of the identity; its dot product with a vector is the trace."""
        return (np.arange(self.size) < self.dimension).astype(float)

    @cached_property
    def traceless(self) -> Reals:
        """The projector on the traceless vectors."""
        return np.eye(self.size) - np.outer(self.identity, self.identity) / self.dimension

    @cached_property
    def elements(self) -> Complexes:
        """The basis matrices, (D, d, d)."""
        return self.matrices(np.eye(self.size))

    def vectors(self, matrices: Array) -> Reals:
        """Turn Hermitian matrices (..., d, d) into vectors (..., D)."""
        d = self.dimension
        vectors = np.empty((*matrices.shape[:-2], self.size))
        vectors[..., :d] = np.diagonal(matrices, axis1=-2, axis2=-1).real
        if not self.diagonal:
            rows, columns = self._upper
            upper = np.sqrt(2) * matrices[..., rows, columns]
            vectors[..., d::2] = upper.real
            vectors[..., d + 1 :: 2] = upper.imag
        return vectors

    def matrices(self, vectors: Reals) -> Complexes:
        """Turn vectors (..., D) into Hermitian matrices (..., d, d)."""
        d = self.dimension
        matrices = np.zeros((*vectors.shape[:-1], d, d), dtype=complex)
        matrices[..., range(d), range(d)] = vectors[..., :d]
        if not self.diagonal:
            rows, columns = self._upper
            upper = (vectors[..., d::2] + 1j * vectors[..., d + 1 :: 2]) / np.sqrt(2)
            matrices[..., rows, columns] = upper
            matrices[..., columns, rows] = upper.conj()
        return matrices

    def superoperator(self, action: Callable[[Complexes], Array]) -> Reals:
        """Return the matrix (..., D, D) of a linear map, given its action on (D, d, d)."""
        return self.vectors(action(self.elements)).swapaxes(-1, -2)

    @cached_property
    def _upper(self) -> tuple[Array, ...]:
        return np.triu_indices(self.dimension, 1)


def dagger(matrices: Array) -> Array:
    """Return the conjugate transpose of each matrix."""
    return matrices.conj().swapaxes(-1, -2)
