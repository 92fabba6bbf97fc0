"""Statistics of a record whose mean the model predicts, linearly in the state.

Each *feature* (a sample's mean, its square, a product of neighbours, how often an outcome comes)
is summed over *spans* of time, short and long. The last span is the whole record.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from livetomo.arrays import Array, Reals
from livetomo.checks.kernels import count_outcomes, sum_fringes, sum_moments
from livetomo.language.units import format_time
from livetomo.models.maps import CountMaps, OutcomeMaps, SignalMaps
from livetomo.models.model import Model
from livetomo.simd.memory import aligned_empty

_MAX_KINDS = 6  # of outcome; the others share the last


class Group(NamedTuple):
    """Records whose statistics have one prediction."""

    steps: int
    rotation: int = 0
    phase: float = 0.0


class Probes(ABC):
    names: list[str]  # of the features

    def __init__(self, model: Model, start_steps: Sequence[int]) -> None:
        assert model.maps is not None
        self._model, self._maps, self._starts = model, model.maps, np.array(start_steps)
        self._read = model.timeline.read
        steps = len(model.timeline)
        read = np.flatnonzero(self._read & (np.arange(steps) >= start_steps[0]))
        count = max(1, min(len(read), int(np.clip(len(read) // 4, 12, 32))))
        self._blocks = np.full(steps, -1, dtype=np.int64)
        self._blocks[read] = np.arange(len(read)) * count // max(len(read), 1)
        spans = [(b, min(b + width, count)) for width in (1, 4) for b in range(0, count, width)]
        spans = [span for span in dict.fromkeys(spans) if span != (0, count)]
        self.spans = np.array([*spans, (0, count)], dtype=np.int64)
        self._in_span = (self.spans[:, :1] <= self._blocks) & (self._blocks < self.spans[:, 1:])
        # (start times, spans): a span tests the model from a start time on if it lies after it.
        self.applies = self._in_span.argmax(axis=1) >= self._starts[:, None]
        self._edges = np.searchsorted(np.maximum.accumulate(self._blocks), np.arange(count + 1))
        self._operators: dict[tuple[int, float], Reals] = {}

    def values(self, data: Array) -> Reals:
        """Return (features, blocks, n) from the filter's data."""
        values = aligned_empty(len(self.names), len(self._edges) - 1, data.shape[2])
        self._fill(data, values)
        return values

    def reads(self, group: Group) -> Reals:
        """Return how many steps each span reads."""
        return np.asarray(self._in_span[:, : group.steps].sum(axis=1), dtype=float)

    def operators(self, group: Group) -> Reals:
        """Return (start times, features, spans, D): the means are these times the state."""
        key = group.steps, group.phase
        if key not in self._operators:
            rows, size = self._rows(group), self._model.basis.size
            operators = np.zeros((len(self._starts), len(self.names), len(self.spans), size))
            later, slots = operators[0].copy(), {step: k for k, step in enumerate(self._starts)}
            for step in reversed(range(self._starts[0], group.steps)):
                later = (later.reshape(-1, size) @ self._maps.unread(step)).reshape(later.shape)
                later[:, self._in_span[:, step]] += rows[step][:, None]
                if step in slots:
                    operators[slots[step]] = later
            self._operators[key] = operators
        operators = self._operators[key]
        if self._model.rotations:
            return operators @ list(self._model.rotations.values())[group.rotation]
        return operators

    def describe(self, feature: int, span: int) -> str:
        timeline, inside = self._model.timeline, np.flatnonzero(self._in_span[span])
        begin, end = timeline.times[inside[0]], (timeline.times + timeline.durations)[inside[-1]]
        first, last = (format_time(time, timeline.has_clock) for time in (begin, end))
        return f"{self.names[feature]} from {first} to {last}"

    def _pairs(self, first: Reals, second: Reals, steps: int) -> Reals:
        """Return rows (steps, D) for a map at each step followed by another at the next.

        Both are given by stage, as (stages, D, D).
        """
        schedule = self._maps.schedule[:steps]  # type: ignore[union-attr]
        stages, which = np.unique([schedule[:-1], schedule[1:]], axis=1, return_inverse=True)
        after = (self._model.basis.identity @ second)[stages[1]]
        rows = np.array([row @ first[s] for row, s in zip(after, stages[0], strict=True)])
        rows = rows.reshape(-1, len(first[0]))[which.ravel()] * self._read[1:steps, None]
        return np.pad(rows, [(0, 1), (0, 0)])

    @abstractmethod
    def _fill(self, data: Array, values: Reals) -> None: ...

    @abstractmethod
    def _rows(self, group: Group) -> Reals:
        """Return (steps, features, D): each step's mean, given the state as it begins."""


class SignalProbes(Probes):
    """For C channels: C means, C squares, C products of neighbours, then products of channels."""

    def __init__(self, model: Model, maps: SignalMaps, start_steps: Sequence[int]) -> None:
        super().__init__(model, start_steps)
        self._signal = maps
        self.channels = count = maps.orders.shape[1]
        self.channel_names = {1: ["the signal"], 2: ["I", "Q"]}.get(
            count, [f"channel {c}" for c in range(count)]
        )
        names, self._crossed = self.channel_names, list(combinations(range(count), 2))
        kinds = "the mean of", "the variance of", "the correlation of neighbours in"
        self.names = [f"{kind} {name}" for kind, name in product(kinds, names)]
        self.names += [f"the correlation of {names[a]} with {names[b]}" for a, b in self._crossed]

    def least_variance(self, seen: Reals, predicted: Reals, reads: Reals) -> Reals:
        """Return the spread that the noise alone gives to sums (groups, features, spans).

        A few records may by chance have far less, and a small excess would then seem a large one.
        """
        squares = slice(self.channels, 2 * self.channels)
        if seen[:, squares, -1].sum() < predicted[:, squares, -1].sum() / 4:
            return np.zeros_like(seen)  # the gain is far off, so the model's noise is no guide
        least = np.repeat(reads[:, None], seen.shape[1], axis=1)
        # Unit noise about a mean m gives its square the mean 1 + m^2 and the variance 2 + 4 m^2.
        least[:, squares] = 4 * predicted[:, squares] - 2 * least[:, squares]
        return least

    def _fill(self, data: Array, values: Reals) -> None:
        sum_moments(data, self._edges, values)

    def _rows(self, group: Group) -> Reals:
        maps, channels = self._signal, range(self.channels)
        identity, schedule = self._model.basis.identity, maps.schedule[: group.steps]
        rows = [(identity @ maps.term(c))[schedule] for c in channels]
        rows += [identity + 2**0.5 * (identity @ maps.term(c, c))[schedule] for c in channels]
        rows += [self._pairs(maps.term(c), maps.term(c), group.steps) for c in channels]
        rows += [(identity @ maps.term(a, b))[schedule] for a, b in self._crossed]
        return np.stack(rows, axis=1)


class OutcomeProbes(Probes):
    def __init__(self, model: Model, maps: OutcomeMaps, start_steps: Sequence[int]) -> None:
        super().__init__(model, start_steps)
        outcomes = maps.matrices.shape[1]
        self._kinds = kinds = min(outcomes, _MAX_KINDS)
        self._classes = np.append(np.minimum(np.arange(outcomes), kinds - 1), -1)
        self._matrices = [
            maps.matrices[:, self._classes[:-1] == k].sum(axis=1) for k in range(kinds)
        ]
        self._schedule = maps.schedule
        names = [
            *map(str, range(kinds - 1)),
            f"{kinds - 1}{' or more' if outcomes > kinds else ''}",
        ]
        self.names = [f"the share of outcome {name}" for name in names]
        self.names += [
            f"the share of outcome {a} followed by {b}" for a, b in product(names, names)
        ]

    def _fill(self, data: Array, values: Reals) -> None:
        values.fill(0)
        count_outcomes(data, self._classes, self._kinds, self._blocks, values)

    def _rows(self, group: Group) -> Reals:
        identity, schedule = self._model.basis.identity, self._schedule[: group.steps]
        rows = [(identity @ matrices)[schedule] for matrices in self._matrices]
        rows += [self._pairs(a, b, group.steps) for a, b in product(self._matrices, repeat=2)]
        return np.stack(rows, axis=1)


class CountProbes(Probes):
    """The number of meters, and the difference of their outcomes against the phase."""

    def __init__(self, model: Model, maps: CountMaps, start_steps: Sequence[int]) -> None:
        super().__init__(model, start_steps)
        self._counts = maps
        self.names = ["the number of atoms", "the atoms' excess in g"]
        self.names += ["the cosine of the Ramsey fringe", "the sine of the Ramsey fringe"]
        if model.measurement.record_shape[1] > 2:  # phases in the record may depend on the record
            del self.names[1:]
        self._waves = _waves(maps.phases)[:, : len(self.names) - 1].copy()

    def _fill(self, data: Array, values: Reals) -> None:
        sum_fringes(data, self._waves, self._edges, values)

    def _rows(self, group: Group) -> Reals:
        maps = self._counts
        excess = 2 * _waves(maps.phases + group.phase) @ maps.fringe.T - 1
        rows = [np.ones_like(excess)[:, None], self._waves[:, :, None] * excess[:, None]]
        return maps.mean_count * np.concatenate(rows, axis=1)


def _waves(phases: Reals) -> Reals:
    return np.stack([np.ones_like(phases), np.cos(phases), np.sin(phases)], axis=1)


def probes_for(model: Model, start_steps: Sequence[int]) -> Probes | None:
    """Return None if the model reads no samples."""
    maps = model.maps
    if maps is None or model.reads_only_final or not model.timeline.read[start_steps[0] :].any():
        return None
    if isinstance(maps, SignalMaps):
        return SignalProbes(model, maps, start_steps)
    if isinstance(maps, OutcomeMaps):
        return OutcomeProbes(model, maps, start_steps)
    return CountProbes(model, maps, start_steps)
