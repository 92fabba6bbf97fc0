"""Put one sender's records in order, so that each is passed on once or counted as lost."""

import heapq
import itertools
import zlib
from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

from livetomo.core.batch import Batch
from livetomo.stream.run_start import Begin, RunStart
from livetomo.stream.wire import Message, Position, Sender

_HELD_BYTES = 1 << 26
_PATIENCE = 10.0  # seconds of silence after which a sender is not expected to fill a gap
_PATIENCE_WITHOUT_ANSWER = 2.0  # for a sender that offers replay but may not hear us
_TELLING_BYTES = 48  # once compressed
_REMEMBERED_GAPS = 1000
_REMEMBERED_MESSAGES = 1000


class Delivery(NamedTuple):
    """New records. Those that are `late` were counted as lost before."""

    sender: Sender
    seq: int
    batch: Batch
    late: bool = False
    simulated: bool = False


class Gap(NamedTuple):
    """Records that were sent but will not come."""

    sender: Sender
    seq: int
    missing: int


class Restart(NamedTuple):
    """A sender has begun to count from zero again, under the same name."""

    sender: Sender


Step: TypeAlias = Delivery | Gap | Restart | Begin


# Gives a sender's stored records from a seq on, or None if they cannot be had.
Recall: TypeAlias = Callable[[Sender, int], Batch | None]


def fingerprint(batch: Batch) -> int:
    """Return a number that tells a repeat of a message from another one with the same `seq`."""
    return zlib.crc32(batch.payload()[:1024].data)


class Sequencer:
    """The part that puts one sender's messages in order.

    Messages that come ahead of a gap are held while the gap may still be filled.

    Without a `position`, the sender is new to the run, and its first answer says where to begin.
    """

    def __init__(
        self,
        sender: Sender,
        position: int | None,
        run_start: RunStart,
        recall: Recall = lambda sender, seq: None,
    ) -> None:
        self.sender = sender
        self._run_start = run_start
        self._recall = recall
        self.has_begun = position is not None
        self.next = position or 0
        self.is_reconnected = True  # so the sender may be another, until a message shows otherwise
        self.namesake: tuple[Sender, int] | None = None  # an earlier one, and its position
        self._simulated = False
        self.replays = False
        self.ended = False
        self.repeats = 0
        self._end = self.next  # how many records the sender is known to have sent
        self._gone = 0  # the sender no longer has the records before this one
        self._held: list[tuple[int, int, Batch]] = []  # a heap, by seq and then by arrival
        self._held_bytes = 0
        self._arrivals = itertools.count()
        self._waiting_since: float | None = None
        self._answered: float | None = None
        self._gaps: deque[range] = deque(maxlen=_REMEMBERED_GAPS)
        self._fingerprints: dict[int, tuple[int, int]] = {}

    @property
    def wanted(self) -> range:
        """The records to ask for."""
        return range(self.next, self._held[0][0] if self._held else self._end)

    def receive(self, message: Message, first_count: int, now: float) -> Iterator[Step]:
        """Take in a message, or several joined, the first of them with `first_count` records."""
        seq = message.seq
        batch = message.batch
        self.replays |= message.replays
        self._simulated = message.simulated
        self.has_begun |= seq == 0
        has_restarted = not self.sender.instance and self._has_restarted(seq, batch[:first_count])
        self.is_reconnected = False
        if has_restarted:
            yield from self.abandon_gaps()
            self.next = self._end = self._gone = 0
            self.ended = False
            self._gaps.clear()
            yield Restart(self.sender)
        self._end = max(self._end, seq + len(batch))
        if seq <= self.next:
            yield from self._pass_on(seq, batch)
        elif self._held_bytes < _HELD_BYTES or not self._is_answering(now):
            heapq.heappush(self._held, (seq, next(self._arrivals), batch))
            self._held_bytes += _size(batch)
        yield from self.advance(now)

    def hear(self, position: Position, now: float) -> Iterator[Step]:
        self.replays = True
        self._answered = now
        self.ended = position.ended
        if not self.has_begun:
            yield self._begin(self._run_start.begin(position, self._first_heard(position.next)))
        self._end = max(self._end, position.next)
        self._gone = max(self._gone, min(position.oldest, position.next))
        yield from self.advance(now)

    def advance(self, now: float) -> Iterator[Step]:
        """Pass on what is ready, and give up the gaps that will not be filled."""
        yield from self._release(self._gone)
        if not self.wanted:
            self._waiting_since = None
            return
        if self._waiting_since is None:
            self._waiting_since = now
        patience = _PATIENCE_WITHOUT_ANSWER if self._answered is None else _PATIENCE
        is_overdue = now - self._waiting_since > patience or self._held_bytes >= _HELD_BYTES
        if not self.replays or (is_overdue and not self._is_answering(now)):
            yield from self.abandon_gaps()

    def abandon_gaps(self) -> Iterator[Step]:
        """Pass on everything that is held, and count the rest as lost."""
        self._waiting_since = None
        if not self.has_begun and self._held:  # a sender that cannot say
            is_now = self._run_start.choice == "now"
            yield self._begin(Begin(self.sender, self._first_heard(0) if is_now else 0))
        yield from self._release(self._end)

    def _first_heard(self, default: int) -> int:
        return self._held[0][0] if self._held else default

    def _begin(self, begin: Begin) -> Begin:
        self.has_begun = True
        self.next = begin.seq
        return begin

    def _is_answering(self, now: float) -> bool:
        return self._answered is not None and now - self._answered < _PATIENCE

    def _release(self, lost_before: int) -> Iterator[Step]:
        while True:
            stop = min(lost_before, self.wanted.stop)
            if stop > self.next:
                gap = range(self.next, stop)
                self._gaps.append(gap)
                self.next = stop
                yield Gap(self.sender, gap.start, len(gap))
            if not self._held or self._held[0][0] > self.next:
                return
            seq, _, batch = heapq.heappop(self._held)
            self._held_bytes -= _size(batch)
            yield from self._pass_on(seq, batch)

    def _pass_on(self, seq: int, batch: Batch) -> Iterator[Step]:
        if seq == 0 and self.namesake:
            earlier, position = self.namesake
            self.namesake = None
            if _is_copy(batch, self._recall(earlier, 0)):  # it sends the same records again
                yield self._begin(Begin(self.sender, position))
        stop = seq + len(batch)
        fresh = 0
        for gap in list(self._gaps) if seq < self.next else ():
            late = range(max(gap.start, seq), min(gap.stop, stop))
            if late:
                self._gaps.remove(gap)
                self._gaps.extend(filter(None, [range(gap.start, seq), range(stop, gap.stop)]))
                fresh += len(late)
                part = batch[late.start - seq : late.stop - seq]
                yield Delivery(self.sender, late.start, part, True, self._simulated)
        if stop > self.next:
            first = self.next
            self.next = stop
            fresh += stop - first
            part = batch[first - seq :] if first > seq else batch
            yield Delivery(self.sender, first, part, False, self._simulated)
        self.repeats += len(batch) - fresh

    def _has_restarted(self, seq: int, batch: Batch) -> bool:
        """Tell a sender that reuses its name from a repeat; its records would all be dropped."""
        if seq in self._fingerprints:
            count, known = self._fingerprints[seq]
            is_other = count <= len(batch) and fingerprint(batch[:count]) != known
        else:
            is_suspect = seq < self.next and (seq == 0 or self.is_reconnected)
            is_other = is_suspect and self._differs_from_stored(seq, batch)
        if is_other:
            self._fingerprints.clear()
        if seq == 0 or len(self._fingerprints) < _REMEMBERED_MESSAGES:
            self._fingerprints.setdefault(seq, (len(batch), fingerprint(batch)))
        return is_other

    def _differs_from_stored(self, seq: int, batch: Batch) -> bool:
        if any(seq in gap for gap in self._gaps):
            return False
        if (stored := self._recall(self.sender, seq)) is None:
            # A bare socket cannot repeat on a new connection what it sent on an old one.
            return self.is_reconnected and not self.replays
        count = min(len(stored), len(batch))
        return fingerprint(stored[:count]) != fingerprint(batch[:count])


def _is_copy(batch: Batch, stored: Batch | None) -> bool:
    """Tell whether two batches begin alike, with more in them than could agree by chance."""
    if stored is None:
        return False
    ours = batch[: len(stored)]
    theirs = stored[: len(batch)]
    is_telling = len(zlib.compress(ours.payload()[:1024].data)) >= _TELLING_BYTES
    return is_telling and fingerprint(ours) == fingerprint(theirs)


def _size(batch: Batch) -> int:
    return batch.records.nbytes + 1000  # with its Python objects
