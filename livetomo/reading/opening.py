"""Files from Python: as named arrays, or as the records that a config finds in them."""

import os
import tempfile
import weakref
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from livetomo.config.file_table import FileTable
from livetomo.config.loading import ConfigLike, load_config
from livetomo.config.sources import folder_reader
from livetomo.core.arrays import Array
from livetomo.core.batch import Batch
from livetomo.core.errors import RecordError, StorageError, optional_import
from livetomo.core.file_options import FileOptions
from livetomo.notation.expressions import Scope
from livetomo.notation.validation import validate
from livetomo.reading.containers import list_arrays, reading
from livetomo.reading.layouts.selection import axis_names, select
from livetomo.reading.objects import warn_of
from livetomo.reading.record_sources import open_source, refuse_count_changes, refuse_repeats

PathLike = str | os.PathLike[str]


def _options(description: Mapping[str, Any]) -> FileOptions:
    return validate(
        FileTable, dict(description), "file", Scope({}, folder_reader(Path()))
    ).options()


class DataFile:
    """The named arrays of a file, from `open_file`. `file[name]` reads one, as xarray's DataArray.

    That needs xarray. A name may be any selection that --dataset takes, so a slice need not read
    the whole.

    Attributes:
        shapes: The length of each named axis, for each array's name.

    Example:
        >>> np.savez("shots.npz", I=np.zeros((100, 47)), Q=np.zeros((100, 47)))
        >>> file = livetomo.open_file("shots.npz")
        >>> file.shapes["I"], file["(I,Q)[:10]"].shape
        ({'dim_0': 100, 'dim_1': 47}, (10, 47, 2))
    """

    def __init__(self, path: Path, options: FileOptions) -> None:
        scratch = tempfile.TemporaryDirectory(prefix="livetomo-", ignore_cleanup_errors=True)
        weakref.finalize(self, scratch.cleanup)
        self._path = path
        self._catalogue = list_arrays(path, options, Path(scratch.name))
        self.shapes = {
            name: dict(zip(axis_names(stored), stored.shape, strict=True))
            for name, stored in self._catalogue.arrays.items()
            if not stored.is_hidden
        }

    def __getitem__(self, selection: str) -> Any:
        xarray = optional_import("xarray")
        with reading(self._path):
            try:
                chosen, *more = select(selection, self._catalogue)
                if more:
                    raise StorageError(f"has several arrays like {selection}. Take one at a time.")
                stored = chosen.stored
                dims = axis_names(chosen.stored)
                coords = {
                    name: (
                        [dims[axis] for axis in values.long_axes],
                        values.read().squeeze(),
                        {"units": values.unit, "long_name": values.title},
                    )
                    for name, values in stored.coords.items()
                    if name not in dims or [dims[axis] for axis in values.long_axes] == [name]
                }
                return xarray.DataArray(
                    stored.read(), coords, dims, selection, {"units": stored.unit}
                )
            except StorageError as error:
                raise StorageError(f"{self._path} {error}") from None

    def __repr__(self) -> str:
        lines = (f"  {name}: {self._catalogue.arrays[name].describe()}" for name in self.shapes)
        return "\n".join([f"<DataFile {self._path}>", *lines])


def open_file(path: PathLike, **description: Any) -> DataFile:
    """Open a file of any known format as named arrays, with their axes, coordinates and units.

    Args:
        path: The file.
        description: Keys of the config's [file] table that tell its format, such as `dtype`.

    Returns:
        A `DataFile`. Reading an array from it needs xarray.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("scan.csv").write_text("phase (deg),x\\n0,0.5\\n90,-0.25\\n")
        >>> livetomo.open_file("scan.csv")["x"].values
        array([ 0.5 , -0.25])
    """
    return DataFile(Path(path), _options(description))


def read_records(
    config: ConfigLike, paths: PathLike | Sequence[PathLike], **description: Any
) -> Array:
    """Return the records that `livetomo fit` would find in files.

    Args:
        config: A preset's name, a TOML file's path, a dict of its tables, or a `Config`.
        paths: One file, or several that are joined.
        description: Keys of the [file] table, in place of the config's own.

    Returns:
        An array (n, ...) for `fit`, `calibrate` or `Publisher.send`; structured, as from
        `simulate`, if anything goes with the records. Failed heralds and unfilled rows are gone.

    Example:
        >>> np.save("two.npy", np.ones((2, 100, 47, 2)))
        >>> layout = {"layout": "label,n,s,c", "labels": ["g", "e"]}
        >>> shots = livetomo.read_records("heterodyne", "two.npy", **layout)
        >>> shots["records"].shape, str(shots["labels"][-1])
        ((200, 47, 2), 'e')
    """
    config = load_config(config)
    batches: list[Batch] = []
    listed = [paths] if isinstance(paths, str | os.PathLike) else paths
    refuse_repeats(list(map(Path, listed)))
    for position, path in enumerate(map(Path, listed)):
        with open_source(
            path, config.model, _options(description).over(config.file), position
        ) as source:
            refuse_count_changes(path, source)
            batches += source.batches()
            warn_of(source.doubts)
    if len({batch.layout[1:] for batch in batches}) > 1:
        raise RecordError("These records differ in their shape, or in what goes with them.")
    dtype = np.result_type(*{batch.records.dtype for batch in batches} or {np.dtype(float)})
    alike = [
        Batch(b.records.astype(dtype, copy=False), b.labels, b.settings, b.sweep) for b in batches
    ]
    return Batch.join(alike).to_array() if alike else np.empty((0, *config.model.record_shape))
