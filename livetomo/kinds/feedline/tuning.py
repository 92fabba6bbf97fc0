"""The electronics of each qubit's channel, relative to the line's calibration:

    raw = offset + gain * exp(i phase) * (the channel as calibrated, with its noise times `noise`)

In a trace, the channel is the qubit's tone, and an offset has the envelope of the qubit's signal.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from livetomo.core.arrays import Array, Complexes, Reals
from livetomo.kinds.feedline.line import Line
from livetomo.kinds.learned.tuning import KEYS, analog_knobs
from livetomo.measurement.electronics import Knob, Retuning
from livetomo.measurement.signal import SignalTable


@dataclass(frozen=True)
class Tuning:
    """Each has an entry for each qubit. With I and Q, the offset has two in turn."""

    gain: Reals
    phase: Reals
    offset: Reals
    noise: Reals

    @classmethod
    def read(cls, signal: SignalTable, qubits: int, is_pair: bool) -> Self:
        if not is_pair and any(signal.each("phase")):
            raise ValueError("signal cannot have a phase: that is for I and Q.")
        entries = []
        for key in KEYS:
            written = np.array(signal.each(key), dtype=float)
            count = 2 * qubits if is_pair and key == "offset" else qubits
            if len(written) not in (1, count):
                raise ValueError(f"signal needs one {key} for all qubits, or a list of {count}.")
            entries.append(np.resize(written, count))
        return cls(*entries).changed({})

    def changed(self, changes: Retuning) -> Self:
        tuning = replace(self, **{key: getattr(self, key) + each for key, each in changes.items()})
        if not (tuning.gain.all() and (tuning.noise > 0).all()):
            raise ValueError("signal needs gains that are not zero, and noise above zero.")
        return tuning

    @property
    def is_pair(self) -> bool:
        return self.offset.shape[-1] > self.gain.shape[-1]

    @property
    def factors(self) -> Complexes:
        return np.asarray(self.gain * np.exp(1j * self.phase))

    @property
    def shifts(self) -> Complexes:
        if self.is_pair:
            return np.asarray(self.offset[..., ::2] + 1j * self.offset[..., 1::2])
        return self.offset.astype(complex)

    def changes_to(self, factors: Complexes, shifts: Complexes) -> dict[str, Reals]:
        ratios = factors / self.factors
        moved = shifts - self.shifts
        if not self.is_pair:
            return {"gain": self.gain * (ratios.real - 1), "offset": moved.real}
        return {
            "gain": self.gain * (np.abs(ratios) - 1),
            "phase": np.angle(ratios),
            "offset": np.stack([moved.real, moved.imag], axis=-1).reshape(*moved.shape[:-1], -1),
        }

    def unseen(self, true: Self, applied: Self) -> Retuning:
        """The classes do not move with the noise, so all of its change is unseen."""
        back = self.factors / applied.factors
        shifts = self.shifts + back * (true.shifts - applied.shifts)
        return self.changes_to(back * true.factors, shifts) | {"noise": true.noise - self.noise}


class Wiring:
    """The channels of a calibrated line. Each has complex amplitudes: one, or a few envelopes'."""

    def __init__(self, line: Line, mixing: Reals) -> None:
        """`mixing` takes a record to each qubit's real parts, and then its imaginary parts."""
        self._line = line
        self._signals = line.signals.reshape(1 + line.qubits, -1)
        self._mixing = mixing
        self.is_pair = len(mixing) > line.qubits

    def _as_complex(self, rows: Reals) -> Complexes:
        parts = rows.reshape(self._line.qubits, 1 + self.is_pair, -1, rows.shape[-1])
        return np.asarray(np.tensordot([1, 1j][: parts.shape[1]], parts, axes=(0, 1)))

    @cached_property
    def _analysis(self) -> Complexes:
        """(qubits, amplitudes, numbers)."""
        return self._as_complex(np.asarray(np.linalg.pinv(self._mixing, rcond=1e-8).T))

    @cached_property
    def _synthesis(self) -> Complexes:
        """A record is the real part of its amplitudes times this."""
        return self._as_complex(self._mixing).conj()

    @cached_property
    def _own_signals(self) -> Complexes:
        return np.asarray(np.einsum("qam,qm->qa", self._analysis, self._signals[1:]))

    @cached_property
    def _envelopes(self) -> Complexes:
        """The amplitudes of a unit offset."""
        own = self._own_signals
        return own if own.shape[1] > 1 else np.ones_like(own)

    @cached_property
    def _forms(self) -> Reals:
        """The weights of each qubit's value, and of what lies across, as (qubits, 1 or 2, m)."""
        weights = self._line.weights.reshape(self._line.qubits, 1, -1)
        if not self.is_pair:
            return weights
        turned = np.einsum("qa,qam->qm", 1j * self._own_signals, self._synthesis).real
        duals = np.linalg.pinv(np.vstack([self._signals[1:], turned])).T
        return np.hstack([weights, duals[len(turned) :, None]])

    @cached_property
    def _parts(self) -> tuple[Complexes, Complexes, Complexes]:
        """What each channel holds of the signals, of the forms, and of a unit offset."""
        analysis, synthesis = self._analysis, self._synthesis
        of_signals = np.einsum("qak,qam->qkm", analysis @ self._signals.T, synthesis)
        of_forms = np.einsum("qarc,qam->qrcm", np.inner(synthesis, self._forms), analysis)
        return of_signals, of_forms, np.einsum("qa,qam->qm", self._envelopes, synthesis)

    def tuned(self, tuning: Tuning) -> tuple[Reals, Reals]:
        """Return the flat signals, and the forms with their constants first."""
        of_signals, of_forms, of_offsets = self._parts
        signals = self._signals + np.tensordot(tuning.factors - 1, of_signals, axes=1).real
        signals[0] += (tuning.shifts @ of_offsets).real
        weights = self._forms + np.tensordot(1 / tuning.factors - 1, of_forms, axes=1).real
        return signals, np.concatenate([-weights @ signals[0, :, None], weights], axis=-1)

    def points(self, records: Array) -> Complexes:
        """Return one complex number for each qubit (qubits, n), in the units of an offset."""
        envelopes = self._envelopes
        along = envelopes.conj() / (np.abs(envelopes) ** 2).sum(axis=1, keepdims=True)
        weights = np.einsum("qa,qam->qm", along, self._analysis)
        return np.asarray(weights @ records.reshape(len(records), weights.shape[1]).T)

    def blobs(self, centres: Reals) -> Complexes:
        """Return the points (qubits, level) of each qubit's values, with the others half way."""
        is_own = np.eye(len(centres), dtype=bool)
        values = (np.where(is_own, own, centres.mean(axis=1)) for own in centres.T)
        return np.transpose([self.points(self._line.records(each)).diagonal() for each in values])


def knobs_of(tuning: Tuning, blobs: Complexes) -> dict[str, list[Knob]]:
    """Return the knob of each entry of each key."""
    by_qubit = [
        analog_knobs(abs(gain), abs(high - low), max(abs(low), abs(high)), is_pair=tuning.is_pair)
        for gain, (low, high) in zip(tuning.gain, blobs, strict=True)
    ]
    return {
        key: [own[key] for own in by_qubit for _ in range(np.size(own[key].default))]
        for key in by_qubit[0]
    }
