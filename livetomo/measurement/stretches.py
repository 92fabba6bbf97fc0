"""Statistics of a record whose mean the model predicts, linearly in the state.

Each *feature* (a sample's mean, its square, a product of neighbours, how often an outcome comes)
is summed over *spans* of time, short and long. The last span is the whole record.

A final measurement adds its correlation with the record, and then its own features.
"""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from livetomo._kernels.memory import aligned_empty
from livetomo.core.arrays import Array, Flags, Integers, Reals
from livetomo.core.batch import Batch
from livetomo.core.units import format_time
from livetomo.measurement.filtered import Filtered
from livetomo.measurement.kernels import tally
from livetomo.measurement.sequential.measurement import Sequential
from livetomo.measurement.statistics import Group, Measured, Statistics, Tally


class StretchStatistics(Statistics):
    names: list[str]  # of the record's own features
    linear: int  # how many of the first are sums over single steps

    def __init__(self, measurement: Sequential, start_steps: Sequence[int]) -> None:
        self._measurement = measurement
        self._final = measurement.final_measurement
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
        self._operators: dict[Group, Reals] = {}

    def measure(self, filtered: Filtered) -> list[Measured]:
        measured = []
        own = len(self.names)
        correlated = self._final.correlated if self._final else 0
        for rows, data, is_outlier, reading in filtered.seen:
            if not len(data):
                continue
            count = own + self.linear * correlated
            values = aligned_empty(count, len(self._edges) - 1, len(rows))
            self._fill(data, values[:own])
            of_final = None
            if self._final and reading:
                of_final = self._final.features(reading)
                for k, (a, b) in enumerate(product(range(self.linear), range(correlated))):
                    np.multiply(values[a], of_final[b], out=values[own + k])
            measured.append(Measured(rows, data, is_outlier, values, of_final))
        return measured

    def tallies(
        self, batch: Batch, measured: list[Measured], chosen: Flags
    ) -> Iterator[tuple[Group, bool, Tally]]:
        for rows, data, is_outlier, values, of_final in measured:
            for group, inside in self.groups(batch, rows, len(data), chosen[rows]):
                for are_outliers in (False, True) if is_outlier.any() else (False,):
                    if (mask := inside & (is_outlier == are_outliers)).any():
                        yield group, are_outliers, self._tally(group, values, of_final, mask)

    def _tally(self, group: Group, values: Reals, of_final: Reals | None, mask: Flags) -> Tally:
        sums, squares = np.zeros((2, len(values), len(self.spans)))
        tally(values, self.spans, mask, sums, squares)
        if of_final is not None:
            numbers = of_final.compress(mask, axis=1)
            is_last = self._last_spans(group)
            sums = np.vstack([sums, np.outer(numbers.sum(axis=1), is_last)])
            squares = np.vstack([squares, np.outer((numbers**2).sum(axis=1), is_last)])
        return Tally(sums, squares, int(mask.sum()))

    def _last_spans(self, group: Group) -> Flags:
        """Tell which spans hold the last step that is read. The final measurement counts there."""
        block = self._blocks[: group.steps].max()
        return np.asarray((self.spans[:, 0] <= block) & (block < self.spans[:, 1]))

    def applies(self) -> Flags:
        return np.asarray(self._in_span.argmax(axis=1) >= self._starts[:, None])

    def reads(self, group: Group) -> Reals:
        return np.asarray(self._in_span[:, : group.steps].sum(axis=1), dtype=float)

    def operators(self, group: Group, tally: Tally) -> Reals:
        key = group._replace(rotation=0)
        if key not in self._operators:
            self._operators[key] = self._operators_of_one(group)
        return tally.records * self._operators[key]

    def _operators_of_one(self, group: Group) -> Reals:
        size = self._measurement.basis.size
        rows = self._rows(group)[: group.steps]
        at_end = np.zeros((0, size))
        if final := self._final:
            at_end = final.feature_operators @ final.maps[group.final_rotation]
            correlations = self._before(
                group, self._carried_back(at_end[: final.correlated], group)
            )
            rows = np.hstack([rows, correlations.reshape(len(rows), -1, size)])
        summed = rows.shape[1]
        later = np.zeros((summed + len(at_end), len(self.spans), size))
        later[summed:, self._last_spans(group)] = at_end[:, None]
        operators = np.zeros((len(self._starts), *later.shape))
        slots = {step: k for k, step in enumerate(self._starts)}
        for step in reversed(range(self._starts[0], group.steps)):
            later = (later.reshape(-1, size) @ self._measurement.unread(step)).reshape(later.shape)
            later[:summed, self._in_span[:, step]] += rows[step][:, None]
            if step in slots:
                operators[slots[step]] = later
        return operators

    def _carried_back(self, at_end: Reals, group: Group) -> Reals:
        """Return (steps, k, D): operators at the record's end, as seen just after each step."""
        later = [at_end]
        for step in reversed(range(1, group.steps)):
            later.append(later[-1] @ self._measurement.unread(step))
        return np.array(later[::-1])

    def advice_on(self, feature: int) -> str:
        if self._final is None or feature < len(self.names):
            return self.advice
        if feature < len(self.names) + (self.linear + 1) * self._final.correlated:
            return (
                "So the trajectories do not foretell the final readout. Check the efficiency, T1, "
                "the final pulses, and the order of the final readout's levels. `livetomo "
                "calibrate --free` fits a parameter to these same records."
            )
        return "The final readout is not as it was calibrated. Calibrate it again."

    def describe(self, feature: int, span: int) -> str:
        names = self.names
        if final := self._final:
            pairs = product(names[: self.linear], final.feature_names[: final.correlated])
            names = [*names, *(f"the correlation of {b} with {a}" for a, b in pairs)]
            if feature >= len(names):
                return final.feature_names[feature - len(names)]
        timeline = self._measurement.timeline
        inside = np.flatnonzero(self._in_span[span])
        begin = timeline.times[inside[0]]
        end = (timeline.times + timeline.durations)[inside[-1]]
        first, last = (format_time(time, timeline.has_clock) for time in (begin, end))
        return f"{names[feature]} from {first} to {last}"

    def _pairs(self, first: Reals, second: Reals, schedule: Integers) -> Reals:
        """Return rows (steps, D) for a map at each step followed by another at the next.

        Both are given by stage, as (stages, D, D).
        """
        stages, which = np.unique([schedule[:-1], schedule[1:]], axis=1, return_inverse=True)
        after = (self._measurement.basis.identity @ second)[stages[1]]
        rows = np.array([row @ first[s] for row, s in zip(after, stages[0], strict=True)])
        rows = rows.reshape(-1, len(first[0]))[which.ravel()] * self._read[1 : len(schedule), None]
        return np.pad(rows, [(0, 1), (0, 0)])

    def _through(self, maps: Sequence[Reals], schedule: Integers, later: Reals) -> Reals:
        """Return `_before` for one map (stages, D, D) of each linear feature."""
        steps = zip(later, schedule, strict=False)
        return np.array([[after @ each[stage] for each in maps] for after, stage in steps])

    @abstractmethod
    def _before(self, group: Group, later: Reals) -> Reals:
        """Return (steps, linear, k, D): as `_rows`, times each operator just after the step."""

    @abstractmethod
    def _fill(self, data: Array, values: Reals) -> None:
        """Fill (features, blocks, n) from the filter's data."""

    @abstractmethod
    def _rows(self, group: Group) -> Reals:
        """Return (steps, features, D): each step's mean, given the state as it begins."""
