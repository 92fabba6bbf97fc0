"""The ways in which a user can write down a state for the simulator."""

from collections.abc import Callable
from typing import Any

import numpy as np

from livetomo.arrays import Array, Complexes
from livetomo.basis import Basis, dagger
from livetomo.models.fields import read_array
from livetomo.models.operators import SIGMA_X, SIGMA_Y, SIGMA_Z

_TOLERANCE = 1e-6
_NAMED_BLOCH_VECTORS = {
    "e": (0, 0, 1),
    "g": (0, 0, -1),
    **{
        f"{sign}{axis}": tuple(int(f"{sign}1") * (axis == other) for other in "xyz")
        for sign in "+-"
        for axis in "xyz"
    },
}


def parse_state(state: Any, basis: Basis, read_file: Callable[[str], bytes]) -> Complexes:
    """Return the density matrix of a state, written as docs/config.md describes."""
    if isinstance(state, str):
        is_file = state.lower().endswith(".npy")
        numbers = read_array(state, read_file) if is_file else _from_text(state.strip(), basis)
    else:
        try:
            numbers = np.asarray(state, dtype=complex)
        except (TypeError, ValueError, OverflowError):
            raise _unreadable(state, basis) from None
    if not (np.abs(numbers) < 1e100).all():
        raise _unreadable(state, basis)
    rho = _as_matrix(numbers, basis)
    if np.abs(rho - dagger(rho)).max() > _TOLERANCE:
        raise ValueError("must be Hermitian, but is not.")
    trace = np.trace(rho).real
    if abs(trace - 1) > _TOLERANCE:
        raise ValueError(f"must have trace 1, but has {trace:.7g}. Normalise it.")
    lowest = np.linalg.eigvalsh(rho)[0]
    if lowest < -_TOLERANCE:
        raise ValueError(f"must have no negative eigenvalue, but has {lowest:.3g}.")
    return np.asarray(rho / trace, dtype=complex)


def _is_qubit(basis: Basis) -> bool:
    return basis.dimension == 2 and not basis.diagonal


def _from_text(text: str, basis: Basis) -> Array:
    d = basis.dimension
    if text == "mixed":
        return np.eye(d) / d
    if text.isdecimal() and int(text) < d:
        return np.diag(np.eye(d)[int(text)])
    if text in _NAMED_BLOCH_VECTORS and _is_qubit(basis):
        return np.array(_NAMED_BLOCH_VECTORS[text])
    parts = text.strip("[]()").split(",")
    try:
        if "=" in text and _is_qubit(basis):
            given = {name.strip(): float(value) for name, value in (p.split("=") for p in parts)}
            if len(given) == len(parts) and set(given) <= set("xyz"):
                return np.array([given.get(axis, 0.0) for axis in "xyz"])
        elif len(parts) > 1:
            return np.array([complex(part) for part in parts])
    except ValueError:
        pass
    raise _unreadable(text, basis)


def _as_matrix(numbers: Array, basis: Basis) -> Array:
    d = basis.dimension
    if numbers.shape == (d, d):
        return numbers
    if numbers.shape == (3,) and _is_qubit(basis):
        length = np.linalg.norm(numbers)
        if length > 1 + _TOLERANCE:
            raise ValueError(f"must be a Bloch vector no longer than 1, but has length {length:g}.")
        x, y, z = numbers
        return np.asarray(np.eye(2) + x * SIGMA_X + y * SIGMA_Y + z * SIGMA_Z) / 2
    if numbers.ndim == 1 and len(numbers) <= d and basis.diagonal:
        return np.diag(np.pad(numbers, (0, d - len(numbers))))
    if numbers.shape in ((d,), (d, 1)):
        return np.outer(numbers, numbers.conj())
    raise _unreadable(f"an array of shape {numbers.shape}", basis)


def _unreadable(state: object, basis: Basis) -> ValueError:
    if _is_qubit(basis):
        own = "a Bloch vector such as 0.9,0,-0.1, one of " + " ".join(_NAMED_BLOCH_VECTORS)
    else:
        own = "populations such as 0.9,0.1" if basis.diagonal else f"{basis.dimension} amplitudes"
    return ValueError(
        f"must be {own}, a level from 0 to {basis.dimension - 1}, mixed, or a .npy file of a "
        f"density matrix, but is {state}."
    )
