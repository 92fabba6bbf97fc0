"""Standard operators and kets. A qubit's basis is (e, g), so z = +1 is the excited state."""

import numpy as np
from scipy.special import factorial

from livetomo.arrays import Array

SIGMA_X = np.array([[0, 1], [1, 0]], dtype=complex)
SIGMA_Y = np.array([[0, -1j], [1j, 0]])
SIGMA_Z = np.array([[1, 0], [0, -1]], dtype=complex)
SIGMA_MINUS = (SIGMA_X - 1j * SIGMA_Y) / 2


def destroy(levels: int) -> Array:
    """Return the lowering operator on the levels 0, 1, ..."""
    return np.diag(np.sqrt(np.arange(1.0, levels)), 1)


def number(levels: int) -> Array:
    return np.diag(np.arange(float(levels)))


def coherent(levels: int, alpha: complex) -> Array:
    """Return the coherent ket, cut off and normalised again."""
    n = np.arange(levels)
    ket: Array = alpha**n / np.sqrt(factorial(n))
    return ket / float(np.linalg.norm(ket))


def populations(dimension: int) -> dict[str, Array]:
    """Return the projectors p0, p1, ... on the basis states."""
    return {f"p{level}": np.diag(row) for level, row in enumerate(np.eye(dimension))}


def default_observables(dimension: int, *, oscillator: bool) -> dict[str, Array]:
    """Return n and the populations for an oscillator, x, y and z for a qubit, or populations."""
    if oscillator:
        return {"n": number(dimension), **populations(dimension)}
    if dimension == 2:
        return {"x": SIGMA_X, "y": SIGMA_Y, "z": SIGMA_Z}
    return populations(dimension)
