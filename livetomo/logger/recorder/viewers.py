"""What viewers are answered, and whether there are any."""

import math
import time
from typing import Any

from livetomo.client.status import Status
from livetomo.logger.messages import Attention
from livetomo.runs.history import HistoryPoint

_HISTORY_NUMBERS = 100_000  # in one answer, so that a late viewer catches up without a stall
_ATTENTION_SECONDS = 10.0


class Viewers:
    """Those who ask at the status socket. Only one who draws the run asks for its history."""

    def __init__(self) -> None:
        self._asked = self._watched = -math.inf

    def hear(self, request: dict[str, Any]) -> None:
        self._asked = time.monotonic()
        if "history" in request:
            self._watched = self._asked

    @property
    def attention(self) -> Attention:
        since = time.monotonic() - _ATTENTION_SECONDS
        return Attention(self._asked > since, self._watched > since)


def version_of(identity: str, serial: int | None) -> str:
    """Return what tells one estimate from any other."""
    return f"{identity} {serial}"


def answer(
    request: dict[str, Any], status: Status, identity: str, history: list[HistoryPoint]
) -> dict[str, Any]:
    version = version_of(identity, status.details.get("serial"))
    told: dict[str, Any] = {
        "status": status.to_dict(brief=request.get("version") == version),
        "version": version,
        "started": identity,
    }
    if "history" in request:
        first = int(request["history"])
        count = max(1, _HISTORY_NUMBERS // history[0].tubes.size) if history else 0
        points = history[first : first + count]
        told["history"] = [point._replace(tubes=point.tubes.tolist()) for point in points]
        told["history_first"] = first
        told["history_size"] = len(history)
    return told
