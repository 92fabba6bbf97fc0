"""Statistics of a record whose mean the model predicts, linearly in the state.

Each *feature* (a sample's mean, its square, a product of neighbours, how often an outcome comes)
is summed over *spans* of time, short and long. The last span is the whole record.
"""

from abc import abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np

from livetomo._kernels.memory import aligned_empty
from livetomo.core.arrays import Array, Flags, Integers, Reals
from livetomo.core.batch import Batch
from livetomo.core.units import format_time
from livetomo.measurement.filtered import Filtered
from livetomo.measurement.kernels import tally
from livetomo.measurement.measurement import Measurement
from livetomo.measurement.statistics import Group, Measured, Statistics, Tally


class StretchStatistics(Statistics):
    names: list[str]  # of the features

    def __init__(self, measurement: Measurement, start_steps: Sequence[int]) -> None:
        self._measurement = measurement
        self._starts = np.array(start_steps)
        self._read = measurement.timeline.read
        steps = len(measurement.timeline)
        read = np.flatnonzero(self._read & (np.arange(steps) >= start_steps[0]))
        count = max(1, min(len(read), int(np.clip(len(read) // 4, 12, 32))))
        self._blocks = np.full(steps, -1, dtype=np.int64)
        self._blocks[read] = np.arange(len(read)) * count // max(len(read), 1)
        spans = [(b, min(b + width, count)) for width in (1, 4) for b in range(0, count, width)]
        spans = [span for span in dict.fromkeys(spans) if span != (0, count)]
        self.spans = np.array([*spans, (0, count)], dtype=np.int64)
        self._in_span = (self.spans[:, :1] <= self._blocks) & (self._blocks < self.spans[:, 1:])
        self._edges = np.searchsorted(np.maximum.accumulate(self._blocks), np.arange(count + 1))
        self._operators: dict[tuple[int, float], Reals] = {}

    def measure(self, filtered: Filtered) -> list[Measured]:
        measured = []
        for rows, data, is_outlier in filtered.seen:
            if len(data):
                values = aligned_empty(len(self.names), len(self._edges) - 1, len(rows))
                self._fill(data, values)
                measured.append(Measured(rows, data, is_outlier, values))
        return measured

    def tallies(
        self, batch: Batch, measured: list[Measured], chosen: Flags
    ) -> Iterator[tuple[Group, bool, Tally]]:
        for rows, data, is_outlier, values in measured:
            for group, inside in self.groups(batch, rows, len(data), chosen[rows]):
                for are_outliers in (False, True) if is_outlier.any() else (False,):
                    if (mask := inside & (is_outlier == are_outliers)).any():
                        sums, squares = np.zeros((2, len(values), len(self.spans)))
                        tally(values, self.spans, mask, sums, squares)
                        yield group, are_outliers, Tally(sums, squares, int(mask.sum()))

    def applies(self) -> Flags:
        return np.asarray(self._in_span.argmax(axis=1) >= self._starts[:, None])

    def reads(self, group: Group) -> Reals:
        return np.asarray(self._in_span[:, : group.steps].sum(axis=1), dtype=float)

    def operators(self, group: Group, tally: Tally) -> Reals:
        key = group.steps, group.phase
        if key not in self._operators:
            rows = self._rows(group)
            size = self._measurement.basis.size
            operators = np.zeros((len(self._starts), len(self.names), len(self.spans), size))
            later = operators[0].copy()
            slots = {step: k for k, step in enumerate(self._starts)}
            for step in reversed(range(self._starts[0], group.steps)):
                later = (later.reshape(-1, size) @ self._measurement.unread(step)).reshape(
                    later.shape
                )
                later[:, self._in_span[:, step]] += rows[step][:, None]
                if step in slots:
                    operators[slots[step]] = later
            self._operators[key] = operators
        return tally.records * self._operators[key]

    def describe(self, feature: int, span: int) -> str:
        timeline = self._measurement.timeline
        inside = np.flatnonzero(self._in_span[span])
        begin = timeline.times[inside[0]]
        end = (timeline.times + timeline.durations)[inside[-1]]
        first, last = (format_time(time, timeline.has_clock) for time in (begin, end))
        return f"{self.names[feature]} from {first} to {last}"

    def _pairs(self, first: Reals, second: Reals, schedule: Integers) -> Reals:
        """Return rows (steps, D) for a map at each step followed by another at the next.

        Both are given by stage, as (stages, D, D).
        """
        stages, which = np.unique([schedule[:-1], schedule[1:]], axis=1, return_inverse=True)
        after = (self._measurement.basis.identity @ second)[stages[1]]
        rows = np.array([row @ first[s] for row, s in zip(after, stages[0], strict=True)])
        rows = rows.reshape(-1, len(first[0]))[which.ravel()] * self._read[1 : len(schedule), None]
        return np.pad(rows, [(0, 1), (0, 0)])

    @abstractmethod
    def _fill(self, data: Array, values: Reals) -> None:
        """Fill (features, blocks, n) from the filter's data."""

    @abstractmethod
    def _rows(self, group: Group) -> Reals:
        """Return (steps, features, D): each step's mean, given the state as it begins."""
