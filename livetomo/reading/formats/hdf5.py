"""HDF5, and what is built on it: netCDF4, quantify, PycQED, Labber and MATLAB v7.3."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from livetomo.core.arrays import Array
from livetomo.core.errors import StorageError
from livetomo.reading.formats import MAX_ARRAYS, conventions, labber, matlab
from livetomo.reading.layouts.catalogue import Contents
from livetomo.reading.layouts.stored import Stored, as_text, as_texts

_PYCQED_DATA = "Experimental Data/Data"
_HEADING_KEYS = ("column_names", "columns", "headers")
_MAX_DEPTH = 32


def open_hdf5(path: Path) -> Any:
    """Without a lock, so that a file which the lab's software holds can be read."""
    faults = []
    # This process may have it open already, with a lock; and a writer may be in SWMR mode.
    for mode in ({"locking": False}, {}, {"locking": False, "swmr": True}, {"swmr": True}):
        try:
            return h5py.File(path, "r", **mode)
        except OSError as error:
            faults.append(error)
    if any("already open for write" in str(fault) for fault in faults):
        raise StorageError(
            f"{path} is marked as open for writing. Let its writer close it, or switch that to "
            "SWMR mode. If the writer has crashed, clear the mark on a copy with `h5clear -s`."
        )
    raise faults[0]


def read(path: Path) -> Contents:
    contents = Contents()
    listed = set()
    with open_hdf5(path) as file:
        for name, node in _datasets(file, "", contents.remarks, ()):
            if len(contents.arrays) == MAX_ARRAYS:
                raise StorageError(f"{path} has over {MAX_ARRAYS:,} arrays. Save them as one.")
            attributes = _attributes(node)
            if conventions.attribute_text(attributes, "NAME").startswith("This is a netCDF dim"):
                continue
            listed |= set(conventions.attribute_text(attributes, "coordinates").split())
            if h5py.check_ref_dtype(node.dtype):
                matlab.add_references(
                    contents, name, node, lambda at: _stored(path, at.name, at, {})
                )
            else:
                contents.arrays[name] = _stored(path, name, node, attributes)
        contents.arrays = conventions.with_coordinates_marked(contents.arrays, listed)
        if "Data/Channel names" in file and "Data/Data" in contents.arrays:
            labber.join_logs(file, contents)
        if table := contents.arrays.get(_PYCQED_DATA):
            swept = len(file["Experimental Data"].attrs.get("sweep_parameter_names", ()))
            contents.arrays = {
                name: replace(a, is_hidden=True) for name, a in contents.arrays.items()
            }
            contents.arrays[_PYCQED_DATA] = replace(table, set_columns=tuple(table.columns[:swept]))
    return contents


def _datasets(
    group: Any, prefix: str, remarks: list[str], above: tuple[Any, ...]
) -> Iterator[tuple[str, Any]]:
    """Links are followed. A second name for what the file holds anyway is passed over."""
    for key in group:
        name = prefix + key
        link = group.get(key, getlink=True)
        if (node := _followed(group, key)) is None:
            target = f"{link.filename}, at " if isinstance(link, h5py.ExternalLink) else ""
            remarks.append(
                f"{name} is a link to {target}{getattr(link, 'path', key)}, which cannot be "
                "opened. Keep linked files together."
            )
        elif key.startswith("#"):
            continue
        elif isinstance(node, h5py.Group):
            if (
                not isinstance(link, h5py.SoftLink)
                and node not in above
                and len(above) < _MAX_DEPTH
            ):
                yield from _datasets(node, f"{name}/", remarks, (*above, group))
        elif isinstance(node, h5py.Dataset) and node.shape:
            yield name, node


def _followed(group: Any, key: str) -> Any:
    try:
        return group[key]
    except (KeyError, OSError, RuntimeError):
        return None


def _attributes(node: Any) -> dict[str, Any]:
    found = {}
    for key in node.attrs:
        with contextlib.suppress(OSError, TypeError):  # a type that h5py cannot read
            found[key] = node.attrs[key]
    return found


def _stored(path: Path, name: str, node: Any, attributes: dict[str, Any]) -> Stored:
    fault = _why_unreadable(node)

    def read_part(at: tuple[slice, ...]) -> Array:
        if fault:
            raise StorageError(f"cannot give {name}: {fault}")
        with open_hdf5(path) as file:
            return np.asarray(file[name][at])

    link = node.file.get(name, getlink=True) if name in node.file else None
    is_alias = isinstance(link, h5py.SoftLink) and node.file.filename == str(path)
    stored = Stored.sliced(node.shape, node.dtype, read_part, dims=_dims(node), is_hidden=is_alias)
    if conventions.attribute_text(attributes, "MATLAB_class") == "char":
        return matlab.as_strings(stored)
    if h5py.check_vlen_dtype(node.dtype) not in (None, str, bytes) and len(node.shape) == 1:
        rows = [Stored.of(row) for row in stored.fetch((range(stored.size),))]
        return matlab.gathered(rows) or stored
    unwritten = node.fillvalue if node.dtype.kind in "iuf" else None
    stored = conventions.described(conventions.with_strings_joined(stored), attributes, unwritten)
    stored = replace(stored, is_coordinate=node.is_scale)
    for key, value in attributes.items():
        if not isinstance(value, np.ndarray) or value.ndim != 1 or not len(value):
            continue
        # A list of names is about the one axis that has its length.
        axes = [axis for axis, length in enumerate(stored.shape) if length == len(value)]
        if isinstance(value[0], str | bytes) and key != "DIMENSION_LABELS":
            if key in _HEADING_KEYS and axes[-1:] == [len(stored.shape) - 1]:
                stored = stored.with_columns(as_texts(value).tolist())
            elif len(axes) == 1:
                stored = stored.with_coordinate(key, Stored.of(as_texts(value)), axes)
    return stored


def _dims(node: Any) -> tuple[str, ...]:
    if node.is_scale:
        return (node.name.rsplit("/", 1)[-1],)
    if "DIMENSION_LIST" not in node.attrs and "DIMENSION_LABELS" not in node.attrs:
        return ()
    return tuple(
        dim[0].name.rsplit("/", 1)[-1] if len(dim) else as_text(dim.label) for dim in node.dims
    )


def _why_unreadable(node: Any) -> str:
    """HDF5 would call a missing plug-in a missing folder, and read a missing source as zeros."""
    for source in node.virtual_sources() if node.is_virtual else ():
        beside = Path(node.file.filename).parent / source.file_name
        if source.file_name != "." and not beside.exists():
            return f"it is a virtual dataset, and its source {beside} is missing."
    properties = node.id.get_create_plist()
    for number, _, _, title in map(properties.get_filter, range(properties.get_nfilters())):
        if not h5py.h5z.filter_avail(number):
            with contextlib.suppress(ImportError):
                import hdf5plugin  # noqa: F401  (which registers its filters)
        if not h5py.h5z.filter_avail(number):
            return (
                f"it is packed by the HDF5 plug-in {number} {as_text(title)!r:.40}, which is not "
                "installed. Most come with: pip install hdf5plugin"
            )
    return ""
