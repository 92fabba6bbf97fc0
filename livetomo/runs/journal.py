"""The append-only file that takes each entry first. Unlike HDF5, it survives a kill at any moment.

A frame is: "LTJ1", then as little-endian uint32 the entry's number in this file, the lengths of
its JSON header and of its payload, and the CRC-32 of those three and both parts; then the parts.
"""

import json
import math
import struct
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from zlib_ng.zlib_ng import crc32

from livetomo.core.batch import Batch
from livetomo.core.errors import StreamError
from livetomo.runs.atomic import sync_file, sync_folder
from livetomo.runs.entries import Entry
from livetomo.stream.wire import number_type

_MAGIC = b"LTJ1"
_SIZES = struct.Struct("<III")
_PREFIX = struct.Struct("<4sIIII")
_WASTED_PASSES = 8  # over the bytes, on frames that turn out to be none
_MAX_HEADER = 1 << 23
_NO_ENTRY = ValueError, TypeError, KeyError, OverflowError, RecursionError, StreamError


class JournalWriter:
    """The writer that appends entries to a new journal."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("xb", buffering=0)
        self._folder: Path | None = path.parent  # until the file's name is on disk too
        self.entries = self.size = 0

    def append(self, entry: Entry) -> None:
        """Hand the entry to the system: from then on it survives the death of this process."""
        batch = entry.batch
        fields = entry.describe() | ({} if batch is None else batch.describe())
        header = json.dumps(fields).encode()
        payload = memoryview(b"") if batch is None else batch.payload().data
        sizes = self.entries, len(header), len(payload)
        checksum = crc32(payload, crc32(_SIZES.pack(*sizes) + header))
        for part in (memoryview(_PREFIX.pack(_MAGIC, *sizes, checksum) + header), payload):
            while part:
                part = part[self._file.write(part) :]
        self.entries += 1
        self.size += _PREFIX.size + len(header) + len(payload)

    def sync(self) -> None:
        """Make the entries so far survive a power cut too."""
        sync_file(self._file.fileno())
        if self._folder:
            sync_folder(self._folder)
            self._folder = None

    def close(self) -> None:
        self._file.close()


class Scan(NamedTuple):
    """All that is whole in some bytes. An entry of kind "damaged" holds each broken stretch."""

    entries: list[Entry]
    end: int  # where they end; a kill can leave part of one more after that
    is_damaged: bool  # whole entries lie beyond a broken one, which no kill explains


def scan(content: bytes, name: str = "The journal") -> Scan:
    """Read a journal, or a part of one that begins with an entry."""
    frames = _Frames(content)
    entries: list[Entry] = []
    offset = 0
    last = -1
    is_damaged = False
    while frame := frames.next(offset, last):
        last, entry, start, end = frame
        if start > offset:
            entries.append(_broken(content, offset, start, name)[0])
            is_damaged = True
        entries.append(entry)
        offset = end
    if offset < len(content) and not frames.at(offset):
        entry, is_complete = _broken(content, offset, len(content), name)
        if is_complete:
            return Scan([*entries, entry], len(content), is_damaged)
    return Scan(entries, offset, is_damaged)


class _Frames:
    def __init__(self, content: bytes) -> None:
        self._content = content
        self._allowance = _WASTED_PASSES * len(content) + (1 << 20)

    def next(self, offset: int, last: int) -> tuple[int, Entry, int, int] | None:
        """Return the number, entry, start and end of the first whole frame after number `last`."""
        while offset >= 0 and self._allowance > 0:
            if (frame := self.at(offset)) and frame[0] > last:
                return frame[0], frame[1], offset, frame[2]
            offset = self._content.find(_MAGIC, offset + 1)
        return None

    def at(self, offset: int) -> tuple[int, Entry, int] | None:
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
            return number, _decode(json.loads(bytes(body[:header_size])), body[header_size:]), end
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
        if "dtype" in fields:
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
    records = np.frombuffer(payload, number_type(fields["dtype"])).reshape(fields["shape"])
    return Entry.from_description(fields, Batch.from_description(fields, records))
