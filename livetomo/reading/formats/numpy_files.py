"""Raw binary, .npy, and .npz, also with the keys that qibocal gives its arrays."""

import json
import shutil
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from livetomo.core.errors import StorageError
from livetomo.core.file_options import FileOptions
from livetomo.reading.formats import MAX_ARRAYS
from livetomo.reading.layouts.catalogue import Contents
from livetomo.reading.layouts.reading import listed
from livetomo.reading.layouts.stored import Stored

_COPIED_BYTES = 1 << 19


def read_raw(path: Path, options: FileOptions) -> Contents:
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
    return Contents({"data": Stored.mapped(path, dtype, (count,), options.header_bytes)})


def read_npy(path: Path) -> Stored:
    formats = np.lib.format
    with path.open("rb") as file:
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


def read_npz(path: Path, scratch: Path) -> Contents:
    contents = Contents()
    with zipfile.ZipFile(path) as archive:
        members = [name for name in archive.namelist() if name.endswith(".npy")]
        if not members:
            raise StorageError(
                f"{path} is a zip file without arrays. Save a spreadsheet as .xlsx or CSV."
            )
        if len(members) > MAX_ARRAYS:
            raise StorageError(f"{path} has over {MAX_ARRAYS:,} arrays. Save them as one.")
        if others := [name for name in archive.namelist() if not name.endswith((".npy", "/"))]:
            contents.remarks.append(f"left out: {listed(others)} (no arrays)")
        for number, member in enumerate(members):
            unpacked = scratch / f"{number}.npy"  # unpacking also checks the member's checksum
            with archive.open(member) as source, unpacked.open("wb") as target:
                shutil.copyfileobj(source, target, _COPIED_BYTES)
            name = member.removesuffix(".npy")
            try:
                contents.arrays[name] = read_npy(unpacked)
            except StorageError:  # pickled metadata beside the records is no reason to refuse
                contents.remarks.append(f"{name} holds pickled objects, which are never loaded.")
    contents.arrays = _with_qibocal_keys(contents.arrays)
    return contents


def _with_qibocal_keys(arrays: dict[str, Stored]) -> dict[str, Stored]:
    """qibocal names tables by a qubit, or by a list of qubits and bases, written as JSON."""
    try:
        keys = [json.loads(name) for name in arrays]
    except (ValueError, RecursionError):
        return arrays
    if not all(stored.dtype.names for stored in arrays.values()):
        return arrays
    named: dict[str, Stored] = {}
    histograms: dict[str, dict[str, Any]] = {}
    for (name, stored), key in zip(arrays.items(), keys, strict=True):
        parts = list(map(str, key if isinstance(key, list) else [key]))
        qubits = "_".join(parts[: len(parts) // 2])
        basis = "".join(parts[len(parts) // 2 :])
        fields = stored.dtype.names or ()
        if qubits and "frequencies" in fields:
            histograms.setdefault(qubits, {})[basis] = stored.read()["frequencies"]
        elif qubits and fields == ("excited_state_rate",):
            (rate,) = stored.read()["excited_state_rate"]
            histograms.setdefault(qubits, {})[basis] = np.array([1 - rate, rate])
        else:
            named[name] = replace(stored, is_hidden=name != "_".join(parts))
            named["_".join(parts)] = replace(stored, set_columns=("state",))
    for qubits, rows in histograms.items():
        table = Stored.of(list(rows.values()), dims=("basis", "outcome"))
        bits = table.shape[1].bit_length() - 1
        table = table.with_columns([f"{k:0{bits}b}" for k in range(table.shape[1])])
        named[qubits] = table.with_coordinate("basis", Stored.of(list(rows)), [0])
    return named
