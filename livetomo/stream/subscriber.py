"""The logger's end of the stream: every sender's records in order, each once or counted."""

import uuid
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import zmq

from livetomo.core.clock import WatchedTime
from livetomo.core.errors import StreamError
from livetomo.stream import wire
from livetomo.stream.address import normalise
from livetomo.stream.keys import ClientKeys
from livetomo.stream.link import Joined, Link, Malformed
from livetomo.stream.run_start import RunStart
from livetomo.stream.sequencer import Recall, Restart, Sequencer, Step

Arrival: TypeAlias = Step | Malformed

_HEARTBEAT_SECONDS = 0.25
_FORGET_SECONDS = 30.0  # a sender that is silent for this long is no longer tended
_MAX_TENDED = 100


class Receipt(NamedTuple):
    """A sender's records before `position` are on disk, but for those that are `lost`."""

    position: int = 0
    lost: int = 0


@dataclass
class _Tended:
    sequencer: Sequencer
    link: Link
    heard: float
    receipt: Receipt
    serial: int = 0  # of the ask that awaits its answer, or zero
    asked: float = 0.0
    told: Receipt | None = None
    connections: int = 0  # of its link, when it was last heard

    @property
    def is_in_touch(self) -> bool:
        """On a new connection, another sender may have its name."""
        return self.link.connected and self.connections == self.link.connections


class Subscriber:
    """A connection to senders, which may be `Publisher`s or bare PUB sockets. For one thread."""

    def __init__(self, addresses: Sequence[str], keys: ClientKeys | None = None) -> None:
        distinct = dict.fromkeys(normalise(address, binding=False) for address in addresses)
        self._reader = uuid.uuid4().hex
        self._context = zmq.Context()
        self._poller = zmq.Poller()
        self._time = WatchedTime()
        self.links: list[Link] = []
        try:
            for address in distinct:
                link = Link(self._context, address, self._reader, keys, self._time)
                self.links.append(link)
                self._poller.register(link.socket, zmq.POLLIN)
                self._poller.register(link.monitor, zmq.POLLIN)
        except StreamError:
            self._context.destroy(linger=0)
            raise
        self._senders: dict[wire.Sender, _Tended] = {}
        self._dormant: dict[str, int] = {}  # the next seq of senders that are not tended
        self._dormant_repeats = 0
        self._serial = 0
        self._answers: dict[Link, wire.Position] = {}  # the first of each since `_fence`
        self._fence = 0  # the serial of the first ask since `set_fence`
        self._second_ways: set[tuple[Link, wire.Sender]] = set()  # to one and the same sender
        self._greeted = dict.fromkeys(self.links, 0.0)
        self.all_ended = False
        self._run_start = RunStart(self._reader)
        self._recall: Recall = lambda sender, seq: None

    @property
    def repeats(self) -> int:
        """How many records came again and were dropped."""
        senders = list(self._senders.values())
        return self._dormant_repeats + sum(sender.sequencer.repeats for sender in senders)

    @property
    def is_busy(self) -> bool:
        return any(link.is_busy for link in self.links)

    def resume(self, positions: Mapping[str, int], run_start: RunStart, recall: Recall) -> None:
        """Say which run this is for. Each sender's records before its position are stored."""
        self._dormant.update(positions)
        self._run_start = run_start
        self._recall = recall

    def receive(self, timeout: float) -> list[Arrival]:
        """Wait up to `timeout` seconds, and return what has come."""
        self._poller.poll(int(1000 * timeout))
        self._time.look()
        now = self._time.now
        arrivals: list[Arrival] = []
        for link in self.links:
            arrivals += link.watch()
            arrivals += self._read(link, now)
        arrivals += self._tend(now)
        return arrivals

    def acknowledge(self, receipts: Mapping[str, Receipt]) -> None:
        """Let the senders know how far their records are on disk."""
        for sender, tended in self._senders.items():
            tended.receipt = receipts.get(sender.key, Receipt())

    def set_fence(self) -> None:
        """Ask every sender how many records it has sent by now."""
        self._fence = self._serial + 1
        self._answers.clear()
        self._greeted = dict.fromkeys(self.links, 0.0)

    @property
    def has_passed_fence(self) -> bool:
        """Whether all that was sent before `set_fence` has been given, as far as can be told."""
        return all(map(self._has_passed_fence, self.links))

    def _has_passed_fence(self, link: Link) -> bool:
        if not link.answers:  # a bare sender cannot say
            return link.is_drained
        if (answer := self._answers.get(link)) is None:
            return link.state != "connected"
        tended = self._senders.get(answer.sender)
        if tended is None or not answer.next:
            return True
        return not tended.sequencer.is_in_doubt and tended.sequencer.next >= answer.next

    def flush(self) -> list[Arrival]:
        """Return all that is held back behind gaps, which are given up."""
        return [
            step for tended in self._senders.values() for step in tended.sequencer.abandon_gaps()
        ]

    def close(self, *, for_good: bool = False) -> None:
        """Disconnect. Unless it is `for_good`, closing senders wait a while for our return."""
        for tended in self._senders.values():
            if tended.sequencer.replays and tended.is_in_touch:
                tended.link.ask(self._question(tended)._replace(leaving=for_good))
        for link in self.links:
            link.close()
        self._context.term()

    def _question(self, tended: _Tended | None = None) -> wire.Ask:
        self._serial += 1
        run_start = self._run_start
        ask = wire.Ask(self._reader, self._serial, owner=run_start.owner, age=run_start.age)
        if tended is None:
            return ask
        sequencer = tended.sequencer
        ask = ask._replace(sender=sequencer.sender)
        # A receipt for another sender of its name must not make this one drop its records.
        if sequencer.is_in_doubt or tended.receipt.position > sequencer.next:
            return ask
        return ask._replace(stored=tended.receipt.position, lost=tended.receipt.lost)

    def _read(self, link: Link, now: float) -> Iterator[Arrival]:
        for item in link.read():
            if isinstance(item, Malformed):
                yield item
                continue
            sender = self._identify(item, link)
            if sender not in self._senders:
                yield from self._meet(sender, link, now)
            tended = self._heard_from(sender, link, now)
            if isinstance(item, wire.Position):
                if item.serial >= tended.serial:  # answers keep their order, if they come
                    tended.serial = 0
                if item.serial >= self._fence:
                    self._answers.setdefault(link, item._replace(sender=sender))
                item = item._replace(sender=sender)
                yield from tended.sequencer.hear(item, now)
            else:
                yield from tended.sequencer.receive(item.message, item.first_count, now)

    def _identify(self, item: Joined | wire.Position, link: Link) -> wire.Sender:
        """Two senders that have only a name, the same one, are told apart by their addresses."""
        named = item.sender if isinstance(item, wire.Position) else item.message.sender
        if named.instance or len(self.links) == 1:
            return named
        second = named._replace(instance=f"at {link.address}")
        if second in self._senders or second.key in self._dormant:
            return second
        first = self._senders.get(named)
        if first is None or first.link is link or not first.link.connected:
            return named
        if (link, named) in self._second_ways:
            return named
        if isinstance(item, Joined) and first.sequencer.has_sent(
            item.message.seq, item.message.batch
        ):
            self._second_ways |= {(link, named), (first.link, named)}
            return named
        return second

    def _meet(self, sender: wire.Sender, link: Link, now: float) -> Iterator[Arrival]:
        position = self._dormant.pop(sender.key, None)
        sequencer = Sequencer(sender, position, self._run_start, self._recall)
        if position is None and sender.is_unique:
            known = [(wire.Sender.of_key(key), stop) for key, stop in self._dormant.items()]
            known += [(other, each.sequencer.next) for other, each in self._senders.items()]
            namesakes = [pair for pair in known if pair[0].name == sender.name]
            if len(namesakes) == 1 and self._dormant.get(sender.name):
                sequencer.may_continue(*namesakes[0])
            elif namesakes:
                sequencer.namesake = namesakes[-1]
                yield Restart(sender)
        self._senders[sender] = _Tended(
            sequencer, link, now, Receipt(), connections=link.connections
        )

    def _heard_from(self, sender: wire.Sender, link: Link, now: float) -> _Tended:
        tended = self._senders.pop(sender)  # put back last: the order is that of activity
        if tended.connections != link.connections:
            tended.sequencer.reconnect()
        tended.link = link
        tended.heard = now
        tended.connections = link.connections
        self._senders[sender] = tended
        return tended

    def _tend(self, now: float) -> Iterator[Arrival]:
        for sender, tended in list(self._senders.items()):
            sequencer = tended.sequencer
            if not tended.link.is_drained:  # its answer may be among what is still unread
                sequencer.wait_anew()
            yield from sequencer.advance(now)
            is_stale = now - tended.heard > _FORGET_SECONDS and len(self._senders) > 1
            if is_stale or len(self._senders) > _MAX_TENDED:
                yield from sequencer.abandon_gaps()
                self._dormant[sender.key] = sequencer.next
                self._dormant_repeats += sequencer.repeats
                del self._senders[sender]
            elif sequencer.replays and sequencer.has_begun and tended.is_in_touch:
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
        has_news = bool(wanted) or tended.receipt != tended.told
        if (has_news and not tended.serial) or now - tended.asked > 2 * _HEARTBEAT_SECONDS:
            question = self._question(tended)
            if not tended.serial:  # or a slow link would fill up with copies of one answer
                tended.serial = question.serial
                question = question._replace(first=wanted.start, stop=wanted.stop)
            tended.asked = now
            tended.told = tended.receipt
            tended.link.ask(question)
