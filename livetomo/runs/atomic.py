"""Writing and reading whole files so that a kill or a full disk cannot damage them."""

import contextlib
import errno
import io
import mmap
import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from livetomo.core.arrays import Array
from livetomo.core.errors import StorageError

_RENAME_ATTEMPTS = 20


class DamageError(StorageError):
    """Part of a run is missing, or is not what was written."""

    def __init__(self, path: Path, fault: str) -> None:
        self.finding = f"{path} is damaged: {fault}."
        super().__init__(f"{self.finding} Restore it from a copy.")


def explain(error: OSError, folder: Path) -> StorageError:
    """Say why a run could not be written, and what to do."""
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return StorageError(
            f"The disk is full ({error.strerror}), so {folder} takes no more. What was stored is "
            "safe and can be read. Free some space, then carry on with --resume."
        )
    return StorageError(
        f"Cannot write {folder}: {error.strerror or error}. Choose a folder that you may write to."
    )


def write_all(file: io.FileIO, content: memoryview) -> None:
    while content:
        content = content[io.FileIO.write(file, content) :]


def mapped(path: Path) -> Array:
    """Return a file's bytes without reading them. A failing disk then kills the process."""
    with path.open("rb") as file:
        if not os.fstat(file.fileno()).st_size:
            return np.empty(0, np.uint8)
        return np.frombuffer(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ), np.uint8)


def sync_file(descriptor: int) -> None:
    """Make what was written survive a power cut."""
    if sys.platform == "darwin":  # where fsync leaves it in the drive's cache
        import fcntl

        with contextlib.suppress(OSError):  # not every file system has this
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    os.fsync(descriptor)


def sync_folder(folder: Path) -> None:
    """Make a new name durable, where the system lets a folder be synced (Windows does not)."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


class _PatientFile(io.FileIO):
    """A file that tells of a failure only when asked: HDF5 can crash the process on one."""

    failure: OSError | None = None

    def write(self, content: Any) -> int:
        whole = memoryview(content).cast("B")
        try:
            if not self.failure:
                write_all(self, whole)
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = error
            return size or 0


class _AroundData(_PatientFile):
    """A file that HDF5 takes for empty, although some of its bytes are `kept`."""

    def __init__(self, path: Path, kept: range) -> None:
        super().__init__(path, "r+")
        self._kept = kept
        self._end = 0

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if whence == os.SEEK_END:
            return super().seek(self._end + offset)
        return super().seek(offset, whence)

    def write(self, content: Any) -> int:
        start = self.tell()
        stop = start + memoryview(content).nbytes
        if start < self._kept.stop and stop > self._kept.start:
            self.failure = OSError("HDF5 would have written over the records")
        self._end = max(self._end, stop)
        return super().write(content)

    def truncate(self, size: int | None = None) -> int:
        self._end = max(size or 0, self._kept.stop)
        return super().truncate(self._end)


@contextlib.contextmanager
def _writing_hdf5(stream: _PatientFile, **options: int) -> Iterator[h5py.File]:
    with stream:
        try:
            with h5py.File(stream, "w", **options) as file:
                yield file
        finally:
            if stream.failure:
                raise stream.failure
        sync_file(stream.fileno())


@contextlib.contextmanager
def building_hdf5_around(data: Path, kept: range, path: Path) -> Iterator[h5py.File]:
    """Give an HDF5 file whose first large dataset lies on the `kept` bytes of another file.

    That one becomes `path` once it is whole and on disk. Those bytes stay, whatever fails.
    """
    aligned = {"alignment_threshold": kept.start, "alignment_interval": kept.start}
    with _writing_hdf5(_AroundData(data, kept), **aligned) as file:
        yield file
    rename(data, path)
    sync_folder(path.parent)


@contextlib.contextmanager
def replacing_hdf5(path: Path, temporary: Path | None = None) -> Iterator[h5py.File]:
    """Give an HDF5 file that replaces `path` in one step, once it is whole and on disk."""
    temporary = temporary or path.with_suffix(".tmp")
    try:
        with _writing_hdf5(_PatientFile(temporary, "w+")) as file:
            yield file
        rename(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)
    sync_folder(path.parent)


def rename(source: Path, target: Path) -> None:
    for _ in range(_RENAME_ATTEMPTS):
        with contextlib.suppress(PermissionError):  # Windows, while a reader holds the target
            source.replace(target)
            return
        time.sleep(0.05)
    source.replace(target)


@contextlib.contextmanager
def reading_hdf5(path: Path) -> Iterator[h5py.File]:
    """Open one of a run's files, without a lock. Whatever is wrong inside is a DamageError."""
    with path.open("rb") as stream:
        try:
            with h5py.File(stream, "r") as file:
                yield file
        except StorageError:
            raise
        except Exception as error:  # h5py raises many kinds on a damaged file
            raise DamageError(path, f"it cannot be read ({error})") from None
