"""Named arrays from nested dictionaries: JSON, counts by outcome, and Qiskit's results."""

import base64
import io
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from livetomo.reading.layouts.stored import Stored, joined

_MAX_DEPTH = 12
_PAULI_NUMBERS = "ZXY"  # as qiskit-experiments numbers its measurement bases


def from_nested(tree: Any, bit_order: str) -> dict[str, Stored]:
    """`bit_order` is that of strings of bits, unless the tree shows that it is Qiskit's."""
    if isinstance(tree, Mapping) and _is_qiskit_result(tree):
        return _qiskit_result(tree["results"])
    arrays = dict(_walk("", tree, 0))
    return {
        name: replace(stored, bit_order=bit_order) if stored.bit_order == "left" else stored  # type: ignore[arg-type]
        for name, stored in arrays.items()
    }


def _walk(path: str, node: Any, depth: int) -> Iterator[tuple[str, Stored]]:
    if depth > _MAX_DEPTH:
        return
    if isinstance(node, Mapping) and node.get("__type__") == "BitArray":
        yield path or "memory", _bit_array(node["__value__"])
    elif rows := _count_rows(node, depth):
        yield from _histogram(path, rows, _is_qiskits(node)).items()
    elif isinstance(node, Mapping):
        for key, inner in node.items():
            yield from _walk(f"{path}/{key}".lstrip("/"), inner, depth + 1)
    elif isinstance(node, list) and node and all(isinstance(item, Mapping) for item in node):
        yield from _entries(path, node, depth)
    elif (array := _array(node)) is not None:
        yield path or "data", Stored.of(array, is_coordinate=not array.ndim)


def _array(node: Any) -> np.ndarray | None:
    try:
        array = np.asarray(node)
        array = array.astype(float) if array.dtype.kind == "O" and array.ndim else array  # null
    except (ValueError, TypeError, OverflowError):
        return None
    return array if array.dtype.kind in "biufcU" and array.size else None


def _entries(path: str, entries: list[Any], depth: int) -> Iterator[tuple[str, Stored]]:
    """A list of objects is a table, with a column for each key that all of them have."""
    keys = [key for key in entries[0] if all(key in entry for entry in entries)]
    flat = {
        k: _array([entry[k] for entry in entries])
        for k in keys
        if not isinstance(entries[0][k], Mapping)
    }
    beside = {key: values for key, values in flat.items() if values is not None}
    nested = [key for key in keys if key not in beside]
    for key in nested:
        name = f"{path}/{key}".lstrip("/")
        inner = [entry[key] for entry in entries]
        if rows := _count_rows(inner, depth):
            table = _histogram(name, rows, is_qiskits=False)
            which = np.array([numbers[0] for numbers, _ in rows])
            sides = {k: Stored.of(v[which]) for k, v in beside.items() if v.ndim == 1}
            for own, stored in table.items():
                for side, column in sides.items():
                    stored = stored.with_coordinate(side, column, [0])
                yield own, stored
        else:
            for k, each in enumerate(inner):
                yield from _walk(f"{name}/{k}", each, depth + 1)
    for key, array in beside.items():
        yield f"{path}/{key}".lstrip("/"), Stored.of(array, is_hidden=bool(nested))


def _count_rows(node: Any, depth: int) -> list[tuple[tuple[Any, ...], float]]:
    """Return the keys and the number of each leaf, if all are numbers and equally deep."""
    if depth > _MAX_DEPTH:
        return []
    is_list = isinstance(node, list) and all(isinstance(item, Mapping) for item in node)
    items = list(enumerate(node) if is_list else node.items() if isinstance(node, Mapping) else ())
    if all(isinstance(value, Real) and not isinstance(value, bool) for _, value in items):
        return [((key,), float(value)) for key, value in items]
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


def _histogram(
    path: str, rows: list[tuple[tuple[Any, ...], float]], is_qiskits: bool
) -> dict[str, Stored]:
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


def _bit_array(value: Mapping[str, Any]) -> Stored:
    """The shots of Qiskit's samplers, as its RuntimeEncoder writes them."""
    packed = zlib.decompress(base64.b64decode(value["array"]["__value__"]))
    bits = np.unpackbits(np.load(io.BytesIO(packed)), axis=-1)[..., -value["num_bits"] :]
    texts = np.ascontiguousarray(bits + ord("0")).view(f"S{value['num_bits']}")[..., 0]
    return Stored.of(texts, bit_order="qiskit")


def _is_qiskit_result(tree: Mapping[str, Any]) -> bool:
    results = tree.get("results")
    is_listed = (
        isinstance(results, list) and results and all(isinstance(r, Mapping) for r in results)
    )
    return bool(
        is_listed
        and all(isinstance(r.get("data"), Mapping) and "shots" in r for r in results or ())
    )


def _qiskit_result(results: list[Any]) -> dict[str, Stored]:
    """Each circuit's name goes with its shots, and so does a basis of qiskit-experiments."""
    parts: dict[str, list[Stored]] = {"counts": [], "outcome": [], "memory": []}
    for number, result in enumerate(results):
        header = result.get("header") or {}
        data = result["data"]
        found = {}
        metadata = header.get("metadata") or {}

        def spelt(key: str, bits: int = header.get("memory_slots", 0)) -> str:
            return (
                format(int(key, 16), f"0{bits}b") if key.startswith("0x") else key.replace(" ", "")
            )

        if counts := data.get("counts"):
            found = _histogram(
                "", [((spelt(key),), n) for key, n in counts.items()], is_qiskits=True
            )
        if (memory := data.get("memory")) and isinstance(memory[0], str):
            found["memory"] = Stored.of(
                list(map(spelt, memory)), dims=("shot",), bit_order="qiskit"
            )
        elif memory and np.ndim(memory) == 3:
            found["memory"] = Stored.of(memory, dims=("shot", "qubit", "ReIm"))
        sides = {"circuit": number, "name": str(header.get("name", number))}
        if "m_idx" in metadata:
            sides = {"basis": "".join(_PAULI_NUMBERS[k] for k in metadata["m_idx"])}
        for name, stored in found.items():
            for side, value in sides.items():
                each = Stored.of([value] * stored.shape[0], is_coordinate=True)
                stored = stored.with_coordinate(side, each, [0])
            parts[name].append(stored)
    arrays = {name: joined(each) for name, each in parts.items() if each}
    has_shots = len(parts["memory"]) == len(results)
    return {
        name: replace(s, is_hidden=has_shots != (name == "memory")) for name, s in arrays.items()
    }
