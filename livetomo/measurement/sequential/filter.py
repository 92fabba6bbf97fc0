"""The backward pass of a sequential measurement: from records to their effects."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from livetomo._kernels.memory import aligned_empty
from livetomo.core.arrays import Array, Flags, Integers, Reals, as_indices
from livetomo.core.batch import Batch
from livetomo.filtering.binning import for_kernel, load_whole_numbers
from livetomo.filtering.compiled.steps import StepMaps
from livetomo.measurement.filtered import CheckInput, Filtered, FinalReading
from livetomo.measurement.final import (
    FINAL,
    FinalMeasurement,
)
from livetomo.measurement.sequential.form import SequentialForm
from livetomo.measurement.statistics import Statistics


class Loaded(NamedTuple):
    """Records of one length, ready for the backward pass."""

    data: Array  # (steps, channels, n)
    kernel: Callable[..., None]  # `filter_backward`, for these step maps
    step_maps: StepMaps
    is_valid: Flags
    is_outlier: Flags | None = None


class SequentialFilter(SequentialForm):
    """Carries the final readout's effect back through the steps, to each start time."""

    step_maps: StepMaps  # as `_load` gives them most of the time
    _keeps_all_coherences = False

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

    def statistics(self, start_steps: Sequence[int]) -> Statistics | None:
        reads_any = self.has_samples and self.timeline.read[start_steps[0] :].any()
        return self._statistics(start_steps) if reads_any else None

    @abstractmethod
    def _statistics(self, start_steps: Sequence[int]) -> Statistics: ...
