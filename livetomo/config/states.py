"""The ways in which a user can write down a state."""

from typing import Any

import numpy as np

from livetomo.core.arrays import Array, Complexes, Reals
from livetomo.core.basis import Basis
from livetomo.core.batch import Batch
from livetomo.measurement.system import System
from livetomo.notation.expressions import Scope
from livetomo.notation.fields import TOLERANCE, hermitian
from livetomo.notation.operators import SIGMA_X, SIGMA_Y, SIGMA_Z

_NAMED_BLOCH_VECTORS = {
    "e": (0, 0, 1),
    "g": (0, 0, -1),
    **{
        f"{sign}{axis}": tuple(int(f"{sign}1") * (axis == other) for other in "xyz")
        for sign in "+-"
        for axis in "xyz"
    },
}


def read_states(written: Any, system: System, scope: Scope) -> dict[str, Reals]:
    """Read one state, or a dict of them by label."""
    if not isinstance(written, dict):
        written = {"": written}
    elif not written or "" in written:
        raise ValueError("needs one or more labels, none of them empty.")
    Batch.of(np.zeros(len(written)), labels=list(written))
    basis = system.basis
    levels = system.level_names
    numbered = {
        label: str(levels.index(s.strip())) if isinstance(s, str) and s.strip() in levels else s
        for label, s in written.items()
    }
    return {label: basis.vectors(parse_state(s, basis, scope)) for label, s in numbered.items()}


def parse_state(state: Any, basis: Basis, scope: Scope) -> Complexes:
    """Return the density matrix of a state, written as docs/config.md describes."""
    numbers = _shorthand(state.strip(), basis) if isinstance(state, str) else None
    if numbers is None:
        try:
            numbers = scope.array(state)
        except ValueError as error:
            raise ValueError(f"{error} A state is {_forms(basis)}.") from None
    if not (np.abs(numbers) < 1e100).all():
        raise ValueError("must be finite.")
    rho = hermitian(_as_matrix(numbers, basis))
    trace = np.trace(rho).real
    if abs(trace - 1) > TOLERANCE:
        raise ValueError(f"must have trace 1, but has {trace:.7g}. Normalise it.")
    lowest = np.linalg.eigvalsh(rho)[0]
    if lowest < -TOLERANCE:
        raise ValueError(f"must have no negative eigenvalue, but has {lowest:.3g}.")
    return np.asarray(rho / trace, dtype=complex)


def _is_qubit(basis: Basis) -> bool:
    return basis.dimension == 2 and not basis.diagonal


def _shorthand(text: str, basis: Basis) -> Array | None:
    d = basis.dimension
    if text == "mixed":
        return np.eye(d) / d
    if text.isdecimal() and len(text) < 4 and int(text) < d:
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
    return None


def _as_matrix(numbers: Array, basis: Basis) -> Array:
    d = basis.dimension
    if numbers.shape == (d, d):
        return numbers
    if numbers.shape == (3,) and _is_qubit(basis):
        length = np.linalg.norm(numbers)
        if length > 1 + TOLERANCE:
            raise ValueError(f"must be a Bloch vector no longer than 1, but has length {length:g}.")
        x, y, z = numbers
        return np.asarray(np.eye(2) + x * SIGMA_X + y * SIGMA_Y + z * SIGMA_Z) / 2
    if numbers.ndim == 1 and len(numbers) <= d and basis.diagonal:
        return np.diag(np.pad(numbers, (0, d - len(numbers))))
    if numbers.shape in ((d,), (d, 1)):
        return np.outer(numbers, numbers.conj())
    raise ValueError(f"has shape {numbers.shape}, but must be {_forms(basis)}.")


def _forms(basis: Basis) -> str:
    d = basis.dimension
    own = "populations such as 0.9,0.1, " if basis.diagonal else ""
    if _is_qubit(basis):
        own = f"a Bloch vector such as 0.9,0,-0.1, one of {' '.join(_NAMED_BLOCH_VECTORS)}, "
    return f"{own}a level from 0 to {d - 1}, mixed, or a ket or density matrix on {d} levels"
