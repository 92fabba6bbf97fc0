"""One interface through which a viewer sees a run: live, remote or stored. Polling never blocks."""

import json
import time
import uuid
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any, cast

import numpy as np
import zmq
from filelock import FileLock, Timeout
from pydantic_core import from_json

from livetomo.client.plot_data import PlotData
from livetomo.client.status import Status
from livetomo.config.sources import ConfigSource
from livetomo.core.errors import StreamError
from livetomo.runs.history import HistoryPoint
from livetomo.runs.paths import RunPaths
from livetomo.runs.reader import RunReader
from livetomo.stream.address import connect, normalise
from livetomo.stream.keys import ClientKeys

_RETRY_SECONDS = 2.0
_NOT_LIVE = "This run is not live, so it takes no commands."


class Feed(ABC):
    status: Status | None = None
    history: list[HistoryPoint]
    controllable = False
    failure = ""  # why the run is not going, if the status cannot say

    @property
    def is_live(self) -> bool:
        """Whether more may come."""
        return not (self.status and self.status.is_over)

    @abstractmethod
    def poll(self) -> bool:
        """Take in what has come, and tell whether anything did."""

    def unheard_for(self) -> float:
        """Return the seconds since the logger last answered, if it is meant to."""
        return 0.0

    def command(self, name: str, text: str = "", label: str = "") -> None:
        raise StreamError(_NOT_LIVE)

    def apply(self, source: ConfigSource) -> str:
        """Have the run go on with another config. Return the request's key in `Status.applied`."""
        raise StreamError(_NOT_LIVE)

    @property
    def is_applying(self) -> bool:
        """Whether the estimate is not yet that of the config which we gave to `apply`."""
        return False

    def take_refusals(self) -> list[str]:
        """Return the reasons for which commands were refused since the last call."""
        return []

    def close(self) -> None:  # noqa: B027
        """Let go of the run, which carries on."""


class StoredFeed(Feed):
    """A run on disk, as its logger last saved it."""

    def __init__(self, folder: Path) -> None:
        run = RunReader(folder)
        result = run.file.result
        self.history = run.file.history
        self.file = run.file
        self.status = Status(
            name=run.file.source.name,
            folder=str(run.paths.folder.absolute()),
            phase="finished" if run.file.closed else "interrupted",
            estimate=result,
            accounted=result._accounted,
            epoch=max((point.epoch for point in self.history), default=0),
            details=cast(PlotData, run.file.details),
        )
        self._is_new = True

    def poll(self) -> bool:
        is_new = self._is_new
        self._is_new = False
        return is_new


class LiveFeed(Feed):
    """A running logger, through its status socket."""

    def __init__(self, address: str, keys: ClientKeys | None = None) -> None:
        self.address = normalise(address, binding=False)
        self.history = []
        self.is_caught_up = False
        self.socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.DEALER)
        if keys:
            keys.apply(self.socket)
        connect(self.socket, self.address)
        self._serial: int = 0
        self._awaited: int = 0
        self._version = ""
        self._asked = self._heard = time.monotonic()
        self._started: str | None = None
        self._refusals: list[str] = []
        self._application = ""
        self._application_serial = 0

    def poll(self) -> bool:
        has_news = False
        if self.socket.closed:
            return False
        while self.socket.poll(0):
            has_news |= self._take(self.socket.recv())
        is_due = not self._awaited or time.monotonic() - self._asked > _RETRY_SECONDS
        if is_due and not (self.status and self.status.is_over and self.is_caught_up):
            self._awaited = self._send({"history": len(self.history), "patient": self.is_caught_up})
            self._asked = time.monotonic()
        return has_news

    @property
    def is_waiting(self) -> bool:
        return bool(self._awaited)

    def ask_now(self, timeout: float) -> None:
        """Ask, and wait for the answer to that very question. Only this call blocks."""
        if self.status and self.status.is_over:
            return
        self._awaited = self._send({})
        deadline = time.monotonic() + timeout
        while self._awaited and self.socket.poll(int(1000 * max(deadline - time.monotonic(), 0))):
            self._take(self.socket.recv())

    def unheard_for(self) -> float:
        return 0.0 if self.status and self.status.is_over else time.monotonic() - self._heard

    def command(self, name: str, text: str = "", label: str = "") -> None:
        self._send({"command": name, "text": text, "label": label})

    def apply(self, source: ConfigSource) -> str:
        config = source.to_dict()
        self._application = uuid.uuid4().hex
        self._application_serial = self._send(
            {"command": "apply", "text": self._application, "config": config}
        )
        return self._application

    @property
    def is_applying(self) -> bool:
        return bool(self._application)

    def take_refusals(self) -> list[str]:
        refusals = self._refusals
        self._refusals = []
        return refusals

    def close(self) -> None:
        self.socket.close(linger=500 if self.unheard_for() < _RETRY_SECONDS else 0)

    def _send(self, request: dict[str, Any]) -> int:
        self._serial += 1
        if self.socket.poll(0, zmq.POLLOUT):
            self.socket.send(
                json.dumps(request | {"serial": self._serial, "version": self._version}).encode()
            )
        return self._serial

    def _take(self, frame: bytes) -> bool:
        try:
            answer = from_json(frame)
            is_awaited = answer["serial"] == self._awaited
            status = (
                None if "refusal" in answer else Status.from_dict(answer["status"], self.status)
            )
        except (ValueError, KeyError, TypeError):
            return False  # not a logger: it stays unheard, and the viewer says so
        self._heard = time.monotonic()
        self._awaited = 0 if is_awaited else self._awaited
        if status is None:
            self._refusals.append(str(answer["refusal"]))
            if answer["serial"] == self._application_serial:
                self._application = ""
            return False
        if self._application and (self._application in status.applied or status.is_over):
            fault = status.applied.get(self._application, "The run ended with its old config.")
            self._application = ""
            self._refusals = self._refusals + ([fault] if fault else [])
        self.status = status
        self.controllable = answer["controllable"]
        if self._started not in (None, answer["started"]):  # another logger, or another config
            self.history = []
            self.is_caught_up = False
        elif is_awaited and answer.get("history_first", len(self.history)) == len(self.history):
            points = (HistoryPoint(*fields) for fields in answer.get("history", ()))
            self.history += [point._replace(tubes=np.array(point.tubes)) for point in points]
            self.is_caught_up = len(self.history) >= answer.get("history_size", 0)
        self._started = answer["started"]
        self._version = answer["version"]
        return True


def live_address(folder: Path) -> str | None:
    """Return the status address of the logger that is writing a run, if one is."""
    paths = RunPaths(folder)
    try:
        address = paths.status_address.read_text().partition("\n")[0]
        with FileLock(paths.lock, timeout=0):
            return None  # a logger that was killed has left its address behind
    except Timeout:
        return address or None
    except OSError:
        return None


def open_feed(target: str, keys: ClientKeys | None = None) -> Feed:
    """Open a run's folder, live or not, or a logger's status address."""
    path = Path(target)
    if not path.exists() and (":" in target or target.isdecimal()):
        return LiveFeed(target, keys)
    folder = path.parent if path.name == RunPaths(path).run_file.name else path
    if address := live_address(folder):
        return LiveFeed(address, keys)
    stored = StoredFeed(folder)
    address = live_address(folder)  # a logger may have begun it meanwhile
    return LiveFeed(address, keys) if address else stored
