"""Read a run, whether it was closed, has crashed, or is still being written."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from livetomo.core.errors import StorageError
from livetomo.runs import journal
from livetomo.runs.atomic import DamageError
from livetomo.runs.entries import Entry
from livetomo.runs.paths import RunPaths
from livetomo.runs.run_file import is_run_file, read_run_file
from livetomo.runs.segment import read_segment


def is_run(path: Path) -> bool:
    """Tell whether a path should be read as a run: a folder, or the run.h5 of one."""
    is_in_place = path.name == "run.h5" and RunPaths(path.parent).records.is_dir()
    return path.is_dir() or is_in_place or is_run_file(path)


def read_part(
    paths: RunPaths,
    index: int,
    *,
    with_data: bool = True,
    salvage: bool = False,
    may_map: bool = False,
) -> list[Entry]:
    """Return the entries of one part: from its segment if that is sealed, else from its journal.

    To `salvage` is to give what is whole, with entries of kind "damaged" for the rest. A reader
    that `may_map` gets large batches as read-only views of the file.
    """
    segment = paths.segment(index)
    path = paths.journal(index)
    try:
        # A logger may seal the part between these steps, so the segment is tried twice.
        with contextlib.suppress(FileNotFoundError):
            return read_segment(segment, with_data=with_data, may_map=may_map)
        with contextlib.suppress(FileNotFoundError):
            found = journal.read(paths, index)
            if found.is_damaged and not salvage:
                raise DamageError(path, "an entry in its middle is broken")
            return found.entries
        with contextlib.suppress(FileNotFoundError):
            return read_segment(segment, with_data=with_data)
        raise DamageError(paths.bulk(index) if path.exists() else segment, "the file is missing")
    except DamageError as error:
        if not salvage:
            raise
        return [Entry("damaged", 0.0, text=error.finding), *_without_records(segment)]


def _without_records(segment: Path) -> list[Entry]:
    """A damaged segment's list of entries may still tell how many records it held."""
    try:
        entries = read_segment(segment, with_data=False)
    except (DamageError, FileNotFoundError):
        return []
    return [e._replace(kind="damaged") if e.kind == "records" else e for e in entries]


class RunReader:
    """The reader of a stored run.

    With `skip_damaged`, damage shows as entries of that kind rather than as an error.
    """

    def __init__(self, path: Path, *, skip_damaged: bool = False) -> None:
        self.paths = RunPaths(path.parent if path.is_file() else path)
        if path.is_file() and path.name != self.paths.run_file.name:
            raise StorageError(
                f"{path} is not a livetomo run, but at most a part of one. Give the whole "
                "folder that `livetomo log --out` made."
            )
        self.file = read_run_file(self.paths)
        self._skip_damaged = skip_damaged

    @property
    def parts(self) -> int:
        return max(self.file.segments, self.paths.parts_on_disk())

    def entries(self, parts: range | None = None, *, with_data: bool = True) -> Iterator[Entry]:
        """Give every entry in order, one part in memory at a time."""
        if with_data and not self.file.keeps_records:
            raise StorageError(
                f"{self.paths.folder} was logged with --estimates-only, so it has no records. "
                "Its estimate opens with `livetomo view` and `livetomo report`."
            )
        if self.parts and not self.paths.records.is_dir():
            raise StorageError(
                f"{self.paths.run_file} lacks the folder `records` that belongs beside it. Copy "
                "a run's whole folder."
            )
        for index in range(self.parts) if parts is None else parts:
            try:
                yield from read_part(
                    self.paths, index, with_data=with_data, salvage=self._skip_damaged
                )
            except DamageError as error:
                raise StorageError(
                    f"{error} Or use the rest, with `livetomo fit --skip-damaged`."
                ) from None
