"""List the arrays in a file. Its format is told by its content, not by its name."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from operator import itemgetter
from pathlib import Path

import h5py

from livetomo.core.errors import LivetomoError, StorageError
from livetomo.core.file_options import FileOptions
from livetomo.reading.formats import (
    hdf5,
    matlab,
    netcdf,
    numpy_files,
    qcodes,
    spreadsheets,
    tdms,
    text,
)
from livetomo.reading.formats.conventions import as_complex
from livetomo.reading.layouts.catalogue import Catalogue, Contents
from livetomo.reading.layouts.stored import Stored

_BINARY_SUFFIXES = (".npy", ".npz", ".h5", ".hdf5", ".nc", ".mat", ".tdms", ".db", ".xlsx")


def list_arrays(path: Path, options: FileOptions, scratch: Path) -> Catalogue:
    """`scratch` is a folder for what must be unpacked or parsed before it can be read in parts."""
    with reading(path):
        contents = _open(path, options, scratch)
        arrays: dict[str, Stored] = {}
        for name, stored in contents.arrays.items():
            arrays |= _unpack(name, stored)
        for name in arrays.keys() & options.units.keys():
            arrays[name] = replace(arrays[name], unit=options.units[name])
        if options.grid:
            arrays |= _axes_beside(path, options, scratch, Catalogue(Contents(arrays)))
        catalogue = Catalogue(replace(contents, arrays=arrays))
    catalogue.file_name = path.stem
    return catalogue


def _axes_beside(
    path: Path, options: FileOptions, scratch: Path, own: Catalogue
) -> dict[str, Stored]:
    """Return the axes of a grid that the file lacks. They are sought beside it, and then here."""
    if len(names := (options.grid or "").split(",")) != 2:
        raise StorageError("--grid takes the two axes of a map, as in --grid x.npy,y.npy.")
    axes = {}
    for name in (name for name in names if name not in own.aliases):
        beside = path.parent / name
        other = beside if beside.exists() else Path(name)
        first, *more = list_arrays(other, FileOptions(), scratch).arrays.values()
        if more or len(first.long_axes) != 1:
            raise StorageError(f"{other} must hold one list of numbers, to be an axis of --grid.")
        axes[name] = replace(first, is_coordinate=True, is_hidden=True)
    return axes


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever the libraries raise on a bad file into one clear message."""
    try:
        yield
    except LivetomoError:
        raise
    except FileNotFoundError:
        raise StorageError(f"{path} does not exist. Check the name and the folder.") from None
    except IsADirectoryError:
        raise StorageError(f"{path} is a folder, and no run. Name the files in it.") from None
    except PermissionError as error:
        raise StorageError(
            f"{path} cannot be read: {error.strerror}. Check its permissions."
        ) from None
    except Exception as error:
        raise StorageError(
            f"{path} is damaged or cut short ({error}). Copy or save it again."
        ) from None


def _open(path: Path, options: FileOptions, scratch: Path) -> Contents:
    with path.open("rb") as file:
        start = file.read(128)
    if options.dtype is not None:
        return numpy_files.read_raw(path, options)
    if start.startswith(b"\x93NUMPY"):
        return Contents({"data": numpy_files.read_npy(path)})
    if start.startswith(b"PK\x03\x04") or start.startswith(b"PK\x05\x06"):
        if spreadsheets.is_workbook(path):
            return spreadsheets.read(path, scratch)
        return numpy_files.read_npz(path, scratch)
    if h5py.is_hdf5(path):
        return hdf5.read(path)
    if start.startswith(b"MATLAB") and start[126:128] in (b"IM", b"MI"):
        return matlab.read(path)
    if start.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05")):
        return netcdf.read(path, start[3])
    if start.startswith(b"SQLite format 3"):
        return qcodes.read(path, options)
    if start.startswith(b"TDSm"):
        return tdms.read(path)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise StorageError(f"{path} is an old or a locked workbook. Save it as .xlsx or as CSV.")
    if path.suffix.lower() in _BINARY_SUFFIXES:
        raise StorageError(
            f"{path} is damaged, or is not the {path.suffix} file that its name says."
        )
    return text.read(path, options, scratch)


def _unpack(name: str, stored: Stored) -> dict[str, Stored]:
    """Turn a structured array into a complex one, or into one array for each field."""
    stored = as_complex(stored)
    if not (fields := stored.dtype.names):
        return {name: stored}
    arrays: dict[str, Stored] = {}
    for field in fields:
        dtype = stored.dtype[field]
        inner = stored.with_last_axes(itemgetter(field), dtype.shape, dtype.base)
        inner = replace(inner, is_coordinate=field in stored.set_columns, set_columns=())
        arrays |= _unpack(field if name == "data" else f"{name}/{field}", inner)
    return arrays
