"""Write simulated records to a file, a part at a time where the format allows."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import h5py
import numpy as np

from livetomo.core.arrays import Array
from livetomo.core.batch import Batch
from livetomo.core.errors import StorageError, writing

_SUFFIXES = (".npy", ".npz", ".h5", ".hdf5")


def write_records(path: Path, batches: Iterator[Batch], count: int) -> None:
    """`batches` must give at least one batch. The file must be new, and is removed if cut short."""
    suffix = path.suffix.lower()
    if suffix not in _SUFFIXES:
        raise StorageError(f"{path} must end in one of {', '.join(_SUFFIXES)}.")
    with writing(path), path.open("x+b") as file:
        try:
            {".npy": _npy, ".npz": _npz}.get(suffix, _hdf5)(file, batches, count)
        except BaseException:
            file.close()
            path.unlink()
            raise


def _columns(batch: Batch) -> dict[str, Array]:
    return {"records": batch.records, **batch.columns}


def _npy(file: BinaryIO, batches: Iterator[Batch], count: int) -> None:
    first = next(batches).to_array()
    header = np.lib.format.header_data_from_array_1_0(first[:0]) | {
        "shape": (count, *first.shape[1:]),
        "fortran_order": False,
    }
    np.lib.format.write_array_header_1_0(file, header)
    for array in itertools.chain([first], (batch.to_array() for batch in batches)):
        file.write(array.tobytes())


def _npz(file: BinaryIO, batches: Iterator[Batch], count: int) -> None:
    np.savez(file, **_columns(Batch.join(list(batches))))  # type: ignore[arg-type]


def _hdf5(file: BinaryIO, batches: Iterator[Batch], count: int) -> None:
    with h5py.File(file, "w") as hdf5:
        first = 0
        for batch in batches:
            for name, values in _columns(batch).items():
                is_text = values.dtype.kind == "U"
                if name not in hdf5:
                    dtype = h5py.string_dtype() if is_text else values.dtype
                    hdf5.create_dataset(name, (count, *values.shape[1:]), dtype)
                hdf5[name][first : first + len(batch)] = (
                    values.astype(object) if is_text else values
                )
            first += len(batch)
