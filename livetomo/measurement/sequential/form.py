"""The steps of a sequential measurement, its final readout, and the form of its records."""

import copy
from abc import abstractmethod
from typing import Any, Self

import numpy as np

from livetomo.core.arrays import Array, Flags, Reals
from livetomo.core.batch import Batch
from livetomo.core.errors import blaming
from livetomo.measurement.final import (
    FINAL,
    FINAL_ROTATION,
    FinalMeasurement,
    final_measurement,
)
from livetomo.measurement.measurement import Measurement, refuse_signal
from livetomo.measurement.parameters import ParameterVector
from livetomo.measurement.pulses import meanings
from livetomo.measurement.readout import ReadoutTable
from livetomo.measurement.signal import SignalTable
from livetomo.measurement.timeline import Timeline


class SequentialForm(Measurement):
    """What the filter and the sampler share: the clock, the timeline and the final readout."""

    dt: float | None
    start = 0.0  # the time at which the trajectory begins
    final_measurement: FinalMeasurement | None = None
    _readout: ReadoutTable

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
