"""Write a run's entries: append each to a journal, sync it, and hand whole ones on for sealing."""

import contextlib
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor

from livetomo.core.batch import Batch
from livetomo.core.clock import Clock
from livetomo.core.grouping import runs
from livetomo.runs import journal
from livetomo.runs.entries import Entry, Ledger
from livetomo.runs.paths import RunPaths
from livetomo.runs.reader import read_part
from livetomo.runs.sealing import Sealer
from livetomo.runs.tail import Point
from livetomo.stream.recognition import COMPARED_RECORDS
from livetomo.stream.subscriber import Receipt
from livetomo.stream.wire import Sender

_PART_BYTES = 1 << 25
_PART_ENTRIES = 20_000
_PART_SECONDS = 600.0
_COLUMN_COST = 2  # sealing holds the labels and settings in several copies


def set_aside_broken_tail(paths: RunPaths) -> str | None:
    """Cut the last journal back to its whole entries, keep the rest beside it, and say so."""
    index = paths.parts_on_disk() - 1
    path = paths.journal(index)
    try:
        end = journal.read(paths, index).end
    except FileNotFoundError:
        return None
    if not (rest := path.read_bytes()[end:]):
        return None
    aside = path.with_suffix(f".{end}.torn")
    aside.write_bytes(rest)
    with path.open("r+b") as file:
        file.truncate(end)
    return f"The journal ended in {len(rest):,} bytes of no whole entry; see {aside}."


class RunWriter:
    """The journals of a run that is being written. Only one thread may append, sync and finish."""

    def __init__(
        self, paths: RunPaths, parts: int, *, keeps_records: bool, identity: str, clock: Clock
    ) -> None:
        self._clock = clock
        self._paths = paths
        self.keeps_records = keeps_records
        paths.records.mkdir(exist_ok=True)
        self.ledger = Ledger()
        self.sealer = Sealer(paths, identity, keeps_records=keeps_records)
        self._firsts: dict[str, list[tuple[int, int]]] = {}  # by sender: a first seq, and its part
        for index in range(parts):
            for entry in read_part(paths, index, with_data=False, salvage=True):
                self._enter(entry, index)
            if paths.journal(index).exists():
                self.sealer.submit(index)
        self._journal: journal.JournalWriter | None = None
        self._opened = 0.0
        self._fullness = 0  # of the open part, in bytes
        self.head = Point(parts)  # after the last whole entry
        self.receipts = self._receipts()  # of what is on disk, by sender
        self.durable_parts = parts  # how many are whole on disk, as a journal or a segment
        self.released_parts = parts  # how many have been given up, if no records are kept
        self._synced = self.head
        self._syncer = ThreadPoolExecutor(1, "livetomo-syncer")
        self._syncs: deque[Future[None]] = deque()

    def append(self, entry: Entry) -> None:
        index = self.head.part
        if self._journal is None:
            self._journal = journal.JournalWriter(self._paths, index)
            self._opened = self._clock.elapsed()
            self._fullness = 0
        self._journal.append(entry)
        self._enter(entry, index)
        self.head = Point(index, self._journal.size)
        if batch := entry.batch:
            columns = sum(column.nbytes for column in batch.columns.values())
            self._fullness += batch.records.nbytes + _COLUMN_COST * columns
        is_large = max(self._fullness, self._journal.size) >= _PART_BYTES
        if is_large or self._journal.entries >= _PART_ENTRIES:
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
        """Read back a few of a sender's stored records, from `seq` on."""
        parts = [part for first, part in self._firsts.get(sender.key, ()) if first <= seq]
        entries = read_part(self._paths, parts[-1], salvage=True) if parts else []
        own = (e for e in entries if e.key == sender.key and e.kind in ("records", "rejected"))
        for run in reversed(list(runs(own, _goes_on))):
            stop = seq + COMPARED_RECORDS
            wanted = [e for e in run if e.seq < stop and seq < e.seq + e.number]
            if wanted and wanted[0].seq <= seq and wanted[0].batch:
                pieces = [e.batch[max(seq - e.seq, 0) : stop - e.seq] for e in wanted if e.batch]
                return Batch.join(pieces)
        return None

    def release(self, parts: int) -> None:
        """So many parts have been analysed. A run that keeps no records now drops theirs."""
        if self.keeps_records:
            return
        for index in range(self.released_parts, min(parts, self.durable_parts)):
            self.sealer.submit(index)
            self.released_parts = index + 1

    def sync(self) -> None:
        """Begin to make all that was appended survive a power cut; `receipts` tell when it does."""
        if self._journal and self._clock.elapsed() - self._opened > _PART_SECONDS:
            self._end_part()
        elif not self._is_syncing() and self._journal and self._synced != self.head:
            self._start_sync(self._journal, closing=False)

    def finish(self) -> None:
        """Append no more, and wait until all is on disk."""
        self._end_part()
        self._syncer.shutdown()
        self._is_syncing()

    def _end_part(self) -> None:
        if self._journal:
            self._start_sync(self._journal, closing=True)
            self._journal = None
            self.head = Point(self.head.part + 1)

    def _receipts(self) -> dict[str, Receipt]:
        lost = self.ledger.lost
        return {key: Receipt(at, max(lost[key], 0)) for key, at in self.ledger.positions.items()}

    def _start_sync(self, file: journal.JournalWriter, *, closing: bool) -> None:
        """In another thread: while a disk is slow, a bare sender's messages would be dropped."""
        receipts = self._receipts()
        self._synced = self.head
        index = self.head.part
        earlier = self._syncs[-1] if self._syncs else None

        def sync() -> None:
            with contextlib.closing(file) if closing else contextlib.nullcontext():
                if earlier:
                    earlier.result()  # after a failed sync, a later success proves nothing
                file.sync()
                self.receipts = receipts
            self.durable_parts = index + closing
            if closing and self.keeps_records:
                self.sealer.submit(index, file.bulk)

        self._syncs.append(self._syncer.submit(sync))

    def _is_syncing(self) -> bool:
        """Raise what went wrong in any sync that has ended."""
        while self._syncs and self._syncs[0].done():
            self._syncs.popleft().result()
        return bool(self._syncs)


def _goes_on(last: Entry, following: Entry) -> bool:
    if not (last.batch and following.batch):
        return False
    is_next = following.seq == last.seq + last.number
    return is_next and last.batch.signature == following.batch.signature
