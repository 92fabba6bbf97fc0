"""Wigner tomography of a cavity: displace it, then read its parity with a Ramsey meter.

The meter, a qubit, is turned by pi/2, gathers the phase chi n for the time pi / chi while both it
and the cavity decohere, and is turned back and read. The record is 0 for even and 1 for odd.
"""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field
from scipy.linalg import expm

from livetomo.core.arrays import Array, Flags, Integers, Reals, as_indices
from livetomo.core.basis import Basis, dagger
from livetomo.core.batch import SHOTS, Batch
from livetomo.kinds.designs.cavity import ParityTabulation
from livetomo.kinds.learned.qubit import QubitReadout
from livetomo.maxlike.large.design import Entries, no_features
from livetomo.measurement.averaging import counts_of_bits
from livetomo.measurement.herald import Herald
from livetomo.measurement.instant import Instant
from livetomo.measurement.learnt_readout import LearntReadout
from livetomo.measurement.measurement import refuse_signal
from livetomo.measurement.parameters import ParameterVector
from livetomo.measurement.raw_plots import RawView
from livetomo.measurement.readout import ReadoutTable
from livetomo.measurement.sampler import choose
from livetomo.measurement.settings import ModelSettings
from livetomo.measurement.signal import SignalTable
from livetomo.measurement.statistics import Statistics
from livetomo.measurement.system import MAX_CAVITY_LEVELS, MAX_DIMENSION, check_dimension
from livetomo.notation.fields import Count, Duration, Positive, Probability
from livetomo.notation.operators import displacement

_CACHED_NUMBERS = 5_120_000
_CHECKED_RINGS = 8
_CHECKED_SECTORS = 8
_RING_WIDTH = 0.4
_NO_BITS = (
    "a parity's outcome is 0 or 1. For analog shots, name the meter's calibrated config as "
    "model.readout."
)


def _largest_displacement(levels: int) -> float:
    return 5.0 if levels <= MAX_DIMENSION else math.ceil(levels**0.5) + 2.0


def _levels_after(levels: int) -> int:
    """Return how many hold any allowed state after any allowed displacement."""
    return max(160, math.ceil((levels**0.5 + _largest_displacement(levels) + 2) ** 2))


class Wigner(ModelSettings):
    max_photons: Count
    interaction: Duration  # pi / chi
    lifetime: Duration | None = None  # of a photon
    meter_t2: Duration | None = None
    # P(read odd | meter says even), and the reverse.
    readout_errors: Annotated[list[Probability], Field(min_length=2, max_length=2)] = [0.0, 0.0]  # noqa: RUF012
    readout: QubitReadout | None = None  # of the meter, for analog shots; its first level is even
    contrast: Annotated[Probability, Field(gt=0)] = 1.0  # a further factor on the parity
    full_scale: Positive | None = None  # a mean's value for the parity +1, if it is not P(odd)
    max_displacement: Positive | None = None  # beyond which records are left out

    def parity_signal(self) -> Reals:
        """Return the meter's mean signal, +1 for even, given n photons as the interaction begins.

        The signal is the meter's coherence, which decays with T2 whether by T1 or by dephasing.
        Tracing over the cavity couples it only to the coherences of lower n, through photon loss.
        """
        n = np.arange(_levels_after(self.max_photons + 1))
        loss = self.interaction / (self.lifetime or np.inf)
        exponent = np.diag(-(1j * np.pi + loss) * n) + np.diag(loss * n[1:], 1)
        decay = np.exp(-self.interaction / (self.meter_t2 or np.inf))
        signal: Reals = decay * expm(exponent).sum(axis=0).real
        return signal

    def build(self) -> "DisplacedParity":
        check_dimension(self.max_photons + 1, MAX_CAVITY_LEVELS)
        if self.lifetime and self.interaction > 100 * self.lifetime:
            raise ValueError("has an interaction of over 100 lifetimes. Check their units.")
        even = (1 + self.contrast * self.parity_signal()) / 2
        if self.readout:
            if any(self.readout_errors) or self.full_scale:
                raise ValueError(
                    "has a readout, which takes the place of readout_errors and full_scale."
                )
            return AnalogParity(self.max_photons + 1, even, self.readout, self.max_displacement)
        false_odd, false_even = self.readout_errors
        read_even = even * (1 - false_odd) + (1 - even) * false_even
        return DisplacedParity(
            self.max_photons + 1, read_even, self.full_scale, self.max_displacement
        )


class DisplacedParity(Instant):
    is_oscillator = True
    record_shape: tuple[int, ...] = ()
    required_settings = ("displacement",)
    bit_shape: tuple[int, ...] | None = ()

    def __init__(
        self,
        levels: int,
        even_given_photons: Reals,
        full_scale: float | None = None,
        radius: float | None = None,
    ) -> None:
        self.full_scale = full_scale
        self._radius = radius
        self.basis = Basis(levels)
        self._even_given_photons = even_given_photons
        self._known: dict[complex, Reals] = {}
        if levels > MAX_DIMENSION:
            self.tabulation = ParityTabulation(levels, even_given_photons)

    @property
    def _meter_levels(self) -> Sequence[str]:
        return "0", "1"

    def with_readout(self, readout: ReadoutTable, signal: SignalTable | None) -> Self:
        readout.allow_only("herald", because="a record of this kind has no samples")
        refuse_signal(signal)
        whole = copy.copy(self)
        whole.herald = Herald.read(readout.herald, self._meter_levels)
        return whole

    def chances_to_end_in(self, level: int, readouts: Array) -> Reals:
        """Bits are taken at their word."""
        bits, is_bit = as_indices(readouts, 2)
        return np.where(is_bit, bits == level, np.nan)

    def read_levels(self, rng: np.random.Generator, levels: Integers) -> Array:
        return levels.astype(np.uint8)

    def _are_valid(self, displacements: Array) -> Flags:
        return np.asarray(np.abs(displacements) <= _largest_displacement(self.basis.dimension))

    def faults(self, batch: Batch) -> dict[str, Flags]:
        faults: dict[str, Flags] = {}
        if self._radius is not None:
            is_beyond = np.asarray(np.abs(batch.settings["displacement"]) > self._radius)
            faults[f"they lie beyond model.max_displacement = {self._radius:g}."] = is_beyond
        if self.bit_shape is not None and SHOTS not in batch.settings:
            faults[_NO_BITS] = np.isfinite(batch.records) & ~as_indices(batch.records, 2)[1]
        return faults

    def defining_values(self) -> list[Any]:
        return [*super().defining_values(), self.full_scale, self._radius]

    def entries(self, batch: Batch) -> Entries:
        alphas = batch.settings["displacement"]
        outcomes: Array
        outcomes, is_bit = as_indices(batch.records, 2)
        if SHOTS in batch.settings:
            outcomes = counts_of_bits(batch)[:, 0]
            is_bit = np.isfinite(batch.records)
        keys = np.where(is_bit & self._are_valid(alphas), alphas, np.nan).astype(complex)
        return Entries(keys, outcomes, no_features(len(batch)))

    def _even(self, displacements: Array) -> Reals:
        """Return the effect of the outcome even after each displacement, as (n, D)."""
        alphas = displacements.astype(complex)
        is_valid = self._are_valid(alphas)
        distinct, inverse = np.unique(np.where(is_valid, alphas, 0), return_inverse=True)
        if len(self._known) * max(self.basis.size, 256) > _CACHED_NUMBERS:
            self._known = {}
        known = self._known
        new = [alpha for alpha in distinct.tolist() if alpha not in known]
        moved = displacement(
            np.array(new, dtype=complex), len(self._even_given_photons), self.basis.dimension
        )
        effects = dagger(moved) * self._even_given_photons @ moved
        known.update(zip(new, self.basis.vectors(effects), strict=True))
        table = np.array([known[alpha] for alpha in distinct.tolist()]).reshape(-1, self.basis.size)
        return np.where(is_valid[:, None], table[inverse], np.nan)

    def effects(self, batch: Batch) -> Reals:
        even = self._even(batch.settings["displacement"])
        outcome = batch.records[:, None]
        return np.where(
            outcome == 0, even, np.where(outcome == 1, self.basis.identity - even, np.nan)
        )

    def simulate(
        self, rng: np.random.Generator, states: Reals, settings: Mapping[str, Array]
    ) -> Array:
        alphas = settings["displacement"].astype(complex)
        if self.tabulation:
            distinct, which = np.unique(
                np.where(self._are_valid(alphas), alphas, 0), return_inverse=True
            )
            design = self.tabulation.design(distinct, no_features(0))
            even = design.probabilities(self.basis.matrices(states[0]))[which, 0]
        else:
            even = (self._even(alphas) * states).sum(axis=1)
        return choose(rng, np.stack([even, 1 - even], axis=1)).astype(np.uint8)

    def checked_numbers(self, batch: Batch) -> tuple[Reals, Reals]:
        """Return how often the outcome was even, in each patch of the plane."""
        alphas = batch.settings["displacement"].astype(complex)
        ring = np.minimum(np.abs(alphas) // _RING_WIDTH, _CHECKED_RINGS - 1)
        sector = np.floor(np.angle(alphas) / (2 * np.pi) * _CHECKED_SECTORS) % _CHECKED_SECTORS
        patches = np.arange(_CHECKED_RINGS * _CHECKED_SECTORS)[:, None]
        inside = (ring * _CHECKED_SECTORS + sector == patches).astype(float)
        shots = batch.settings.get(SHOTS, 1.0)
        return inside * self._evens(batch), inside * shots @ self._mean_evens(alphas)

    def _evens(self, batch: Batch) -> Reals:
        """Return how many even outcomes each record holds."""
        is_mean = SHOTS in batch.settings
        return np.asarray(counts_of_bits(batch)[:, 0, 0] if is_mean else batch.records == 0, float)

    def _mean_evens(self, displacements: Array) -> Reals:
        """Return the operators (n, D) that predict that for one shot."""
        return self._even(displacements)

    def _odd_shares(self, batch: Batch) -> Reals:
        return batch.records.astype(float)

    def statistics(self, start_steps: Sequence[int]) -> Statistics:
        statistics = super().statistics(start_steps)
        statistics.advice += (
            " If the map bends far from its centre, leave that out with model.max_displacement."
        )
        return statistics

    def raw_view(self, batch: Batch) -> RawView:
        alphas = batch.settings["displacement"].astype(complex)
        points = np.array([alphas.real, alphas.imag, 1 - 2 * self._odd_shares(batch)])
        return RawView("plane", 1, ["Re displacement", "Im displacement", "parity"], points[None])

    def describe_number(self, index: int) -> str:
        ring, sector = divmod(index, _CHECKED_SECTORS)
        radius = (ring + 0.5) * _RING_WIDTH
        degrees = (sector + 0.5) * 360 / _CHECKED_SECTORS
        return f"the parity near a displacement of {radius:.1f} at {degrees:g} degrees"


class AnalogParity(DisplacedParity):
    """The meter's analog shots, through its learnt readout. A large cavity counts them as bits."""

    bit_shape = None
    why_no_means = "the meter has a learnt readout, which takes single shots."
    checks_learnt_errors = True

    def __init__(
        self, levels: int, even_given_photons: Reals, readout: LearntReadout, radius: float | None
    ) -> None:
        super().__init__(levels, even_given_photons, None, radius)
        self.record_shape = readout.measurement.stored_shape
        self.takes_iq = readout.measurement.takes_iq
        self._read_through(readout)

    def _read_through(self, readout: LearntReadout) -> None:
        self._readout = readout
        if self.tabulation:
            even = self._even_given_photons
            read_even = readout.classes(2)[0] @ np.array([even, 1 - even])
            self.tabulation = ParityTabulation(self.basis.dimension, read_even)

    @property
    def readout_axes(self) -> dict[str, int]:
        return self._readout.measurement.stored_axes

    @property
    def _meter_levels(self) -> Sequence[str]:
        return self._readout.measurement.shown_level_names

    def chances_to_end_in(self, level: int, readouts: Array) -> Reals:
        return self._readout.chances_to_end_in(level, readouts)

    def read_levels(self, rng: np.random.Generator, levels: Integers) -> Array:
        return self._readout.simulate(rng, levels)

    @property
    def is_analog(self) -> bool:
        return self._readout.measurement.is_analog

    def _odd_shares(self, batch: Batch) -> Reals:
        return self._readout.likelihoods(batch.records)[0][:, 1]

    def entries(self, batch: Batch) -> Entries:
        shares = self._odd_shares(batch)
        bits = np.where(np.isfinite(shares), shares > 0.5, np.nan)
        return super().entries(replace(batch, records=bits))

    def effects(self, batch: Batch) -> Reals:
        odd = self._odd_shares(batch)[:, None]
        return self._weighted(batch.settings["displacement"], 1 - odd, odd)

    def _weighted(self, displacements: Array, of_even: Reals, of_odd: Reals) -> Reals:
        even = self._even(displacements)
        return of_even * even + of_odd * (self.basis.identity - even)

    def _evens(self, batch: Batch) -> Reals:
        return 1 - self._odd_shares(batch)

    def _mean_evens(self, displacements: Array) -> Reals:
        return self._weighted(displacements, *self._readout.confusion[0])

    @cached_property
    def _meter(self) -> DisplacedParity:
        """The same before the readout."""
        return DisplacedParity(self.basis.dimension, self._even_given_photons)

    def simulate(
        self, rng: np.random.Generator, states: Reals, settings: Mapping[str, Array]
    ) -> Array:
        return self.read_levels(rng, self._meter.simulate(rng, states, settings))

    def learnt_parameters(self) -> ParameterVector:
        return self._readout.parameters.prefixed("readout.")

    def with_learnt_change(self, change: Reals) -> Self:
        other = copy.copy(self)
        other._read_through(self._readout.moved(change))
        return other

    def defining_values(self) -> list[Any]:
        return [*super().defining_values(), self._readout.measurement.defining_values()]
