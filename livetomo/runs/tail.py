"""Read a run from its start, and then as it is written.

The journal is the queue to the analysis, so a backlog costs disk space rather than memory.
"""

import contextlib
from typing import NamedTuple

from livetomo.runs import journal
from livetomo.runs.entries import Entry
from livetomo.runs.paths import RunPaths
from livetomo.runs.reader import read_part


class Point(NamedTuple):
    """A place between two entries: so many bytes into the journal of a part."""

    part: int = 0
    offset: int = 0


class Tail:
    """A reader that has given all entries before its `point`."""

    def __init__(self, paths: RunPaths) -> None:
        self._paths = paths
        self.point = Point()
        self._given = 0  # of the entries of that part

    def read(self, head: Point) -> list[Entry]:
        """Return the next entries before the `head`, of one part at most."""
        if self.point >= head:
            return []
        part, offset = self.point
        stop = head.offset if part == head.part else None
        entries = None
        if not self._paths.segment(part).exists():
            with contextlib.suppress(FileNotFoundError):  # it has been sealed this very moment
                entries = journal.read(self._paths, part, offset, stop, may_map=True).entries
        if entries is None:
            entries = read_part(self._paths, part, salvage=True, may_map=True)[self._given :]
            stop = None
        self.point = Point(part + 1) if stop is None else head
        self._given = 0 if stop is None else self._given + len(entries)
        return entries
