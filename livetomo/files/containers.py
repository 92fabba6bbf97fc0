"""List the arrays in a file. Its format is told by its content, not by its name."""

import shutil
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from operator import itemgetter
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from livetomo.arrays import Array
from livetomo.errors import LivetomoError, StorageError
from livetomo.files.options import FileOptions
from livetomo.files.stored import Index, Stored
from livetomo.files.text import read_table

_PYCQED_DATA = "Experimental Data/Data"
_COMPLEX_FIELDS = (("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"))
_MAX_ARRAYS = 2000


def list_arrays(path: Path, options: FileOptions, scratch: Path) -> dict[str, Stored]:
    """`scratch` is a folder for what must be unpacked or parsed before it can be read in parts."""
    with reading(path):
        found = _open(path, options, scratch)
    arrays: dict[str, Stored] = {}
    for name, stored in found.items():
        arrays |= _unpack(name, stored)
    return arrays


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever the libraries raise on a bad file into one clear message."""
    try:
        yield
    except LivetomoError:
        raise
    except FileNotFoundError:
        raise StorageError(f"{path} does not exist. Check the name and the folder.") from None
    except PermissionError as error:
        raise StorageError(
            f"{path} cannot be read: {error.strerror}. Check its permissions."
        ) from None
    except Exception as error:
        raise StorageError(
            f"{path} is damaged or cut short ({error}). Copy or save it again."
        ) from None


def _open(path: Path, options: FileOptions, scratch: Path) -> dict[str, Stored]:
    with path.open("rb") as file:
        start = file.read(128)
    if options.dtype is not None:
        return {"data": _raw(path, options)}
    if start.startswith(b"\x93NUMPY"):
        return {"data": _npy(path)}
    if start.startswith(b"PK"):
        return _npz(path, scratch)
    if h5py.is_hdf5(path):
        return _hdf5(path)
    if start.startswith(b"MATLAB"):
        from scipy.io import loadmat

        return dict(_matlab("", loadmat(path, simplify_cells=True)))
    if start.startswith((b"CDF\x01", b"CDF\x02")):
        raise StorageError(f"{path} is netCDF3. Save it as netCDF4.")
    if path.suffix.lower() in (".npy", ".npz", ".h5", ".hdf5", ".nc", ".mat"):
        raise StorageError(
            f"{path} is damaged, or is not the {path.suffix} file that its name says."
        )
    return read_table(path, options, scratch)


def _raw(path: Path, options: FileOptions) -> Stored:
    try:
        dtype = np.dtype(options.dtype)
    except (TypeError, ValueError, SyntaxError):
        dtype = np.dtype(object)
    if dtype.kind not in "biufc":
        raise StorageError(
            f"--dtype must be a number type such as int16 or '>f4', not {options.dtype}."
        )
    count, rest = divmod(path.stat().st_size - options.header_bytes, dtype.itemsize)
    if rest or count < 0:
        raise StorageError(
            f"{path} is no whole number of {dtype}. Check --dtype and --header-bytes."
        )
    return Stored.mapped(path, dtype, (count,), options.header_bytes)


def _npy(path: Path, offset: int = 0) -> Stored:
    formats = np.lib.format
    with path.open("rb") as file:
        file.seek(offset)
        is_first = formats.read_magic(file) == (1, 0)
        read_header = formats.read_array_header_1_0 if is_first else formats.read_array_header_2_0
        shape, is_fortran, dtype = read_header(file)
        offset = file.tell()
    if dtype.hasobject:
        raise StorageError(
            f"{path} holds pickled objects, which are never loaded. Save plain arrays."
        )
    if offset + int(np.prod(shape, dtype=object)) * dtype.itemsize > path.stat().st_size:
        raise EOFError("it ends before its last number")
    return Stored.mapped(path, dtype, shape or (1,), offset, "F" if is_fortran else "C")


def _npz(path: Path, scratch: Path) -> dict[str, Stored]:
    arrays = {}
    with zipfile.ZipFile(path) as archive:
        members = [name for name in archive.namelist() if name.endswith(".npy")][:_MAX_ARRAYS]
        if not members:
            raise StorageError(f"{path} is a zip file without arrays. Save a spreadsheet as CSV.")
        for number, name in enumerate(members):
            unpacked = scratch / f"{number}.npy"  # unpacking also checks the member's checksum
            with archive.open(name) as source, unpacked.open("wb") as target:
                shutil.copyfileobj(source, target)
            try:
                arrays[name.removesuffix(".npy")] = _npy(unpacked)
            except StorageError:  # pickled metadata beside the records is no reason to refuse
                continue
    return arrays


def _open_hdf5(path: Path) -> Any:
    """Without a lock, so that a file which the lab's software holds can be read."""
    try:
        return h5py.File(path, "r", locking=False)
    except OSError:  # as when this process has it open already, with a lock
        return h5py.File(path, "r")


def _hdf5(path: Path) -> dict[str, Stored]:
    arrays = {}

    def visit(name: str, node: Any) -> bool | None:
        if (
            not isinstance(node, h5py.Dataset)
            or not node.shape
            or node.is_scale
            or name.startswith("#")
        ):
            return None

        def fetch(index: Index) -> Array:
            with _open_hdf5(path) as file:
                return np.asarray(file[name][index])

        names = node.attrs.get("column_names", ())
        title, columns = _text(node.attrs.get("name", "")), list(map(_text, np.atleast_1d(names)))
        stored = Stored(node.shape, node.dtype, fetch, title=title, columns=columns)
        arrays[name] = _scaled(stored, node.attrs)
        return len(arrays) >= _MAX_ARRAYS or None

    with _open_hdf5(path) as file:
        file.visititems(visit)
        if (
            "Data/Channel names" in file and "Data/Data" in arrays
        ):  # Labber: (points, channels, entries)
            table = arrays["Data/Data"]
            for k, channel in enumerate(file["Data/Channel names"][()]):
                name = _text(channel[0]) + {"Real": " re", "Imaginary": " im"}.get(
                    _text(channel[1]), ""
                )
                arrays[name] = table.column(k)
            del arrays["Data/Data"]
    return {_PYCQED_DATA: arrays[_PYCQED_DATA]} if _PYCQED_DATA in arrays else arrays


def _scaled(stored: Stored, attributes: Any) -> Stored:
    """Undo netCDF's packing, and mark its missing values."""
    keys = "scale_factor", "add_offset", "_FillValue"
    if stored.dtype.kind not in "iuf" or not any(key in attributes for key in keys):
        return stored
    scale, offset, fill = (
        np.ravel(attributes.get(k, v))[0] for k, v in zip(keys, (1, 0, np.nan), strict=True)
    )
    if (scale, offset) == (1, 0) and np.isnan(fill):
        return stored
    return stored.converted(lambda a: np.where(a == fill, np.nan, a * float(scale) + offset), float)


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _matlab(prefix: str, value: Any) -> Iterator[tuple[str, Stored]]:
    if isinstance(value, dict):
        for name, inner in value.items():
            if not name.startswith("__"):
                yield from _matlab(f"{prefix}.{name}".lstrip("."), inner)
    elif isinstance(value, np.ndarray) and value.ndim:
        if value.dtype.kind == "O" and all(isinstance(item, str) for item in value.flat):
            value = value.astype(str)
        if value.dtype.kind != "O":
            yield prefix, Stored.of(value)


def _unpack(name: str, stored: Stored) -> dict[str, Stored]:
    """Turn a structured array into a complex one, or into one array for each field."""
    fields = stored.dtype.names
    if not fields:
        return {name: stored}
    if tuple(field.lower() for field in fields) in _COMPLEX_FIELDS and not stored.dtype[0].shape:
        real, imaginary = fields
        dtype = np.result_type(stored.dtype[0], np.complex64)
        return {name: stored.converted(lambda a: a[real] + 1j * a[imaginary].astype(dtype), dtype)}
    arrays: dict[str, Stored] = {}
    for field in fields:
        dtype = stored.dtype[field]
        inner = stored.with_last_axis(itemgetter(field), dtype.shape, dtype.base)
        arrays |= _unpack(field if name == "data" else f"{name}/{field}", inner)
    return arrays
