"""Measurements that go on over the samples of a record, one step map after another.

Maps act on the real vectors of `Basis`. Steps that share their maps share a *stage*, and a
*schedule* gives the stage of each step.
"""

import copy
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from livetomo._kernels.memory import aligned_empty
from livetomo.core.arrays import Array, Flags, Integers, Reals, as_indices
from livetomo.core.batch import Batch
from livetomo.core.errors import blaming
from livetomo.filtering.binning import for_kernel, load_whole_numbers
from livetomo.filtering.compiled.steps import StepMaps
from livetomo.measurement.filtered import CheckInput, Filtered, FinalReading, Followed, Predictions
from livetomo.measurement.final import (
    FINAL,
    FINAL_ROTATION,
    FinalMeasurement,
    FinalOutcomes,
    final_measurement,
)
from livetomo.measurement.measurement import Measurement, refuse_signal
from livetomo.measurement.parameters import ParameterVector
from livetomo.measurement.pulses import meanings
from livetomo.measurement.readout import ReadoutTable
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
    final_measurement: FinalMeasurement | None = None
    step_maps: StepMaps  # as `_load` gives them most of the time
    _readout: ReadoutTable
    _keeps_all_coherences = False
    _disturbances: Mapping[int, Reals] = {}

    def with_readout(self, readout: ReadoutTable, signal: SignalTable | None) -> Self:
        if readout.herald:
            raise ValueError(
                'readout cannot have herald: that is for "learned", "qubits" and "wigner".'
            )
        whole = copy.copy(self)
        whole._readout = readout
        clock = self.record_shape[0], self.dt, self.start
        with blaming("readout"):
            whole.final_measurement = final_measurement(readout, self.basis)
            timeline = readout.timeline(*clock)
        whole.ignored_samples = [slice(each.start, each.stop) for each in readout.ignore]
        whole.variable_length = readout.variable_length
        whole.optional_settings += ("length",) if readout.variable_length else ()
        whole._take_signal(signal)
        whole._take_final()
        with blaming("model"):
            whole._follow(timeline)
        return whole

    def pulse_meanings(self) -> list[str]:
        rotations = self.final_measurement.rotations if self.final_measurement else {}
        return meanings("After the final rotation", rotations, self.pulse_levels)

    def _take_final(self) -> None:
        if (final := self.final_measurement) is None:
            return
        self.checks_learnt_errors = final.is_analog
        if final.rotations:
            self.required_settings += (FINAL_ROTATION,)
            self.setting_choices = {**self.setting_choices, FINAL_ROTATION: tuple(final.rotations)}
        if self.has_samples:
            self.required_settings += (FINAL,)
        elif final.is_analog:
            self.takes_iq = bool(final.value_shape)
        elif len(final.effects) == 2:
            self.bit_shape = ()

    @property
    def final(self) -> Reals | None:
        """The effects (outcomes, D) of the final measurement, after any pulse."""
        return self.final_measurement.effects if self.final_measurement else None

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
        if self.has_samples:
            return dict(zip("sc", self.record_shape, strict=False))
        final = self.final_measurement
        return {"c": 2} if final and final.value_shape else {}

    @property
    def sample_time(self) -> float | None:
        return self.dt and self.dt * self.record_shape[0] / self.stored_axes.get("s", 1)

    @property
    def stored_shape(self) -> tuple[int, ...]:
        return tuple(self.stored_axes.values())

    def arrange(self, records: Array, settings: dict[str, Array]) -> Array:
        if self.has_samples:
            return records
        settings[FINAL] = records if records.ndim == 1 else records[:, 0] + 1j * records[:, 1]
        return np.empty((len(records), *self.record_shape))

    def faults(self, batch: Batch) -> dict[str, Flags]:
        if self.final_measurement is None or FINAL not in batch.settings:
            return {}
        return self.final_measurement.faults(batch.settings[FINAL])

    def _final_values(self) -> list[Any]:
        """Return the final measurement's part of the `defining_values`."""
        return self.final_measurement.defining_values() if self.final_measurement else []

    def learnt_parameters(self) -> ParameterVector:
        own = super().learnt_parameters()
        final = self.final_measurement
        return ParameterVector.joined([own, final.parameters]) if final else own

    def with_learnt_change(self, change: Reals) -> Self:
        final = self.final_measurement
        own, of_final = np.split(change, [len(change) - (len(final.parameters) if final else 0)])
        other = super().with_learnt_change(own) if own.any() else self
        if final and of_final.any():
            other = copy.copy(other)
            other.final_measurement = final.moved(of_final)
            vars(other).pop("_with_all_coherences", None)
        return other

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
        if self._keeps_all_coherences:
            return np.ones(self.basis.size, dtype=bool)
        final = self.final_measurement
        return final.support if final else np.asarray(self.basis.identity != 0)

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
        return self._backward_from(self.final_measurement, batch, starts, with_factors)

    def _backward_from(
        self, final: FinalMeasurement | None, batch: Batch, starts: Integers, with_factors: bool
    ) -> Filtered:
        count, samples = batch.records.shape[:2]
        if "length" not in batch.settings:
            return self._backward(final, batch, samples, starts, with_factors)
        lengths, usable = as_indices(batch.settings["length"], samples + 1)
        effects = np.empty((len(starts), self.basis.size, count))
        log_factors = np.zeros(count)
        spiked = np.zeros(count, dtype=bool)
        seen = []
        for length in np.unique(lengths):
            rows = np.flatnonzero(lengths == length)
            part = self._backward(final, batch[rows], length, starts, with_factors)
            effects[..., rows] = part.effects
            log_factors[rows] = part.log_factors
            usable[rows] &= part.usable
            spiked[rows] = part.spiked
            seen.append(part.seen[0]._replace(rows=rows))
        return Filtered(effects, np.ones(count), usable, log_factors, seen, spiked=spiked)

    def _backward(
        self,
        final: FinalMeasurement | None,
        batch: Batch,
        samples: int,
        starts: Integers,
        with_factors: bool,
    ) -> Filtered:
        basis = self.basis
        count = len(batch)
        steps = self.timeline.steps_within(samples)
        data, kernel, step_maps, usable, is_outlier = self._load(
            batch.records, batch.settings, steps
        )
        last, reading = self._last_effects(final, batch)
        if reading:
            usable = usable & reading.usable
        effects = aligned_empty(len(starts), basis.size, count)
        log_factors = np.zeros(count)
        reached = int(np.searchsorted(starts, steps))
        # After its end a record says nothing.
        effects[reached:] = (basis.identity / basis.dimension)[:, None]
        if reached:
            log_traces = log_factors if with_factors else log_factors[:0]
            kernel(data, step_maps, last, starts[:reached], basis.dimension, effects, log_traces)
            if with_factors:
                log_factors += self._log_factors(data, starts[0])
                log_factors += reading.log_densities if reading else 0.0
        self._mend(effects, usable)
        is_outlier = np.zeros(count, dtype=bool) if is_outlier is None else is_outlier
        seen = CheckInput(np.arange(count), data, is_outlier, reading)
        return Filtered(effects, np.ones(count), usable, log_factors, [seen], spiked=is_outlier)

    def _last_effects(
        self, final: FinalMeasurement | None, batch: Batch
    ) -> tuple[Reals, FinalReading | None]:
        """Return the effects (D, n) at the records' end, and the final reading that gave them."""
        if final is None:
            return np.repeat(self.basis.identity[:, None], len(batch), axis=1), None
        turns, is_known = final.turns(batch.settings, len(batch))
        reading = final.read(batch.settings[FINAL])
        return final.effects_of(reading, turns), reading._replace(usable=reading.usable & is_known)

    def _lengths(self, batch: Batch) -> tuple[Integers, Integers, Flags]:
        """Return each record's number of samples and of steps, and whether those are valid."""
        samples = batch.records.shape[1]
        given = batch.settings.get("length", np.full(len(batch), samples))
        lengths, usable = as_indices(given, samples + 1)
        ends = self.timeline.first + self.timeline.widths
        return lengths, np.searchsorted(ends, lengths, side="right"), usable

    @property
    def predicted_names(self) -> list[str]:
        final = self.final_measurement
        return final.curve_names if final and self.has_samples else []

    def predictions(self, batch: Batch, states: Reals, start: int) -> Predictions:
        """The mean of F at the end is P(record, and then the effect F) / P(record)."""
        final = self.final_measurement
        assert final is not None
        identity = self.basis.identity
        # Mixed with the identity, no effect makes a record impossible.
        asked = np.array([identity, *((q.operator + identity) / 2 for q in final.quantities)])
        probe = FinalOutcomes(self.basis, asked, final.rotations)
        _, reading = self._last_effects(final, batch)
        assert reading is not None
        usable = reading.usable & (self._lengths(batch)[1] > start)
        logs = []
        for outcome in range(len(asked)):
            probed = replace(
                batch, settings={**batch.settings, FINAL: np.full(len(batch), outcome)}
            )
            found = self._backward_from(probe, probed, np.array([start]), True)
            usable &= found.usable & ~np.asarray(found.spiked)
            logs.append(found.log_factors + np.log((states.T * found.effects[0]).sum(axis=0)))
        populations = np.where(usable, 2 * np.exp(np.array(logs[1:]) - logs[0]) - 1, np.nan)
        return final.predictions(populations, reading, final.turns(batch.settings, len(batch))[0])

    def follow(self, batch: Batch, states: Reals) -> Followed:
        timeline = self.timeline
        identity = self.basis.identity
        count = len(batch)
        lengths, ends, usable = self._lengths(batch)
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
        columns, reading = self._last_effects(self.final_measurement, batch)
        last = columns.T
        if reading:
            usable = usable & reading.usable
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
        twin._keeps_all_coherences = True
        twin._renew_step_maps()
        return twin

    def _renew_step_maps(self) -> None:
        self._follow(self.timeline)

    def _step_maps(self, batch: Batch, steps: int) -> tuple[Reals, Flags]:
        """Return each step's map (steps, n, D, D), from what its adjoint makes of D effects."""
        data, kernel, step_maps, usable, _ = self._load(batch.records, batch.settings, steps)
        size = self.basis.size
        spanning = self.basis.identity + np.eye(size) / 2
        count = len(batch)
        first = np.zeros(1, dtype=np.int64)
        probes = np.repeat(spanning.T, count, axis=1)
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
        return np.einsum("ik,tjkn->tnij", np.linalg.inv(spanning), images), usable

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
        if final := self.final_measurement:
            values = final.draw(rng, last, settings)
            if not self.has_samples:
                return np.stack([values.real, values.imag], 1) if final.value_shape else values
            settings[FINAL] = values
        return self._records(rng, buffer, timeline.widths > 0)
