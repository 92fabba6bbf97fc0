"""The status socket. Viewers ask and the engine answers, so no viewer can hold the engine up.

A request and its answer are one JSON frame each. This protocol is internal; scripts use `Client`.
"""

import json
import threading
import time
from collections.abc import Callable
from typing import Any

import zmq
from pydantic_core import to_json

from livetomo.errors import LivetomoError
from livetomo.stream.address import bind, is_local
from livetomo.stream.keys import ServerKeys

_MAX_REQUEST_BYTES = 1 << 16
_FAREWELL_SECONDS = 0.5

Handler = Callable[[dict[str, Any]], dict[str, Any]]


class StatusServer:
    def __init__(self, address: str, keys: ServerKeys | None) -> None:
        self._socket = zmq.Context().socket(zmq.ROUTER)
        self._socket.maxmsgsize = _MAX_REQUEST_BYTES
        self._socket.sndhwm = self._socket.rcvhwm = 4
        self._authenticator = keys.apply(self._socket) if keys else None
        self._thread: threading.Thread | None = None
        self._closing = threading.Event()
        self._last_request = -1e9
        try:
            self.address = bind(self._socket, address)
        except LivetomoError:
            self.close()
            raise
        self.allows_control = keys is not None or is_local(self.address)

    def start(self, handler: Handler) -> None:
        self._thread = threading.Thread(target=self._serve, args=[handler], daemon=True)
        self._thread.start()

    def close(self) -> None:
        if time.monotonic() - self._last_request < 2 * _FAREWELL_SECONDS:
            time.sleep(_FAREWELL_SECONDS)  # so that viewers see the final status
        self._closing.set()
        if self._thread:
            self._thread.join()
        context = self._socket.context
        self._socket.close(linger=100)
        if self._authenticator:
            self._authenticator.stop()
        context.term()

    def _serve(self, handler: Handler) -> None:
        while not self._closing.is_set():
            if self._socket.poll(50):
                peer, *frames = self._socket.recv_multipart()
                self._last_request = time.monotonic()
                answer = _answer(handler, frames[-1])
                self._socket.send_multipart([peer, _encode(answer)])


def _encode(answer: dict[str, Any]) -> bytes:
    try:
        return to_json(answer)  # ten times as fast, and viewers ask many times a second
    except ValueError:  # text that is not valid Unicode, as a path can be
        return json.dumps(answer, ensure_ascii=False).encode(errors="replace")


def _answer(handler: Handler, frame: bytes) -> dict[str, Any]:
    serial = None
    try:
        request = json.loads(frame)
        serial = int(request["serial"])
        return handler(request) | {"serial": serial}
    except LivetomoError as error:
        return {"serial": serial, "refusal": str(error)}
    except Exception as error:  # one bad request must not blind every viewer
        return {"serial": serial, "refusal": f"The logger cannot read this request ({error!r})."}
