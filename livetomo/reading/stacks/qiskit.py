"""Qiskit: the results of samplers and backends and the data of qiskit-experiments, also as JSON."""

import base64
import io
import json
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from livetomo.reading.layouts.catalogue import Contents
from livetomo.reading.layouts.dictionaries import from_nested, histogram
from livetomo.reading.layouts.stored import Stored, joined

_PAULI_NUMBERS = "ZXY"  # as qiskit-experiments numbers its measurement bases
_OF_EXPERIMENTS = {"m_idx", "p_idx", "xval"}


@dataclass
class _Circuit:
    """What one circuit gave, and what tells it from the others."""

    arrays: dict[str, Stored]
    about: dict[str, Any] = field(default_factory=dict)


def read(result: Any) -> Contents | None:
    """Return the shots or counts of all circuits together, or None if this is not Qiskit's."""
    kind = type(result).__name__ if type(result).__module__.startswith("qiskit") else ""
    if kind in ("Result", "ExperimentData"):
        return read(result.to_dict() if kind == "Result" else result.data())
    if kind == "PrimitiveResult" or kind.endswith("PubResult"):
        pubs = list(result) if kind == "PrimitiveResult" else [result]
        return _together([_pub(k, pub.data, pub.metadata) for k, pub in enumerate(pubs)])
    if kind in ("DataBin", "BitArray"):
        return _together([_pub(0, result if kind == "DataBin" else {"memory": result}, {})])
    if _is_backend_result(result):
        return _together([_experiment(k, each) for k, each in enumerate(result["results"])])
    if _is_experiment_data(result):
        return _together([_datum(k, each) for k, each in enumerate(result)])
    return _encoded(result) if _has_bit_array(result) else None


def _is_backend_result(tree: Any) -> bool:
    results = tree.get("results") if isinstance(tree, Mapping) else None
    return _are_objects(results) and all(
        isinstance(each.get("data"), Mapping) and "shots" in each for each in results or ()
    )


def _is_experiment_data(tree: Any) -> bool:
    return _are_objects(tree) and all(
        ("counts" in each or "memory" in each)
        and isinstance(each.get("metadata"), Mapping)
        and ("meas_level" in each or _OF_EXPERIMENTS & each["metadata"].keys())
        for each in tree
    )


def _are_objects(node: Any) -> bool:
    return isinstance(node, list) and bool(node) and all(isinstance(x, Mapping) for x in node)


def _experiment(number: int, result: Mapping[str, Any]) -> _Circuit:
    header = result.get("header") or {}
    arrays = _measured(result["data"], header.get("memory_slots", 0))
    about = {"circuit": number, "name": str(header.get("name", number))}
    return _Circuit(arrays, about | dict(header.get("metadata") or {}))


def _datum(number: int, datum: Mapping[str, Any]) -> _Circuit:
    beside = {k: v for k, v in datum.items() if isinstance(v, str | int | float)}
    return _Circuit(_measured(datum, 0), {"entry": number, **beside, **datum["metadata"]})


def _measured(data: Mapping[str, Any], bits: int) -> dict[str, Stored]:
    def spelt(key: str) -> str:
        return format(int(key, 16), f"0{bits}b") if key.startswith("0x") else key.replace(" ", "")

    arrays = {}
    if counts := data.get("counts"):
        arrays = histogram("", [((spelt(key),), n) for key, n in counts.items()], is_qiskits=True)
    memory = data.get("memory")
    if memory is None or not len(memory):
        return arrays
    if isinstance(memory[0], str):
        arrays["memory"] = Stored.of(list(map(spelt, memory)), dims=("shot",), bit_order="qiskit")
    elif np.ndim(memory) == 3:
        arrays["memory"] = Stored.of(memory, dims=("shot", "qubit", "ReIm"))
    elif np.ndim(memory) == 2:
        arrays["memory"] = Stored.of([memory], dims=("entry", "qubit", "ReIm"), is_mean=True)
    return arrays


def _pub(number: int, registers: Mapping[str, Any], metadata: Mapping[str, Any]) -> _Circuit:
    """A circuit that was run with several sets of parameters has their shots one after another."""
    arrays = {}
    for name, register in registers.items():
        if not isinstance(register, Stored) and hasattr(register, "num_bits"):
            register = _spelt(register.array, register.num_bits)
        elif not isinstance(register, Stored):  # IQ points, as (..., shots, qubits)
            points = np.asarray(register)
            if points.dtype.kind != "c" or points.ndim < 2:
                continue
            register = Stored.of(points)
        inner = () if register.is_text else register.shape[-1:]
        shots = register.shape[-1 - len(inner)]
        count = register.size // int(np.prod(inner))
        flat = replace(register.reshaped((count, *inner)), dims=("shot", *["qubit"] * len(inner)))
        places = Stored.of(np.arange(count) // max(shots, 1), is_coordinate=True)
        arrays[name] = flat.with_coordinate("parameters", places, [0])
    return _Circuit(arrays, {"circuit": number, **(metadata.get("circuit_metadata") or {})})


def _spelt(packed: np.ndarray, width: int) -> Stored:
    bits = np.unpackbits(packed, axis=-1)[..., -width:]
    texts = np.ascontiguousarray(bits + ord("0")).view(f"S{width}")[..., 0]
    return Stored.of(texts, bit_order="qiskit")


def _has_bit_array(node: Any) -> bool:
    if isinstance(node, Mapping):
        return node.get("__type__") == "BitArray" or any(map(_has_bit_array, node.values()))
    return _are_objects(node) and any(map(_has_bit_array, node))


def _with_bits(node: Any) -> Any:
    """Return the tree with each of RuntimeEncoder's bit arrays decoded."""
    if isinstance(node, Mapping) and node.get("__type__") == "BitArray":
        value = node["__value__"]
        packed = zlib.decompress(base64.b64decode(value["array"]["__value__"]))
        return _spelt(np.load(io.BytesIO(packed), allow_pickle=False), value["num_bits"])
    if isinstance(node, Mapping):
        return {key: _with_bits(inner) for key, inner in node.items()}
    return list(map(_with_bits, node)) if _are_objects(node) else node


def _encoded(tree: Any) -> Contents:
    """Each part of the file stays within reach by its path."""
    tree = _with_bits(tree)
    parts = from_nested(tree, "open")
    pubs = [
        _pub(number, pub["data"]["__value__"]["fields"], pub.get("metadata", {}))
        for number, pub in enumerate(_pubs(tree))
    ]
    if not pubs:
        return parts
    contents = _together(pubs)
    hidden = {name: replace(stored, is_hidden=True) for name, stored in parts.arrays.items()}
    return replace(contents, arrays=hidden | contents.arrays)


def _pubs(node: Any) -> Iterator[Mapping[str, Any]]:
    if isinstance(node, Mapping) and str(node.get("__type__")).endswith("PubResult"):
        yield node["__value__"]
    elif isinstance(node, Mapping) or _are_objects(node):
        for inner in node.values() if isinstance(node, Mapping) else node:
            yield from _pubs(inner)


def _together(circuits: list[_Circuit]) -> Contents:
    """Join the circuits' arrays, each row with its circuit's metadata. Shots stand for counts."""
    sides = _sides([circuit.about for circuit in circuits])
    contents = Contents()
    for name in dict.fromkeys(name for circuit in circuits for name in circuit.arrays):
        having = [k for k, circuit in enumerate(circuits) if name in circuit.arrays]
        parts = [circuits[k].arrays[name] for k in having]
        if len({part.shape[1:] for part in parts}) > 1:
            contents.remarks.append(f"left out: {name} (its circuits differ in their qubits)")
            continue
        whole = joined(parts)
        rows = np.repeat(having, [part.shape[0] for part in parts])
        for side, values in sides.items():
            whole = whole.with_coordinate(side, values.taken(0, rows), [0])
        contents.arrays[name] = whole
    has_shots = all("memory" in circuit.arrays for circuit in circuits)
    has_counts = all("counts" in circuit.arrays for circuit in circuits)
    hidden = ("counts", "outcome") if has_shots else ("memory",) if has_counts else ()
    for name in contents.arrays.keys() & hidden:
        contents.arrays[name] = replace(contents.arrays[name], is_hidden=True)
    if empty := sum(not circuit.arrays for circuit in circuits):
        contents.doubts.append(f"{empty} of the {len(circuits)} circuits have no shots or counts.")
    return contents


def _sides(abouts: list[dict[str, Any]]) -> dict[str, Stored]:
    """Return a value for each circuit, under each key of their metadata."""
    sides = {}
    for key in dict.fromkeys(key for about in abouts for key in about):
        cells = [about.get(key) for about in abouts]
        is_listed = all(isinstance(cell, list | tuple) for cell in cells)
        if key == "m_idx" and is_listed and {k for cell in cells for k in cell or ()} <= {0, 1, 2}:
            bases = ["".join(_PAULI_NUMBERS[k] for k in cell or ()) for cell in cells]
            sides["basis"] = Stored.of(bases, is_coordinate=True, bit_order="fixed")
        elif key == "p_idx" and is_listed:
            inputs = ["".join(map(str, cell or ())) for cell in cells]
            sides[key] = Stored.of(inputs, is_coordinate=True, title="prepared")
        elif all(isinstance(cell, int | float) for cell in cells):
            sides[key] = Stored.of(cells, is_coordinate=True, is_swept=key == "xval")
        else:
            texts = [c if isinstance(c, str) else json.dumps(c, default=str) for c in cells]
            sides[key] = Stored.of(texts, is_coordinate=True, bit_order="open")
    return sides
