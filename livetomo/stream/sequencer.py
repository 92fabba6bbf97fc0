"""Put one sender's records in order, so that each is passed on once or counted as lost."""

import heapq
import itertools
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple, TypeAlias

from livetomo.core.batch import Batch
from livetomo.stream.recognition import Recognition, begin_alike, fingerprint, is_copy, is_telling
from livetomo.stream.run_start import Begin, RunStart
from livetomo.stream.wire import Message, Position, Sender

_HELD_BYTES = 1 << 26
_PATIENCE = 10.0  # seconds of silence after which a sender is not expected to fill a gap
_PATIENCE_WITHOUT_ANSWER = 2.0  # for a sender that offers replay but may not hear us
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
        self._is_reconnected = True  # so the sender may be another, until a message shows otherwise
        self._recognition: Recognition | None = None  # while that is being asked
        self._unrecognised: list[tuple[Message, int]] = []  # what has come meanwhile
        self._predecessor = sender  # under which its earlier records are stored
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
        self._waiting_since: float | None = None  # for an answer, or for a missing record
        self._has_answered = False
        self._is_deaf = False  # it has been waited for in vain, and has never answered
        self._gaps: deque[range] = deque(maxlen=_REMEMBERED_GAPS)
        self._fingerprints: dict[int, tuple[int, int]] = {}
        self.reconnect()

    @property
    def wanted(self) -> range:
        """The records to ask for."""
        if self._recognition:
            return self._recognition.wanted
        return range(self.next, self._held[0][0] if self._held else self._end)

    @property
    def is_in_doubt(self) -> bool:
        """Whether it may yet turn out that the stored records are another sender's."""
        return self._recognition is not None

    def reconnect(self) -> None:
        """Be told that whatever comes next has a new connection."""
        self._is_reconnected = True
        if self.next and not (self.sender.is_unique or self._recognition):
            self._doubt()

    def wait_anew(self) -> None:
        """Be told that the sender has not been silent so far."""
        self._waiting_since = None

    def may_continue(self, predecessor: Sender, position: int) -> None:
        """Release 0.1 stored a `Publisher`'s records under its name alone."""
        self._predecessor = predecessor
        self.next = self._end = position
        self.has_begun = True
        self._doubt()

    def has_sent(self, seq: int, batch: Batch) -> bool:
        """Tell whether these are known to be this sender's own records."""
        if seq in self._fingerprints and self._fingerprints[seq][0] <= len(batch):
            count, known = self._fingerprints[seq]
            return fingerprint(batch[:count]) == known and is_telling(batch[:count])
        return seq < self.next and is_copy(batch, self._recall(self.sender, seq))

    def _doubt(self) -> None:
        self._recognition = Recognition(self.next, partial(self._recall, self._predecessor))
        self._waiting_since = None
        self.ended = False

    def _recognise(self, is_same: bool, now: float) -> Iterator[Step]:
        """End the doubt, and go on with what has waited."""
        is_renamed = self._predecessor != self.sender
        self._predecessor = self.sender
        self._recognition = self._waiting_since = None
        if not is_same:
            yield from self._restart()
            self.has_begun = not is_renamed
            self._is_reconnected = False
        elif is_renamed:
            yield Begin(self.sender, self.next)
        waiting = self._unrecognised
        self._unrecognised = []
        for message, first_count in waiting:
            self._held_bytes -= _size(message.batch)
            yield from self.receive(message, first_count, now)

    def _restart(self) -> Iterator[Step]:
        yield from self.abandon_gaps()
        self.next = self._end = self._gone = 0
        self.ended = False
        self._gaps.clear()
        self._fingerprints.clear()
        yield Restart(self.sender)

    def receive(self, message: Message, first_count: int, now: float) -> Iterator[Step]:
        """Take in a message, or several joined, the first of them with `first_count` records."""
        seq = message.seq
        batch = message.batch
        self.replays |= message.replays
        self._simulated = message.simulated
        if recognition := self._recognition:
            is_answer = recognition.compare(seq, batch)
            if not (is_answer and seq + len(batch) <= self.next):
                self._unrecognised.append((message, first_count))
                self._held_bytes += _size(batch)
            yield from self.advance(now)
            return
        self.has_begun |= seq == 0
        if not self.sender.is_unique:
            if self._has_restarted(seq, batch[:first_count]):
                yield from self._restart()
            self._remember(seq, batch[:first_count])
        self._is_reconnected = False
        self._end = max(self._end, seq + len(batch))
        if seq <= self.next < seq + len(batch):
            self.wait_anew()  # on a slow link, the answer is far behind its records
        if seq <= self.next:
            yield from self._pass_on(seq, batch)
        elif self._held_bytes < _HELD_BYTES or not self._can_be_asked:
            heapq.heappush(self._held, (seq, next(self._arrivals), batch))
            self._held_bytes += _size(batch)
        yield from self.advance(now)

    def hear(self, position: Position, now: float) -> Iterator[Step]:
        self.replays = True
        self._has_answered = True
        self._is_deaf = False
        self.wait_anew()
        if self._recognition:
            self._recognition.hear(position)
            yield from self.advance(now)
        if self._recognition:
            self.ended = position.ended and not position.next
            return
        self.ended = position.ended
        if not self.has_begun:
            yield self._begin(self._run_start.begin(position, self._first_heard(position.next)))
        self._end = max(self._end, position.next)
        self._gone = max(self._gone, min(position.oldest, position.next))
        yield from self.advance(now)

    def advance(self, now: float) -> Iterator[Step]:
        """Pass on what is ready, and give up the gaps that will not be filled."""
        if self._recognition and self._recognition.is_same is not None:
            yield from self._recognise(self._recognition.is_same, now)
        if not self._recognition:
            yield from self._release(self._gone)
        if not (self.wanted or self._unrecognised):
            self._waiting_since = None
            return
        if self._waiting_since is None:
            self._waiting_since = now
        patience = _PATIENCE if self._has_answered else _PATIENCE_WITHOUT_ANSWER
        is_overdue = now - self._waiting_since > patience
        if is_overdue and not self._has_answered:
            self._is_deaf = True
        must_hold_all = self._recognition or not self._can_be_asked
        is_too_much = must_hold_all and self._held_bytes >= _HELD_BYTES
        if not self.replays or is_too_much or is_overdue:
            yield from self.abandon_gaps()

    def abandon_gaps(self) -> Iterator[Step]:
        """Pass on everything that is held, and count the rest as lost."""
        if self._recognition:  # a sender that cannot be asked is judged by its next message
            yield from self._recognise(True, self._waiting_since or 0.0)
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

    @property
    def _can_be_asked(self) -> bool:
        """Whether what cannot be held may be dropped. The first answer may be queued behind it."""
        return self.replays and not self._is_deaf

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
            if is_copy(batch, self._recall(earlier, 0)):  # it sends the same records again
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
        if seq in self._fingerprints and self._fingerprints[seq][0] <= len(batch):
            count, known = self._fingerprints[seq]
            return fingerprint(batch[:count]) != known
        is_suspect = seq < self.next and (seq == 0 or self._is_reconnected)
        return is_suspect and self._differs_from_stored(seq, batch)

    def _remember(self, seq: int, batch: Batch) -> None:
        if seq == 0 or len(self._fingerprints) < _REMEMBERED_MESSAGES:
            self._fingerprints.setdefault(seq, (len(batch), fingerprint(batch)))

    def _differs_from_stored(self, seq: int, batch: Batch) -> bool:
        if any(seq in gap for gap in self._gaps):
            return False
        if (stored := self._recall(self.sender, seq)) is None:
            # A bare socket cannot repeat on a new connection what it sent on an old one.
            return self._is_reconnected and not self.replays
        return not begin_alike(batch, stored)


def _size(batch: Batch) -> int:
    return batch.records.nbytes + 1000  # with its Python objects
