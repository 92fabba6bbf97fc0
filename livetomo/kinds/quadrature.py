"""Optical homodyne tomography. A record is (phase in rad, quadrature); vacuum has variance 1/2."""

import copy
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field
from scipy.special import comb

from livetomo.core.arrays import Array, Flags, Reals
from livetomo.core.batch import Batch
from livetomo.kinds.designs.cavity import QuadratureTabulation
from livetomo.maxlike.large.design import Entries
from livetomo.measurement.electronics import OTHER_GAINS, Knob, Retuning, retuning
from livetomo.measurement.instant import Instant
from livetomo.measurement.raw_plots import RawView
from livetomo.measurement.readout import ReadoutTable
from livetomo.measurement.sampler import choose
from livetomo.measurement.settings import ModelSettings
from livetomo.measurement.signal import SignalTable
from livetomo.measurement.system import MAX_CAVITY_LEVELS, MAX_DIMENSION, check_dimension
from livetomo.notation.fields import Count, Probability

_CHECKED_POWERS = (1, 2, 3, 4)
_CHECKED_SECTORS = 8
_COHERENT = 0.03  # a coherence by which a reference shows the phase
_TAIL = 2.0  # half the stretch of the quadrature, beyond the last bin, that counts towards it


class Quadrature(ModelSettings):
    max_photons: Count
    efficiency: Annotated[Probability, Field(gt=0)] = 1.0

    def build(self) -> "QuadratureSamples":
        kind = QuadratureSamples if self.max_photons < MAX_DIMENSION else BinnedQuadratures
        return kind(self.max_photons + 1, self.efficiency)


class QuadratureSamples(Instant):
    """Single samples of a quadrature, each with its phase.

    After loss, the measured ket has the components exp(-i n phase) psi_n(quadrature). The detector
    gives signal.offset + signal.gain * quadrature, at the record's phase plus signal.phase.
    """

    is_oscillator = is_analog = True
    is_followed_by_default = False  # taken one phase at a time, no block shows its offset
    record_shape = (2,)
    column_names = ("phase (rad)", "quadrature")

    def __init__(self, levels: int, efficiency: float) -> None:
        self.basis = check_dimension(levels, MAX_CAVITY_LEVELS)
        self._efficiency = efficiency
        self._grid = np.linspace(-1, 1, 4001) * (np.sqrt(2 * levels) + 5)
        self._waves = self._wavefunctions(self._grid)
        self._detector = SignalTable()

    def with_readout(self, readout: ReadoutTable, signal: SignalTable | None) -> Self:
        whole = copy.copy(super().with_readout(readout, None))
        if signal:
            signal.allow_only("gain", "phase", "offset", because="a quadrature has no time axis")
            if len(signal.gain) != 1 or len(signal.offset) != 1 or not signal.gain[0]:
                raise ValueError("signal needs one gain, which is not zero, and one offset.")
            whole._detector = signal
        return whole

    def knobs(self) -> dict[str, Knob]:
        gain = abs(self._detector.gain[0])
        return {
            "gain": Knob(1.0, gain, gain / 2),
            "phase": Knob(0.0, 1.0, 1.8),
            "offset": Knob(0.0, gain, 2 * gain),
        }

    def determined_knobs(self, references: Reals) -> list[str]:
        """Some state imitates any gain or phase, but none has the same mean at opposite phases."""
        keys = ["offset"]
        if len(references):
            keys.append("gain")
        if np.abs(references[:, self.basis.dimension :]).max(initial=0) > _COHERENT:
            keys.append("phase")
        return keys

    def retuned(self, changes: Retuning) -> Self:
        other = copy.copy(self)
        other._detector = self._detector.changed(changes)
        if not self.tabulation:
            vars(other)["_loss"] = self._loss  # built once for all
        return other

    def guesses_after_jump(self, batch: Batch) -> list[Retuning]:
        gain = self._detector.gain[0]
        offset = np.nanmedian(batch.records[:, 1]) - self._detector.offset[0]
        gains = [retuning(gain=gain * (factor - 1)) for factor in OTHER_GAINS]
        return [retuning(offset=offset), *gains]

    def _ideal(self, batch: Batch) -> tuple[Reals, Reals]:
        """Return the phases and the quadratures, as a perfect detector would have given them."""
        phases, raw = batch.records.astype(float).T
        detector = self._detector
        return phases + detector.phase, (raw - detector.offset[0]) / detector.gain[0]

    def _detected(self, phases: Reals, quadratures: Reals) -> Reals:
        """Undo `_ideal`."""
        detector = self._detector
        raw = detector.offset[0] + detector.gain[0] * quadratures
        return np.stack([phases - detector.phase, raw], axis=1)

    def _before_loss(self, effects: Array) -> Array:
        """Return what effects (..., d, d) after the loss are before it."""
        d = self.basis.dimension
        eta = self._efficiency
        before = np.zeros_like(effects)
        for lost in range(d if eta < 1 else 1):
            kept = np.arange(d - lost)
            amplitudes = np.sqrt(comb(kept + lost, lost) * eta**kept * (1 - eta) ** lost)
            before[..., lost:, lost:] += (
                np.outer(amplitudes, amplitudes) * effects[..., : d - lost, : d - lost]
            )
        return before

    @cached_property
    def _loss(self) -> Reals:
        return np.ascontiguousarray(self.basis.superoperator(self._before_loss).T)

    def defining_values(self) -> list[Any]:
        detector = self._detector
        return [np.array([self._efficiency, detector.phase, *detector.gain, *detector.offset])]

    def digitised_samples(self, batch: Batch) -> Array:
        return batch.records[:, 1, None, None]

    def _wavefunctions(self, x: Reals) -> Reals:
        """Return psi_n(x) as (len(x), levels)."""
        waves = [np.zeros_like(x), np.exp(-(x**2) / 2) / np.pi**0.25]
        for n in range(1, self.basis.dimension):
            waves.append(np.sqrt(2 / n) * x * waves[-1] - np.sqrt((n - 1) / n) * waves[-2])
        return np.stack(waves[1:], axis=1)

    def _turns(self, phases: Reals) -> Array:
        """Return exp(-i (m - n) phase) as (len(phases), m, n)."""
        factors = np.exp(-1j * phases[:, None] * np.arange(self.basis.dimension))
        turns: Array = factors[:, :, None] * factors[:, None, :].conj()
        return turns

    def effects(self, batch: Batch) -> Reals:
        phases, x = self._ideal(batch)
        waves = self._wavefunctions(x) / abs(self._detector.gain[0]) ** 0.5
        projectors = waves[:, :, None] * waves[:, None, :] * self._turns(phases)
        return self.basis.vectors(projectors) @ self._loss

    def spiked(self, batch: Batch) -> Flags:
        return np.asarray(np.abs(self._ideal(batch)[1]) > self._grid[-1])

    def simulate(
        self, rng: np.random.Generator, states: Reals, settings: Mapping[str, Array]
    ) -> Array:
        """Draw the phase evenly, and invert the quadrature's distribution by bisection."""
        phases, quantiles = (rng.random((len(states), 2)) * [2 * np.pi, 1]).T
        rho = self.basis.matrices(states @ self._loss.T)
        weights = (rho * self._turns(phases).conj()).real
        density = self._waves[:, :, None] * self._waves[:, None, :]
        step = self._grid[1] - self._grid[0]
        cumulative = (np.cumsum(density, axis=0) - density / 2) * step

        def distribution(index: Array) -> Reals:
            return np.asarray((cumulative[index] * weights).sum(axis=(1, 2)))

        low = np.zeros(len(states), dtype=int)
        high = np.full(len(states), len(self._grid) - 1)
        while (high - low > 1).any():
            middle = (low + high) // 2
            is_below = distribution(middle) <= quantiles
            low = np.where(is_below, middle, low)
            high = np.where(is_below, high, middle)
        left = distribution(low)
        right = distribution(high)
        fraction = np.clip((quantiles - left) / np.maximum(right - left, 1e-300), 0, 1)
        return self._detected(phases, self._grid[low] + step * fraction)

    def checked_numbers(self, batch: Batch) -> tuple[Reals, Reals]:
        """Return bounded odd and even functions of the quadrature, in each sector of the phase."""
        phases, x = self._ideal(batch)
        sector = np.floor(phases / (2 * np.pi) * _CHECKED_SECTORS) % _CHECKED_SECTORS
        inside = (sector == np.arange(_CHECKED_SECTORS)[:, None]).astype(float)
        turns = np.tensordot(inside, self._turns(phases), axes=1)
        powers = np.array(_CHECKED_POWERS)[:, None]
        step = self._grid[1] - self._grid[0]
        weighted = (np.tanh(self._grid) ** powers)[:, :, None] * self._waves
        moments = weighted.swapaxes(1, 2) @ self._waves * step
        operators = self.basis.vectors(turns[:, None] * moments) @ self._loss
        numbers = inside[:, None] * np.tanh(x) ** powers
        return numbers.reshape(-1, len(x)), operators.reshape(-1, self.basis.size)

    def raw_view(self, batch: Batch) -> RawView:
        phases, quadratures = batch.records.astype(float).T
        with np.errstate(invalid="ignore"):
            points = np.array([phases % (2 * np.pi), quadratures])
        return RawView("plane", 1, list(self.column_names), points[None])

    def describe_number(self, index: int) -> str:
        sector, power = divmod(index, len(_CHECKED_POWERS))
        degrees = (sector + 0.5) * 360 / _CHECKED_SECTORS
        return f"the mean of tanh(quadrature)^{_CHECKED_POWERS[power]} near {degrees:g} degrees"


class BinnedQuadratures(QuadratureSamples):
    """Quadratures counted in bins, where the map of the loss alone would have d^4 entries."""

    def __init__(self, levels: int, efficiency: float) -> None:
        super().__init__(levels, efficiency)
        self.tabulation = self._tabulation = QuadratureTabulation(levels, self._between)

    def _between(self, edges: Reals) -> Reals:
        """Integrate over each bin by Gauss's rule, and over the tails on a grid."""
        nodes, weights = np.polynomial.legendre.leggauss(4)
        half = (edges[1] - edges[0]) / 2
        beyond = 2 * half * np.arange(1, round(_TAIL / half))
        middles = np.concatenate(
            [edges[0] + half - beyond[::-1], edges[:-1] + half, edges[-1] - half + beyond]
        )
        waves = self._wavefunctions((middles[:, None] + half * nodes).ravel()).reshape(
            len(middles), 4, -1
        )
        pieces = waves.swapaxes(1, 2) * (half * weights) @ waves
        firsts = np.append(0, len(beyond) + np.arange(1, len(edges) - 1))
        return self._before_loss(np.add.reduceat(pieces, firsts))

    def entries(self, batch: Batch) -> Entries:
        return self._tabulation.entries(*self._ideal(batch))

    def effects(self, batch: Batch) -> Reals:
        phases, x = self._ideal(batch)
        waves = self._wavefunctions(x)
        lossy = self._before_loss(waves[:, :, None] * waves[:, None, :])
        return self.basis.vectors(lossy * self._turns(phases))

    def simulate(
        self, rng: np.random.Generator, states: Reals, settings: Mapping[str, Array]
    ) -> Array:
        """Draw the phase evenly, then a bin, and a place in that evenly."""
        tabulation = self._tabulation
        turns, places = rng.random((2, len(states)))
        design = tabulation.design(
            np.zeros(0, dtype=complex), tabulation.features(2 * np.pi * turns)
        )
        bins = choose(rng, design.probabilities(self.basis.matrices(states[0])))
        edges = tabulation.edges
        quadratures = edges[bins] + places * (edges[1] - edges[0])
        return self._detected(2 * np.pi * turns, quadratures)
