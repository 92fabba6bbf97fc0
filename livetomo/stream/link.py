"""One SUB socket: its connection state, and its messages, joined where they follow each other."""

import re
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

import numpy as np
import zmq
from zmq.utils.monitor import recv_monitor_message

from livetomo.core.batch import Batch
from livetomo.core.clock import WatchedTime
from livetomo.core.errors import StreamError
from livetomo.stream import wire
from livetomo.stream.address import connect
from livetomo.stream.keys import ClientKeys

_QUEUED_MESSAGES = 250  # 100 MB of a `Publisher`'s largest; more wait with the sender
_BURST_BYTES = 1 << 23
_MESSAGE_COST = 2000  # bytes of a burst, whatever its size
_EXCERPT_BYTES = 1024
_RETRY_SECONDS = 0.5
_UNANSWERED_SECONDS = 4.0  # a publisher is asked four times a second
_VACANT_SECONDS = 2.0  # for a sender that starts together with the logger
_SMALL_MESSAGE_BYTES = 1 << 16
_NOBLOCK = int(zmq.NOBLOCK)
_REFUSALS = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)
_SEQ = re.compile(rb'"seq"\s*:\s*(\d+)(?=\s*[,}])')

LinkState = Literal["connecting", "vacant", "refused", "connected", "unanswered", "down"]


class Malformed(NamedTuple):
    """A message that could not be read, with the start of each frame."""

    reason: str
    excerpt: bytes


class Joined(NamedTuple):
    """Consecutive messages as one; the first of them had `first_count` records."""

    message: wire.Message
    first_count: int


class Link:
    """The connection to one address."""

    def __init__(
        self,
        context: zmq.Context[Any],
        address: str,
        reader: str,
        keys: ClientKeys | None,
        time: WatchedTime,
    ) -> None:
        self.address = address
        self.connected = False
        self.refused = False
        self.connections = 0
        self._time = time
        self._opened = self._heard = time.now
        self.answers = False  # on this connection; a bare sender never does
        self.socket: zmq.Socket[bytes] = context.socket(zmq.SUB)
        self.socket.maxmsgsize = wire.MAX_FRAME_BYTES
        self.socket.rcvhwm = _QUEUED_MESSAGES
        if keys:
            keys.apply(self.socket)
        self.monitor = self.socket.get_monitor_socket(
            zmq.EVENT_HANDSHAKE_SUCCEEDED
            | zmq.EVENT_DISCONNECTED
            | zmq.EVENT_CONNECT_RETRIED
            | _REFUSALS
        )
        self._dropped_at: float | None = None
        self._pending: list[Any] | None = None
        self._room = 0  # bytes left of the burst being read
        self.socket.subscribe(wire.REPLY_PREFIX + reader.encode())
        self.socket.subscribe(wire.TOPIC)
        connect(self.socket, address)

    @property
    def state(self) -> LinkState:
        now = self._time.now
        if self.connected:
            is_mute = self.answers and now - self._heard > _UNANSWERED_SECONDS
            return "unanswered" if is_mute else "connected"
        if self.refused:
            return "refused"
        if self.connections:
            return "down"
        return "vacant" if now - self._opened > _VACANT_SECONDS else "connecting"

    @property
    def is_drained(self) -> bool:
        """Whether the last `read` gave all that had arrived."""
        return self._room > 0

    @property
    def is_busy(self) -> bool:
        """Whether the last `read` found so much that more may be held up behind it."""
        return _BURST_BYTES - self._room >= _QUEUED_MESSAGES * _MESSAGE_COST

    def ask(self, ask: wire.Ask) -> None:
        topic = wire.encode_ask(ask)
        self.socket.subscribe(topic)
        self.socket.unsubscribe(topic)

    def watch(self) -> Iterator[Malformed]:
        """Follow the connection's state, and reconnect where ZeroMQ would not."""
        while self.monitor.poll(0):
            event = recv_monitor_message(self.monitor)["event"]
            if event & _REFUSALS:
                self.refused = True
                continue
            self.connected = event == zmq.EVENT_HANDSHAKE_SUCCEEDED
            self.refused &= not self.connected
            self.connections += self.connected
            self.answers = False
            self._dropped_at = self._time.now if event == zmq.EVENT_DISCONNECTED else None
        gave_up = self._dropped_at and self._time.now - self._dropped_at > _RETRY_SECONDS
        if gave_up and not self.socket.poll(0):  # disconnecting discards what is queued
            self._dropped_at = None
            self.socket.disconnect(self.address)
            connect(self.socket, self.address)
            if not self.refused:
                limit = f"{wire.MAX_FRAME_BYTES:,}"
                yield Malformed(f"it broke the protocol, or had a frame over {limit} bytes", b"")

    def read(self) -> Iterator[Joined | wire.Position | Malformed]:
        """Give what has arrived, up to a bounded amount."""
        self._room = _BURST_BYTES
        while frames := self._pending or self._next_frames():
            self._pending = None
            self._heard = self._time.now
            try:
                decoded = wire.decode(frames)
            except StreamError as error:
                excerpt = b"\n".join(bytes(frame[:_EXCERPT_BYTES]) for frame in frames[:4])
                yield Malformed(str(error), excerpt)
                continue
            if isinstance(decoded, wire.Position):
                self.answers = True
                yield decoded
            elif len(decoded.batch):
                yield Joined(self._join_followers(decoded, frames), len(decoded.batch))

    def close(self) -> None:
        self.socket.disable_monitor()
        self.monitor.close(linger=0)
        self.socket.close(linger=200 if self.connected else 0)  # for the last acknowledgement

    def _next_frames(self) -> list[Any] | None:
        if self._room <= 0:
            return None
        receive = self.socket.recv
        frames = []
        try:
            while True:
                frame = receive(_NOBLOCK, copy=False)
                frames.append(frame.bytes if len(frame) < _SMALL_MESSAGE_BYTES else frame.buffer)
                if not frame.more:
                    break
        except zmq.Again:
            return None
        self._room -= len(frames[-1]) + _MESSAGE_COST
        return frames

    def _join_followers(self, first: wire.Message, frames: list[Any]) -> wire.Message:
        """Append the messages whose header differs only by the next `seq`, without parsing them."""
        topic, header, payload = frames
        batch = first.batch
        if len(payload) >= _SMALL_MESSAGE_BYTES or batch.columns:
            return first
        header = bytes(header)
        found = list(_SEQ.finditer(header))
        if len(found) != 1 or int(found[0][1]) != first.seq:
            return first
        before = header[: found[0].start(1)]
        after = header[found[0].end(1) :]
        payloads = [payload]
        seq = first.seq
        count = len(batch)
        while following := self._next_frames():
            seq += count
            if not (
                len(following) == 3
                and following[1] == b"%b%d%b" % (before, seq, after)
                and len(following[2]) == len(payload)
                and following[0] == topic
            ):
                self._pending = following
                break
            payloads.append(following[2])
        records = np.frombuffer(b"".join(payloads), batch.records.dtype)
        return first._replace(batch=Batch(records.reshape(-1, *batch.records.shape[1:])))
