"""The logger's end of the stream: every sender's records in order, each once or counted."""

import time
import uuid
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import zmq

from livetomo.core.errors import StreamError
from livetomo.stream import wire
from livetomo.stream.address import normalise
from livetomo.stream.keys import ClientKeys
from livetomo.stream.link import Link, Malformed
from livetomo.stream.run_start import RunStart
from livetomo.stream.sequencer import Recall, Restart, Sequencer, Step

Arrival: TypeAlias = Step | Malformed

_HEARTBEAT_SECONDS = 0.25
_FORGET_SECONDS = 30.0  # a sender that is silent for this long is no longer tended
_MAX_TENDED = 100


@dataclass
class _Tended:
    sequencer: Sequencer
    link: Link
    heard: float
    stored: int
    serial: int = 0  # of the ask that awaits its answer, or zero
    asked: float = 0.0
    told: int = -1
    connections: int = 0  # of its link, when it was last heard


class Subscriber:
    """A connection to senders, which may be `Publisher`s or bare PUB sockets. For one thread."""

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
        self._senders: dict[wire.Sender, _Tended] = {}
        self._dormant: dict[str, int] = {}  # the next seq of senders that are not tended
        self._dormant_repeats = 0
        self._serial = 0
        self._greeted = dict.fromkeys(self.links, 0.0)
        self.all_ended = False
        self._run_start = RunStart(self._reader)
        self._recall: Recall = lambda sender, seq: None

    @property
    def repeats(self) -> int:
        """How many records came again and were dropped."""
        senders = list(self._senders.values())
        return self._dormant_repeats + sum(sender.sequencer.repeats for sender in senders)

    def resume(self, positions: Mapping[str, int], run_start: RunStart, recall: Recall) -> None:
        """Say which run this is for. Each sender's records before its position are stored."""
        self._dormant.update(positions)
        self._run_start = run_start
        self._recall = recall

    def receive(self, timeout: float) -> list[Arrival]:
        """Wait up to `timeout` seconds, and return what has come."""
        self._poller.poll(int(1000 * timeout))
        now = time.monotonic()
        arrivals: list[Arrival] = []
        for link in self.links:
            arrivals += link.watch()
            arrivals += self._read(link, now)
        arrivals += self._tend(now)
        return arrivals

    def acknowledge(self, positions: Mapping[str, int]) -> None:
        """Let the senders know that their records before these positions are on disk."""
        for sender, tended in self._senders.items():
            tended.stored = positions.get(sender.key, 0)

    def flush(self) -> list[Arrival]:
        """Return all that is held back behind gaps, which are given up."""
        return [
            step for tended in self._senders.values() for step in tended.sequencer.abandon_gaps()
        ]

    def close(self, *, for_good: bool = False) -> None:
        """Disconnect. Unless it is `for_good`, closing senders wait a while for our return."""
        for sender, tended in self._senders.items():
            if tended.sequencer.replays and tended.link.connected:
                tended.link.ask(self._question(sender, tended.stored)._replace(leaving=for_good))
        for link in self.links:
            link.close()
        self._context.term()

    def _question(self, sender: wire.Sender | None = None, stored: int = 0) -> wire.Ask:
        run_start = self._run_start
        return wire.Ask(self._reader, 0, sender, stored, owner=run_start.owner, age=run_start.age)

    def _read(self, link: Link, now: float) -> Iterator[Arrival]:
        for item in link.read():
            if isinstance(item, Malformed):
                yield item
                continue
            sender = item.sender if isinstance(item, wire.Position) else item.message.sender
            if sender not in self._senders:
                yield from self._meet(sender, link, now)
            tended = self._heard_from(sender, link, now)
            if isinstance(item, wire.Position):
                if item.serial == tended.serial:
                    tended.serial = 0
                yield from tended.sequencer.hear(item, now)
            else:
                yield from tended.sequencer.receive(item.message, item.first_count, now)

    def _meet(self, sender: wire.Sender, link: Link, now: float) -> Iterator[Arrival]:
        position = self._dormant.pop(sender.key, None)
        sequencer = Sequencer(sender, position, self._run_start, self._recall)
        if position is None and sender.instance:
            known = [(wire.Sender.of_key(key), stop) for key, stop in self._dormant.items()]
            known += [(other, each.sequencer.next) for other, each in self._senders.items()]
            if namesakes := [pair for pair in known if pair[0].name == sender.name]:
                sequencer.namesake = namesakes[-1]
                yield Restart(sender)
        self._senders[sender] = _Tended(sequencer, link, now, position or 0)

    def _heard_from(self, sender: wire.Sender, link: Link, now: float) -> _Tended:
        tended = self._senders.pop(sender)  # put back last: the order is that of activity
        tended.sequencer.is_reconnected |= tended.connections != link.connections
        tended.link = link
        tended.heard = now
        tended.connections = link.connections
        self._senders[sender] = tended
        return tended

    def _tend(self, now: float) -> Iterator[Arrival]:
        for sender, tended in list(self._senders.items()):
            sequencer = tended.sequencer
            yield from sequencer.advance(now)
            is_stale = now - tended.heard > _FORGET_SECONDS and len(self._senders) > 1
            if is_stale or len(self._senders) > _MAX_TENDED:
                yield from sequencer.abandon_gaps()
                self._dormant[sender.key] = sequencer.next
                self._dormant_repeats += sequencer.repeats
                del self._senders[sender]
            elif sequencer.replays and sequencer.has_begun and tended.link.connected:
                self._ask(tended, now)
        for link in self.links:  # a publisher answers this even if it has nothing to send
            if link.connected and now - self._greeted[link] > _HEARTBEAT_SECONDS:
                self._greeted[link] = now
                link.ask(self._question())
        latest = {tended.link: tended.sequencer for tended in self._senders.values()}
        self.all_ended = len(latest) == len(self.links) and all(
            sequencer.ended and not sequencer.wanted for sequencer in latest.values()
        )

    def _ask(self, tended: _Tended, now: float) -> None:
        wanted = tended.sequencer.wanted
        has_news = bool(wanted) or tended.stored != tended.told
        if (has_news and not tended.serial) or now - tended.asked > 2 * _HEARTBEAT_SECONDS:
            self._serial += 1
            tended.serial = self._serial
            tended.asked = now
            tended.told = tended.stored
            question = self._question(tended.sequencer.sender, tended.stored)
            tended.link.ask(
                question._replace(serial=self._serial, first=wanted.start, stop=wanted.stop)
            )
