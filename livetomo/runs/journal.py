"""The append-only file that takes each entry first. Unlike HDF5, it survives a kill at any moment.

A frame is: "LTJ1", then as little-endian uint32 the entry's number in this file, the lengths of
its JSON header and of its payload, and the CRC-32 of those three and both parts; then the parts.
The payload of a large batch is in the bulk instead, and its header says where.
"""

import json
import math
import struct
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from zlib_ng.zlib_ng import crc32

from livetomo.core.batch import Batch
from livetomo.core.errors import StreamError
from livetomo.runs.atomic import sync_file, sync_folder, write_all
from livetomo.runs.bulk import Bulk, BulkReader, BulkWriter, Place, is_intact
from livetomo.runs.entries import Entry
from livetomo.runs.paths import RunPaths
from livetomo.stream.wire import number_type

_MAGIC = b"LTJ1"
_SIZES = struct.Struct("<III")
_PREFIX = struct.Struct("<4sIIII")
_LARGE_BYTES = 1 << 16  # a part whose first batch has so many gets a bulk
_WASTED_PASSES = 8  # over the bytes, on frames that turn out to be none
_MAX_HEADER = 1 << 23
_NO_ENTRY = ValueError, TypeError, KeyError, OverflowError, RecursionError, StreamError


class JournalWriter:
    """The writer that appends entries to a new journal."""

    def __init__(self, paths: RunPaths, index: int) -> None:
        self._file = paths.journal(index).open("xb", buffering=0)
        self._bulk_path = paths.bulk(index)
        self._bulk: BulkWriter | None = None
        self._has_records = False
        self._named = 0  # how many of its files have their names on disk
        self.entries = self.size = 0

    @property
    def bulk(self) -> Bulk | None:
        return self._bulk.bulk if self._bulk else None

    def append(self, entry: Entry) -> None:
        """Hand the entry to the system: from then on it survives the death of this process."""
        batch = entry.batch
        fields = entry.describe() | ({} if batch is None else batch.describe())
        payload = memoryview(b"")
        if place := self._append_to_bulk(entry):
            fields["bulk"] = place
        elif batch is not None:
            payload = batch.payload().data
        header = json.dumps(fields).encode()
        sizes = self.entries, len(header), len(payload)
        checksum = crc32(payload, crc32(_SIZES.pack(*sizes) + header))
        write_all(self._file, memoryview(_PREFIX.pack(_MAGIC, *sizes, checksum) + header))
        write_all(self._file, payload)
        self.entries += 1
        self.size += _PREFIX.size + len(header) + len(payload)

    def _append_to_bulk(self, entry: Entry) -> Place | None:
        """The bulk takes every batch that is like the first, since they become one dataset."""
        if entry.kind != "records" or entry.batch is None:
            return None
        signature = entry.batch.signature
        if not self._has_records and entry.batch.records.nbytes >= _LARGE_BYTES:
            self._bulk = BulkWriter(self._bulk_path, signature)
        self._has_records = True
        if self._bulk and signature == self._bulk.bulk.signature:
            return self._bulk.append(entry.batch)
        return None

    def sync(self) -> None:
        """Make the entries so far survive a power cut too."""
        files = 1
        if self._bulk:
            self._bulk.sync()
            files = 2
        sync_file(self._file.fileno())
        if files > self._named:
            sync_folder(self._bulk_path.parent)
            self._named = files

    def close(self) -> None:
        self._file.close()
        if self._bulk:
            self._bulk.close()


class Scan(NamedTuple):
    """All that is whole in some bytes. An entry of kind "damaged" holds each broken stretch."""

    entries: list[Entry]
    end: int  # where they end; a kill can leave part of one more after that
    is_damaged: bool  # whole entries lie beyond a broken one, which no kill explains


def read(
    paths: RunPaths, index: int, start: int = 0, stop: int | None = None, *, may_map: bool = False
) -> Scan:
    """Read a journal, or the part of it from one entry on, with its bulk."""
    path = paths.journal(index)
    with path.open("rb") as file:
        file.seek(start)
        content = file.read(-1 if stop is None else stop - start)
    return scan(content, path.name, BulkReader(paths.bulk(index), may_map=may_map))


def scan(content: bytes, name: str = "The journal", bulk: BulkReader | None = None) -> Scan:
    """Without the bulk, the records that lie in it have their shape, and are all zero."""
    frames = _Frames(content)
    entries: list[Entry] = []
    offset = 0
    last = -1
    is_damaged = False
    while frame := frames.next(offset, last):
        entry: Entry | None = frame.entry
        if frame.place and bulk:
            entry = _from_bulk(frame.entry, frame.place, bulk, name)
        if entry is None:  # a power cut has spared the frame, but not its records
            return Scan(entries, offset, is_damaged)
        if frame.start > offset:
            entries.append(_broken(content, offset, frame.start, name)[0])
        is_damaged |= bool(entries) and entries[-1].kind == "damaged"
        entries.append(entry)
        offset = frame.end
        last = frame.number
    if offset < len(content) and not frames.at(offset):
        entry, is_complete = _broken(content, offset, len(content), name)
        if is_complete:
            return Scan([*entries, entry], len(content), is_damaged)
    return Scan(entries, offset, is_damaged)


def _from_bulk(entry: Entry, place: Place, bulk: BulkReader, name: str) -> Entry | None:
    assert entry.batch is not None
    blank = entry.batch.records
    if (content := bulk.read(place, blank.nbytes)) is None:
        return None
    if is_intact(content, place):
        records = content.view(blank.dtype).reshape(blank.shape)
        return entry._replace(batch=replace(entry.batch, records=records))
    text = (
        f"{name} is damaged: the entry at byte {place.offset:,} of its bulk is broken. It held "
        f"{entry.number:,} of the records."
    )
    return entry._replace(kind="damaged", text=text, batch=Batch(content), late=False)


class _Frame(NamedTuple):
    number: int
    entry: Entry
    place: Place | None
    start: int
    end: int


class _Frames:
    def __init__(self, content: bytes) -> None:
        self._content = content
        self._allowance = _WASTED_PASSES * len(content) + (1 << 20)

    def next(self, offset: int, last: int) -> _Frame | None:
        """Return the first whole frame after number `last`."""
        while offset >= 0 and self._allowance > 0:
            if (frame := self.at(offset)) and frame.number > last:
                return frame
            offset = self._content.find(_MAGIC, offset + 1)
        return None

    def at(self, offset: int) -> _Frame | None:
        content = self._content
        start = offset + _PREFIX.size
        if start > len(content):
            return None
        magic, number, header_size, payload_size, checksum = _PREFIX.unpack_from(content, offset)
        end = start + header_size + payload_size
        if magic != _MAGIC or end > len(content):
            return None
        body = memoryview(content)[start:end]
        self._allowance -= len(body)
        if crc32(body, crc32(_SIZES.pack(number, header_size, payload_size))) != checksum:
            return None
        try:
            fields = json.loads(bytes(body[:header_size]))
            place = Place(*fields["bulk"]) if "bulk" in fields else None
            return _Frame(number, _decode(fields, body[header_size:]), place, offset, end)
        except _NO_ENTRY:
            return None


def _broken(content: bytes, start: int, stop: int, name: str) -> tuple[Entry, bool]:
    """Return an entry for a broken stretch, and whether it is as long as a whole frame.

    A flipped bit is nearly always in the payload, and the header then tells what is missing.
    """
    text = f"{name} is damaged: the entry at byte {start:,} is broken."
    raw = Batch(np.frombuffer(content, np.uint8, stop - start, start))
    unknown = Entry("damaged", 0.0, text=f"{text} What it held cannot be told.", batch=raw)
    first = start + _PREFIX.size
    try:
        header = content[first : min(first + _MAX_HEADER, stop)].decode("latin-1")
        fields, header_size = json.JSONDecoder().raw_decode(header)
        told = Entry.from_description(fields)
        payload_size = 0
        if "dtype" in fields and "bulk" not in fields:
            payload_size = (
                math.prod(map(int, fields["shape"])) * number_type(fields["dtype"]).itemsize
            )
    except _NO_ENTRY:
        is_complete = (
            first <= stop and first + sum(_PREFIX.unpack_from(content, start)[2:4]) == stop
        )
        return unknown, is_complete
    is_complete = first + header_size + payload_size <= stop
    has_records = told.kind in ("records", "rejected") and "dtype" in fields
    if not has_records or told.late or fields["shape"][:1] != [told.number]:
        return unknown, is_complete
    text += f" It held {told.number:,} of the records."
    return told._replace(kind="damaged", text=text, batch=raw), is_complete


def _decode(fields: dict[str, Any], payload: memoryview) -> Entry:
    if "dtype" not in fields:
        return Entry.from_description(fields)
    dtype = number_type(fields["dtype"])
    if "bulk" in fields:
        records = np.broadcast_to(np.zeros((), dtype), fields["shape"])
    else:
        records = np.frombuffer(payload, dtype).reshape(fields["shape"])
    return Entry.from_description(fields, Batch.from_description(fields, records))
