"""What several formats share: the attributes of netCDF, xarray and quantify, and complex fields."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from livetomo.core.errors import StorageError
from livetomo.reading.layouts.stored import Stored, as_text
from livetomo.reading.stacks import quantify

_COMPLEX_FIELDS = (("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"))
_LEAST_FILL = 99  # a smaller one, such as -1, may as well be an outcome


def attribute_text(attributes: Mapping[str, Any], *keys: str) -> str:
    values = (attributes.get(key) for key in keys)
    return next((as_text(v) for v in values if isinstance(v, str | bytes) and len(v)), "")


def described(stored: Stored, attributes: Mapping[str, Any], unwritten: Any) -> Stored:
    """Take its title and unit, undo netCDF's packing, and mark its missing values.

    `unwritten` is what the format gives where nothing was written, if that is known.
    """
    stored = replace(
        stored,
        title=attribute_text(attributes, "name", "long_name"),
        unit=attribute_text(attributes, "units", "unit"),
    )
    if stored.dtype.kind not in "iuf":
        return stored
    fills = [np.ravel(attributes[k]) for k in ("_FillValue", "missing_value") if k in attributes]
    if not fills and unwritten is not None and _may_be_unwritten(stored, unwritten):
        fills = [np.ravel(unwritten)]
    missing = np.concatenate([[], *fills])
    missing = missing[~np.isnan(missing)]
    scale = float(np.ravel(attributes.get("scale_factor", 1))[0])
    offset = float(np.ravel(attributes.get("add_offset", 0))[0])
    dtype = stored.dtype
    if dtype.kind == "i" and attribute_text(attributes, "_Unsigned").lower() == "true":
        dtype = np.dtype(dtype.str.replace("i", "u"))
    if (scale, offset) != (1, 0) or len(missing):
        return stored.converted(
            lambda a: np.where(np.isin(a, missing), np.nan, a.astype(dtype) * scale + offset), float
        )
    return stored if dtype == stored.dtype else stored.converted(lambda a: a.astype(dtype), dtype)


def _may_be_unwritten(stored: Stored, fill: Any) -> bool:
    """A whole number may well have been measured, unless the array ends in it."""
    if not stored.size or not abs(float(fill)) >= _LEAST_FILL:
        return False
    if stored.dtype.kind == "f":
        return True
    try:
        return bool(stored.fetch(tuple(range(n - 1, n) for n in stored.shape)) == fill)
    except (StorageError, OSError):  # which is said if the array is ever read
        return False


def with_coordinates_marked(arrays: dict[str, Stored], listed: set[str]) -> dict[str, Stored]:
    """Mark those that others list or that bear an axis's name. Add what quantify tells."""
    groups: dict[str, dict[str, Stored]] = {}
    for name, stored in arrays.items():
        own = name.rpartition("/")[2]
        if own in listed or stored.dims == (own,):
            stored = replace(stored, is_coordinate=True)
        groups.setdefault(name.removesuffix(own), {})[own] = stored
    return {
        prefix + own: stored
        for prefix, group in groups.items()
        for own, stored in quantify.recognised(group).items()
    }


def with_strings_joined(stored: Stored) -> Stored:
    """netCDF keeps text as single characters along a last axis."""
    if stored.dtype != "S1" or len(stored.shape) < 2 or not stored.dims[-1].startswith("string"):
        return stored
    characters = stored.fetch(tuple(map(range, stored.shape)))
    strings = np.ascontiguousarray(characters).view(f"S{stored.shape[-1]}")[..., 0]
    return Stored.of(strings, dims=stored.dims[:-1], title=stored.title)


def as_complex(stored: Stored) -> Stored:
    """Join the two fields of a structured array, if they are its real and imaginary part."""
    fields = stored.dtype.names or ()
    if tuple(field.lower() for field in fields) not in _COMPLEX_FIELDS or stored.dtype[0].shape:
        return stored
    real, imaginary = fields
    dtype = np.result_type(stored.dtype[0], np.complex64)
    return stored.converted(lambda a: a[real] + 1j * a[imaginary].astype(dtype), dtype)
