"""A journal's large batches, end to end in a file of their own, which later becomes the segment.

They lie where an HDF5 dataset can have its data, so that sealing need not write them again.
"""

import os
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from zlib_ng.zlib_ng import crc32

from livetomo.core.arrays import Array
from livetomo.core.batch import Batch
from livetomo.runs.atomic import mapped, sync_file, write_all

START = 8192  # bytes that are left free for the beginning of an HDF5 file


class Place(NamedTuple):
    """Where a batch lies, and the CRC-32 of all the bulk before and after it."""

    offset: int
    before: int
    after: int


class Bulk(NamedTuple):
    """A file with `size` bytes of all those records of a part that have one signature."""

    path: Path
    signature: tuple[Any, ...]
    size: int = 0
    checksum: int = 0


class BulkWriter:
    def __init__(self, path: Path, signature: tuple[Any, ...]) -> None:
        self._file = path.open("wb", buffering=0)
        self._file.seek(START)
        self.bulk = Bulk(path, signature)

    def append(self, batch: Batch) -> Place:
        payload = batch.payload().data
        bulk = self.bulk
        place = Place(START + bulk.size, bulk.checksum, crc32(payload, bulk.checksum))
        write_all(self._file, payload)
        self.bulk = bulk._replace(size=bulk.size + len(payload), checksum=place.after)
        return place

    def sync(self) -> None:
        sync_file(self._file.fileno())

    def close(self) -> None:
        self._file.close()


class BulkReader:
    """The reader of a bulk, which is looked for only when it is needed."""

    def __init__(self, path: Path, *, may_map: bool = False) -> None:
        self._path = path
        # Windows could not rename a file that is mapped.
        self._may_map = may_map and os.name != "nt"

    @cached_property
    def _whole(self) -> Array:
        return mapped(self._path)

    def read(self, place: Place, size: int) -> Array | None:
        """Return None if the file ends before those bytes do."""
        if self._may_map:
            content = self._whole[place.offset : place.offset + size]
        else:
            content = np.fromfile(self._path, np.uint8, size, offset=place.offset)
        return content if len(content) == size else None


def is_intact(content: Array, place: Place) -> bool:
    return crc32(content.data, place.before) == place.after
