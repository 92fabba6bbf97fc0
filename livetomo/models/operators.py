"""Standard operators. A qubit's basis is (e, g), so z = +1 is the excited state."""

import numpy as np

from livetomo.arrays import Array

SIGMA_X = np.array([[0, 1], [1, 0]], dtype=complex)
SIGMA_Y = np.array([[0, -1j], [1j, 0]])
SIGMA_Z = np.array([[1, 0], [0, -1]], dtype=complex)
SIGMA_MINUS = (SIGMA_X - 1j * SIGMA_Y) / 2


def populations(dimension: int) -> dict[str, Array]:
    """Return the projectors p0, p1, ... on the basis states."""
    return {f"p{level}": np.diag(row) for level, row in enumerate(np.eye(dimension))}


def default_observables(dimension: int) -> dict[str, Array]:
    """Return x, y and z for two levels, and the populations for more."""
    if dimension == 2:
        return {"x": SIGMA_X, "y": SIGMA_Y, "z": SIGMA_Z}
    return populations(dimension)
