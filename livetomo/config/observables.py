"""The [observables] table: what to report beside, or instead of, the defaults."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from livetomo.arrays import Array
from livetomo.config.expressions import Scope
from livetomo.config.fields import hermitian
from livetomo.config.operators import default_observables
from livetomo.errors import ConfigError, blaming, suggest
from livetomo.models.measurement import Measurement

MAX_OBSERVABLES = 200
NAME = r"[A-Za-z_][A-Za-z0-9_]{0,39}"


def read_observables(
    table: Mapping[str, Any], chosen: Sequence[str] | None, measurement: Measurement, scope: Scope
) -> dict[str, Array]:
    """Return the `chosen` ones, or else those of the table followed by the defaults."""
    basis = measurement.basis
    observables = {}
    for name, written in table.items():
        with blaming(f"observables.{name}"):
            if not re.fullmatch(NAME, name):
                raise ValueError("needs a name of up to 40 letters, digits and _.")
            matrix = observables[name] = _operator(written, basis.dimension, scope)
            if basis.diagonal and not np.allclose(
                matrix, np.diag(np.diag(matrix)), rtol=0, atol=1e-12
            ):
                raise ValueError("needs coherences, but this model sees only populations.")
    defaults = default_observables(basis.dimension, oscillator=measurement.is_oscillator)
    observables |= {name: matrix for name, matrix in defaults.items() if name not in observables}
    for name in chosen or ():
        if name not in observables:
            raise ConfigError(
                f"estimate.observables has the unknown {name}. {suggest(name, observables)}"
            )
    observables = {name: observables[name] for name in chosen or observables}
    if len(observables) > MAX_OBSERVABLES:
        raise ConfigError(
            f"there are over {MAX_OBSERVABLES} observables. Choose in estimate.observables."
        )
    return observables


def _operator(written: Any, dimension: int, scope: Scope) -> Array:
    is_fidelity = isinstance(written, dict)
    if is_fidelity and set(written) != {"ket"}:
        raise ValueError('must be an operator, or a fidelity as in { ket = "excited + ground" }.')
    matrix = scope.constant(written["ket"] if is_fidelity else written)
    wanted = (dimension, 1 if is_fidelity else dimension)
    if matrix.shape != wanted:
        raise ValueError(f"must have shape {wanted}, but has {matrix.shape}.")
    if not is_fidelity:
        return hermitian(matrix)
    if not matrix.any():
        raise ValueError("has a ket of length zero.")
    ket = matrix / np.abs(matrix).max()
    return ket @ ket.conj().T / float(np.linalg.norm(ket)) ** 2
