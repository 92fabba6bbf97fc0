"""How the estimate went as records came in."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import h5py
import numpy as np

from livetomo.core.arrays import Reals
from livetomo.results.estimate import Estimate
from livetomo.results.tube import Tube


class HistoryPoint(NamedTuple):
    """One estimate of the past. `label` is empty for the estimate from all records."""

    records: int
    time: float
    label: str
    epoch: int  # how many times a new estimate had been begun
    tubes: Reals  # (observables, the parts of a Tube, start times)

    @classmethod
    def of(cls, estimate: Estimate, time: float, label: str, epoch: int) -> "HistoryPoint":
        return cls(estimate.records, time, label, epoch, np.array([*estimate.observables.values()]))


def write_history(group: h5py.Group, points: Sequence[HistoryPoint], estimate: Estimate) -> None:
    """Write one row for each point. `estimate` gives the names and the start times."""
    group["times"] = estimate.times
    group["records"] = np.array([point.records for point in points], dtype=np.int64)
    group["wall_time"] = np.array([point.time for point in points], dtype=float)
    group["epoch"] = np.array([point.epoch for point in points], dtype=np.int64)
    labels = [point.label.encode("utf-8", "backslashreplace") for point in points]
    group["label"] = np.array(labels, dtype=bytes)
    shape = len(points), len(estimate.observables), len(Tube._fields), len(estimate.times)
    tubes = np.array([point.tubes for point in points], dtype=float).reshape(shape)
    observables = group.create_group("observables", track_order=True)
    for m, name in enumerate(estimate.observables):
        for k, part in enumerate(Tube._fields):
            observables[f"{name}/{part}"] = tubes[:, m, k]


def read_history(group: h5py.Group) -> list[HistoryPoint]:
    """Undo `write_history`."""
    columns: list[Any] = [
        [observable[part][()] for part in Tube._fields]
        for observable in group["observables"].values()
    ]
    return list(
        map(
            HistoryPoint,
            group["records"][()].tolist(),
            group["wall_time"][()].tolist(),
            [label.decode() for label in group["label"][()]],
            group["epoch"][()].tolist(),
            np.array(columns).transpose(2, 0, 1, 3),
        )
    )
