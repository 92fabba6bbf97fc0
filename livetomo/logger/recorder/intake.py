"""From the socket to the journal. Nothing here waits for the analysis or for a display."""

import contextlib
import math
import shutil
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from queue import SimpleQueue
from typing import Any

import numpy as np

from livetomo.client.status import Connection, MessageLog
from livetomo.core.batch import Batch
from livetomo.core.clock import Clock
from livetomo.core.grouping import runs
from livetomo.logger.recorder.options import Options
from livetomo.results.printing import lead
from livetomo.runs.entries import Entry, Kind
from livetomo.runs.writer import RunWriter
from livetomo.stream.link import LinkState, Malformed
from livetomo.stream.run_start import Begin, RunStart
from livetomo.stream.sequencer import Delivery, Gap, Restart
from livetomo.stream.subscriber import Arrival, Subscriber
from livetomo.stream.wire import Sender

_POLL_SECONDS = 0.02
_TICK_SECONDS = 0.004  # small messages gather for this long, and share one entry
_SYNC_SECONDS = 0.2
_RATE_SECONDS = 3.0
_MARK_SECONDS = 0.05, 30.0  # the wait of a mark: at least, for a bare sender, and at most
_MAX_PARTS_BEHIND = 8  # without raw records, the journal must not grow without bound
_DISK_WARNING_BYTES = 500_000_000
_DISK_WARNING_SECONDS = 3600.0
_LINK_FAULTS: dict[LinkState, str] = {
    "vacant": "Nothing listens at {}. Start the sender, or check the address and the firewall.",
    "refused": "{} refuses the logger. Check the keys, and that it is a PUB socket.",
    "unanswered": "{} does not answer. The network has failed, or the sender's program hangs.",
    "down": "The link to {} is down. The sender has gone, or the network has failed.",
}


class Intake:
    """The receiving end of a run, which has a thread of its own.

    Other threads read its figures, `stop` it, or `post` to it.
    """

    def __init__(
        self,
        subscriber: Subscriber,
        writer: RunWriter,
        options: Options,
        log: MessageLog,
        run_start: RunStart,
        clock: Clock,
        on_stored: Callable[[], None],
    ) -> None:
        self._on_stored = on_stored
        self._subscriber = subscriber
        self._writer = writer
        self._options = options
        self._log = log
        self._clock = clock
        self._synced = -math.inf
        self.is_open = True
        self._stopping = threading.Event()
        self._is_complete = False
        self._posted: SimpleQueue[Entry] = SimpleQueue()
        self._progress: deque[tuple[float, int, int]] = deque()  # time, records, bytes
        self._bytes = 0
        self.connection: Connection = "waiting"
        self.link_faults: list[str] = []
        self._link_states: dict[str, LinkState] = {}
        self._repeats = 0
        self.epoch = writer.ledger.counts["mark"]  # with the marks that are still on their way
        self._marks: list[Entry] = []
        self._marked = 0.0
        self.rate = 0.0
        self.last_record: float | None = None
        subscriber.resume(writer.ledger.positions, run_start, writer.recall)

    def stop(self, *, complete: bool = False) -> None:
        """A run that is not `complete` may be resumed, so closing senders wait for it a while."""
        self._is_complete |= complete
        self._stopping.set()

    def post(self, entry: Entry) -> None:
        """Put an entry of the operator's among the records."""
        self.epoch += entry.kind == "mark"
        self._posted.put(entry)

    def run(self) -> None:
        """Take turns until the intake is closed."""
        while self.is_open:
            started = time.monotonic()
            self.take_a_turn(_POLL_SECONDS)
            if not self._subscriber.is_busy:
                time.sleep(max(0.0, started + _TICK_SECONDS - time.monotonic()))

    def take_a_turn(self, patience: float) -> None:
        """Store what comes within `patience` seconds. A stop, or a failure, closes the intake."""
        goes_on = False
        try:
            if self._stopping.is_set():
                self._store(self._subscriber.receive(0))
                self._store(self._subscriber.flush())
                self._append_marks()
            else:
                self._receive(patience)
                goes_on = True
        finally:
            if not goes_on:
                self._close()

    def _receive(self, patience: float) -> None:
        writer = self._writer
        if writer.keeps_records or writer.head.part - writer.released_parts < _MAX_PARTS_BEHIND:
            self._store(self._subscriber.receive(patience))
        if self._marks and self._may_mark():
            self._append_marks()
        self._subscriber.acknowledge(writer.receipts)
        self._follow_connection()
        if self._clock.elapsed() - self._synced > _SYNC_SECONDS:
            self._writer.sync()
            self._synced = self._clock.elapsed()
            self._measure(self._synced)
        self._on_stored()
        if self._room() == 0 or (self._options.until_end and self._subscriber.all_ended):
            self.stop(complete=True)

    def _close(self) -> None:
        self.connection = "closed"
        self.link_faults = []
        self.rate = 0.0
        try:
            self._writer.finish()
        finally:
            self.is_open = False
            self._on_stored()
            self._subscriber.acknowledge(self._writer.receipts)
            self._subscriber.close(for_good=self._is_complete)

    def _may_mark(self) -> bool:
        """A mark waits for the records that were sent before it."""
        waited = time.monotonic() - self._marked
        if waited > _MARK_SECONDS[1]:
            self._log.say("Records sent before the new estimate began may still be on their way.")
            return True
        return waited > _MARK_SECONDS[0] and self._subscriber.has_passed_fence

    def _append_marks(self) -> None:
        for mark in self._marks:
            self._append(mark)
        self._marks = []

    def _room(self) -> int | None:
        limit = self._options.records
        return None if limit is None else max(0, limit - self._writer.ledger.accounted)

    def _store(self, arrivals: list[Arrival]) -> None:
        while not self._posted.empty():
            if (posted := self._posted.get()).kind == "mark":
                self._marks.append(posted)
                self._marked = time.monotonic()
                self._subscriber.set_fence()
            else:
                self._append(posted)
        for entry in self._entries(_joined(arrivals)):
            room = None if entry.kind in ("malformed", "begin") or entry.late else self._room()
            if room is None or entry.number <= room:
                self._append(entry)
            elif room:
                self._append(entry._replace(number=room, batch=entry.batch and entry.batch[:room]))

    def _append(self, entry: Entry) -> None:
        if entry.kind == "records" and entry.key not in self._writer.ledger.positions:
            text = f"Receiving from the sender {entry.sender!r}"
            if entry.instance and not Sender(entry.sender, entry.instance).is_unique:
                self._log.say(f"{text} {entry.instance}, as a second one of that name.")
            else:
                self._log.say(f"{text}.", "sender", every=1.0)
        self._writer.append(entry)
        self._bytes += entry.batch.records.nbytes if entry.batch else 0

    def _entries(self, arrivals: Iterable[Arrival]) -> Iterator[Entry]:
        now = self._clock.date()
        malformed = []
        for arrival in arrivals:
            if isinstance(arrival, Malformed):
                self._log.say(f"A message was refused: {arrival.reason}.", "malformed")
                malformed.append(arrival)
            elif isinstance(arrival, Delivery):
                self.last_record = self._clock.elapsed()
                yield self._checked(arrival, now)
            elif isinstance(arrival, Gap):
                last = arrival.seq + arrival.missing - 1
                self._log.say(f"Records {arrival.seq:,} to {last:,} never arrived.", "lost")
                yield _entry("lost", now, arrival.sender, seq=arrival.seq, number=arrival.missing)
            elif isinstance(arrival, Restart):
                name = arrival.sender.name
                self._log.say(f"The sender {name!r} counts from zero again.", "restart")
                yield _entry("restart", now, arrival.sender)
            elif arrival.seq or arrival.earlier:
                self._log.say(_beginning(arrival))
                sender, seq, earlier, seconds = arrival
                yield _entry("begin", now, sender, seq=seq, number=earlier, lead=seconds)
        if malformed:  # a flood of them costs one entry a tick
            excerpt = Batch(np.frombuffer(malformed[0].excerpt, np.uint8))
            yield Entry(
                "malformed", now, number=len(malformed), text=malformed[0].reason, batch=excerpt
            )

    def _checked(self, delivery: Delivery, now: float) -> Entry:
        sender, seq, batch, late, simulated = delivery
        entry = _entry("records", now, sender, seq=seq, number=len(batch), batch=batch)
        if batch.records.dtype.kind not in "biufc":  # all else is for the analyser to judge
            entry = entry._replace(kind="rejected", text="Records must be numbers.")
        return entry._replace(late=late, simulated=simulated)

    def _follow_connection(self) -> None:
        states = {link.address: link.state for link in self._subscriber.links}
        if self._options.has_own_sender:  # so there is nothing for the operator to start
            states = {at: "connecting" if s == "vacant" else s for at, s in states.items()}
        if self._subscriber.all_ended:
            if self.connection != "ended":
                self._log.say("The sender has ended its run.", "ended")
            self.connection = "ended"
            self.link_faults = []
            self._link_states = states
            return
        if states == self._link_states and self.connection != "ended":
            return
        for address, state in states.items():
            if state != self._link_states.get(address, "connecting"):
                text = _LINK_FAULTS.get(state, "Connected to {}.").format(address)
                self._log.say(text, f"{address} {state}")
        self._link_states = states
        found = states.values()
        self.link_faults = [
            _LINK_FAULTS[state].format(address)
            for address, state in states.items()
            if state in _LINK_FAULTS
        ]
        self.connection = (
            "connected" if "connected" in found else "refused" if "refused" in found else "waiting"
        )

    def _measure(self, now: float) -> None:
        counts = self._writer.ledger.counts
        progress = self._progress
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
        with contextlib.suppress(OSError):  # a network share may not tell, or not just now
            self._check_disk(growth if self._writer.keeps_records else 0.0)
        if (repeats := self._subscriber.repeats) > self._repeats:
            self._repeats = repeats
            self._log.say(f"{repeats:,} records came twice, and are used once.", "repeats", 60.0)

    def _check_disk(self, bytes_per_second: float) -> None:
        free = shutil.disk_usage(self._options.out).free
        if free < max(_DISK_WARNING_BYTES, bytes_per_second * _DISK_WARNING_SECONDS):
            left = f", about {free / bytes_per_second / 60:.0f} min" if bytes_per_second else ""
            self._log.say(
                f"The disk has {free / 1e6:,.0f} MB left{left}. Free some space, or use "
                "--estimates-only for long runs.",
                "disk",
                every=300.0,
            )


def _entry(kind: Kind, now: float, sender: Sender, **fields: Any) -> Entry:
    return Entry(kind, now, sender.name, instance=sender.instance, **fields)


def _beginning(begin: Begin) -> str:
    if begin.seq:
        return (
            f"The sender's first {begin.seq:,} records are left out: they are older than this run, "
            "or in it already. --from start takes older ones."
        )
    return (
        f"Taking {begin.earlier:,} records that were sent before this run began, "
        f"{lead(begin.lead)}. --from now leaves such records out."
    )


def _joined(arrivals: list[Arrival]) -> Iterator[Arrival]:
    """Join deliveries that follow each other, so that small messages cost no more than large."""
    for run in runs(arrivals, _continues):
        if deliveries := [each for each in run if isinstance(each, Delivery)]:
            yield deliveries[0]._replace(batch=Batch.join([each.batch for each in deliveries]))
        else:
            yield from run


def _continues(last: Arrival, following: Arrival) -> bool:
    if not (isinstance(last, Delivery) and isinstance(following, Delivery)):
        return False
    return (
        (last.sender, last.seq + len(last.batch), last.late)
        == (following.sender, following.seq, following.late)
        and last.batch.records.nbytes < 1 << 16
        and last.batch.signature == following.batch.signature
    )
