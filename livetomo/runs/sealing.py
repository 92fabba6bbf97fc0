"""Turn whole journals into HDF5 segments, in a thread of their own."""

import contextlib
from concurrent.futures import ThreadPoolExecutor

from livetomo.runs import journal
from livetomo.runs.bulk import Bulk
from livetomo.runs.paths import RunPaths
from livetomo.runs.reader import read_part
from livetomo.runs.segment import write_segment


class Sealer:
    """The sealer of one run's parts. A failure loses nothing: the journal stays, and is read."""

    def __init__(self, paths: RunPaths, identity: str, *, keeps_records: bool) -> None:
        self._paths = paths
        self._identity = identity
        self._keeps_records = keeps_records
        self._thread = ThreadPoolExecutor(1, "livetomo-sealer")
        self.error: Exception | None = None

    def submit(self, index: int, bulk: Bulk | None = None) -> None:
        """A `bulk` that is given is trusted, and is not read."""
        self._thread.submit(self._seal, index, bulk)

    def close(self, parts: int, *, hurry: bool) -> bool:
        """Seal the journals that are left, unless in a `hurry`. Tell whether none is left."""
        paths = self._paths
        self._thread.shutdown(cancel_futures=hurry)
        self.error = None
        left = [index for index in range(parts) if paths.journal(index).exists()]
        for index in () if hurry else left:
            self._seal(index, None)
        return all(paths.segment(index).exists() for index in left)

    def _seal(self, index: int, bulk: Bulk | None) -> None:
        paths = self._paths
        if bulk and self._keeps_records:
            with contextlib.suppress(Exception):  # the records are then copied
                entries = journal.scan(paths.journal(index).read_bytes()).entries
                write_segment(paths.segment(index), entries, self._identity, bulk)
        try:
            if not paths.segment(index).exists():
                self._copy(index)
        except Exception as error:
            self.error = error
            return
        for path in (paths.bulk(index), paths.journal(index)):
            with contextlib.suppress(OSError):  # Windows, while it is read; the segment counts
                path.unlink()

    def _copy(self, index: int) -> None:
        paths = self._paths
        if self._keeps_records:
            entries = read_part(paths, index, salvage=True)
        else:
            found = journal.scan(paths.journal(index).read_bytes())
            entries = [entry._replace(batch=None) for entry in found.entries]
        write_segment(paths.segment(index), entries, self._identity)
