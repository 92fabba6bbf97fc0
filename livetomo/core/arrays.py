"""Names for the array types that pass between layers, and tests for whole numbers and indices."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Reals: TypeAlias = NDArray[np.float64]
Complexes: TypeAlias = NDArray[np.complex128]
Integers: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]


def is_whole(values: Array) -> Flags:
    """Unlike `% 1`, this does not warn of an infinity."""
    return np.asarray(np.isfinite(values) & (values == np.floor(values)))


def as_indices(values: Array, stop: int) -> tuple[Integers, Flags]:
    """Return the values as indices, with zero in place of the invalid ones, and which are valid."""
    real = np.real(values)
    is_valid = (real >= 0) & (real < stop)
    if values.dtype.kind not in "biu":
        is_valid &= values == np.floor(real)
    valid = real if is_valid.all() else np.where(is_valid, real, 0)
    return valid.astype(np.int64), is_valid


def real_or_nan(values: Array) -> Reals:
    """Return complex numbers as real ones. One that has an imaginary part becomes NaN."""
    return np.where(values.imag == 0, values.real, np.nan)
