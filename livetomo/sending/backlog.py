"""What a publisher remembers: its recent messages, and how far each subscriber has got."""

import math
import time
from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from livetomo.stream.wire import Ask

_OVERHEAD_BYTES = 300  # of Python objects, for each message
_INTRODUCTION_SECONDS = 0.5
_SILENCE_SECONDS = 30.0
_MAX_READERS = 1000
_MARK_SECONDS, _MAX_MARKS = 1.0, 100_000  # what is kept of the times of forgotten messages


class Sent(NamedTuple):
    seq: int
    stop: int
    header: bytes
    payload: bytes
    time: float = 0.0  # on the monotonic clock

    @property
    def size(self) -> int:
        return len(self.header) + len(self.payload) + _OVERHEAD_BYTES


class ReplayBuffer:
    """The latest messages, up to a number of bytes. The very latest is kept whatever its size."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._messages: list[Sent] = []  # a list, not a deque, so that it can be bisected
        self._start = 0
        self._bytes = 0
        self._forgotten_until = -math.inf
        self.oldest = self.next = 0
        self._forgotten: deque[tuple[float, int]] = deque([(-math.inf, 0)], _MAX_MARKS)

    def make_room(self, size: int, expendable_before: int) -> bool:
        """Forget old messages, but none that reach past `expendable_before`. Tell if it fits."""
        while self._bytes and self._bytes + size > self._limit:
            message = self._messages[self._start]
            if message.stop > expendable_before:
                return False
            self._messages[self._start] = Sent(message.seq, message.stop, b"", b"")
            if message.time > self._forgotten[-1][0] + _MARK_SECONDS:
                self._forgotten.append((message.time, message.seq))
            self._forgotten_until = message.time
            self._start += 1
            self._bytes -= message.size
            self.oldest = message.stop
        if 2 * self._start > len(self._messages):
            del self._messages[: self._start]
            self._start = 0
        return True

    def append(self, message: Sent) -> None:
        self._messages.append(message)
        self._bytes += message.size
        self.next = message.stop

    @property
    def age(self) -> float:
        """How many seconds ago the oldest record that is held was sent."""
        is_empty = self._start == len(self._messages)
        return 0.0 if is_empty else time.monotonic() - self._messages[self._start].time

    def first_since(self, moment: float) -> int:
        """Return the first record sent since then; among forgotten ones, up to a second earlier."""
        if moment <= self._forgotten_until:
            index = bisect_right(self._forgotten, moment, key=lambda mark: mark[0])
            return self._forgotten[max(index - 1, 0)][1]
        index = bisect_left(self._messages, moment, self._start, key=lambda sent: sent.time)
        return self._messages[index].seq if index < len(self._messages) else self.next

    def between(self, first: int, stop: int) -> Iterator[Sent]:
        """Give the messages that hold any of the records from `first` up to `stop`."""
        index = bisect_right(self._messages, first, self._start, key=lambda sent: sent.stop)
        while index < len(self._messages) and self._messages[index].seq < stop:
            yield self._messages[index]
            index += 1


class Audience:
    """The subscribers. Readers acknowledge what they have stored; bare SUB sockets do not."""

    def __init__(self) -> None:
        self._subscriptions = 0
        self._changed = 0.0
        self._readers: dict[str, tuple[int, float]] = {}
        self._stored = 0
        self._lost: dict[str, int] = {}  # by run
        self.first_owner = ""  # the first run that has asked
        self._dismissed = False

    @property
    def is_present(self) -> bool:
        return self._subscriptions > 0

    @property
    def readers(self) -> list[str]:
        return list(self._readers)

    @property
    def lost(self) -> int:
        """The most records that any one run has had to give up."""
        return max(self._lost.values(), default=0)

    def count_subscription(self, change: int) -> None:
        self._subscriptions += change
        self._changed = time.monotonic()

    def hear(self, ask: Ask, *, is_ours: bool) -> None:
        known = self._readers.get(ask.reader, (0, 0.0))[0]
        if len(self._readers) < _MAX_READERS or ask.reader in self._readers:
            self._readers[ask.reader] = ask.stored if is_ours else known, time.monotonic()
        owner = ask.owner or ask.reader
        if is_ours and ask.stored and (len(self._lost) < _MAX_READERS or owner in self._lost):
            self._lost[owner] = ask.lost
        self.first_owner = self.first_owner or owner
        self._dismissed = ask.leaving
        self._update()
        if ask.leaving:
            self.forget(ask.reader)

    def forget(self, reader: str) -> None:
        self._readers.pop(reader, None)
        self._update()

    def delivered(self, sent: int, *, closing: bool = False) -> int:
        """Return how many of the `sent` records nobody needs any more.

        A reader that vanishes may come back, so its place is held. One that said it was leaving
        is not waited for at the close.
        """
        now = time.monotonic()
        for reader, (_, heard) in list(self._readers.items()):
            if now - heard > _SILENCE_SECONDS:
                self.forget(reader)
        if not self._readers and closing and self._dismissed:
            return sent
        only_bare = not self.first_owner and self._changed > 0
        if only_bare and now - self._changed > _INTRODUCTION_SECONDS:
            return sent
        return self._stored

    def _update(self) -> None:
        if self._readers:
            self._stored = min(stored for stored, _ in self._readers.values())
