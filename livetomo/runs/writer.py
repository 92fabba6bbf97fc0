"""Write a run: claim its folder, journal each entry, and seal the journals into HDF5.

The journal is also the queue to the analysis. One thread appends and another follows, so storing
never waits for the mathematics, and a backlog costs disk space rather than memory. Only a follower
that keeps up is handed the entries themselves, which saves reading them back.
"""

import contextlib
import threading
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor

from filelock import FileLock, Timeout

from livetomo.core.batch import Batch
from livetomo.core.clock import Clock
from livetomo.core.errors import StorageError
from livetomo.runs import journal
from livetomo.runs.entries import Entry, Ledger
from livetomo.runs.paths import RunPaths
from livetomo.runs.reader import read_part
from livetomo.runs.segment import write_segment
from livetomo.stream.wire import Sender

_PART_BYTES = 1 << 25
_PART_ENTRIES = 20_000
_PART_SECONDS = 600.0
_PARTS_HANDED_OVER = 2
_PARTS_UNSEALED = 3  # wait in memory, so that a pause of the disk does not hold up the estimate


def check_vacant(paths: RunPaths, *, resume: bool) -> None:
    """Refuse a folder in which a new run would overwrite something."""
    folder = paths.folder
    leftovers = {
        paths.lock.name,
        paths.status_address.name,
        paths.next_run_file.name,
        paths.run_file.with_suffix(".tmp").name,
    }
    if paths.run_file.exists():
        if not resume:
            raise StorageError(
                f"{folder} already holds a run, and runs are never overwritten. Choose a new "
                "folder, or add --resume to continue it."
            )
    elif folder.exists() and (
        not folder.is_dir() or {path.name for path in folder.iterdir()} - leftovers
    ):
        raise StorageError(f"{folder} exists and is not an empty folder. A run needs a new one.")


def claim(paths: RunPaths, *, resume: bool) -> FileLock:
    """Lock the folder for one logger. The system drops the lock if that logger dies."""
    check_vacant(paths, resume=True)
    paths.folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(paths.lock, thread_local=False)
    try:
        lock.acquire(timeout=0.2)  # a viewer may be trying it for an instant
        check_vacant(paths, resume=resume)
    except Timeout:
        raise StorageError(
            f"Another logger is writing {paths.folder}. Watch it with `livetomo view`, or choose "
            "a new folder."
        ) from None
    except StorageError:
        lock.release()
        raise
    return lock


def set_aside_broken_tail(paths: RunPaths) -> str | None:
    """Cut the last journal back to its whole entries, keep the rest beside it, and say so."""
    path = paths.journal(paths.parts_on_disk() - 1)
    if not path.exists():
        return None
    content = path.read_bytes()
    end = journal.scan(content).end
    if end == len(content):
        return None
    aside = path.with_suffix(f".{end}.torn")
    aside.write_bytes(content[end:])
    with path.open("r+b") as file:
        file.truncate(end)
    return f"The journal ended in {len(content) - end:,} bytes of no whole entry; see {aside}."


class RunWriter:
    """The journals of a run that is being written.

    `append`, `sync` and `finish` belong to one thread, `follow` and `close` to another.
    """

    def __init__(
        self, paths: RunPaths, parts: int, *, keeps_records: bool, identity: str, clock: Clock
    ) -> None:
        self._clock = clock
        paths.records.mkdir(exist_ok=True)
        self.ledger = Ledger()
        self._identity = identity
        self._firsts: dict[str, list[tuple[int, int]]] = {}  # by sender: a first seq, and its part
        for index in range(parts):
            for entry in read_part(paths, index, with_data=False, salvage=True):
                self._enter(entry, index)
        self._paths = paths
        self.keeps_records = keeps_records
        self._journal: journal.JournalWriter | None = None
        self._opened = 0.0
        self._head = (parts, 0)  # the part being written, and its size in whole entries
        self.durable = dict(self.ledger.positions)  # each sender's next seq that is not on disk
        self.durable_parts = parts  # how many are whole on disk, as a journal or a segment
        self._synced = self._head
        self._syncer = ThreadPoolExecutor(1, "livetomo-syncer")
        self._syncs: deque[Future[None]] = deque()
        self._finished = False
        self._news = threading.Event()
        self._following = 0
        self._followed: list[Entry] = []  # of the part that is being followed
        self._handed_over: dict[int, list[Entry]] = {}  # by part
        self._sealer = ThreadPoolExecutor(1, "livetomo-sealer")
        self._sealings: deque[Future[None]] = deque()
        self.sealing_error: Exception | None = None

    @property
    def parts_behind(self) -> int:
        return self._head[0] - self._following

    def append(self, entry: Entry) -> None:
        index = self._head[0]
        if self._journal is None:
            self._journal = journal.JournalWriter(self._paths.journal(index))
            self._opened = self._clock.elapsed()
            if self.parts_behind < _PARTS_HANDED_OVER:
                self._handed_over[index] = []
        self._journal.append(entry)
        self._enter(entry, index)
        if (waiting := self._handed_over.get(index)) is not None:
            waiting.append(_read_only(entry))
        self._head = index, self._journal.size
        self._news.set()
        if self._journal.size >= _PART_BYTES or self._journal.entries >= _PART_ENTRIES:
            self._end_part()

    def _enter(self, entry: Entry, part: int) -> None:
        self.ledger.enter(entry)
        if entry.kind == "restart":
            self._firsts.pop(entry.key, None)
        elif entry.kind in ("records", "rejected") and not entry.late:
            firsts = self._firsts.setdefault(entry.key, [])
            if not firsts or firsts[-1][1] != part:
                firsts.append((entry.seq, part))

    def recall(self, sender: Sender, seq: int) -> Batch | None:
        """Read back some of a sender's stored records, from `seq` on."""
        parts = [part for first, part in self._firsts.get(sender.key, ()) if first <= seq]
        entries = read_part(self._paths, parts[-1], salvage=True) if parts else []
        for entry in reversed(entries):
            is_wanted = entry.key == sender.key and entry.seq <= seq < entry.seq + entry.number
            if is_wanted and entry.kind in ("records", "rejected") and entry.batch:
                return entry.batch[seq - entry.seq :]
        return None

    def sync(self) -> None:
        """Begin to make all that was appended survive a power cut; `durable` tells when it does."""
        if self._journal and self._clock.elapsed() - self._opened > _PART_SECONDS:
            self._end_part()
        elif self._journal and self._synced != self._head and not self._is_syncing():
            self._start_sync(self._journal, closing=False)

    def finish(self) -> None:
        """Append no more. `follow` ends once it has given everything."""
        try:
            self._end_part()
            self._syncer.shutdown()
            self._is_syncing()
        finally:
            self._finished = True
            self._news.set()

    def _end_part(self) -> None:
        if self._journal:
            self._start_sync(self._journal, closing=True)
            self._journal = None
            self._head = (self._head[0] + 1, 0)
            self._news.set()

    def _start_sync(self, file: journal.JournalWriter, *, closing: bool) -> None:
        """In another thread: while a disk is slow, a bare sender's messages would be dropped."""
        positions = dict(self.ledger.positions)
        self._synced = self._head
        parts = self._head[0] + closing
        earlier = self._syncs[-1] if self._syncs else None

        def sync() -> None:
            with contextlib.closing(file) if closing else contextlib.nullcontext():
                if earlier:
                    earlier.result()  # after a failed sync, a later success proves nothing
                file.sync()
                self.durable = positions
                self.durable_parts = parts

        self._syncs.append(self._syncer.submit(sync))

    def _is_syncing(self) -> bool:
        """Raise what went wrong in any sync that has ended."""
        while self._syncs and self._syncs[0].done():
            self._syncs.popleft().result()
        return bool(self._syncs)

    def follow(self, patience: float) -> Iterator[list[Entry]]:
        """Give all entries from the run's start, and an empty list after `patience` seconds."""
        paths = self._paths
        while not (self._finished and self._following == self._head[0]):
            index = self._following
            is_gone = index < self._head[0] and not paths.journal(index).exists()
            if is_gone or paths.segment(index).exists():
                self._followed = read_part(paths, index, salvage=True)
                yield self._followed
                self._remove_journal(index)
            elif (index, 0) < self._head:
                yield from self._follow_journal(index, patience)
            else:
                self._await_news(patience)
                yield []
                continue
            self._following = index + 1
            self._followed = []

    def followed(self) -> Iterator[list[Entry]]:
        """Give again all that `follow` has given so far."""
        for index in range(self._following):
            yield read_part(self._paths, index, salvage=True)
        yield self._followed

    def _follow_journal(self, index: int, patience: float) -> Iterator[list[Entry]]:
        entries = self._followed
        offset = 0
        is_complete = False
        while not is_complete:
            head, size = self._head
            if not (is_complete := head > index) and size == offset:
                self._await_news(patience)
                yield []
                continue
            if index in self._handed_over:
                new = self._handed_over[index][len(entries) :]
            else:
                new = self._read_back(index, offset, -1 if is_complete else size - offset)
            entries += new
            offset = size
            yield new
        self._handed_over.pop(index, None)
        self._sealings.append(self._sealer.submit(self._seal, index, entries))
        self._await_sealing(but=_PARTS_UNSEALED)

    def _read_back(self, index: int, offset: int, size: int) -> list[Entry]:
        with (path := self._paths.journal(index)).open("rb") as file:
            file.seek(offset)
            return journal.scan(file.read(size), path.name).entries

    def _await_news(self, patience: float) -> None:
        self._news.wait(patience)
        self._news.clear()

    def _seal(self, index: int, entries: list[Entry] | None = None) -> None:
        try:
            if entries is None:
                entries = read_part(self._paths, index, salvage=True)
            if not self.keeps_records:
                entries = [entry._replace(batch=None) for entry in entries]
            write_segment(self._paths.segment(index), entries, self._identity)
        except Exception as error:  # nothing is lost: the journal stays, and readers take it
            self.sealing_error = error
            return
        self._remove_journal(index)

    def _remove_journal(self, index: int) -> None:
        with contextlib.suppress(OSError):  # Windows, while it is read; the segment counts first
            self._paths.journal(index).unlink()

    def _await_sealing(self, *, but: int = 0) -> None:
        while len(self._sealings) > but or (self._sealings and self._sealings[0].done()):
            self._sealings.popleft().result()

    def close(self, *, hurry: bool = False) -> bool:
        """Seal the journals that are left, unless in a `hurry`. Tell whether none is left."""
        self._await_sealing()
        self._sealer.shutdown()
        self.sealing_error = None
        for index in () if hurry else self._unsealed():
            self._seal(index)
        return not self._unsealed()

    def _unsealed(self) -> list[int]:
        paths = self._paths
        with_journal = (k for k in range(self._head[0]) if paths.journal(k).exists())
        return [k for k in with_journal if not paths.segment(k).exists()]


def _read_only(entry: Entry) -> Entry:
    """What is yet to be sealed passes through a model, which may be a plug-in."""
    for array in (entry.batch.records, *entry.batch.columns.values()) if entry.batch else ():
        array.flags.writeable = False
    return entry
