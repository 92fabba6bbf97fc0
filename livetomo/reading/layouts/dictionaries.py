"""Named arrays from nested dictionaries: JSON, and counts by outcome."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from livetomo.reading.layouts.catalogue import Contents
from livetomo.reading.layouts.reading import listed
from livetomo.reading.layouts.stored import Stored

_MAX_DEPTH = 12
_Found = Iterator[tuple[str, Stored | None]]  # None for what is no array


def from_nested(tree: Any, bit_order: str) -> Contents:
    """`bit_order` is that of strings of bits, unless the tree shows that it is Qiskit's."""
    contents = Contents()
    unread = []
    for name, stored in _walk("", tree, 0):
        if stored is None:
            unread.append(name or "all")
        elif stored.bit_order == "left":
            contents.arrays[name] = replace(stored, bit_order=bit_order)  # type: ignore[arg-type]
        else:
            contents.arrays[name] = stored
    if unread:
        contents.remarks.append(f"left out: {listed(unread)} (no full array of numbers or texts)")
    return contents


def _walk(path: str, node: Any, depth: int) -> _Found:
    if depth > _MAX_DEPTH:
        yield path, None
    elif isinstance(node, Stored):
        yield path or "memory", node
    elif rows := _count_rows(node, depth):
        yield from histogram(path, rows, _is_qiskits(node)).items()
    elif isinstance(node, Mapping):
        for key, inner in node.items():
            yield from _walk(f"{path}/{key}".lstrip("/"), inner, depth + 1)
    elif isinstance(node, list) and node and all(isinstance(item, Mapping) for item in node):
        yield from _entries(path, node, depth)
    elif (array := _array(node)) is not None:
        yield path or "data", Stored.of(array, is_coordinate=not array.ndim)
    elif node is not None and (not isinstance(node, list) or node):
        yield path, None


def _array(node: Any) -> np.ndarray | None:
    try:
        array = np.asarray(node)
        if array.dtype.kind == "O" and array.ndim:  # it has a null, or is a column of pandas
            is_text = any(isinstance(item, str) for item in array.flat)
            array = np.where(array == None, "", array) if is_text else array  # noqa: E711
            array = array.astype(str if is_text else float)
    except (ValueError, TypeError, OverflowError):
        return None
    return array if array.dtype.kind in "biufcSU" and array.size else None


def _entries(path: str, entries: list[Any], depth: int) -> _Found:
    """A list of objects is a table, with a column for each key. Those of "metadata" count too."""
    entries = [{**_metadata(entry), **entry} for entry in entries]
    keys = list(dict.fromkeys(key for entry in entries for key in entry))
    cells = {key: [entry.get(key) for entry in entries] for key in keys}
    flat = {
        key: _array(column)
        for key, column in cells.items()
        if not any(isinstance(cell, Mapping | Stored) for cell in column)
    }
    beside = {key: values for key, values in flat.items() if values is not None}
    nested = [key for key in keys if key not in beside]
    for key in nested:
        name = f"{path}/{key}".lstrip("/")
        if rows := _count_rows(cells[key], depth):
            which = np.array([numbers[0] for numbers, _ in rows])
            sides = {k: Stored.of(v[which]) for k, v in beside.items() if v.ndim == 1}
            for own, stored in histogram(name, rows, _is_qiskits(cells[key])).items():
                for side, column in sides.items():
                    stored = stored.with_coordinate(side, column, [0])
                yield own, replace(stored, is_hidden=key == "metadata")
        else:
            for k, each in enumerate(cells[key]):
                yield from _walk(f"{name}/{k}", each, depth + 1)
    for key, array in beside.items():
        yield f"{path}/{key}".lstrip("/"), Stored.of(array, is_hidden=bool(nested))


def _metadata(entry: Mapping[str, Any]) -> Mapping[str, Any]:
    inner = entry.get("metadata")
    return inner if isinstance(inner, Mapping) else {}


def _count_rows(node: Any, depth: int) -> list[tuple[tuple[Any, ...], float]]:
    """Return the keys and the number of each leaf, if all are numbers and equally deep."""
    if depth > _MAX_DEPTH:
        return []
    is_list = isinstance(node, list) and all(isinstance(item, Mapping) for item in node)
    items = list(enumerate(node) if is_list else node.items() if isinstance(node, Mapping) else ())
    known = [value for _, value in items if value is not None]
    if all(isinstance(value, Real) and not isinstance(value, bool) for value in known):
        return [((key,), math.nan if value is None else float(value)) for key, value in items]
    parts = [_count_rows(value, depth + 1) for _, value in items]
    if not all(parts) or len({len(part[0][0]) for part in parts}) > 1:
        return []
    rows = [
        ((key, *keys), n) for (key, _), part in zip(items, parts, strict=True) for keys, n in part
    ]
    # Objects that all have fields such as "count" are the rows of a table.
    return (
        []
        if is_list and any(str(k[-1]).islower() and len(str(k[-1])) > 4 for k, _ in rows[:9])
        else rows
    )


def _is_qiskits(node: Any) -> bool:
    inner = node.values() if isinstance(node, Mapping) else node if isinstance(node, list) else ()
    return type(node).__module__.startswith("qiskit") or any(map(_is_qiskits, inner))


def histogram(
    path: str, rows: list[tuple[tuple[Any, ...], float]], is_qiskits: bool
) -> dict[str, Stored]:
    """Return the counts with their outcomes beside them, and the outcomes with their counts."""
    *outer, outcomes = zip(*(keys for keys, _ in rows), strict=True)
    order = "qiskit" if is_qiskits or str(outcomes[0]).startswith("0x") else "left"
    about: dict[str, Any] = {"dims": (f"{path} key".strip(),), "is_keyed": True, "bit_order": order}
    counts = Stored.of([count for _, count in rows], **about)
    texts = Stored.of([_key_text(key) for key in outcomes], **about)
    sides = {}
    for level, keys in enumerate(outer):
        is_entry = isinstance(keys[0], int)
        name = "entry" if is_entry else "key" if len(outer) == 1 else f"key_{level}"
        sides[name] = Stored.of(
            keys if is_entry else list(map(_key_text, keys)), is_coordinate=True
        )
    for name, values in sides.items():
        counts, texts = (each.with_coordinate(name, values, [0]) for each in (counts, texts))
    name = path or "counts"
    return {
        name: counts.with_coordinate("outcome", texts, [0]),
        f"{path}/outcome".lstrip("/"): texts.with_coordinate("counts", counts, [0]),
    }


def _key_text(key: Any) -> str:
    return "".join(map(str, key)) if isinstance(key, tuple) else str(key)
