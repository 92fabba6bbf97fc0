"""The barrier log det(rho), which keeps an iterate among the density matrices.

Vectors are laid out as in `Basis`; one of length d stands for a diagonal matrix.
"""

import numpy as np

from livetomo._kernels.jit import kernel, leaf
from livetomo.core.arrays import Complexes, Flags, Reals

_HALF = 0.5**0.5
_ROOT_2 = 2**0.5


@leaf
def _times(a: complex, b: complex) -> complex:
    """numba's own product also looks for infinities, which is slow to compile and to run."""
    return complex(a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real)


@leaf
def _over(a: complex, divisor: float) -> complex:
    return complex(a.real / divisor, a.imag / divisor)


@leaf
def log_determinant(state: Reals, factor: Complexes) -> float:
    """Return log det(rho), or minus infinity unless rho > 0. `factor` gets its Cholesky factor."""
    d = len(factor)
    total = 0.0
    product = 1.0
    k = d
    for j in range(d):
        pivot = state[j]
        if len(state) > d:
            for m in range(j):
                pivot -= _times(factor[j, m], factor[j, m].conjugate()).real
        if not pivot > 0.0:
            return -np.inf
        product *= pivot
        if product < 1e-200:
            total = total + np.log(product)
            product = 1.0
        if len(state) > d:
            factor[j, j] = np.sqrt(pivot)
            for i in range(j + 1, d):
                element = complex(_HALF * state[k], -_HALF * state[k + 1])
                for m in range(j):
                    element -= _times(factor[i, m], factor[j, m].conjugate())
                factor[i, j] = _over(element, factor[j, j].real)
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
                element -= _times(factor[i, m], inverse[m, column])
            inverse[i, column] = _over(element, factor[i, i].real)
        for i in range(d - 1, -1, -1):
            element = inverse[i, column]
            for m in range(i + 1, d):
                element -= _times(factor[m, i].conjugate(), inverse[m, column])
            inverse[i, column] = _over(element, factor[i, i].real)


@leaf
def _add_sandwich(inverse: Complexes, a: int, b: int, c: complex, row: Reals) -> None:
    """Add to `row` the vector of W X W, for W = `inverse` and X = c |a><b| + conj(c) |b><a|."""
    d = len(inverse)
    k = d
    for i in range(d):
        left = _times(c, inverse[i, a])
        right = _times(c.conjugate(), inverse[i, b])
        row[i] += (_times(left, inverse[b, i]) + _times(right, inverse[a, i])).real
        for j in range(i + 1, d):
            element = _times(left, inverse[b, j]) + _times(right, inverse[a, j])
            row[k] += element.real * _ROOT_2
            row[k + 1] += element.imag * _ROOT_2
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
            curvature[i, i] += stiffness / (state[i] * state[i])
        return
    _invert(factor, inverse)
    k = d
    for i in range(d):
        gradient[i] += weight * inverse[i, i].real
        _add_sandwich(inverse, i, i, complex(stiffness / 2), curvature[i])
        for j in range(i + 1, d):
            gradient[k] += weight * inverse[i, j].real * _ROOT_2
            gradient[k + 1] += weight * inverse[i, j].imag * _ROOT_2
            _add_sandwich(inverse, i, j, complex(stiffness * _HALF), curvature[k])
            _add_sandwich(inverse, i, j, complex(0.0, stiffness * _HALF), curvature[k + 1])
            k += 2
