"""A sealed segment: the entries of one journal, as HDF5 that never changes again."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from zlib_ng.zlib_ng import crc32

from livetomo.core.arrays import Array
from livetomo.core.batch import Batch
from livetomo.runs.atomic import (
    DamageError,
    building_hdf5_around,
    mapped,
    reading_hdf5,
    replacing_hdf5,
)
from livetomo.runs.bulk import START, Bulk
from livetomo.runs.entries import Entry

_FEW_PARTS = 200
_ASCII = 128


def write_segment(
    path: Path, entries: Sequence[Entry], identity: str = "", bulk: Bulk | None = None
) -> None:
    """Batches of one signature share a block. The data of other entries is kept as raw bytes.

    A `bulk` itself becomes the segment. Of its entries' records, only the shape is looked at.
    """
    blocks: dict[tuple[Any, ...], tuple[int, list[Batch]]] = {}
    lines = []
    refused = []
    for entry in entries:
        fields = entry.describe()
        if entry.batch is not None and entry.kind == "records":
            fields["block"], batches = blocks.setdefault(entry.batch.signature, (len(blocks), []))
            batches.append(entry.batch)
        elif entry.batch is not None:
            fields |= entry.batch.describe()
            refused.append(entry.batch.payload())
        lines.append(json.dumps(fields).encode() + b"\n")
    opening = replacing_hdf5(path)
    if bulk:
        opening = building_hdf5_around(bulk.path, range(START, START + bulk.size), path)
    with opening as file:
        in_place = _adopt(file, bulk, blocks[bulk.signature][1]) if bulk else None
        if identity:  # run.h5 links to the segment under this name
            file[identity] = h5py.SoftLink("/")
        _write(file, "entries", [np.frombuffer(b"".join(lines), np.uint8)])
        _write(file, "refused", [np.empty(0, np.uint8), *refused])
        parent = file.create_group("blocks", track_order=True)
        for signature, (number, batches) in blocks.items():
            group = parent.create_group(str(number))
            first = batches[0]
            if bulk and signature == bulk.signature:
                group["records"] = in_place
            else:
                _write(group, "records", [batch.records for batch in batches])
            if labels := [batch.labels for batch in batches if batch.labels is not None]:
                _write(group, "labels", [_column(labels)])
            if first.settings:
                group.create_group("settings", track_order=True)
            for name in first.settings:
                _write(group, f"settings/{name}", [_column([b.settings[name] for b in batches])])
            for k, name in enumerate(first.sweep):  # any text may be a name, but not an HDF5 path
                _write(group, f"sweep/{k}", [np.concatenate([b.sweep[name] for b in batches])])
                group[f"sweep/{k}"].attrs["name"] = name


def _adopt(file: h5py.File, bulk: Bulk, batches: list[Batch]) -> h5py.Dataset:
    """Return a dataset, as yet without a name, whose data are the bulk's bytes."""
    first = batches[0].records
    shape = sum(map(len, batches)), *first.shape[1:]
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    properties.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    kind = h5py.h5t.py_create(first.dtype, logical=True)
    made = h5py.h5d.create(file.id, None, kind, h5py.h5s.create_simple(shape), properties)
    if (made.get_offset(), made.get_storage_size()) != (START, bulk.size):
        raise OSError("HDF5 has put the records elsewhere")
    dataset = h5py.Dataset(made)
    dataset.attrs["crc32"] = bulk.checksum
    return dataset


def read_segment(path: Path, *, with_data: bool = True, may_map: bool = False) -> list[Entry]:
    """Return the entries, checked against their checksums. Without data, they have no batch."""
    with reading_hdf5(path) as file:
        lines = [json.loads(line) for line in _read(file["entries"], path).tobytes().splitlines()]
        if not with_data:
            return [Entry.from_description(fields) for fields in lines]
        blocks = {
            int(name): _read_block(group, path, may_map) for name, group in file["blocks"].items()
        }
        refused = _read(file["refused"], path)
        entries = []
        for fields in lines:
            batch = None
            if "block" in fields:
                block = blocks[fields["block"]]
                count = fields["number"]
                batch = block[:count]
                blocks[fields["block"]] = block[count:]
            elif "dtype" in fields:
                size = int(np.prod(fields["shape"])) * np.dtype(fields["dtype"]).itemsize
                records = refused[:size].view(fields["dtype"]).reshape(fields["shape"])
                batch = Batch.from_description(fields, records)
                refused = refused[size:]
            entries.append(Entry.from_description(fields, batch))
        return entries


def _read_block(group: h5py.Group, path: Path, may_map: bool) -> Batch:
    return Batch(
        _read(group["records"], path, may_map=may_map),
        _read(group["labels"], path) if "labels" in group else None,
        {name: _read(dataset, path) for name, dataset in group.get("settings", {}).items()},
        {
            dataset.attrs["name"]: _read(dataset, path)
            for dataset in group.get("sweep", {}).values()
        },
    )


def _checksum(array: Array, start: int = 0) -> int:
    return crc32(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data, start)


def _write(group: h5py.Group, name: str, parts: list[Array]) -> None:
    """Write arrays of one type end to end. Joining large ones first would cost a copy."""
    if len(parts) > _FEW_PARTS:
        parts = [np.concatenate(parts, dtype=parts[0].dtype)]
    shape = (sum(map(len, parts)), *parts[0].shape[1:])
    first = 0
    checksum = 0
    dataset = group.create_dataset(name, shape, parts[0].dtype)
    place = dataset.id.get_space()
    origin = (0,) * (len(shape) - 1)
    for part in map(np.ascontiguousarray, parts):
        if part.size:  # `dataset[rows] = part` would take longer than the writing itself
            place.select_hyperslab((first, *origin), part.shape)
            dataset.id.write(h5py.h5s.create_simple(part.shape), place, part)
        first = first + len(part)
        checksum = _checksum(part, checksum)
    dataset.attrs["crc32"] = checksum


def _read(dataset: h5py.Dataset, path: Path, *, may_map: bool = False) -> Array:
    if may_map and dataset.id.get_offset() == START:
        content = mapped(path)[START : START + dataset.nbytes]
        array = content.view(dataset.dtype).reshape(dataset.shape)
    else:
        array = dataset[()]
    if _checksum(array) != dataset.attrs["crc32"]:
        raise DamageError(path, f"{dataset.name} does not match its checksum")
    return _decoded(array) if array.dtype.kind == "S" else array


def _column(parts: list[Array]) -> Array:
    """Text is encoded before it is joined, so that no one step holds up the other threads."""
    return np.concatenate([_encoded(p) if p.dtype.kind == "U" else p for p in parts])


def _encoded(texts: Array) -> Array:
    """NumPy would encode text by text, which takes seconds for a segment."""
    codes = np.ascontiguousarray(texts).view(np.uint32)
    if codes.size and codes.max() < _ASCII:
        return codes.astype(np.uint8).view(f"S{texts.itemsize // 4}")
    return np.char.encode(texts, "utf-8", "backslashreplace")


def _decoded(encoded: Array) -> Array:
    codes = encoded.view(np.uint8)
    if codes.size and codes.max() < _ASCII:
        return codes.astype(np.uint32).view(f"U{encoded.itemsize}")
    return np.char.decode(encoded, "utf-8")
