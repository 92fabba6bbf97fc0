"""The barrier log det(rho), which keeps an iterate among the density matrices.

Vectors are laid out as in `Basis`; one of length d stands for a diagonal matrix.
"""

import numpy as np

from livetomo._kernels.jit import kernel, leaf
from livetomo.arrays import Complexes, Flags, Reals

_HALF = 0.5**0.5


@leaf
def log_determinant(state: Reals, factor: Complexes) -> float:
    """Return log det(rho), or minus infinity unless rho > 0. `factor` gets its Cholesky factor."""
    d = len(factor)
    total, product = 0.0, 1.0
    k = d
    for j in range(d):
        pivot = state[j]
        if len(state) > d:
            for m in range(j):
                pivot -= factor[j, m].real ** 2 + factor[j, m].imag ** 2
        if not pivot > 0.0:
            return -np.inf
        product *= pivot
        if product < 1e-200:
            total, product = total + np.log(product), 1.0
        if len(state) > d:
            factor[j, j] = np.sqrt(pivot)
            for i in range(j + 1, d):
                element = complex(_HALF * state[k], -_HALF * state[k + 1])
                for m in range(j):
                    element -= factor[i, m] * factor[j, m].conjugate()
                factor[i, j] = element * (1.0 / factor[j, j].real)
                k += 2
    return float(total + np.log(product))


@kernel
def are_positive(vectors: Reals, dimension: int) -> Flags:
    """Tell which of the matrices (n, D) have only eigenvalues above zero."""
    factor = np.empty((dimension, dimension), np.complex128)
    flags = np.empty(len(vectors), np.bool_)
    for n in range(len(vectors)):
        flags[n] = log_determinant(vectors[n], factor) > -np.inf
    return flags


@leaf
def _invert(factor: Complexes, inverse: Complexes) -> None:
    """Fill `inverse` with rho^-1, one column at a time, from the Cholesky factor of rho."""
    d = len(factor)
    for column in range(d):
        for i in range(d):
            element = 1.0 + 0j if i == column else 0j
            for m in range(i):
                element -= factor[i, m] * inverse[m, column]
            inverse[i, column] = element * (1.0 / factor[i, i].real)
        for i in range(d - 1, -1, -1):
            element = inverse[i, column]
            for m in range(i + 1, d):
                element -= factor[m, i].conjugate() * inverse[m, column]
            inverse[i, column] = element * (1.0 / factor[i, i].real)


@leaf
def _add_sandwich(inverse: Complexes, a: int, b: int, c: complex, row: Reals) -> None:
    """Add to `row` the vector of W X W, for W = `inverse` and X = c |a><b| + conj(c) |b><a|."""
    d = len(inverse)
    k = d
    for i in range(d):
        left, right = c * inverse[i, a], c.conjugate() * inverse[i, b]
        row[i] += (left * inverse[b, i] + right * inverse[a, i]).real
        for j in range(i + 1, d):
            element = left * inverse[b, j] + right * inverse[a, j]
            row[k] += element.real / _HALF
            row[k + 1] += element.imag / _HALF
            k += 2


@leaf
def add_barrier(
    state: Reals,
    factor: Complexes,
    inverse: Complexes,
    weight: float,
    stiffness: float,
    gradient: Reals,
    curvature: Reals,
) -> None:
    """Add `weight` times the barrier's gradient, and `stiffness` times its curvature.

    `factor` is as `log_determinant(state, factor)` left it; `inverse` is scratch space.
    """
    d = len(factor)
    if len(state) == d:
        for i in range(d):
            gradient[i] += weight / state[i]
            curvature[i, i] += stiffness / state[i] ** 2
        return
    _invert(factor, inverse)
    k = d
    for i in range(d):
        gradient[i] += weight * inverse[i, i].real
        _add_sandwich(inverse, i, i, complex(stiffness / 2), curvature[i])
        for j in range(i + 1, d):
            gradient[k] += weight * inverse[i, j].real / _HALF
            gradient[k + 1] += weight * inverse[i, j].imag / _HALF
            _add_sandwich(inverse, i, j, complex(stiffness * _HALF), curvature[k])
            _add_sandwich(inverse, i, j, complex(0.0, stiffness * _HALF), curvature[k + 1])
            k += 2
