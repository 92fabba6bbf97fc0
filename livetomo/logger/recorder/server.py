"""The status socket. Viewers ask and the recorder answers, so no viewer can hold it up.

A request and its answer are one JSON frame each. This protocol is internal; scripts use `Client`.
A `patient` request is answered once there is news, or after a short while without any.
"""

import contextlib
import json
import math
import socket
import threading
import time
from collections.abc import Callable
from typing import Any

import zmq
from pydantic_core import to_json

from livetomo.config.sources import MAX_SENT_BYTES
from livetomo.core.errors import LivetomoError
from livetomo.stream.address import bind, is_local, normalise
from livetomo.stream.keys import ServerKeys

_MAX_QUESTION_BYTES = 1 << 16  # from a viewer that may not steer
_FAREWELL_SECONDS = 0.5
_PATIENCE_SECONDS = 0.06

# Takes a request and whether it may still wait. If it does, there is no answer yet.
Handler = Callable[[dict[str, Any], bool], dict[str, Any] | None]


class StatusServer:
    """The answering end. A patient request waits for news for `patience` seconds at most."""

    def __init__(
        self, address: str, keys: ServerKeys | None, patience: float = _PATIENCE_SECONDS
    ) -> None:
        self._patience = patience
        self.allows_control = keys is not None or is_local(normalise(address, binding=True))
        self._socket = zmq.Context().socket(zmq.ROUTER)
        self._socket.maxmsgsize = 2 * MAX_SENT_BYTES if self.allows_control else _MAX_QUESTION_BYTES
        self._socket.sndhwm = self._socket.rcvhwm = 4
        if keys:
            keys.apply(self._socket)
        self._thread: threading.Thread | None = None
        self._closing = threading.Event()
        self._last_request = -1e9
        self._bell, self._ear = socket.socketpair()
        self._bell.setblocking(False)
        try:
            self.address = bind(self._socket, address)
        except LivetomoError:
            self.close()
            raise

    def start(self, handler: Handler) -> None:
        self._thread = threading.Thread(target=self._serve, args=[handler], daemon=True)
        self._thread.start()

    def announce(self) -> None:
        """Say, from any thread, that there is news."""
        with contextlib.suppress(BlockingIOError):  # it has been said often enough
            self._bell.send(b"!")

    def close(self) -> None:
        if time.monotonic() - self._last_request < 2 * _FAREWELL_SECONDS:
            time.sleep(_FAREWELL_SECONDS)  # so that viewers see the final status
        self._closing.set()
        self.announce()
        if self._thread:
            self._thread.join()
        context = self._socket.context
        self._socket.close(linger=100)
        context.term()
        self._bell.close()
        self._ear.close()

    def _serve(self, handler: Handler) -> None:
        poller = zmq.Poller()
        for source in (self._socket, self._ear.fileno()):
            poller.register(source, zmq.POLLIN)
        waiting: dict[bytes, tuple[bytes, float]] = {}  # each viewer's request, and when it came

        def reply(peer: bytes, may_wait: bool) -> None:
            if answer := _answer(handler, waiting[peer][0], may_wait):
                self._socket.send_multipart([peer, answer])
                del waiting[peer]

        while not self._closing.is_set():
            timeout = None
            if waiting:
                first_asked = min(asked for _, asked in waiting.values())
                timeout = math.ceil(1000 * max(first_asked + self._patience - time.monotonic(), 0))
            ready = dict(poller.poll(timeout))
            if self._ear.fileno() in ready:
                self._ear.recv(4096)
            if self._socket in ready:
                peer, *frames = self._socket.recv_multipart()
                if peer in waiting:  # answers keep the order of their requests
                    reply(peer, False)
                self._last_request = time.monotonic()
                waiting[peer] = frames[-1], self._last_request
            for peer, (_, asked) in list(waiting.items()):
                reply(peer, time.monotonic() < asked + self._patience)


def _encode(answer: dict[str, Any]) -> bytes:
    try:
        return to_json(answer)  # ten times as fast, and viewers ask many times a second
    except ValueError:  # text that is not valid Unicode, as a path can be
        return json.dumps(answer, ensure_ascii=False).encode(errors="replace")


def _answer(handler: Handler, frame: bytes, may_wait: bool) -> bytes | None:
    serial = None
    try:
        request = json.loads(frame)
        serial = int(request["serial"])
        answer = handler(request, may_wait and bool(request.get("patient")))
        return _encode(answer | {"serial": serial}) if answer else None
    except LivetomoError as error:
        return _encode({"serial": serial, "refusal": str(error)})
    except Exception as error:  # one bad request must not blind every viewer
        return _encode({"serial": serial, "refusal": f"The logger cannot answer ({error!r})."})
