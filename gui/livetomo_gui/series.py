"""The estimates that can be compared: each label and epoch of each run. No Qt here."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from livetomo.client.status import Status
from livetomo.core.arrays import Reals
from livetomo.core.errors import printable
from livetomo.results.estimate import Estimate
from livetomo.results.tube import Tube
from livetomo.runs.history import HistoryPoint


class Series(NamedTuple):
    name: str
    records: int
    tubes: dict[str, Tube]
    x: Reals  # start times in seconds, or swept values
    axis: str  # "time", "sample", or the swept parameter with its unit
    level: float
    is_doubted: bool  # an alarm stands against it


def series_of(runs: Sequence[tuple[Status, Sequence[HistoryPoint]]]) -> list[Series]:
    names = [Path(status.folder).name for status, _ in runs]
    if len(set(names)) < len(names):
        names = [status.folder for status, _ in runs]
    names = [
        n + (" (simulated)" if s.estimate.simulated else "")
        for n, (s, _) in zip(names, runs, strict=True)
    ]
    return [
        series
        for name, (status, history) in zip(names, runs, strict=True)
        for series in _of_run(name * (len(runs) > 1), status, history)
    ]


def left_out(status: Status) -> str:
    """Say what a run holds that is no series, if anything."""
    estimate = status.estimate
    name = printable(Path(status.folder).name)
    if estimate.sweep and len(estimate.sweep.axes) > 1 and not estimate.process:
        return f"{name} is left out: a sweep of several parameters is no curve."
    if status.epoch and (estimate.sweep or estimate.process):
        return f"Only the last epoch of {name} is shown. `livetomo fit --epoch` gives the others."
    return ""


def _of_run(run: str, status: Status, history: Sequence[HistoryPoint]) -> list[Series]:
    whole, found = status.estimate, []
    clock = "time" if whole.has_clock else "sample"
    ends = {(point.epoch, point.label): point for point in history if point.epoch < status.epoch}
    labelled = {epoch for epoch, label in ends if label}

    def named(epoch: int, label: str) -> str:
        parts = [run, label, f"epoch {epoch}" if ends else ""]
        return printable(", ".join(filter(None, parts)) or Path(status.folder).name)

    for (epoch, label), point in ends.items():
        if not (whole.sweep or whole.process) and (label or epoch not in labelled):
            tubes = dict(zip(whole.observables, (Tube(*t) for t in point.tubes), strict=True))
            found.append(
                Series(
                    named(epoch, label),
                    point.records,
                    tubes,
                    whole.times,
                    clock,
                    whole.level,
                    False,
                )
            )
    parts: dict[str, Estimate] = {} if whole.process else dict(whole.labels)
    for label, part in (parts or {"": whole}).items():
        tubes = dict((part.process or part).observables)
        x = part.times
        axis = clock
        if part.sweep:
            (axis, x), *others = part.sweep.axes.items()
            tubes = {} if others else dict(part.sweep.observables)  # a map is no curve
            axis = f"{axis} ({unit})" if (unit := part.sweep.units[axis]) else f"{axis} "
        if part.records and tubes:
            is_doubted = bool(whole.alarms_about(label))
            found.append(
                Series(
                    named(status.epoch, label), part.records, tubes, x, axis, part.level, is_doubted
                )
            )
    return found
