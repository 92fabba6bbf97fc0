"""QCoDeS databases: each measured parameter is an array runN/NAME, with its setpoints."""

import contextlib
import re
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from livetomo.core.arrays import Array
from livetomo.core.errors import StorageError, optional_import
from livetomo.core.file_options import FileOptions
from livetomo.reading.layouts.catalogue import Contents
from livetomo.reading.layouts.stored import Stored

_LATEST = 10  # runs that are opened unasked, since each is loaded whole


def read(path: Path, options: FileOptions) -> Contents:
    dataset = optional_import("qcodes.dataset")
    contents = Contents()
    address = quote(path.absolute().as_posix(), safe="/:")  # it goes into a URI as it is
    with contextlib.closing(dataset.connect(address, read_only=True)) as connection:
        if not connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'runs'").fetchone():
            raise StorageError(f"{path} is an SQLite database, but not of QCoDeS.")
        every = [number for (number,) in connection.execute("SELECT run_id FROM runs ORDER BY 1")]
        asked = re.findall(r"run([\d*]+)/", " ".join(options.datasets))
        patterns = [re.compile(text.replace("*", ".*")) for text in asked]
        numbers = [k for k in every if any(p.fullmatch(str(k)) for p in patterns)] or every[
            -_LATEST:
        ]
        for number in numbers:
            run = dataset.load_by_id(number, connection)
            for name, tree in run.get_parameter_data().items():
                if name in tree:
                    contents.arrays[f"run{number}/{name}"] = _stored(name, tree, run.paramspecs)
    if len(numbers) < len(every):
        contents.remarks.append(
            f"{len(every) - len(numbers):,} other runs were not opened. Name one as in --dataset "
            f"run{every[0]}/NAME."
        )
    return contents


def _in_one_row(name: str, tree: dict[str, Array]) -> dict[str, Array]:
    """Join the results of a run, where they differ in their lengths."""
    shapes = [np.shape(result) for result in tree[name]]
    return {
        key: np.concatenate(
            [
                np.broadcast_to(np.array(np.asarray(v).tolist()), shape).ravel()
                for v, shape in zip(values, shapes, strict=True)
            ]
        )
        for key, values in tree.items()
    }


def _stored(name: str, tree: dict[str, Array], specs: dict[str, Any]) -> Stored:
    if any(values.dtype.kind == "O" for values in tree.values()):
        tree = _in_one_row(name, tree)
    stored = Stored.of(tree[name], unit=specs[name].unit, title=specs[name].label)
    dims = [""] * len(stored.shape)
    for key, values in tree.items():
        if key == name or values.shape != stored.shape or not values.size:
            continue
        # QCoDeS repeats each setpoint for every value.
        axes = [k for k in range(values.ndim) if (values != values.take([0], k)).any()] or [0]
        own = values[tuple(slice(None) if k in axes else 0 for k in range(values.ndim))]
        coordinate = Stored.of(
            own, unit=specs[key].unit, title=specs[key].label, is_coordinate=True
        )
        stored = stored.with_coordinate(key, coordinate, axes)
        if len(axes) == 1 and values.ndim > 1 and len(np.unique(own)) == len(own):
            dims[axes[0]] = dims[axes[0]] or key
    return replace(stored, dims=tuple(dims))
