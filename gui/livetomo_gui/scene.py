"""What is to be drawn: one moment of a run, and the operator's choices. No Qt here."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from livetomo.arrays import Reals
from livetomo.config.units import time_unit
from livetomo.engine.plot_data import LabelPlots, RawTraces
from livetomo.engine.status import Status
from livetomo.estimation.estimate import Estimate, Tube
from livetomo.estimation.printing import point_name
from livetomo.runs.history import HistoryPoint

Truth = Mapping[str, Mapping[str, Reals]]

MAX_SHOWN = 4  # observables at once
_HISTORY_POINTS = 80  # drawing costs grow with each point, so a long run is thinned


def default_observables(estimate: Estimate) -> list[str]:
    names = list(estimate.observables)
    return names if len(names) <= MAX_SHOWN else names[:3]


@dataclass(frozen=True)
class Scene:
    status: Status
    history: Sequence[HistoryPoint]
    label: str
    names: Sequence[str]  # of the observables that are shown
    cursor: int  # the index of a start time
    truth: Truth | None = None

    @property
    def estimate(self) -> Estimate:
        return self.status.estimate.labels.get(self.label, self.status.estimate)

    @property
    def details(self) -> LabelPlots:
        return self.status.details.get("labels", {}).get(self.label, {})

    @property
    def raw(self) -> RawTraces:
        return self.status.details.get("raw", {})

    @property
    def level(self) -> str:
        return f"{100 * self.estimate.level:g}%"

    @property
    def subject(self) -> Literal["gate", "sweep", "picture", "single", "curves"]:
        """What the run is about. The last three are states: large, of a qubit, or in time."""
        if self.status.estimate.process:
            return "gate"
        if self.estimate.sweep:
            return "sweep"
        if len(self.estimate.times) > 1:
            return "curves"
        return "picture" if self.estimate.rho.shape[-1] > 2 else "single"

    def headlines(self) -> list[tuple[str, Tube, int, int]]:
        """Return the caption of each value to show large, its tube and index, and its hue."""
        if process := self.status.estimate.process:
            named = enumerate(process.observables.items())
            return [
                (k.replace("_", " ") + self.when(self.cursor), t, self.cursor, hue)
                for hue, (k, t) in named
            ]
        tubes, at, where = self.estimate.observables, self.cursor, self.when(self.cursor)
        if sweep := self.estimate.sweep:
            tubes, at, where = (
                sweep.observables,
                sweep.latest,
                f" at {point_name(sweep, sweep.latest)}",
            )
        return [(name + where, tubes[name], at, self.position(name)) for name in self.names]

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
        is_instant = len(self.estimate.times) == 1 and not self.estimate.times[0]
        return "" if is_instant else f" at {self.describe_time(index)}"

    @cached_property
    def past(self) -> list[HistoryPoint]:
        """This label's history since the last new estimate, ending with the present."""
        estimate, key = self.estimate, (self.label, self.status.epoch)
        points = [
            p for p in self.history if (p.label, p.epoch) == key and p.records < estimate.records
        ]
        points = points[:: -(-len(points) // _HISTORY_POINTS) or 1]
        return [*points, HistoryPoint.of(estimate, 0.0, *key)] if estimate.records else []

    def against_records(self, name: str) -> tuple[Reals, Tube]:
        """Return the numbers of records, and the tube at the cursor after each."""
        tubes = [point.tubes[self.position(name), :, self.cursor] for point in self.past]
        records = np.array([point.records for point in self.past], dtype=float)
        return records, Tube(*np.array(tubes).reshape(len(tubes), len(Tube._fields)).T)
