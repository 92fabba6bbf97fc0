"""What a run looks like from outside, whether it is here, remote or stored."""

import base64
import threading
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal, Self

import numpy as np

from livetomo.client.plot_data import PlotData
from livetomo.core.arrays import Reals
from livetomo.core.clock import SYSTEM_CLOCK, Clock
from livetomo.core.errors import printable
from livetomo.results.answers import Sweep
from livetomo.results.budget import Budget
from livetomo.results.estimate import Estimate
from livetomo.results.tube import Tube

Phase = Literal["starting", "running", "finishing", "finished", "failed", "interrupted"]
Connection = Literal["waiting", "connected", "refused", "ended", "closed"]

_KEPT_MESSAGES = 200
_REPEAT_SECONDS = 5.0


@dataclass(frozen=True, kw_only=True)
class Status:
    name: str  # of the config
    folder: str
    phase: Phase
    estimate: Estimate
    connection: Connection = "closed"
    addresses: list[str] = field(default_factory=list)
    link_faults: list[str] = field(default_factory=list)  # a sentence for each link that fails
    accounted: int = 0  # records stored, rejected or lost
    backlog: int = 0  # records stored but not yet in the estimate
    repeats: int = 0
    rate: float = 0.0  # records a second
    silence: float | None = None  # seconds since the last record
    record_limit: int | None = None
    epoch: int = 0  # that of the estimate
    marks: int = 0  # how often a new estimate was begun, even if the analysis has not got there
    error: str = ""
    rejection: str = ""  # why the latest batch that did not fit the config was refused
    messages: list[tuple[int, float, str]] = field(default_factory=list)  # number, time, text
    details: PlotData = field(default_factory=PlotData)
    is_reestimating: bool = False  # from the stored records, with a config that was just applied
    # The latest requests to apply a config that have been dealt with, and why any failed.
    applied: dict[str, str] = field(default_factory=dict)
    analyser_pid: int | None = None
    analyser_trouble: str = ""  # why the estimate stands still, while another analyser takes over
    compiled: int = 0  # how many functions the analyser has had to compile
    knows_instances: bool = False  # a logger of release 0.1 knows a sender by its name alone

    @property
    def is_over(self) -> bool:
        return self.phase in ("finished", "failed", "interrupted")

    def seconds_left(self) -> float | None:
        """Guess the time until the stop rule or the record limit ends the run."""
        stop = self.estimate.stop
        ends = [] if self.record_limit is None else [self.record_limit - self.accounted]
        if stop and stop.records_left is not None:  # its label may be only a part of the stream
            ends.append(int(stop.records_left * self.estimate.records / max(stop.records, 1)))
        return max(min(ends), 0) / self.rate if ends and self.rate and not self.is_over else None

    def to_dict(self, *, brief: bool = False) -> dict[str, Any]:
        """A `brief` one leaves out the estimate and the details, which the viewer has already."""
        plain = {item.name: getattr(self, item.name) for item in fields(self)}
        if brief:
            return {name: plain[name] for name in plain if name not in ("estimate", "details")}
        parts = {"": self.estimate, **self.estimate.labels}
        sweeps = {label: _packed(part.sweep) for label, part in parts.items() if part.sweep}
        bare = _with_sweeps(self.estimate, {}) if sweeps else self.estimate
        return plain | {"estimate": bare.to_dict(), "sweeps": sweeps}

    @classmethod
    def from_dict(cls, plain: Mapping[str, Any], earlier: "Status | None") -> Self:
        known = {item.name: plain[item.name] for item in fields(cls) if item.name in plain}
        if earlier and "estimate" not in known:
            known |= {"estimate": earlier.estimate, "details": earlier.details}
        else:
            known["estimate"] = Estimate.from_dict(plain["estimate"])
            if sweeps := {label: _unpacked(s) for label, s in plain.get("sweeps", {}).items()}:
                known["estimate"] = _with_sweeps(known["estimate"], sweeps)
        return cls(**known)


def _with_sweeps(estimate: Estimate, sweeps: Mapping[str, Sweep]) -> Estimate:
    labels = {k: replace(part, sweep=sweeps.get(k)) for k, part in estimate.labels.items()}
    return replace(estimate, sweep=sweeps.get(""), labels=labels)


def _packed(sweep: Sweep) -> dict[str, Any]:
    """As JSON, the numbers of a thousand points would cost more than drawing them."""
    rows = np.vstack([*sweep.axes.values(), sweep.records, *sweep.observables.values()])
    return {
        "units": sweep.units,
        "names": list(sweep.observables),
        "latest": sweep.latest,
        "numbers": _encoded(rows),
        # Apart from those, since a viewer of release 0.2 knows their shape.
        "budget": {name: _encoded(np.array(parts)) for name, parts in sweep.budget.items()},
    }


def _encoded(numbers: Reals) -> str:
    return base64.b64encode(numbers.astype("<f8").tobytes()).decode()


def _decoded(text: str, rows: int) -> Reals:
    return np.frombuffer(base64.b64decode(text), "<f8").astype(float).reshape(rows, -1)


def _unpacked(plain: Mapping[str, Any]) -> Sweep:
    units = plain["units"]
    names = plain["names"]
    parts = len(Tube._fields)
    rows = _decoded(plain["numbers"], len(units) + 1 + parts * len(names))
    blocks = rows[len(units) + 1 :].reshape(len(names), parts, -1)
    tubes = {name: Tube(*block) for name, block in zip(names, blocks, strict=True)}
    axes = dict(zip(units, rows, strict=False))
    packed = plain.get("budget", {})
    budget = {name: Budget(*_decoded(text, len(Budget._fields))) for name, text in packed.items()}
    return Sweep(axes, units, rows[len(units)].astype(np.int64), tubes, plain["latest"], budget)


class MessageLog:
    """Lines for the operator. Displays fetch them, so a stuck display blocks nobody."""

    def __init__(self, clock: Clock = SYSTEM_CLOCK) -> None:
        self._clock = clock
        self._lines: deque[tuple[int, float, str]] = deque(maxlen=_KEPT_MESSAGES)
        self._topics: dict[str, tuple[float, int]] = {}
        self._lock = threading.Lock()
        self._count = 0

    def say(self, text: str, topic: str | None = None, every: float = _REPEAT_SECONDS) -> None:
        """Add a line. Of those with one `topic`, one is kept `every` so many seconds."""
        with self._lock:
            if topic is not None:
                last, skipped = self._topics.get(topic, (-every, 0))
                if topic in self._topics and self._clock.elapsed() - last < every:
                    self._topics[topic] = last, skipped + 1
                    return
                self._topics[topic] = self._clock.elapsed(), 0
                text += f" ({skipped:,} more like this were not shown.)" if skipped else ""
            self._count += 1
            self._lines.append((self._count, self._clock.date(), printable(text)))

    def lines(self) -> list[tuple[int, float, str]]:
        with self._lock:
            return list(self._lines)
