"""Some qubits of a register. They are numbered from 0, which is leftmost and runs slowest."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from livetomo.core.arrays import Array


def checked_qubits(qubits: Any, dimension: int) -> tuple[int, ...]:
    count = dimension.bit_length() - 1
    if dimension != 1 << count:
        raise ValueError(f"names qubits, but {dimension} levels are no register.")
    listed = list(qubits) if isinstance(qubits, list | tuple | range | np.ndarray) else []
    are_whole = all(isinstance(k, int | np.integer) and 0 <= k < count for k in listed)
    if not listed or not are_whole or len(set(listed)) < len(listed):
        raise ValueError(f"needs distinct qubits from 0 to {count - 1}, as in [0, 1].")
    return tuple(map(int, listed))


def _order(qubits: Sequence[int], dimension: int) -> Array:
    """Return the levels as (those of the qubits, those of the others)."""
    count = dimension.bit_length() - 1
    others = [k for k in range(count) if k not in qubits]
    levels = np.arange(dimension).reshape([2] * count).transpose([*qubits, *others])
    return levels.reshape(2 ** len(qubits), -1)


def partial_trace(matrices: Array, qubits: Sequence[int]) -> Array:
    """Keep these qubits of matrices (..., d, d), in this order."""
    levels = _order(qubits, matrices.shape[-1])
    return np.asarray(matrices[..., levels[:, None], levels].sum(axis=-1))


def on_all_qubits(operator: Array, qubits: Sequence[int], dimension: int) -> Array:
    """Return an operator of these qubits, times the identity on the others."""
    levels = _order(qubits, dimension)
    whole = np.zeros((dimension, dimension), operator.dtype)
    whole[levels[:, None], levels] = operator[..., None]
    return whole
