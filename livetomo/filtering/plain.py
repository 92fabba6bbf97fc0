"""The paper's method in plain NumPy, to be read. The tests hold the fast kernels against it.

A *step* is the adjoint K*_y of one measurement's map, for the outcome y that was seen. It takes a
matrix to a matrix. docs/method.md derives each equation.
"""

from collections.abc import Callable, Sequence
from itertools import product
from typing import TypeAlias

import numpy as np
from scipy.linalg import expm

from livetomo.core.arrays import Array, Complexes, Reals

Step: TypeAlias = Callable[[Complexes], Complexes]


def adjoint_filter(steps: Sequence[Step], dimension: int) -> Complexes:
    """Return the effects E_t = K*_{y_t}(E_{t+1}) / Tr(...) of one record, for each t."""
    effects: list[Array] = [np.eye(dimension, dtype=complex) / dimension]
    for step in reversed(steps):
        effect = step(effects[-1])
        effects.append(effect / np.trace(effect))
    return np.array(effects[::-1])


def kraus_step(operators: Array) -> Step:
    """Return K*(E) = sum_k M_k^dag E M_k, given the Kraus operators M_k of one outcome."""
    return lambda effect: np.sum([m.conj().T @ effect @ m for m in operators], axis=0)


def diffusive_step(
    hamiltonian: Array, jumps: Sequence[Array], efficiencies: Sequence[float], dt: float, y: Reals
) -> Step:
    """Return the step of a time bin in which the signals of the read jumps integrate to `y`.

    K_y = mean of exp(dt L + sum_v (y_v + i sqrt(dt) u_v) C_v) over unit Gaussians u_v. L is the
    Lindbladian, and C_v(rho) = sqrt(eta_v) (L_v rho + rho L_v^dag).
    """
    identity = np.eye(len(hamiltonian))
    effective = -1j * hamiltonian - sum(jump.conj().T @ jump for jump in jumps) / 2
    lindbladian = sandwich(effective, identity) + sandwich(identity, effective)
    lindbladian += sum(sandwich(jump, jump) for jump in jumps)
    backactions = [
        np.sqrt(eta) * (sandwich(jump, identity) + sandwich(identity, jump))
        for jump, eta in zip(jumps, efficiencies, strict=True)
        if eta > 0
    ]
    nodes, weights = np.polynomial.hermite_e.hermegauss(12)
    forward = np.zeros_like(lindbladian)
    for picked in map(list, product(range(len(nodes)), repeat=len(y))):
        kick = np.tensordot(y + 1j * np.sqrt(dt) * nodes[picked], backactions, axes=1)
        forward += np.prod(weights[picked] / weights.sum()) * expm(dt * lindbladian + kick)
    return lambda effect: (forward.conj().T @ effect.ravel()).reshape(effect.shape)


def sandwich(left: Array, right: Array) -> Complexes:
    """Return rho -> left rho right^dag, as a matrix that acts on rho's rows laid end to end."""
    return np.kron(left, right.conj()).astype(complex)


def log_likelihood(rho: Complexes, effects: Complexes) -> float:
    """Return f(rho) = sum_n log Tr(rho E_n)."""
    return float(np.log(np.einsum("ij,nji->n", rho, effects).real).sum())


def gradient(rho: Complexes, effects: Complexes) -> Array:
    """Return grad f = sum_n E_n / Tr(rho E_n)."""
    return np.einsum("nij,n->ij", effects, 1 / np.einsum("ij,nji->n", rho, effects).real)


def maxlike(effects: Complexes, tolerance: float = 1e-6) -> Complexes:
    """Return a state whose f is within `tolerance` of the highest: lambda_max(grad f) - N is less.

    Each step is rho <- G rho G / Tr(...), with G = 1 + grad f / N. It is simple, and slow.
    """
    count = len(effects)
    identity = np.eye(effects.shape[1], dtype=complex)
    rho: Array = identity / len(identity)
    while np.linalg.eigvalsh(slope := gradient(rho, effects))[-1] - count > tolerance:
        rho = (identity + slope / count) @ rho @ (identity + slope / count)
        rho /= np.trace(rho)
    return rho
