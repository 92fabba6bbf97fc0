"""Measurements that go on over the samples of a record, one step map after another.

Maps act on the real vectors of `Basis`. Steps that share their maps share a *stage*, and a
*schedule* gives the stage of each step.
"""

import copy
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from livetomo._kernels.memory import aligned_empty
from livetomo.core.arrays import Array, Flags, Integers, Reals, as_indices
from livetomo.core.batch import Batch
from livetomo.core.errors import blaming
from livetomo.filtering.binning import for_kernel, load_whole_numbers
from livetomo.filtering.compiled.steps import StepMaps
from livetomo.measurement.filtered import CheckInput, Filtered, Followed
from livetomo.measurement.measurement import Measurement, refuse_signal
from livetomo.measurement.readout import ReadoutTable
from livetomo.measurement.sampler import choose
from livetomo.measurement.signal import SignalTable
from livetomo.measurement.statistics import Statistics
from livetomo.measurement.timeline import Timeline


class Loaded(NamedTuple):
    """Records of one length, ready for the backward pass."""

    data: Array  # (steps, channels, n)
    kernel: Callable[..., None]  # `filter_backward`, for these step maps
    step_maps: StepMaps
    is_valid: Flags
    is_outlier: Flags | None = None


class Sequential(Measurement):
    """A measurement in steps, with pauses, short records and a final projection."""

    dt: float | None
    start = 0.0  # the time at which the trajectory begins
    final: Reals | None = None  # (outcomes, D): the effects of a measurement at the record's end
    step_maps: StepMaps  # as `_load` gives them most of the time
    _readout: ReadoutTable
    _disturbances: Mapping[int, Reals] = {}

    def with_readout(self, readout: ReadoutTable, signal: SignalTable | None) -> Self:
        if readout.herald:
            raise ValueError('readout cannot have herald: that is for the kind "learned".')
        whole = copy.copy(self)
        whole._readout = readout
        clock = self.record_shape[0], self.dt, self.start
        with blaming("readout"):
            whole.final = readout.final_effects(self.basis)
            timeline = readout.timeline(*clock)
        whole.ignored_samples = [slice(each.start, each.stop) for each in readout.ignore]
        whole.variable_length = readout.variable_length
        whole.required_settings += (
            ("final",) if whole.final is not None and whole.has_samples else ()
        )
        whole.optional_settings += ("length",) if readout.variable_length else ()
        if whole.final is not None and len(whole.final) == 2 and not whole.has_samples:
            whole.bit_shape = ()
        whole._take_signal(signal)
        with blaming("model"):
            whole._follow(timeline)
        return whole

    def _take_signal(self, signal: SignalTable | None) -> None:
        refuse_signal(signal)

    @abstractmethod
    def _follow(self, timeline: Timeline) -> None:
        """Take these steps as the `timeline`, and work out their maps."""

    def _check_whole_steps(self, timeline: Timeline) -> None:
        """Refuse bins and fractional pauses, which a discrete measurement cannot have."""
        if (timeline.widths > 1).any():
            raise ValueError("has discrete outcomes, which cannot be summed. Remove readout.bin.")
        if not np.allclose(timeline.durations, self.dt or 1.0, rtol=1e-3, atol=0):
            raise ValueError("is discrete, so each of readout.pauses must be a multiple of dt.")

    @property
    def has_samples(self) -> bool:
        """If not, no channel is read, and a record is the final outcome alone."""
        return 0 not in self.record_shape

    @property
    def stored_axes(self) -> dict[str, int]:
        return dict(zip("sc", self.record_shape, strict=False)) if self.has_samples else {}

    @property
    def sample_time(self) -> float | None:
        return self.dt and self.dt * self.record_shape[0] / self.stored_axes.get("s", 1)

    @property
    def stored_shape(self) -> tuple[int, ...]:
        return tuple(self.stored_axes.values())

    def arrange(self, records: Array, settings: dict[str, Array]) -> Array:
        if self.has_samples:
            return records
        settings["final"] = records
        return np.empty((len(records), *self.record_shape))

    # From records to effects.

    @property
    def tables(self) -> StepMaps:
        """The `step_maps`, under the name that release 0.2 gave them."""
        return self.step_maps

    @property
    def cost(self) -> int:
        return len(self.step_maps.entries) * len(self.step_maps.schedule)

    @property
    def _final_support(self) -> Flags:
        return np.asarray(
            self.basis.identity != 0 if self.final is None else self.final.any(axis=0)
        )

    @property
    def _read_widths(self) -> Integers:
        return self.timeline.widths * self.timeline.read

    @abstractmethod
    def _load(self, records: Array, settings: Mapping[str, Array], steps: int) -> Loaded: ...

    @abstractmethod
    def _log_factors(self, data: Array, first_step: int) -> Reals:
        """Return the log of the factors of each record's probability that the maps leave out."""

    def _mend(self, effects: Reals, usable: Flags) -> None:
        """Make up, in place, for what is approximate in the maps."""

    def _whole_numbers(
        self, records: Array, shape: tuple[int, int], stop: int, unread: int, dtype: type
    ) -> tuple[Array, Flags]:
        data: Array = np.empty((*shape, len(records)), dtype)
        is_valid = np.ones(len(records), dtype=bool)
        numbers = for_kernel(records, np.uint8, np.float64)
        load_whole_numbers(
            numbers,
            self.timeline.first,
            self._read_widths,
            records.shape[2],
            stop,
            unread,
            data,
            is_valid,
        )
        return data, is_valid

    def backward(self, batch: Batch, starts: Integers, with_factors: bool) -> Filtered:
        count, samples = batch.records.shape[:2]
        if "length" not in batch.settings:
            return self._backward(batch, samples, starts, with_factors)
        lengths, usable = as_indices(batch.settings["length"], samples + 1)
        effects = np.empty((len(starts), self.basis.size, count))
        log_factors = np.zeros(count)
        spiked = np.zeros(count, dtype=bool)
        seen = []
        for length in np.unique(lengths):
            rows = np.flatnonzero(lengths == length)
            part = self._backward(batch[rows], length, starts, with_factors)
            effects[..., rows] = part.effects
            log_factors[rows] = part.log_factors
            usable[rows] &= part.usable
            spiked[rows] = part.spiked
            seen.append(part.seen[0]._replace(rows=rows))
        return Filtered(effects, np.ones(count), usable, log_factors, seen, spiked=spiked)

    def _backward(
        self, batch: Batch, samples: int, starts: Integers, with_factors: bool
    ) -> Filtered:
        basis = self.basis
        count = len(batch)
        steps = self.timeline.steps_within(samples)
        data, kernel, step_maps, usable, is_outlier = self._load(
            batch.records, batch.settings, steps
        )
        final = np.repeat(basis.identity[:, None], count, axis=1)
        if self.final is not None:
            outcomes, is_known = as_indices(batch.settings["final"], len(self.final))
            final = np.ascontiguousarray(self.final[outcomes].T)
            usable = usable & is_known
        effects = aligned_empty(len(starts), basis.size, count)
        log_factors = np.zeros(count)
        reached = int(np.searchsorted(starts, steps))
        # After its end a record says nothing.
        effects[reached:] = (basis.identity / basis.dimension)[:, None]
        if reached:
            log_traces = log_factors if with_factors else log_factors[:0]
            kernel(data, step_maps, final, starts[:reached], basis.dimension, effects, log_traces)
            if with_factors:
                log_factors += self._log_factors(data, starts[0])
        self._mend(effects, usable)
        is_outlier = np.zeros(count, dtype=bool) if is_outlier is None else is_outlier
        seen = CheckInput(np.arange(count), data, is_outlier)
        return Filtered(effects, np.ones(count), usable, log_factors, [seen], spiked=is_outlier)

    def follow(self, batch: Batch, states: Reals) -> Followed:
        timeline = self.timeline
        identity = self.basis.identity
        count = len(batch)
        samples = batch.records.shape[1]
        lengths, usable = as_indices(
            batch.settings.get("length", np.full(count, samples)), samples + 1
        )
        ends = np.searchsorted(timeline.first + timeline.widths, lengths, side="right")
        maps = np.array(
            [np.tile(self.unread(step), (count, 1, 1)) for step in range(len(timeline))]
        )
        for length in np.unique(lengths).tolist():
            rows = np.flatnonzero(lengths == length)
            steps = timeline.steps_within(length)
            if steps:
                maps[:steps, rows], is_usable = self._with_all_coherences._step_maps(
                    batch[rows], steps
                )
                usable[rows] &= is_usable
        last = np.tile(identity, (count, 1))
        if self.final is not None:
            outcomes, is_known = as_indices(batch.settings["final"], len(self.final))
            last = self.final[outcomes]
            usable = usable & is_known
        filtered = [np.where(usable[:, None], states, np.nan)]
        for each in maps:
            state = np.einsum("nij,nj->ni", each, filtered[-1])
            filtered.append(state / (state @ identity)[:, None])
        effects = [np.where((ends == len(maps))[:, None], last, identity)]
        for step in reversed(range(len(maps))):
            effect = np.where(
                (ends == step)[:, None], last, np.einsum("nij,ni->nj", maps[step], effects[-1])
            )
            effects.append(effect / (effect @ identity)[:, None])
        times = np.append(timeline.times, timeline.times[-1] + timeline.durations[-1])
        return Followed(times, np.stack(filtered, axis=1), np.stack(effects[::-1], axis=1))

    @cached_property
    def _with_all_coherences(self) -> Self:
        """Its step maps keep also the parts of a state that no record could show."""
        twin = copy.copy(self)
        # Effects that span all others.
        twin.final = self.basis.identity + np.eye(self.basis.size) / 2
        twin._renew_step_maps()
        return twin

    def _renew_step_maps(self) -> None:
        self._follow(self.timeline)

    def _step_maps(self, batch: Batch, steps: int) -> tuple[Reals, Flags]:
        """Return each step's map (steps, n, D, D), from what its adjoint makes of D effects."""
        data, kernel, step_maps, usable, _ = self._load(batch.records, batch.settings, steps)
        assert self.final is not None
        size = self.basis.size
        count = len(batch)
        first = np.zeros(1, dtype=np.int64)
        probes = np.repeat(self.final.T, count, axis=1)
        images = np.empty((steps, size, size, count))
        for step in range(steps):
            effects = aligned_empty(1, size, size * count)
            logs = np.zeros(size * count)
            one = step_maps._replace(schedule=step_maps.schedule[step : step + 1])
            kernel(
                np.tile(data[step : step + 1], size),
                one,
                probes,
                first,
                self.basis.dimension,
                effects,
                logs,
            )
            scales = logs.reshape(size, count)
            images[step] = effects.reshape(size, size, count) * np.exp(scales - scales.max(axis=0))
        return np.einsum("ik,tjkn->tnij", np.linalg.inv(self.final), images), usable

    def examples(self, settings: dict[str, Array], count: int) -> list[Array]:
        return [np.zeros((count, *self.stored_shape), dtype) for dtype in (np.uint8, np.float64)]

    def statistics(self, start_steps: Sequence[int]) -> Statistics | None:
        reads_any = self.has_samples and self.timeline.read[start_steps[0] :].any()
        return self._statistics(start_steps) if reads_any else None

    @abstractmethod
    def _statistics(self, start_steps: Sequence[int]) -> Statistics: ...

    # From states to records.

    @property
    def sampled_timeline(self) -> Timeline:
        """The steps that the apparatus goes through: nothing is binned or ignored."""
        return self._readout.timeline(self.record_shape[0], self.dt, self.start, as_sampled=True)

    def apparatus(self, disturbances: Mapping[int, Reals]) -> Self:
        twin = copy.copy(self)
        twin._disturbances = disturbances
        if not self.timeline.is_plain:
            twin._follow(self.sampled_timeline)
        return twin

    @abstractmethod
    def _buffer(self, rng: np.random.Generator, count: int, settings: Mapping[str, Array]) -> Array:
        """Return room for what is drawn, as (n, steps, channels)."""

    @abstractmethod
    def _forward(
        self, rng: np.random.Generator, states: Reals, first: int, stop: int, buffer: Array
    ) -> None:
        """Draw the steps first:stop from their exact law, and advance `states` in place."""

    @abstractmethod
    def _records(self, rng: np.random.Generator, buffer: Array, taken: Flags) -> Array:
        """Return the steps that are `taken`, as the apparatus would send them."""

    def simulate(
        self, rng: np.random.Generator, states: Reals, settings: dict[str, Array]
    ) -> Array:
        timeline = self.timeline
        ends = np.full(len(states), len(timeline))
        if "length" in settings:
            ends = np.array([timeline.steps_within(length) for length in settings["length"]])
        buffer = self._buffer(rng, len(states), settings)
        last = states.copy()
        edges = sorted({0, *self._disturbances, *ends.tolist(), len(timeline)})
        for first, stop in pairwise(edges):
            if first in self._disturbances:
                states = states @ self._disturbances[first].T
            self._forward(rng, states, first, stop, buffer)
            last[ends == stop] = states[ends == stop]
        if self.final is not None:
            outcomes = choose(rng, last @ self.final.T).astype(np.uint16)
            if not self.has_samples:
                return outcomes
            settings["final"] = outcomes
        return self._records(rng, buffer, timeline.widths > 0)
