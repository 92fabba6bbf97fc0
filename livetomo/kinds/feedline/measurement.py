"""Analog shots of qubits on one line. Each qubit's value falls into a class, and those are read."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import combinations
from typing import Any, Self

import numpy as np

from livetomo.core.arrays import Array, Complexes, Flags, Integers, Reals
from livetomo.core.batch import Batch
from livetomo.core.errors import ConfigError
from livetomo.kinds.analog_register import AnalogRegister, register_view
from livetomo.kinds.designs.joint import JointTabulation
from livetomo.kinds.feedline.classes import Mixture
from livetomo.kinds.feedline.guessing import guesses
from livetomo.kinds.feedline.laws import SHARES, Classes, Laws
from livetomo.kinds.feedline.line import Line
from livetomo.kinds.feedline.tones import channels
from livetomo.kinds.feedline.tuning import Tuning, Wiring, knobs_of
from livetomo.kinds.learned.tuning import KEYS
from livetomo.maxlike.large.design import Entries, Tabulation
from livetomo.measurement.channels import Channelled, Channels
from livetomo.measurement.electronics import Knob, Retuning
from livetomo.measurement.learnt_readout import LearntReadout
from livetomo.measurement.parameters import ParameterVector
from livetomo.measurement.raw_plots import RawView
from livetomo.measurement.sampler import choose
from livetomo.measurement.signal import SignalTable

_CLASS_NAMES = "surely 0", "probably 0", "probably 1", "surely 1"
_CHECKED = len(_CLASS_NAMES)  # classes of each qubit, in a small register
_SPIKE = "they lie far beyond every level of some qubit. If there are many, look for glitches."


class FeedlineShots(AnalogRegister, Channelled):
    """A register whose qubits were calibrated together.

    A variant, which `with_learnt_change` or `retuned` makes, keeps the classes of its original.
    """

    checks_learnt_errors = True
    preparations_may_fail = True

    def __init__(
        self,
        bases: Mapping[str, Complexes],
        line: Line,
        readouts: Sequence[LearntReadout],
        errors: Reals,
        dt: float | None,
    ) -> None:
        """Each row of `errors` moves the values' shifts, and then the correlations of the pairs.

        A qubit's shifts are a constant, and then a part for each qubit that is in the level 1.
        """
        super().__init__(bases, readouts)
        self._calibrated = line
        self.record_shape = line.shape
        self.takes_iq = len(line.shape) == 2
        self.dt = dt
        self.is_trace = dt is not None
        self.samples = line.shape[0] if self.is_trace else None
        self._errors = errors
        mixtures = list(map(Mixture.of, readouts))
        if any(low >= high for low, high in (mixture.centres for mixture in mixtures)):
            raise ValueError("needs readouts whose first level has the lower mean, as 0 and 1.")
        if not self.is_tabulated:
            self.classes = max(SHARES)
        count = self.qubits
        classes = Classes(mixtures, line.correlation, self.classes)
        unchanged = np.zeros((count, 1 + count)), np.zeros(count * (count - 1) // 2)
        self._laws = Laws(classes, mixtures, np.ones(count), *unchanged)

    @property
    def readout_axes(self) -> dict[str, int]:
        return dict(zip("sc" if self.is_trace else "qc", self.record_shape, strict=False))

    # From records to outcomes.

    def _classes_of(self, batch: Batch) -> tuple[Integers, Flags]:
        """Return each qubit's class (qubits, n), and which records have them."""
        values = self.line.values(batch.records)
        is_valid = ((self._laws.limits[0] < values) & (values < self._laws.limits[1])).all(axis=1)
        pairs = zip(self._laws.classes.edges, values.T, strict=True)
        return np.array([np.searchsorted(*pair) for pair in pairs]), np.asarray(is_valid)

    def _outcomes(self, batch: Batch) -> tuple[Integers, Flags]:
        classes, is_valid = self._classes_of(batch)
        return np.asarray(
            np.ravel_multi_index(tuple(classes), [self.classes] * self.qubits)
        ), is_valid

    def causes(self, refused: Batch) -> dict[str, Flags]:
        with np.errstate(all="ignore"):
            values = self.line.values(refused.records)
        is_far = ((values <= self._laws.limits[0]) | (values >= self._laws.limits[1])).any(axis=1)
        return {_SPIKE: is_far & np.isfinite(values).all(axis=1)}

    def chances_to_end_in(self, level: int, readouts: Array) -> Reals:
        return self._least_chances(level, self.line.values(readouts))

    def entries(self, batch: Batch) -> Entries:
        return self._entries(batch, *self._outcomes(batch))

    def effects(self, batch: Batch) -> Reals:
        outcomes, is_valid = self._outcomes(batch)
        effects = self._all_effects[self.basis_numbers(batch.settings), outcomes]
        effects[~is_valid] = np.nan
        return np.asarray(effects)

    # The chances of the outcomes.

    @cached_property
    def tabulation(self) -> Tabulation | None:  # type: ignore[override]
        if not self.is_tabulated:
            return None
        return JointTabulation(list(self._bases), self._projectors, self._laws.confusion)

    @cached_property
    def _all_effects(self) -> Reals:
        """(bases, outcomes, D), of a small register."""
        return self._laws.confusion @ self.all_effects(self.perfect)

    # What checks a small register.

    @cached_property
    def povms(self) -> Reals:
        merged = (_CHECKED, self.classes // _CHECKED) * self.qubits
        effects = self._all_effects.reshape(len(self._letters), *merged, -1)
        sums = effects.sum(axis=tuple(range(2, 2 * self.qubits + 1, 2)))
        return np.asarray(sums.reshape(len(self._letters), _CHECKED**self.qubits, -1))

    def frequencies(self, batch: Batch) -> Reals:
        classes = self._classes_of(batch)[0] // (self.classes // _CHECKED)
        outcomes = np.ravel_multi_index(tuple(classes), [_CHECKED] * self.qubits)
        return np.asarray(np.eye(_CHECKED**self.qubits)[outcomes])

    def describe_number(self, index: int) -> str:
        basis, *classes = np.unravel_index(index, [len(self._letters)] + [_CHECKED] * self.qubits)
        read = ", ".join(_CLASS_NAMES[k] for k in classes)
        return f"the count of ({read}) in the basis {self.setting_choices['basis'][basis]}"

    # Its parameters.

    def check_learning(self, *, has_free: bool) -> None:
        raise ConfigError("A register on one line is learnt as a whole. Leave out --free.")

    def learnt_parameters(self) -> ParameterVector:
        qubits = range(self.qubits)
        names = [f"shift[{q}][{k}]" for q in qubits for k in range(1 + self.qubits)]
        names += [f"correlation[{a}][{b}]" for a, b in combinations(qubits, 2)]
        zeros = np.zeros(len(names))
        of_line = ParameterVector(tuple(names), zeros, self._errors, np.zeros((0, len(names))))
        return ParameterVector.joined([super().learnt_parameters(), of_line])

    def with_learnt_change(self, change: Reals) -> Self:
        laws = self._laws
        ends = len(change) - laws.of_pairs.size - np.array([laws.shifts.size, 0])
        of_readouts, shifts, of_pairs = np.split(change, ends)
        triples = zip(
            self._readouts, self.moved_readouts(of_readouts), laws.calibrated, strict=True
        )
        mixtures = [kept if new is old else Mixture.of(new) for old, new, kept in triples]
        other = copy.copy(self)
        shifts = shifts.reshape(laws.shifts.shape)
        other._take_laws(replace(laws, calibrated=mixtures, shifts=shifts, of_pairs=of_pairs))
        return other

    def _take_laws(self, laws: Laws) -> None:
        self._laws = laws
        for cached in ("tabulation", "_all_effects", "povms"):
            vars(self).pop(cached, None)

    def defining_values(self) -> list[Any]:
        return [*super().defining_values(), self._calibrated, self._errors, self._tuning]

    # Its electronics.

    def _take_signal(self, signal: SignalTable | None) -> None:
        signal = signal or SignalTable()
        signal.allow_only("frequency", *KEYS, because="calibrate finds that by itself", lists=True)
        self._wiring = Wiring(self._calibrated, channels(self.record_shape, self.tones, self.dt))
        self._tune(Tuning.read(signal, self.qubits, self._wiring.is_pair))

    def _tune(self, tuning: Tuning) -> None:
        self._tuning = tuning
        for cached in ("_tuned", "line", "_knobs"):
            vars(self).pop(cached, None)
        if not np.array_equal(tuning.noise, self._laws.noise):
            self._take_laws(replace(self._laws, noise=tuning.noise))

    @cached_property
    def _tuned(self) -> tuple[Reals, Reals]:
        return self._wiring.tuned(self._tuning)

    @cached_property
    def line(self) -> Line:
        """As it is with the present electronics."""
        signals, forms = self._tuned
        shape = -1, *self.record_shape
        noise = self._calibrated.noise * np.abs(self._tuning.gain * self._tuning.noise).mean()
        weights = forms[:, 0, 1:].reshape(shape)
        return Line(signals.reshape(shape), weights, noise, self._calibrated.correlation)

    @cached_property
    def _knobs(self) -> dict[str, list[Knob]]:
        return knobs_of(self._tuning, self._wiring.blobs(self._laws.centres))

    def knobs(self) -> dict[str, Knob]:
        return {
            key: first._replace(default=[float(key in ("gain", "noise"))] * (1 + len(others)))
            for key, (first, *others) in self._knobs.items()
        }

    def knob(self, key: str, entry: int) -> Knob | None:
        return self._knobs[key][entry] if key in self._knobs else None

    def retuned(self, changes: Retuning) -> Self:
        other = copy.copy(self)
        other._tune(self._tuning.changed(changes))
        return other

    def channels(self) -> Channels:
        laws = self._laws
        signals, forms = self._tuned
        if laws.shifts.any():
            forms = forms.copy()
            forms[:, 0] -= laws.shifts[:, 1:] @ forms[:, 0]
            forms[:, 0, 0] -= laws.shifts[:, 0]
        log_jacobian = -forms.shape[1] * float(np.log(np.abs(self._tuning.gain)).sum())
        grid = laws.classes.grid
        return Channels(forms, signals, log_jacobian, grid, laws.masses, laws.centres, laws.widths)

    def chances_of_ones(self, state: Reals) -> Reals:
        every = np.arange(len(self._letters))
        states = np.broadcast_to(state, (len(every), len(state)))
        return np.asarray(self.chances(self.perfect, states, {"basis": every}) @ self._bits)

    def guesses_by_qubit(self, batch: Batch, known: Reals) -> list[Retuning]:
        with np.errstate(all="ignore"):
            points = self._wiring.points(batch.records)
        blobs = self._wiring.blobs(self._laws.centres)
        return guesses(self._tuning, points, known, blobs, self._laws.widths)

    def confusion_for(self, reader: Self) -> Reals:
        return self._laws.confusion_through(self.channels().in_values(reader._tuned[1][:, 0]))

    def tabulation_for(self, reader: Self) -> Tabulation:
        return JointTabulation(list(self._bases), self._projectors, self.confusion_for(reader))

    def unseen(self, changes: Retuning, applied: Retuning) -> Retuning:
        return self._tuning.unseen(self._tuning.changed(changes), self._tuning.changed(applied))

    # From states to records, and their plots.

    def read_levels(self, rng: np.random.Generator, levels: Integers) -> Array:
        count = len(levels)
        values = rng.multivariate_normal(
            np.zeros(self.qubits), self.line.correlation, count, method="cholesky"
        )
        for own, level, mixture in zip(
            values.T, self._bits[levels].T, self._laws.mixtures, strict=True
        ):
            drawn = choose(rng, mixture.chances[:, :-1], level)
            own[:] = mixture.means[drawn] + mixture.widths[drawn] * own
        return self.line.records(values, rng.standard_normal((count, self.line.weights[0].size)))

    def raw_view(self, batch: Batch) -> RawView:
        return register_view(self.line.values(batch.records) if self.is_trace else batch.records)

    def level_places(self) -> dict[str, list[float]]:
        """Each qubit's blobs, with the other qubits half way between their levels."""
        centres = self._laws.centres.T
        if self.is_trace:
            return {str(level): own.tolist() for level, own in enumerate(centres)}
        every = np.arange(self.qubits)
        spreads = np.zeros(0)
        if self.takes_iq:
            widths = self._laws.widths
            spreads = self.line.covariance(widths).reshape(self.record_shape * 2)[every, :, every]
        places = {}
        for level, own in enumerate(centres):
            values = np.where(np.eye(self.qubits), own, centres.mean(axis=0))
            places[str(level)] = np.append(
                self.line.records(values)[every, every], spreads
            ).tolist()
        return places

    def crosstalk(self) -> Reals | None:
        count = self.qubits
        signals = self.line.signals[1:].reshape(count, -1)
        mixing = channels(self.record_shape, self.tones, self.dt)
        by_channel = (signals @ mixing.T).reshape(count, count, -1)
        overlaps = np.einsum("qqc,rqc->qr", by_channel, by_channel)
        return np.asarray(overlaps / np.diag(overlaps)[:, None])
