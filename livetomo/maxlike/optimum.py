"""The MaxLike state with its exact rank, and the certificate that it is the maximum."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from livetomo.core.arrays import Complexes, Flags, Reals
from livetomo.core.basis import Basis, dagger
from livetomo.maxlike.likelihood import Likelihood, expand


@dataclass(frozen=True)
class Optimum:
    """rho_ML and the likelihood's shape around it. The first axis runs over the start times."""

    basis: Basis
    records: float
    populations: Reals  # eigenvalues of rho_ML, exactly zero outside its range
    eigenvectors: Complexes
    state: Reals
    positivity_multiplier: Complexes  # lambda_ML I - grad f
    curvature: Reals  # minus the Hessian of f

    @classmethod
    def settle(cls, basis: Basis, likelihoods: Sequence[Likelihood], states: Reals) -> Self:
        """Complete what `maxlike` returned for each likelihood."""
        records = likelihoods[0].records
        populations, eigenvectors = _diagonalise(basis, states)
        multiplier, curvature = _shape_at(basis, likelihoods, states)
        # An eigenvalue is zero if a Newton step towards its own eigenstate would end below zero.
        kets = eigenvectors.swapaxes(-1, -2)
        projectors = basis.vectors(kets[..., :, None] * kets[..., None, :].conj())
        directions = projectors - states[:, None]
        bend = ((directions @ curvature) * directions).sum(axis=-1) + 1e-6 * records
        push = (projectors * basis.vectors(multiplier)[:, None]).sum(axis=-1)
        empty = (populations * bend < push) | (populations < 1e-14)
        if empty.any():
            populations = np.where(empty, 0.0, populations)
            populations /= populations.sum(axis=-1, keepdims=True)
            states = (populations[..., None] * projectors).sum(axis=1)
            multiplier, curvature = _shape_at(basis, likelihoods, states)
        return cls(basis, records, populations, eigenvectors, states, multiplier, curvature)

    @property
    def in_range(self) -> Flags:
        return self.populations > 0

    def operator(self, eigenvalues: Reals | Flags) -> Complexes:
        """Return the operator with the eigenvectors of rho_ML and these eigenvalues."""
        return (self.eigenvectors * eigenvalues[:, None, :]) @ dagger(self.eigenvectors)

    def certificate(self) -> Reals:
        """Return lambda_max(grad f) - lambda_ML: no state's log-likelihood is higher by more."""
        return np.maximum(-np.linalg.eigvalsh(self.positivity_multiplier)[:, 0], 0.0)


def _diagonalise(basis: Basis, states: Reals) -> tuple[Reals, Complexes]:
    if basis.diagonal:  # eigh would be free to mix levels of equal population
        return states, np.tile(np.eye(basis.dimension, dtype=complex), (len(states), 1, 1))
    populations, eigenvectors = np.linalg.eigh(basis.matrices(states))
    return populations, eigenvectors


def _shape_at(
    basis: Basis, likelihoods: Sequence[Likelihood], states: Reals
) -> tuple[Complexes, Reals]:
    gradient = np.empty(states.shape)
    curvature = np.empty((*states.shape, basis.size))
    for time, likelihood in enumerate(likelihoods):
        expand(likelihood, states[time], gradient[time], curvature[time])
    multiplier = (gradient * states).sum(axis=-1, keepdims=True)
    return basis.matrices(multiplier * basis.identity - gradient), curvature
