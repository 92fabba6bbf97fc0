"""The append-only file that takes each entry first. Unlike HDF5, it survives a kill at any moment.

A frame is: "LTJ1", then as little-endian uint32 the entry's number in this file, the lengths of
its JSON header and of its payload, and the CRC-32 of those three and both parts; then the parts.
"""

import json
import os
import struct
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from livetomo.batch import Batch
from livetomo.runs.atomic import sync_folder
from livetomo.runs.entries import Entry

_MAGIC = b"LTJ1"
_SIZES = struct.Struct("<III")
_PREFIX = struct.Struct("<4sIIII")
_RESYNC_ATTEMPTS = 16


class JournalWriter:
    """Appends entries to a new file."""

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
        checksum = zlib.crc32(payload, zlib.crc32(_SIZES.pack(*sizes) + header))
        for part in (memoryview(_PREFIX.pack(_MAGIC, *sizes, checksum) + header), payload):
            while part:
                part = part[self._file.write(part) :]
        self.entries += 1
        self.size += _PREFIX.size + len(header) + len(payload)

    def sync(self) -> None:
        """Make the entries so far survive a power cut too."""
        os.fsync(self._file.fileno())
        if self._folder:
            sync_folder(self._folder)
            self._folder = None

    def close(self) -> None:
        self._file.close()


class Scan(NamedTuple):
    """The whole entries at the start of some bytes."""

    entries: list[Entry]
    end: int  # where they end; a kill can leave part of one more after that
    is_damaged: bool  # whole entries lie beyond a broken one, which no kill explains


def scan(content: bytes, first_number: int = 0) -> Scan:
    """Read a journal, or the part of one that begins with entry `first_number`."""
    entries: list[Entry] = []
    offset = 0
    while frame := _read_frame(content, offset):
        number, entry, end = frame
        if number != first_number + len(entries):
            return Scan(entries, offset, True)
        entries.append(entry)
        offset = end
    later = offset
    for _ in range(_RESYNC_ATTEMPTS):
        if (later := content.find(_MAGIC, later + 1)) < 0:
            break
        if _read_frame(content, later):
            return Scan(entries, offset, True)
    return Scan(entries, offset, False)


def _read_frame(content: bytes, offset: int) -> tuple[int, Entry, int] | None:
    start = offset + _PREFIX.size
    if start > len(content):
        return None
    magic, number, header_size, payload_size, checksum = _PREFIX.unpack_from(content, offset)
    end = start + header_size + payload_size
    if magic != _MAGIC or end > len(content):
        return None
    body = memoryview(content)[start:end]
    if zlib.crc32(body, zlib.crc32(_SIZES.pack(number, header_size, payload_size))) != checksum:
        return None
    try:
        return number, _decode(json.loads(bytes(body[:header_size])), body[header_size:]), end
    except (ValueError, TypeError, KeyError, RecursionError):
        return None


def _decode(fields: dict[str, Any], payload: memoryview) -> Entry:
    if "dtype" not in fields:
        return Entry.from_description(fields)
    records = np.frombuffer(payload, fields["dtype"]).reshape(fields["shape"])
    return Entry.from_description(fields, Batch.from_description(fields, records))
