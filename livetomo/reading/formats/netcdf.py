"""netCDF 3. Version 4 is HDF5."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from livetomo.core.arrays import Array
from livetomo.core.errors import StorageError
from livetomo.reading.formats import conventions
from livetomo.reading.layouts.catalogue import Contents
from livetomo.reading.layouts.stored import Stored

_UNWRITTEN = {
    "i2": -32767,
    "i4": -2147483647,
    "f4": np.float32(9.969209968386869e36),
    "f8": 9.969209968386869e36,
}


def read(path: Path, version: int) -> Contents:
    if version > 2:
        raise StorageError(f"{path} is netCDF's variant CDF-5. Save it as netCDF4.")
    from scipy.io import netcdf_file

    def reader(name: str) -> Callable[[tuple[slice, ...]], Array]:
        def read_part(at: tuple[slice, ...]) -> Array:
            with netcdf_file(path) as file:  # which maps it
                return np.array(file.variables[name].data[at])

        return read_part

    with netcdf_file(path) as file:
        # No variable may outlive the file, since it holds the map.
        found = {
            name: (v.data.shape, v.data.dtype, v.dimensions, dict(v._attributes))
            for name, v in file.variables.items()
            if v.dimensions
        }
    arrays = {}
    listed = set()
    for name, (shape, dtype, dims, attributes) in found.items():
        stored = conventions.with_strings_joined(
            Stored.sliced(shape, dtype, reader(name), dims=dims)
        )
        arrays[name] = conventions.described(stored, attributes, _UNWRITTEN.get(dtype.str[1:]))
        listed |= set(conventions.attribute_text(attributes, "coordinates").split())
    return Contents(conventions.with_coordinates_marked(arrays, listed))
