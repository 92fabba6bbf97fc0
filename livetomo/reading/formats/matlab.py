"""MATLAB's cells and structs. Version 5 is loaded whole; version 7.3 is HDF5, with references."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from livetomo.reading.formats.conventions import as_complex
from livetomo.reading.layouts.catalogue import Contents
from livetomo.reading.layouts.stored import Stored, joined

_LISTED_CELLS = 100


def read(path: Path) -> Contents:
    from scipy.io import loadmat

    contents = Contents()
    _add(contents, "", loadmat(path, simplify_cells=True))
    return contents


def _add(contents: Contents, name: str, value: Any) -> None:
    if isinstance(value, dict):
        for field, inner in value.items():
            if not field.startswith("__"):
                _add(contents, f"{name}.{field}".lstrip("."), inner)
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype.kind == "O"):
        shape = (len(value),) if isinstance(value, list) else value.shape
        _add_cells(contents, name, list(value if isinstance(value, list) else value.flat), shape)
    elif isinstance(value, np.ndarray) and value.dtype.names:
        contents.remarks.append(f"{name} is a MATLAB object, such as a table. Save it as an array.")
    elif isinstance(value, np.ndarray) and value.ndim:
        contents.arrays[name] = Stored.of(value)
    elif isinstance(value, int | float):
        contents.arrays[name] = Stored.of(value, is_coordinate=True)


def _add_cells(contents: Contents, name: str, cells: list[Any], shape: tuple[int, ...]) -> None:
    if cells and all(isinstance(cell, dict) and cell.keys() == cells[0].keys() for cell in cells):
        for field in cells[0]:  # an array of structs
            _add_cells(contents, f"{name}.{field}", [cell[field] for cell in cells], shape)
        return
    is_plain = all(
        isinstance(c, str | int | float | complex | np.ndarray | np.generic) for c in cells
    )
    parts = list(map(Stored.of, cells)) if is_plain else []
    if all(part.dtype.kind != "O" for part in parts) and (whole := gathered(parts, shape)):
        contents.arrays[name] = whole
        return
    contents.remarks.append(f"{name} is a cell array whose cells differ, so each is listed alone.")
    for k, cell in enumerate(cells[:_LISTED_CELLS], start=1):
        _add(contents, f"{name}{{{k}}}", cell)


def gathered(cells: Sequence[Stored], shape: Sequence[int] = ()) -> Stored | None:
    """Stack cells. Those that are shorter end in NaN, and the coordinate `length` tells where."""
    filled = [cell for cell in cells if cell.size]
    if not filled or len({cell.is_text for cell in filled}) > 1:
        return None
    longest = max(filled, key=lambda cell: cell.size)
    inner = [longest.shape[axis] for axis in longest.long_axes]
    rows = []
    lengths = []
    for cell in cells:
        own = [cell.shape[axis] for axis in cell.long_axes] if cell.size else [0, *inner[1:]]
        own = [1, *own] if len(own) == len(inner) - 1 else own
        if own != inner and (own[1:] != inner[1:] or not inner or longest.is_text):
            return None
        parts = [cell.reshaped([1, *own])] if cell.size else []
        if own != inner:
            parts.append(Stored.of(np.full([1, inner[0] - own[0], *inner[1:]], np.nan)))
        rows.append(joined(parts, 1) if len(parts) > 1 else parts[0])
        lengths += own[:1]
    whole = joined(rows)
    if len(set(lengths)) > 1:
        whole = whole.with_coordinate("length", Stored.of(lengths), [0])
    outer = [length for length in shape if length != 1] or [len(cells)]
    whole = whole.reshaped([*outer, *inner])
    # A few cells may be channels or preparations. Many are the shots.
    return (
        replace(whole, dims=("cell", *[""] * len(inner)))
        if outer > [8] and len(outer) == 1
        else whole
    )


def add_references(
    contents: Contents, name: str, node: Any, stored: Callable[[Any], Stored]
) -> None:
    """Add a cell array of version 7.3, or one field of an array of structs."""
    targets = [node.file[reference] for reference in node[()].flat if reference]
    if targets and all(isinstance(target, h5py.Dataset) for target in targets):
        cells = []
        for target in targets:
            cell = Stored.of([]) if "MATLAB_empty" in target.attrs else as_complex(stored(target))
            cells.append(as_strings(cell) if target.attrs.get("MATLAB_class") == b"char" else cell)
        if all(cell.dtype.kind != "O" for cell in cells) and (whole := gathered(cells, node.shape)):
            contents.arrays[name] = whole
            return
    contents.remarks.append(f"{name} is a cell array whose cells differ, or hold cells or structs.")


def as_strings(stored: Stored) -> Stored:
    """Version 7.3 keeps text as numbers, a string in each column."""
    codes = stored.read().reshape(stored.shape[0], -1).T
    return Stored.of(["".join(map(chr, row)).rstrip() for row in codes.tolist()])
