"""The apparatus's end of the stream."""

import logging
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Self

import zmq
from numpy.typing import ArrayLike

from livetomo.core.batch import MAX_TEXT, Batch
from livetomo.core.errors import RecordError, StreamError
from livetomo.reading.objects import as_batch
from livetomo.sending.backlog import Audience, ReplayBuffer, Sent
from livetomo.stream import wire
from livetomo.stream.address import DEFAULT_ADDRESS, bind
from livetomo.stream.keys import KeyFile, ServerKeys

_MESSAGE_BYTES = 400_000  # larger batches are split, which bounds ZeroMQ's queues in bytes
_REPLAY_BYTES = 1 << 24  # for one request
_POLL_SECONDS = 0.004
_MAX_ASK_BYTES = 4096


class Publisher:
    """The apparatus's end of the stream: it binds an address, and sends to every logger.

    The latest records are kept, and sent again to a logger that is late, slow or restarted.
    Leaving a `with` block closes it, and warns if any record was not delivered.

    Args:
        address: To bind. A port of `*` picks a free one.
        run: The sender's name, under which its records are numbered. By default a random one.
        lossless: If true, `send` waits while the buffer is full of records that nobody has stored.
            Otherwise it never waits.
        buffer_bytes: How much is kept for sending again.
        close_timeout: Seconds for which `close` waits for delivery.
        key: Your .key_secret file. With `allow`, traffic is encrypted.
        allow: The .key files, or folders of them, of the only loggers that are admitted.
        simulated: Marks the run, its window and its report as simulated.

    Example:
        >>> publisher = livetomo.Publisher("tcp://127.0.0.1:*")
        >>> publisher.send(np.zeros((100, 47, 2)), labels="idle")
        >>> publisher.close(timeout=0), publisher.undelivered  # no logger is listening here
        (False, 100)
    """

    def __init__(
        self,
        address: str = DEFAULT_ADDRESS,
        *,
        run: str | None = None,
        lossless: bool = False,
        buffer_bytes: int = 256_000_000,
        close_timeout: float = 10.0,
        key: KeyFile | None = None,
        allow: KeyFile | Iterable[KeyFile] | None = None,
        simulated: bool = False,
    ) -> None:
        if run is not None and (not isinstance(run, str) or len(run) > MAX_TEXT):
            raise StreamError(f"run must be text of at most {MAX_TEXT} characters.")
        keys = ServerKeys.load(key, allow)
        token = uuid.uuid4().hex
        self._sender = wire.Sender(token) if run is None else wire.Sender(run, token)
        self._simulated = simulated
        self._lossless = lossless
        self._close_timeout = close_timeout
        self._buffer = ReplayBuffer(buffer_bytes)
        self._audience = Audience()
        self._ended = False
        self._socket = zmq.Context().socket(zmq.XPUB)
        self._socket.setsockopt(zmq.XPUB_VERBOSER, 1)
        self._socket.maxmsgsize = _MAX_ASK_BYTES
        self._socket.sndhwm = wire.QUEUE_MESSAGES
        if keys:
            keys.apply(self._socket)
        try:
            self._address = bind(self._socket, address)
        except StreamError:
            self._release(linger=0)
            raise
        self._lock = threading.Lock()  # guards the socket, the buffer and the audience
        self._closed = threading.Event()
        self._server = threading.Thread(target=self._serve, name="livetomo-replay", daemon=True)
        self._server.start()

    @property
    def address(self) -> str:
        """The bound address; with the port that was chosen, if it was given as `*`."""
        return self._address

    @property
    def run(self) -> str:
        """The name under which the records are numbered."""
        return self._sender.name

    @property
    def sent(self) -> int:
        """How many records were sent."""
        return self._buffer.next

    @property
    def undelivered(self) -> int:
        """How many records no logger has confirmed as stored: the latest, and lost ones."""
        with self._lock:
            unconfirmed = max(self.sent - self._audience.delivered(self.sent), 0)
            return unconfirmed + self._audience.lost

    def send(
        self,
        records: Any,
        *,
        labels: ArrayLike | None = None,
        settings: Mapping[str, ArrayLike] | None = None,
        sweep: Mapping[str, ArrayLike | str] | None = None,
        shots: ArrayLike | None = None,
    ) -> None:
        """Send a batch. The array may be reused at once.

        Args:
            records: An array of numbers (n, ...), as the digitiser gives it. An xarray object, a
                dictionary, or a result of quantify, LabOne Q, Qiskit or qibolab is read by its
                names; see `as_records`.
            labels: The name of the preparation: one for all records, or one for each.
            settings: What was done in each shot, as in {"rotation": "x"}: one value, or n.
            sweep: One or two swept parameters, as in {"amplitude (V)": 0.3}: one value, or n.
                With named records, the name of a coordinate may stand for its values.
            shots: If each record is the mean of many shots, of how many: one number, or n.
                With "unknown", the noise is estimated from the records.
        """
        batch = as_batch(None, records, labels, settings, sweep, shots)
        if batch.records.dtype.kind not in "biufc":
            raise RecordError(f"Records must be numbers, but have dtype {batch.records.dtype}.")
        if not len(batch):
            return
        record_bytes = batch.records[0].nbytes
        if not 0 < record_bytes <= wire.MAX_FRAME_BYTES:
            raise RecordError(
                f"A record must have 1 to {wire.MAX_FRAME_BYTES:,} bytes, but has {record_bytes:,}."
            )
        columns = batch.columns.values()
        header_bytes = sum(3 * column.itemsize + 32 for column in columns)  # as JSON, at worst
        step = max(1, _MESSAGE_BYTES // (record_bytes + 2 * header_bytes))
        for first in range(0, len(batch), step):
            part = batch if len(batch) <= step else batch[first : first + step]
            while not self._try_to_send(part):
                time.sleep(_POLL_SECONDS)

    def wait_for_subscriber(self, timeout: float | None = None) -> bool:
        """Wait until somebody listens, and tell whether anybody does. Only bare sockets need it."""
        return self._wait(lambda: self._audience.is_present, timeout)

    def close(self, timeout: float | None = None) -> bool:
        """Mark the end of the run, and tell whether everything was delivered in time."""
        with self._lock:
            was_open = not self._ended
            self._ended = True
        if was_open:
            timeout = self._close_timeout if timeout is None else timeout
            deadline = time.monotonic() + timeout
            try:
                self._wait(self._is_settled, timeout)
            finally:
                self._closed.set()
                self._server.join()
                self._announce_end()
                left = deadline - time.monotonic() if self._is_settled() else 0
                self._release(linger=max(left, 0.1))
        return self._is_settled() and not self._audience.lost

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: Any) -> None:
        was_open = not self._ended
        is_delivered = self.close()
        count = f"{self.undelivered:,} of {self.sent:,} records"
        if was_open and not is_delivered:
            warnings.warn(f"{count} were not delivered: {self._cause()}", RuntimeWarning, 2)
        elif was_open and self.undelivered:  # which is usual where a goal ends the run
            logging.getLogger("livetomo").warning("%s came after the logger's run ended.", count)

    def _cause(self) -> str:
        if lost := self._audience.lost:
            return (
                f"a logger has counted {lost:,} as lost. Start the logger first, raise "
                "buffer_bytes, or use lossless=True."
            )
        return (
            f"no logger at {self._address} has confirmed them. Start the logger first, or raise "
            "close_timeout."
        )

    def _is_settled(self) -> bool:
        """Tell whether nobody waits for any record."""
        return self._audience.delivered(self.sent, closing=True) >= self.sent

    def _wait(self, condition: Callable[[], bool], timeout: float | None) -> bool:
        started = time.monotonic()
        while True:
            with self._lock:
                if condition():
                    return True
            if timeout is not None and time.monotonic() - started >= timeout:
                return False
            time.sleep(_POLL_SECONDS)

    def _try_to_send(self, batch: Batch) -> bool:
        with self._lock:
            if self._ended:
                raise StreamError("This Publisher is closed. Make a new one to send more.")
            seq = self.sent
            header = wire.encode_header(self._sender, seq, batch, simulated=self._simulated)
            size = Sent(0, 0, header, b"").size + batch.records.nbytes
            expendable = self._audience.delivered(seq) if self._lossless else seq
            if not self._buffer.make_room(size, expendable):
                return False
            message = Sent(seq, seq + len(batch), header, batch.records.tobytes(), time.monotonic())
            self._buffer.append(message)
            self._transmit(wire.TOPIC, message.header, message.payload)
            return True

    def _transmit(self, topic: bytes, header: bytes, payload: bytes = b"") -> None:
        self._socket.send_multipart([topic, header, payload], copy=False)

    def _serve(self) -> None:
        while not self._closed.wait(_POLL_SECONDS):
            for _ in range(100):  # the lock is given up between requests, to let `send` in
                with self._lock:
                    if not self._socket.poll(0):
                        break
                    self._hear(self._socket.recv())

    def _hear(self, notice: bytes) -> None:
        subscribes = notice[:1] == b"\x01"
        topic = notice[1:]
        if wire.TOPIC.startswith(topic):
            self._audience.count_subscription(1 if subscribes else -1)
        elif topic.startswith(wire.REPLY_PREFIX) and not subscribes:
            self._audience.forget(topic[len(wire.REPLY_PREFIX) :].decode(errors="replace"))
        elif topic.startswith(wire.ASK_PREFIX) and subscribes:
            try:
                ask = wire.decode_ask(topic)
            except StreamError:
                return
            # A logger of release 0.1 knows no instance.
            is_ours = ask.sender in (self._sender, wire.Sender(self.run))
            self._audience.hear(ask, is_ours=is_ours)
            self._answer(ask, is_ours=is_ours)

    def _answer(self, ask: wire.Ask, *, is_ours: bool) -> None:
        topic = wire.REPLY_PREFIX + ask.reader.encode(errors="replace")
        if is_ours and ask.first < ask.stop:
            size = 0
            for count, message in enumerate(self._buffer.between(ask.first, ask.stop)):
                if size > _REPLAY_BYTES or count >= wire.QUEUE_MESSAGES // 2:
                    break
                self._transmit(topic, message.header, message.payload)
                size += message.size
        position = self._position(ask.serial)._replace(
            since=self._buffer.first_since(time.monotonic() - ask.age),
            is_first=(ask.owner or ask.reader) == self._audience.first_owner,
        )
        self._transmit(topic, wire.encode_position(position))

    def _announce_end(self) -> None:
        ended = wire.encode_position(self._position(0))
        for reader in self._audience.readers:
            self._transmit(wire.REPLY_PREFIX + reader.encode(errors="replace"), ended)

    def _position(self, serial: int) -> wire.Position:
        buffer = self._buffer
        return wire.Position(
            self._sender, buffer.oldest, self.sent, self._ended, serial, age=buffer.age
        )

    def _release(self, linger: float) -> None:
        context = self._socket.context
        self._socket.close(linger=int(1000 * min(linger, 1e6)))
        context.term()
