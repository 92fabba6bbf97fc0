"""From the socket to the journal. Nothing here waits for the analysis or for a display."""

import shutil
import threading
import time
from collections import deque
from collections.abc import Iterable, Iterator
from queue import SimpleQueue

import numpy as np

from livetomo.batch import Batch
from livetomo.config.loading import Config
from livetomo.engine.status import Connection, MessageLog
from livetomo.errors import RecordError
from livetomo.runs.entries import Entry
from livetomo.runs.layout import Layout
from livetomo.runs.writer import RunWriter
from livetomo.stream.link import Malformed
from livetomo.stream.sequencer import Delivery, Gap
from livetomo.stream.subscriber import Arrival, Subscriber

_POLL_SECONDS = 0.02
_TICK_SECONDS = 0.004  # small messages gather for this long, and share one entry
_SYNC_SECONDS = 0.2
_RATE_SECONDS = 3.0
_MAX_PARTS_BEHIND = 8  # without raw records, the journal must not grow without bound
_DISK_WARNING_BYTES = 500_000_000
_DISK_WARNING_SECONDS = 3600.0


class Intake:
    """Runs in a thread of its own. Other threads read its figures, `stop` it, or `post` to it."""

    def __init__(
        self,
        config: Config,
        subscriber: Subscriber,
        writer: RunWriter,
        layout: Layout,
        log: MessageLog,
        *,
        record_limit: int | None,
        until_end: bool,
    ) -> None:
        self._config, self._subscriber, self._writer = config, subscriber, writer
        self._layout, self._log = layout, log
        self._record_limit, self._until_end = record_limit, until_end
        self._stopping = threading.Event()
        self._is_complete = False
        self._posted: SimpleQueue[Entry] = SimpleQueue()
        self._progress: deque[tuple[float, int, int]] = deque()  # time, records, bytes
        self._bytes = 0
        self.connection: Connection = "waiting"
        self.rate = 0.0
        self.last_record: float | None = None
        subscriber.resume(writer.ledger.positions)

    def stop(self, *, complete: bool = False) -> None:
        """A run that is not `complete` may be resumed, so closing senders wait for it a while."""
        self._is_complete |= complete
        self._stopping.set()

    def post(self, entry: Entry) -> None:
        """Put an entry of the operator's among the records."""
        self._posted.put(entry)

    def run(self) -> None:
        try:
            self._receive_until_stopped()
            self._store(self._subscriber.flush())
        finally:
            self.connection, self.rate = "closed", 0.0
            try:
                self._writer.finish()
            finally:
                self._subscriber.acknowledge(self._writer.durable)
                self._subscriber.close(for_good=self._is_complete)

    def _receive_until_stopped(self) -> None:
        synced = 0.0
        while not self._stopping.is_set():
            started = time.monotonic()
            if self._writer.keeps_records or self._writer.parts_behind < _MAX_PARTS_BEHIND:
                self._store(self._subscriber.receive(_POLL_SECONDS))
            self._subscriber.acknowledge(self._writer.durable)
            self._follow_connection()
            if started - synced > _SYNC_SECONDS:
                self._writer.sync()
                self._measure(synced := time.monotonic())
            if self._room() == 0 or (self._until_end and self._subscriber.all_ended):
                self.stop(complete=True)
            time.sleep(max(0.0, started + _TICK_SECONDS - time.monotonic()))
        self._store(self._subscriber.receive(0))

    def _room(self) -> int | None:
        limit = self._record_limit
        return None if limit is None else max(0, limit - self._writer.ledger.accounted)

    def _store(self, arrivals: list[Arrival]) -> None:
        while not self._posted.empty():
            self._append(self._posted.get())
        for entry in self._entries(_joined(arrivals)):
            room = None if entry.kind == "malformed" or entry.late else self._room()
            if room is None or entry.number <= room:
                self._append(entry)
            elif room:
                self._append(entry._replace(number=room, batch=entry.batch and entry.batch[:room]))

    def _append(self, entry: Entry) -> None:
        if entry.kind == "records" and entry.sender not in self._writer.ledger.positions:
            self._log.say(f"Receiving run {entry.sender!r}.", "sender", every=1.0)
        self._writer.append(entry)
        self._bytes += entry.batch.records.nbytes if entry.batch else 0

    def _entries(self, arrivals: Iterable[Arrival]) -> Iterator[Entry]:
        now, malformed = time.time(), []
        for arrival in arrivals:
            if isinstance(arrival, Malformed):
                self._log.say(f"A message was refused: {arrival.reason}.", "malformed")
                malformed.append(arrival)
            elif isinstance(arrival, Delivery):
                self.last_record = time.monotonic()
                yield self._checked(arrival, now)
            elif isinstance(arrival, Gap):
                last = arrival.seq + arrival.missing - 1
                self._log.say(f"Records {arrival.seq:,} to {last:,} never arrived.", "lost")
                yield Entry("lost", now, arrival.run, arrival.seq, arrival.missing)
            else:
                self._log.say(
                    f"The sender of run {arrival.run!r} counts from zero again.", "restart"
                )
                yield Entry("restart", now, arrival.run)
        if malformed:  # a flood of them costs one entry a tick
            excerpt = Batch(np.frombuffer(malformed[0].excerpt, np.uint8))
            yield Entry(
                "malformed", now, number=len(malformed), text=malformed[0].reason, batch=excerpt
            )

    def _checked(self, delivery: Delivery, now: float) -> Entry:
        run, seq, batch, late = delivery
        entry = Entry("records", now, run, seq, len(batch), late, batch=batch)
        try:
            self._config.model.conform(batch[:1])
        except RecordError as error:
            self._log.say(f"Rejected {len(batch):,} of the records. {error}", "rejected")
            return entry._replace(kind="rejected", text=str(error))
        return entry

    def _follow_connection(self) -> None:
        links = self._subscriber.links
        connection: Connection = "waiting"
        if self._subscriber.all_ended:
            connection = "ended"
        elif any(link.connected for link in links):
            connection = "connected"
        elif any(link.refused for link in links):
            connection = "refused"
        if connection != self.connection:
            self.connection = connection
            where = ", ".join(link.address for link in links)
            text = {
                "waiting": f"The connection to {where} is down; waiting for it.",
                "connected": f"Connected to {where}.",
                "ended": "The sender has ended its run.",
                "refused": f"{where} refuses us. Check the keys, and that it is a PUB socket.",
            }[connection]
            self._log.say(text, connection)

    def _measure(self, now: float) -> None:
        counts, progress = self._writer.ledger.counts, self._progress
        latest = now, counts["records"] + counts["rejected"], self._bytes
        # Keep the last change too, so that a slow apparatus shows a rate rather than zero.
        while (
            len(progress) > 1
            and now - progress[1][0] > _RATE_SECONDS
            and progress[1][1] < latest[1]
        ):
            progress.popleft()
        if progress and latest[1] == progress[0][1]:
            progress.clear()
        if not progress or latest[1] != progress[-1][1]:
            progress.append(latest)
        span = max(now - progress[0][0], 1e-9)
        is_silent = now - progress[-1][0] > max(
            _RATE_SECONDS, 3 * (progress[-1][0] - progress[0][0])
        )
        self.rate = 0.0 if is_silent else (latest[1] - progress[0][1]) / span
        growth = (latest[2] - progress[0][2]) / max(span, _RATE_SECONDS)  # one burst is no rate
        self._check_disk(growth if self._writer.keeps_records else 0.0)

    def _check_disk(self, bytes_per_second: float) -> None:
        free = shutil.disk_usage(self._layout.folder).free
        if free < max(_DISK_WARNING_BYTES, bytes_per_second * _DISK_WARNING_SECONDS):
            left = f", about {free / bytes_per_second / 60:.0f} min" if bytes_per_second else ""
            self._log.say(
                f"The disk has {free / 1e6:,.0f} MB left{left}. Free some space, or use "
                "--estimates-only for long runs.",
                "disk",
                every=300.0,
            )


def _joined(arrivals: list[Arrival]) -> Iterator[Arrival]:
    """Join deliveries that follow each other, so that small messages cost no more than large."""
    chain: list[Delivery] = []
    for arrival in [*arrivals, None]:
        if chain and not (isinstance(arrival, Delivery) and _continues(chain[-1], arrival)):
            yield chain[0]._replace(batch=Batch.join([delivery.batch for delivery in chain]))
            chain = []
        if isinstance(arrival, Delivery):
            chain.append(arrival)
        elif arrival is not None:
            yield arrival


def _continues(last: Delivery, following: Delivery) -> bool:
    return (
        (last.run, last.seq + len(last.batch), last.late)
        == (following.run, following.seq, following.late)
        and last.batch.records.nbytes < 1 << 16
        and last.batch.layout == following.batch.layout
    )
