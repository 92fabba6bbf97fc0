"""Read a run, whether it was closed, has crashed, or is still being written."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from livetomo.errors import StorageError
from livetomo.runs import journal
from livetomo.runs.atomic import DamageError
from livetomo.runs.entries import Entry
from livetomo.runs.layout import Layout
from livetomo.runs.run_file import read_run_file
from livetomo.runs.segment import read_segment


def is_run(path: Path) -> bool:
    """Tell whether a path should be read as a run: a folder, or the run.h5 of one."""
    return path.is_dir() or (path.name == "run.h5" and Layout(path.parent).records.is_dir())


def read_part(layout: Layout, index: int, *, with_data: bool = True) -> list[Entry]:
    """Return the entries of one part: from its segment if that is sealed, else from its journal."""
    # A logger may seal the part between these steps, so the segment is tried twice.
    with contextlib.suppress(FileNotFoundError):
        return read_segment(layout.segment(index), with_data=with_data)
    with contextlib.suppress(FileNotFoundError):
        found = journal.scan(layout.journal(index).read_bytes())
        if found.is_damaged:
            raise DamageError(layout.journal(index), f"the entry at byte {found.end:,} is broken")
        return found.entries
    with contextlib.suppress(FileNotFoundError):
        return read_segment(layout.segment(index), with_data=with_data)
    raise DamageError(layout.segment(index), "the file is missing")


class RunReader:
    """With `skip_damaged`, damaged parts are listed in `damage` rather than being an error."""

    def __init__(self, path: Path, *, skip_damaged: bool = False) -> None:
        self.layout = Layout(path.parent if path.is_file() else path)
        self.file = read_run_file(self.layout)
        self.damage: dict[int, str] = {}
        self._skip_damaged = skip_damaged

    @property
    def parts(self) -> int:
        return max(self.file.segments, self.layout.parts_on_disk())

    def entries(self, parts: range | None = None, *, with_data: bool = True) -> Iterator[Entry]:
        """Give every entry in order, one part in memory at a time."""
        if with_data and not self.file.keeps_records:
            raise StorageError(
                f"{self.layout.folder} was logged with --estimates-only, so it has no records. "
                "Its estimate opens with `livetomo view` and `livetomo report`."
            )
        for index in range(self.parts) if parts is None else parts:
            try:
                entries = read_part(self.layout, index, with_data=with_data)
            except DamageError as error:
                if not self._skip_damaged:
                    raise StorageError(
                        f"{error} Or use the rest, with `livetomo fit --skip-damaged`."
                    ) from None
                self.damage[index] = error.finding
                continue
            yield from entries
