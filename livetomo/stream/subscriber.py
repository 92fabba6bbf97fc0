"""The logger's end of the stream: every sender's records in order, each once or counted."""

import time
import uuid
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import zmq

from livetomo.errors import StreamError
from livetomo.stream import wire
from livetomo.stream.address import normalise
from livetomo.stream.keys import ClientKeys
from livetomo.stream.link import Link, Malformed
from livetomo.stream.sequencer import Sequencer, Step

Arrival: TypeAlias = Step | Malformed

_HEARTBEAT_SECONDS = 0.25
_FORGET_SECONDS = 30.0  # a sender that is silent for this long is no longer tended
_MAX_TENDED = 100


@dataclass
class _Sender:
    sequencer: Sequencer
    link: Link
    heard: float
    stored: int
    serial: int = 0  # of the ask that awaits its answer, or zero
    asked: float = 0.0
    told: int = -1


class Subscriber:
    """Connects to senders, which may be `Publisher`s or bare PUB sockets. Use from one thread."""

    def __init__(self, addresses: Sequence[str], keys: ClientKeys | None = None) -> None:
        distinct = dict.fromkeys(normalise(address, binding=False) for address in addresses)
        self._reader = uuid.uuid4().hex
        self._context = zmq.Context()
        self._poller = zmq.Poller()
        self.links: list[Link] = []
        try:
            for address in distinct:
                self.links.append(link := Link(self._context, address, self._reader, keys))
                self._poller.register(link.socket, zmq.POLLIN)
                self._poller.register(link.monitor, zmq.POLLIN)
        except StreamError:
            self._context.destroy(linger=0)
            raise
        self._senders: dict[str, _Sender] = {}
        self._dormant: dict[str, int] = {}  # the next seq of senders that are not tended
        self._dormant_repeats = 0
        self._serial = 0
        self._greeted = dict.fromkeys(self.links, 0.0)
        self.all_ended = False

    @property
    def repeats(self) -> int:
        """How many records came again and were dropped."""
        senders = list(self._senders.values())
        return self._dormant_repeats + sum(sender.sequencer.repeats for sender in senders)

    def resume(self, positions: Mapping[str, int]) -> None:
        """Skip each run's records before its position: they are stored already."""
        self._dormant.update(positions)

    def receive(self, timeout: float) -> list[Arrival]:
        """Wait up to `timeout` seconds, and return what has come."""
        self._poller.poll(int(1000 * timeout))
        now = time.monotonic()
        arrivals: list[Arrival] = []
        for link in self.links:
            arrivals += self._read(link, now)
            arrivals += link.watch()
        arrivals += self._tend(now)
        return arrivals

    def acknowledge(self, positions: Mapping[str, int]) -> None:
        """Let the senders know that each run's records before its position are on disk."""
        for run, sender in self._senders.items():
            sender.stored = positions.get(run, 0)

    def flush(self) -> list[Arrival]:
        """Return all that is held back behind gaps, which are given up."""
        return [
            step for sender in self._senders.values() for step in sender.sequencer.abandon_gaps()
        ]

    def close(self, *, for_good: bool = False) -> None:
        """Disconnect. Unless it is `for_good`, closing senders wait a while for our return."""
        for run, sender in self._senders.items():
            if sender.sequencer.replays and sender.link.connected:
                sender.link.ask(wire.Ask(self._reader, 0, run, sender.stored, leaving=for_good))
        for link in self.links:
            link.close()
        self._context.term()

    def _read(self, link: Link, now: float) -> Iterator[Arrival]:
        for item in link.read():
            if isinstance(item, Malformed):
                yield item
            elif isinstance(item, wire.Position):
                sender = self._sender(item.run, link, now)
                if item.serial == sender.serial:
                    sender.serial = 0
                yield from sender.sequencer.hear(item, now)
            else:
                sender = self._sender(item.message.run, link, now)
                yield from sender.sequencer.receive(item.message, item.first_count, now)

    def _sender(self, run: str, link: Link, now: float) -> _Sender:
        sender = self._senders.pop(run, None)  # put back last: the order is that of activity
        if sender is None:
            position = self._dormant.pop(run, 0)
            sender = _Sender(Sequencer(run, position), link, now, position)
        sender.link, sender.heard = link, now
        self._senders[run] = sender
        return sender

    def _tend(self, now: float) -> Iterator[Arrival]:
        for run, sender in list(self._senders.items()):
            yield from sender.sequencer.advance(now)
            is_stale = now - sender.heard > _FORGET_SECONDS and len(self._senders) > 1
            if is_stale or len(self._senders) > _MAX_TENDED:
                yield from sender.sequencer.abandon_gaps()
                self._dormant[run] = sender.sequencer.next
                self._dormant_repeats += sender.sequencer.repeats
                del self._senders[run]
            elif sender.sequencer.replays and sender.link.connected:
                self._ask(sender, now)
        for link in self.links:  # a publisher that has sent nothing since we joined answers this
            if link.connected and now - self._greeted[link] > _HEARTBEAT_SECONDS:
                self._greeted[link] = now
                link.ask(wire.Ask(self._reader, 0))
        latest = {sender.link: sender.sequencer for sender in self._senders.values()}
        self.all_ended = len(latest) == len(self.links) and all(
            sequencer.ended and not sequencer.wanted for sequencer in latest.values()
        )

    def _ask(self, sender: _Sender, now: float) -> None:
        wanted = sender.sequencer.wanted
        has_news = bool(wanted) or sender.stored != sender.told
        if (has_news and not sender.serial) or now - sender.asked > 2 * _HEARTBEAT_SECONDS:
            self._serial += 1
            sender.serial, sender.asked, sender.told = self._serial, now, sender.stored
            run = sender.sequencer.run
            sender.link.ask(
                wire.Ask(self._reader, self._serial, run, sender.stored, wanted.start, wanted.stop)
            )
