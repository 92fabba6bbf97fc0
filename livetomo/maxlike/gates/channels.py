"""Trace-preserving maps as vectors, and their likelihood.

A map's vector is its transfer matrix R_ab = Tr(B_a map(B_b)) without the first row, which the trace
fixes. The B are orthonormal, and B_0 is a multiple of the identity. The Choi matrix is
sum R_ab B_b^T x B_a, and the map is completely positive where that is positive.
"""

import threading
from collections.abc import Sequence
from functools import cache, reduce
from itertools import product
from typing import NamedTuple, Protocol

import numpy as np

from livetomo.core.arrays import Array, Complexes, Reals
from livetomo.core.basis import Basis, dagger
from livetomo.maxlike.likelihood import Likelihood, shape_at
from livetomo.maxlike.systematics import integrated_out
from livetomo.notation.operators import PAULIS

_ROOM = threading.local()  # fresh memory for each product would cost as much as the product


def _operator_basis(dimension: int) -> dict[str, Array]:
    if dimension != 3:
        strings = product(PAULIS, repeat=dimension // 2)
        return {"".join(s): reduce(np.kron, map(PAULIS.__getitem__, s)) for s in strings}
    found: dict[str, Array] = {"I": np.eye(3)}
    for pair, names in (((0, 1), "123"), ((0, 2), "45"), ((1, 2), "67")):
        for name, letter in zip(names, "XYZ", strict=False):
            found[f"L{name}"] = np.zeros((3, 3), dtype=complex)
            found[f"L{name}"][np.ix_(pair, pair)] = PAULIS[letter]
    return found | {"L8": np.diag([1.0, 1, -2])}


class Channels:
    """All maps on the states of one `Basis`."""

    def __init__(self, basis: Basis) -> None:
        named = _operator_basis(basis.dimension)
        operators = np.array([b / np.linalg.norm(b) for b in named.values()], dtype=complex)
        self.basis = basis
        self.names = list(named)
        self.to_states = basis.vectors(operators).T  # from coefficients of the B
        self._elements = np.array([np.kron(b.T, a) for a in operators[1:] for b in operators])
        self._flat = self._elements.reshape(len(self._elements), -1).view(float)
        self.size, self.rows = self._elements.shape[:2]  # of a vector, and of a Choi matrix

    def transfer(self, vector: Reals) -> Reals:
        return np.vstack([np.eye(1, self.rows), vector.reshape(-1, self.rows)])

    def of_unitary(self, u: Complexes) -> Reals:
        action = self.basis.superoperator(lambda rho: u @ rho @ dagger(u))
        return np.asarray((self.to_states.T @ action @ self.to_states)[1:].ravel())

    def choi_change(self, step: Reals) -> Complexes:
        return np.asarray((step @ self._flat).view(complex).reshape(self.rows, self.rows))

    def choi(self, vector: Reals) -> Complexes:
        return self.choi_change(vector) + np.eye(self.rows) / self.basis.dimension

    def gradient_of(self, matrix: Complexes) -> Reals:
        """Return the gradient of Tr(matrix Choi)."""
        return self._flat @ np.ascontiguousarray(matrix).view(float).ravel()

    def weighted_norm(self, frame: Complexes, weights: Reals) -> Reals:
        """Return the quadratic form sum_jk (weights_j + weights_k) / 2 |X_jk|^2.

        X is the change of the Choi matrix, as frame dChoi frame^dag.
        """
        if not hasattr(_ROOM, "halves") or _ROOM.halves.shape[1:] != self._elements.shape:
            _ROOM.halves = np.empty((2, *self._elements.shape), dtype=complex)
        once, twice = _ROOM.halves
        np.matmul(
            self._elements.reshape(-1, self.rows), dagger(frame), out=once.reshape(-1, self.rows)
        )
        np.matmul(frame, once, out=twice)
        # A Hermitian matrix has the norm of its real part plus its imaginary part.
        folded = twice.real + twice.imag
        folded *= np.sqrt((weights[:, None] + weights) / 2)
        flat = folded.reshape(self.size, -1)
        return np.asarray(flat @ flat.T)


@cache
def channels_on(basis: Basis) -> Channels:
    return Channels(basis)


class Shape(NamedTuple):
    value: float
    gradient: Reals
    curvature: Reals


class Objective(Protocol):
    def shape(self, vector: Reals) -> Shape: ...


class GateLikelihood:
    """The sum, over the inputs, of the likelihood of the state that the map makes of each."""

    def __init__(
        self, channels: Channels, inputs: Reals, likelihoods: Sequence[Likelihood]
    ) -> None:
        self._channels = channels
        self._likelihoods = likelihoods
        self._inputs = inputs @ channels.to_states
        self._squares = (self._inputs[:, :, None] * self._inputs[:, None]).reshape(len(inputs), -1)
        self.records = sum(likelihood.records for likelihood in likelihoods)

    def outputs(self, vector: Reals) -> Reals:
        return self._inputs @ self._channels.transfer(vector).T @ self._channels.to_states.T

    def pulled_back(self, gradients: Reals) -> Reals:
        """Turn gradients (..., inputs, D) with respect to the outputs into one for the map."""
        whole = (gradients @ self._channels.to_states[:, 1:]).swapaxes(-1, -2) @ self._inputs
        return whole.reshape(*whole.shape[:-2], self._channels.size)

    def shape(self, vector: Reals) -> Shape:
        values, gradients, curvatures = zip(
            *map(shape_at, self._likelihoods, self.outputs(vector)), strict=True
        )
        free = self._channels.to_states[:, 1:]
        rows = self._channels.rows
        each = (free.T @ np.array(curvatures) @ free).reshape(len(values), -1)
        curvature = (each.T @ self._squares).reshape(rows - 1, rows - 1, rows, rows).swapaxes(1, 2)
        return Shape(
            sum(values), self.pulled_back(np.array(gradients)), curvature.reshape(len(vector), -1)
        )


class Marginalised:
    """The quadratic likelihood about a map, with the calibration integrated out as for a state."""

    def __init__(self, centre: Reals, shape: Shape, gradient_shifts: Reals) -> None:
        self._centre = centre
        self._gradient, self._curvature = integrated_out(
            shape.gradient, shape.curvature, gradient_shifts
        )

    def shape(self, vector: Reals) -> Shape:
        step = vector - self._centre
        pull = self._curvature @ step
        return Shape(
            float(step @ (self._gradient - pull / 2)), self._gradient - pull, self._curvature
        )
