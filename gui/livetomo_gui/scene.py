"""What is to be drawn: one moment of a run, and the operator's choices. No Qt here."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from livetomo.client.plot_data import LabelPlots, PlotData, RawTraces
from livetomo.client.status import Status
from livetomo.core.arrays import Reals
from livetomo.core.units import time_unit
from livetomo.results.answers import Process, Sweep
from livetomo.results.curve import Curve
from livetomo.results.estimate import Estimate
from livetomo.results.printing import point_name, rounded
from livetomo.results.tube import Tube
from livetomo.runs.history import HistoryPoint

Truth = Mapping[str, Mapping[str, Reals]]

Subject = Literal[
    "gate",
    "swept gate",
    "sweep",
    "fitted sweep",
    "curves",
    "register",
    "shots",
    "readout",
    "cavity",
    "matrix",
    "qubit",
]

MAX_SHOWN = 4  # observables at once
_LESSER = {"amplitude": 1, "phase": 2, "offset": 3}
_HISTORY_POINTS = 80  # drawing costs grow with each point, so a long run is thinned


def default_observables(estimate: Estimate) -> list[str]:
    names = list(estimate.observables)
    if sweep := estimate.sweep:
        names = [name for name in names if name in sweep.measured] or names
    return names if len(names) <= MAX_SHOWN else names[:3]


def _foremost(curve: Curve) -> list[str]:
    """Return the parameters that there is room for. Those that a sweep is taken for come first."""
    return sorted(curve.parameters, key=lambda name: _LESSER.get(name, 0))[:MAX_SHOWN]


def nearest_point(sweep: Sweep, place: Sequence[float]) -> int:
    pairs = zip(sweep.axes.values(), place, strict=False)
    return int(np.argmin(sum(((values - at) / (np.ptp(values) or 1)) ** 2 for values, at in pairs)))


@dataclass(frozen=True)
class Scene:
    status: Status
    history: Sequence[HistoryPoint]
    label: str
    names: Sequence[str]  # of the observables that are shown
    cursor: int  # the index of a start time
    truth: Truth | None = None
    point: tuple[float, ...] | None = None  # the swept values that were clicked on
    place: str = ""  # in a sweep, if the scene is of one point
    frozen: Sequence[HistoryPoint] = ()  # in a demo: the same records under a frozen config

    @classmethod
    def of(cls, status: Status, history: Sequence[HistoryPoint] = (), label: str = "") -> "Scene":
        """Return the scene before the operator has chosen anything."""
        estimate = status.estimate
        return cls(status, history, label, default_observables(estimate), estimate.focus)

    @property
    def estimate(self) -> Estimate:
        return self.status.estimate.labels.get(self.label, self.status.estimate)

    @property
    def curve(self) -> Curve | None:
        """The curve, if there is a sweep that it could run through."""
        sweep = self.estimate.sweep
        return self.estimate.curve if sweep and len(sweep.axes) == 1 else None

    @property
    def details(self) -> LabelPlots:
        return self.status.details.get("labels", {}).get(self.label, {})

    @property
    def raw(self) -> RawTraces:
        return self.status.details.get("raw", {})

    @property
    def form(self) -> str:
        """Of the records. A logger of release 0.1 tells it only with the raw view."""
        return self.status.details.get("form") or self.raw.get("axis", "sample")

    @property
    def level(self) -> str:
        return f"{100 * self.estimate.level:g}%"

    @property
    def subject(self) -> Subject:
        """What the run is about, which decides the plots' arrangement."""
        if self.status.estimate.process:
            return "swept gate" if self.status.estimate.sweep else "gate"
        if self.estimate.sweep:
            return "fitted sweep" if self.curve else "sweep"
        if len(self.estimate.times) > 1:
            return "curves"
        details = self.status.details
        ways = details.get("calibration", [])
        if "learn" in ways and "signal" not in ways:
            return "shots" if self.form == "plane" else "readout"
        if self.form in ("planes", "histograms"):
            return "register"
        if details.get("view") in ("wigner", "photons"):
            return "cavity"
        return "matrix" if self.estimate.rho.shape[-1] > 2 else "qubit"

    @cached_property
    def point_index(self) -> int:
        """The point of the sweep that was clicked on, or else the newest."""
        sweep = self.estimate.sweep
        assert sweep is not None
        if self.point is None or len(self.point) != len(sweep.axes):
            return sweep.latest
        return nearest_point(sweep, self.point)

    @cached_property
    def along_sweep(self) -> "Scene":
        """The scene whose observables are drawn along the sweep. Of a gate, its fidelities."""
        whole = self.status.estimate
        if not (whole.process and whole.sweep):
            return self
        fidelities = whole.process.observables
        if not fidelities.keys() <= whole.sweep.observables.keys():  # as release 0.2 stored it
            return self
        estimate = replace(whole, observables=fidelities, process=None, labels={})
        status = replace(self.status, estimate=estimate)
        return replace(self, status=status, label="", names=list(fidelities))

    @cached_property
    def at_point(self) -> "Scene":
        """The scene of that point's state alone. It has no records if the state is not known."""
        whole = self.estimate
        sweep = self.estimate.sweep
        if sweep is None:
            return self
        k = self.point_index
        rho = whole.rho[:1]
        records = 0
        if packed := self.details.get("point_states"):
            states = np.frombuffer(base64.b64decode(packed), "<c8").reshape(-1, *rho.shape[1:])
            rho = states[k : k + 1].astype(complex)
            records = int(sweep.records[k])
        tubes = {name: Tube(*(p[k : k + 1] for p in t)) for name, t in sweep.observables.items()}
        estimate = replace(
            whole,
            rho=rho,
            observables=tubes,
            records=records,
            times=whole.times[[whole.focus]],
            focus=0,
            labels={},
            sweep=None,
            curve=None,
        )
        details: PlotData = self.status.details | {"labels": {}}
        status = replace(self.status, estimate=estimate, details=details)
        return Scene(status, (), "", self.names, 0, place=point_name(sweep, k))

    def headlines(self) -> list[tuple[str, Tube, int, int]]:
        """Return the caption of each value to show large, its tube and index, and its hue."""
        if self.along_sweep is not self:
            swept = self.along_sweep.headlines()
            return [(k.replace("_", " ", 1), tube, at, hue) for k, tube, at, hue in swept]
        if process := self.status.estimate.process:
            where = self.when_of_gate()
            named = enumerate(process.observables.items())
            return [(k.replace("_", " ") + where, t, self.cursor, hue) for hue, (k, t) in named]
        if curve := self.curve:
            hue = self.position(curve.observable)
            return [(curve.title(name), curve.tube(name), 0, hue) for name in _foremost(curve)]
        tubes = self.estimate.observables
        at = self.cursor
        where = self.when(self.cursor)
        if sweep := self.estimate.sweep:
            tubes = sweep.observables
            at = self.point_index
            where = f" at {point_name(sweep, at)}"
        captions = {name: name + where + self._if_frozen(name) for name in self.names}
        return [(captions[name], tubes[name], at, self.position(name)) for name in self.names]

    def budget(self) -> dict[str, list[float]]:
        """Return the parts of the half-width of each value that is shown large and determined."""
        whole = self.status.estimate
        if (curve := self.curve) and not whole.process:
            return {name: [float(p[0]) for p in parts] for name, parts in curve.budget.items()}
        swept = self.along_sweep
        owner: Estimate | Sweep | Process = whole.process or self.estimate
        names = list(whole.process.observables) if whole.process else self.names
        at = self.cursor
        if (sweep := swept.estimate.sweep) and (swept is not self or not whole.process):
            owner = sweep
            at = swept.point_index
        known = (name for name in names if name in owner.budget)
        return {
            name: [float(part[at]) for part in owner.budget[name]]
            for name in known
            if np.isfinite(owner.observables[name].value[at])
        }

    def _if_frozen(self, name: str) -> str:
        records, tube = self.frozen_against_records(name)
        is_shown = len(records) and not self.estimate.sweep
        return f" (frozen config: {rounded(tube, len(records) - 1)})" if is_shown else ""

    @property
    def level_names(self) -> list[str]:
        numbers = map(str, range(self.estimate.rho.shape[-1]))
        return self.status.details.get("levels") or list(numbers)

    def position(self, name: str) -> int:
        return list(self.estimate.observables).index(name)

    def true(self, name: str) -> Reals | None:
        return (self.truth or {}).get(self.label, {}).get(name)

    @cached_property
    def time_axis(self) -> tuple[Reals, str]:
        """The start times in a unit that suits them, and that unit."""
        times = self.estimate.times
        if not self.estimate.has_clock:
            return times, "sample"
        unit, size = time_unit(float(np.abs(times).max()))
        return times / size, unit.replace("us", "\N{MICRO SIGN}s")

    def describe_time(self, index: int) -> str:
        return self.estimate.describe_time(index).replace(" us", " \N{MICRO SIGN}s")

    def when(self, index: int) -> str:
        """Return " at 2 us", or nothing where the model has only one instant."""
        if self.place:
            return f" at {self.place}"
        is_instant = len(self.estimate.times) == 1 and not self.estimate.times[0]
        return "" if is_instant else f" at {self.describe_time(index)}"

    def when_of_gate(self) -> str:
        """Return the cursor's time. In a sweep, add that `process` is of all points together."""
        pooled = ", of all points together" if self.status.estimate.sweep else ""
        return self.when(self.cursor) + pooled

    @cached_property
    def past(self) -> list[HistoryPoint]:
        """This label's history since the last new estimate, ending with the present."""
        estimate = self.estimate
        key = (self.label, self.status.epoch)
        points = [
            p for p in self.history if (p.label, p.epoch) == key and p.records < estimate.records
        ]
        points = points[:: -(-len(points) // _HISTORY_POINTS) or 1]
        return [*points, HistoryPoint.of(estimate, 0.0, *key)] if estimate.records else []

    def against_records(self, name: str) -> tuple[Reals, Tube]:
        """Return the numbers of records, and the tube at the cursor after each."""
        return self._series(self.past, name)

    def frozen_against_records(self, name: str) -> tuple[Reals, Tube]:
        """Return the same for the frozen config, as far as the run has come."""
        key = (self.label, self.status.epoch)
        own = (point for point in self.frozen if (point.label, point.epoch) == key)
        return self._series([p for p in own if p.records <= self.estimate.records], name)

    def _series(self, points: Sequence[HistoryPoint], name: str) -> tuple[Reals, Tube]:
        tubes = [point.tubes[self.position(name), :, self.cursor] for point in points]
        records = np.array([point.records for point in points], dtype=float)
        return records, Tube(*np.array(tubes).reshape(len(tubes), len(Tube._fields)).T)
