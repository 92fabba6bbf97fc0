"""A register of qubits, each turned to its own basis and then read."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import product
from typing import Any, Self

import numpy as np

from livetomo.core.arrays import Array, Complexes, Flags, Integers, Reals, as_indices
from livetomo.core.basis import Basis, dagger
from livetomo.core.batch import SHOTS, Batch
from livetomo.kinds.counts import Counted
from livetomo.kinds.designs.register import RegisterTabulation
from livetomo.maxlike.large.design import Entries, no_features
from livetomo.measurement.averaging import counts_of_bits
from livetomo.measurement.filtered import Filtered
from livetomo.measurement.herald import Herald
from livetomo.measurement.instant import Instant
from livetomo.measurement.measurement import Measurement
from livetomo.measurement.outcomes import Outcomes
from livetomo.measurement.pulses import meanings
from livetomo.measurement.readout import ReadoutTable
from livetomo.measurement.sampler import choose
from livetomo.measurement.signal import SignalTable
from livetomo.measurement.statistics import Group, Measured, Statistics, Tally

_FEWEST_TABULATED = 3


class Register(Instant):
    """A register of qubits, each read in a basis of its own.

    The first qubit is leftmost in a basis and in an outcome, and runs slowest.
    """

    required_settings: tuple[str, ...] = ("basis",)
    dt: float | None = None  # if a record is one raw trace of all qubits
    samples: int | None = None
    tones: tuple[float, ...] = ()  # in Hz, of each qubit in that trace

    def __init__(self, bases: Mapping[str, Complexes], qubits: int) -> None:
        self.qubits = qubits
        self.basis = Basis(2**qubits)
        self.is_tabulated = qubits >= _FEWEST_TABULATED
        self.perfect = np.tile(np.eye(2), (qubits, 1, 1))  # as `confusions`
        self._bases = bases
        bras = np.array(list(bases.values()), dtype=complex)
        self._projectors = bras.conj()[..., :, None] * bras[..., None, :]  # (letter, level, 2, 2)
        self.setting_choices = {"basis": tuple(map("".join, product(bases, repeat=qubits)))}
        self._letters, self._bits = (
            np.indices([k] * qubits).reshape(qubits, -1).T for k in (len(bases), 2)
        )

    @property
    def shown_level_names(self) -> tuple[str, ...]:
        return tuple(f"{k:0{self.qubits}b}" for k in range(2**self.qubits))

    @property
    def pulse_levels(self) -> tuple[str, ...]:
        return ("0", "1")

    def pulse_meanings(self) -> list[str]:
        turn = Basis(2).superoperator
        maps = {k: turn(lambda rho, u=u: u @ rho @ dagger(u)) for k, u in self._bases.items()}  # type: ignore[misc]
        return meanings("In the basis", maps, self.pulse_levels or ("0", "1"))

    @property
    def sample_time(self) -> float | None:
        return self.dt

    def with_readout(self, readout: ReadoutTable, signal: SignalTable | None) -> Self:
        readout.allow_only("herald", because="a register is read at one time")
        whole = copy.copy(self)
        whole.herald = Herald.read(readout.herald, self.shown_level_names)
        whole.tones = self._read_tones(signal or SignalTable())
        whole._take_signal(signal)
        return whole

    def _read_tones(self, signal: SignalTable) -> tuple[float, ...]:
        if not self.dt:
            if "frequency" in signal.model_fields_set:
                raise ValueError(
                    "signal.frequency is for a trace, which needs model.dt and samples."
                )
            return ()
        tones = signal.each("frequency")
        if len(tones) != self.qubits or "frequency" not in signal.model_fields_set:
            raise ValueError(f"signal.frequency needs {self.qubits} tones, one for each qubit.")
        if len(set(tones)) < len(tones):
            raise ValueError("signal.frequency has one tone for two qubits.")
        return tuple(tones)

    def _take_signal(self, signal: SignalTable | None) -> None:
        """Take the keys of [signal] beside the tones."""
        if signal:
            signal.allow_only(
                "frequency",
                because="only a register that was calibrated as a whole has electronics",
                lists=True,
            )

    def pupil(self) -> "Register":
        from livetomo.kinds.feedline.untaught import UntaughtRegister  # which is a register itself

        pupil = UntaughtRegister(self._bases, self.qubits, self.dt, self.samples)
        pupil.tones = self.tones
        pupil.herald = self.herald
        pupil.is_learning = True
        pupil.required_settings = ()
        pupil.optional_settings = ("basis",)
        pupil.level_names = self.shown_level_names
        return pupil

    def _tabulation(self, confusions: Reals) -> RegisterTabulation:
        return RegisterTabulation(list(self._bases), self._projectors, confusions)

    def _entries(self, batch: Batch, outcomes: Array, is_valid: Flags) -> Entries:
        bases, is_known = as_indices(batch.settings["basis"], len(self._letters))
        keys = np.where(is_known & is_valid, bases, np.nan).astype(complex)
        return Entries(keys, outcomes, no_features(len(batch)))

    def confusions(self) -> Reals:
        """Return the mean of each qubit's two `frequencies`, as (qubits, bit, level)."""
        raise NotImplementedError

    def frequencies(self, batch: Batch) -> Reals:
        """Return how much each record adds to each outcome."""
        raise NotImplementedError

    def products(self, bases: Integers, likelihoods: Reals) -> Reals:
        """Return the effects (n, D), given the chance of each reading (n, qubits, level)."""
        factors = np.einsum("nql,nqlij->qnij", likelihoods, self._projectors[self._letters[bases]])
        whole = factors[0]
        for factor in factors[1:]:
            size = 2 * whole.shape[1]
            whole = (whole[:, :, None, :, None] * factor[:, None, :, None, :]).reshape(
                -1, size, size
            )
        return self.basis.vectors(whole)

    def all_effects(self, confusions: Reals) -> Reals:
        """Return the effects (bases, outcomes, D)."""
        count = len(self._letters)
        outcomes = len(self._bits)
        likelihoods = np.tile(confusions[np.arange(self.qubits), self._bits], (count, 1, 1))
        effects = self.products(np.repeat(np.arange(count), outcomes), likelihoods)
        return effects.reshape(count, outcomes, -1)

    @cached_property
    def povms(self) -> Reals:
        return self.all_effects(self.confusions())

    def basis_numbers(self, settings: Mapping[str, Array]) -> Integers:
        return as_indices(settings["basis"], len(self._letters))[0]

    def chances(self, confusions: Reals, states: Reals, settings: Mapping[str, Array]) -> Reals:
        bases = self.basis_numbers(settings)
        if self.is_tabulated:
            return self._tabulation(confusions).chances(self.basis.matrices(states[0]), bases)
        chances = np.einsum("nod,nd->no", self.all_effects(confusions)[bases], states).clip(0)
        return np.asarray(chances / chances.sum(axis=1, keepdims=True))

    def statistics(self, start_steps: Sequence[int]) -> Statistics:
        return _RegisterStatistics(self)

    def describe_number(self, index: int) -> str:
        basis, outcome = divmod(index, len(self._bits))
        name = self.setting_choices["basis"][basis]
        return f"the count of {outcome:0{self.qubits}b} in the basis {name}"

    def defining_values(self) -> list[Any]:
        return [self.setting_choices, self._projectors, self.confusions()]


class RegisterBits(Register, Counted):
    """A register that is read as bits.

    It takes the bits of single shots, or counts. A shot is a count of one. The mean of each
    qubit's bit says nothing of their correlations.
    """

    why_no_means = "a register this large takes the counts of its outcomes, or single shots."

    def __init__(
        self, bases: Mapping[str, Complexes], confusions: Reals, shots: int | None
    ) -> None:
        super().__init__(bases, len(confusions))
        self._confusions = confusions
        self._shots = shots
        if self.is_tabulated:
            self.tabulation = self._tabulation(confusions)
        self.effects_per_record = len(self._bits)
        self.record_shape = (len(self._bits),)
        self.bit_shape = None if self.tabulation else (self.qubits,)
        self.column_names = tuple(f"count of {k:0{self.qubits}b}" for k in range(len(self._bits)))

    def with_readout(self, readout: ReadoutTable, signal: SignalTable | None) -> Self:
        if readout.herald and self._shots:
            raise ValueError("readout.herald is judged shot by shot, so remove model.shots.")
        return super().with_readout(readout, signal)

    @property
    def is_spelt(self) -> bool:  # type: ignore[override]
        return not (self._shots or self.herald)

    @property
    def readout_axes(self) -> dict[str, int]:
        return {"q": self.qubits} if self._shots is None else {"c": len(self._bits)}

    @property
    def stored_shape(self) -> tuple[int, ...]:
        return tuple(self.stored_axes.values())

    @property
    def outcomes(self) -> Outcomes | None:
        return None if self._shots is None else Outcomes(len(self._bits))

    @cached_property
    def _other_form(self) -> Measurement:
        return RegisterBits(self._bases, self._confusions, None if self._shots else 1)

    def forms(self) -> list[Measurement]:
        return [self] if self.herald else [self, self._other_form]

    def arrange(self, records: Array, settings: dict[str, Array]) -> Array:
        if records.shape[1:] == self.record_shape or self.tabulation:
            return records
        bits, is_bit = as_indices(records, 2)
        counts = np.eye(len(self._bits))[bits @ 2 ** np.arange(self.qubits)[::-1]]
        counts[~is_bit.all(axis=1)] = np.nan
        return counts

    def entries(self, batch: Batch) -> Entries:
        if batch.records.shape[1:] == self.record_shape:
            return self._entries(batch, batch.records, self.are_counts(batch))
        bits, is_bit = as_indices(batch.records, 2)
        outcomes = bits @ 2 ** np.arange(self.qubits)[::-1]
        return self._entries(batch, outcomes, np.asarray(is_bit.all(axis=1)))

    def faults(self, batch: Batch) -> dict[str, Flags]:
        return super().faults(batch) if batch.records.shape[1:] == self.record_shape else {}

    def summed(self, batch: Batch) -> Reals:
        if batch.records.shape[1:] == self.record_shape:
            return super().summed(batch)
        bits, is_bit = as_indices(batch.records, 2)
        outcomes = bits[is_bit.all(axis=1)] @ 2 ** np.arange(self.qubits)[::-1]
        return np.bincount(outcomes, minlength=len(self._bits)).astype(float)

    def confusions(self) -> Reals:
        return self._confusions

    def frequencies(self, batch: Batch) -> Reals:
        is_mean = SHOTS in batch.settings
        return counts_of_bits(batch)[:, 0] if is_mean else batch.records.astype(float)

    def both_outcomes(self, batch: Batch, starts: Integers) -> Filtered:
        is_outcome = self._bits.T[:, None] == np.arange(2)[:, None]  # (qubit, bit, outcome)
        vectors = np.einsum(
            "qbo,nod->dnqb", is_outcome, self.povms[self.basis_numbers(batch.settings)]
        )
        vectors = vectors.reshape(self.basis.size, -1)
        traces = self.basis.identity @ vectors
        ones = np.ones(len(traces))
        return Filtered((vectors / traces)[None], ones, ones > 0, np.log(traces), [])

    def effects(self, batch: Batch) -> Reals:
        effects = self.povms[self.basis_numbers(batch.settings)]
        effects[~self.are_counts(batch)] = np.nan
        return effects.reshape(-1, self.basis.size)

    def simulate(
        self, rng: np.random.Generator, states: Reals, settings: Mapping[str, Array]
    ) -> Array:
        chances = self.chances(self._confusions, states, settings)
        if self._shots:
            return rng.multinomial(self._shots, chances)
        return self._bits[choose(rng, chances)].astype(np.uint8)

    def read_levels(self, rng: np.random.Generator, levels: Integers) -> Array:
        chances_of_one = self._confusions[np.arange(self.qubits), 1, self._bits[levels]]
        return (rng.random(chances_of_one.shape) < chances_of_one).astype(np.uint8)

    def chances_to_end_in(self, level: int, readouts: Array) -> Reals:
        """Bits are taken at their word."""
        bits, is_bit = as_indices(readouts, 2)
        return np.where(is_bit.all(axis=1), (bits == self._bits[level]).all(axis=1), np.nan)


class _RegisterStatistics(Statistics):
    """How often each outcome came in each basis. A tally's `operators` are each basis's shots."""

    advice = RegisterTabulation.advice

    def __init__(self, register: Register) -> None:
        self._register = register
        self.takes_means = register.qubits == 1

    def tallies(
        self, batch: Batch, measured: list[Measured], chosen: Flags
    ) -> Iterator[tuple[Group, bool, Tally]]:
        register = self._register
        for group, inside in self.groups(batch, np.arange(len(batch)), 1, chosen):
            part = batch[inside]
            numbers = register.frequencies(part)
            bases = register.basis_numbers(part.settings)
            cells = (bases[:, None] * numbers.shape[1] + np.arange(numbers.shape[1])).ravel()
            size = len(register.setting_choices["basis"]) * numbers.shape[1]
            sums, squares = (
                np.bincount(cells, p.ravel(), size).astype(float)[:, None]
                for p in (numbers, numbers**2)
            )
            shots = sums.reshape(-1, numbers.shape[1]).sum(axis=1)
            yield group, False, Tally(sums, squares, len(part), shots)

    def operators(self, group: Group, tally: Tally) -> Reals:
        expected = np.asarray(tally.operators)[:, None, None] * self._register.povms
        return expected.reshape(-1, expected.shape[-1])[None, :, None]

    def describe(self, feature: int, span: int) -> str:
        return self._register.describe_number(feature)
