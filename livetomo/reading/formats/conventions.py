"""What several formats share: the attributes of netCDF, xarray and quantify, and complex fields."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from livetomo.reading.layouts.stored import Stored, as_text

_COMPLEX_FIELDS = (("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"))


def attribute_text(attributes: Mapping[str, Any], *keys: str) -> str:
    values = (attributes.get(key) for key in keys)
    return next((as_text(v) for v in values if isinstance(v, str | bytes) and len(v)), "")


def described(stored: Stored, attributes: Mapping[str, Any]) -> Stored:
    """Take its title and unit, undo netCDF's packing, and mark its missing values."""
    stored = replace(
        stored,
        title=attribute_text(attributes, "name", "long_name"),
        unit=attribute_text(attributes, "units", "unit"),
    )
    keys = "scale_factor", "add_offset", "_FillValue", "missing_value"
    if stored.dtype.kind not in "iuf" or not any(key in attributes for key in keys):
        return stored
    scale, offset, *fills = (
        np.ravel(attributes.get(k, v))[0] for k, v in zip(keys, (1, 0, np.nan, np.nan), strict=True)
    )
    if (scale, offset) == (1, 0) and np.isnan(fills).all():
        return stored
    return stored.converted(
        lambda a: np.where(np.isin(a, fills), np.nan, a * float(scale) + offset), float
    )


def with_coordinates_marked(arrays: dict[str, Stored], listed: set[str]) -> dict[str, Stored]:
    """Mark those that others list, that bear an axis's name, or that quantify calls x0, x1, ..."""
    for name, stored in arrays.items():
        group, _, own = name.rpartition("/")
        is_settable = re.fullmatch(r"x\d", own) and f"{group}/y0".lstrip("/") in arrays
        if own in listed or stored.dims == (own,) or is_settable:
            arrays[name] = replace(stored, is_coordinate=True)
    return arrays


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
