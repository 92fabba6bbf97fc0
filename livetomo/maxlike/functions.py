"""Functions of the state that are not linear. Their tubes rely on each being convex or concave."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from livetomo.core.arrays import Array, Complexes, Reals
from livetomo.core.basis import Basis, dagger
from livetomo.core.subsystems import on_all_qubits, partial_trace

_TINY = 1e-14  # stands in for an eigenvalue of zero, where a gradient has a pole
_SPIN_FLIP = np.fliplr(np.diag([-1.0, 1, 1, -1]))  # sigma_y for each of two qubits


class StateFunction(ABC):
    is_convex = True
    has_cusp = False  # it falls as a root towards the boundary
    ends = (0.0, 1.0)

    def values(self, rho: Complexes) -> Reals:
        """Return it for each of the states (..., d, d)."""
        return np.clip(self.continued(rho), *self.ends)

    @abstractmethod
    def continued(self, rho: Complexes) -> Reals:
        """Like `values`, but going on below zero, so that separable states have a slope too."""

    @abstractmethod
    def gradient(self, rho: Complexes) -> Array:
        """Return the Hermitian W with d(`continued`) = Tr(W d rho), for one state of full rank."""

    def is_like(self, other: object) -> bool:
        if type(other) is not type(self):
            return False
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return all(np.shape(a) == np.shape(b) and np.allclose(a, b) for a, b in pairs)


Observable: TypeAlias = Array | StateFunction


def linear_vectors(basis: Basis, observables: Mapping[str, Observable]) -> dict[str, Reals]:
    """Return the vectors of those that are operators."""
    return {k: basis.vectors(a) for k, a in observables.items() if not isinstance(a, StateFunction)}


def value_in(basis: Basis, observable: Observable, states: Reals) -> Reals:
    """Return its value in each of the states (..., D)."""
    if isinstance(observable, StateFunction):
        return observable.values(nearest_state(basis.matrices(states)))
    return states @ basis.vectors(observable)


def nearest_state(matrices: Complexes) -> Complexes:
    """Lower all eigenvalues alike, but none below zero, until their sum is one."""
    spectra, kets = np.linalg.eigh(matrices)
    excess = (np.cumsum(spectra[..., ::-1], axis=-1) - 1) / np.arange(1, spectra.shape[-1] + 1)
    populations = np.maximum(spectra - excess.max(axis=-1, keepdims=True), 0)
    return np.asarray((kets * populations[..., None, :]) @ dagger(kets))


def _factor(rho: Complexes, least: float = 0.0) -> Complexes:
    """Return A with A A^dag = rho."""
    spectra, kets = np.linalg.eigh(rho)
    return np.asarray(kets * np.sqrt(np.maximum(spectra, least))[..., None, :])


class Purity(StateFunction):
    def __init__(self, dimension: int) -> None:
        self.ends = (1 / dimension, 1.0)

    def continued(self, rho: Complexes) -> Reals:
        return np.asarray((np.abs(rho) ** 2).sum(axis=(-2, -1)))

    def gradient(self, rho: Complexes) -> Array:
        return 2 * rho


class Entropy(StateFunction):
    """The von Neumann entropy, in bits."""

    is_convex = False

    def __init__(self, dimension: int) -> None:
        self.ends = (0.0, math.log2(dimension))

    def continued(self, rho: Complexes) -> Reals:
        spectra = np.linalg.eigvalsh(rho)
        return np.asarray(
            -np.where(spectra > _TINY, spectra * np.log2(spectra.clip(_TINY)), 0).sum(-1)
        )

    def gradient(self, rho: Complexes) -> Array:
        spectra, kets = np.linalg.eigh(rho)
        return np.asarray(-(kets * np.log2(math.e * spectra.clip(_TINY))) @ dagger(kets))


class Concurrence(StateFunction):
    """Wootters's concurrence, l1 - l2 - l3 - l4, from the singular values of A^T (sy x sy) A."""

    _SIGNS = np.array([1.0, -1, -1, -1])

    def continued(self, rho: Complexes) -> Reals:
        a = _factor(rho)
        return np.asarray(np.linalg.svd(a.swapaxes(-1, -2) @ _SPIN_FLIP @ a)[1] @ self._SIGNS)

    def gradient(self, rho: Complexes) -> Array:
        a = _factor(rho, _TINY)
        _, singular, right = np.linalg.svd(a.T @ _SPIN_FLIP @ a)
        dual = right @ np.linalg.inv(a)
        return np.asarray(dagger(dual) * (self._SIGNS * singular) @ dual)


class Negativity(StateFunction):
    """The sum of the negative eigenvalues' sizes, once the parts on one side are transposed."""

    def __init__(self, dims: Sequence[int], side: Sequence[int]) -> None:
        self.dims = tuple(dims)
        self.side = tuple(side)
        size = math.prod(dims[k] for k in side)
        self.ends = (0.0, (min(size, math.prod(dims) // size) - 1) / 2)

    def _transposed(self, matrices: Array) -> Array:
        parts = matrices.reshape(-1, *self.dims, *self.dims)
        for k in self.side:
            parts = parts.swapaxes(1 + k, 1 + k + len(self.dims))
        return parts.reshape(matrices.shape)

    def continued(self, rho: Complexes) -> Reals:
        spectra = np.linalg.eigvalsh(self._transposed(rho))
        return np.asarray(-spectra[..., 0] - np.minimum(spectra[..., 1:], 0).sum(axis=-1))

    def gradient(self, rho: Complexes) -> Array:
        spectra, kets = np.linalg.eigh(self._transposed(rho))
        negative = kets[:, : max(1, np.count_nonzero(spectra < 0))]
        return -self._transposed(negative @ dagger(negative))


class Fidelity(StateFunction):
    """Uhlmann's fidelity, squared: (Tr sqrt(sqrt(target) rho sqrt(target)))^2."""

    is_convex = False
    has_cusp = True

    def __init__(self, target: Complexes) -> None:
        self.target = target

    @property
    def _root(self) -> Complexes:
        root = _factor(self.target)
        return root[:, np.linalg.norm(root, axis=0) > 1e-6]

    def continued(self, rho: Complexes) -> Reals:
        root = self._root
        return np.asarray(
            np.sqrt(np.linalg.eigvalsh(dagger(root) @ rho @ root).clip(0)).sum(-1) ** 2
        )

    def gradient(self, rho: Complexes) -> Array:
        root = self._root
        spectra, kets = np.linalg.eigh(dagger(root) @ rho @ root)
        roots = np.sqrt(spectra.clip(_TINY))
        lifted = root @ kets
        return np.asarray(roots.sum() * (lifted / roots) @ dagger(lifted))


class OnQubits(StateFunction):
    """A function of the state of some qubits alone."""

    def __init__(self, inner: StateFunction, qubits: tuple[int, ...], dimension: int) -> None:
        self.inner = inner
        self.qubits = qubits
        self._dimension = dimension
        self.is_convex = inner.is_convex
        self.has_cusp = inner.has_cusp
        self.ends = inner.ends

    def continued(self, rho: Complexes) -> Reals:
        return self.inner.continued(partial_trace(rho, self.qubits))

    def gradient(self, rho: Complexes) -> Array:
        own = self.inner.gradient(partial_trace(rho, self.qubits))
        return on_all_qubits(own, self.qubits, self._dimension)

    def is_like(self, other: object) -> bool:
        is_alike = isinstance(other, OnQubits) and self.inner.is_like(other.inner)
        return is_alike and self.qubits == getattr(other, "qubits", None)
