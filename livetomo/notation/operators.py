"""Standard operators and kets. A qubit's basis is (e, g), so z = +1 is the excited state."""

from functools import reduce

import numpy as np
from scipy.special import eval_genlaguerre, factorial, gammaln, xlogy

from livetomo.core.arrays import Array, Complexes

SIGMA_X = np.array([[0, 1], [1, 0]], dtype=complex)
SIGMA_Y = np.array([[0, -1j], [1j, 0]])
SIGMA_Z = np.array([[1, 0], [0, -1]], dtype=complex)
PAULIS: dict[str, Array] = {"I": np.eye(2, dtype=complex), "X": SIGMA_X, "Y": SIGMA_Y, "Z": SIGMA_Z}
_MOST_POPULATIONS = 16
SIGMA_MINUS = (SIGMA_X - 1j * SIGMA_Y) / 2


def pauli_string(letters: str) -> Array:
    return reduce(np.kron, (PAULIS[letter] for letter in letters))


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


def displacement(alpha: Complexes, rows: int, columns: int) -> Complexes:
    """Return <m| D(alpha) |n> exactly, for m < rows and n < columns, as (len(alpha), m, n)."""
    m = np.arange(rows)[:, None]
    n = np.arange(columns)
    low = np.minimum(m, n)
    gap = np.abs(m - n)
    a = alpha[:, None, None]
    logs = (gammaln(low + 1) - gammaln(low + gap + 1) - np.abs(a) ** 2) / 2
    size = np.exp(logs + xlogy(gap, np.abs(a)))
    unit = np.exp(1j * np.angle(a))
    steps = np.arange(max(rows, columns))
    power = np.where(m >= n, (unit**steps)[:, 0, gap], ((-unit.conj()) ** steps)[:, 0, gap])
    elements: Complexes = size * power * eval_genlaguerre(low, gap, np.abs(a) ** 2)
    return elements


def populations(dimension: int) -> dict[str, Array]:
    """Return the projectors p0, p1, ... on the basis states."""
    return {f"p{level}": np.diag(row) for level, row in enumerate(np.eye(dimension))}


def default_observables(
    dimension: int, *, oscillator: bool, is_diagonal: bool = False
) -> dict[str, Array]:
    """Return n and the populations for an oscillator, x, y and z for a qubit, or populations.

    Beyond 16 levels each tube costs much, so they are only n, or Z of each qubit.
    """
    if dimension > _MOST_POPULATIONS and not is_diagonal:
        count = dimension.bit_length() - 1
        names = ["I" * k + "Z" + "I" * (count - k - 1) for k in range(count)]
        return {"n": number(dimension)} if oscillator else {k: pauli_string(k) for k in names}
    if oscillator:
        return {"n": number(dimension), **populations(dimension)}
    if dimension == 2:
        return {"x": SIGMA_X, "y": SIGMA_Y, "z": SIGMA_Z}
    return populations(dimension)
