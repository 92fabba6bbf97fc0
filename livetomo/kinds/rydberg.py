"""Photons in a cavity, counted without being absorbed by a stream of Rydberg atoms.

States and effects are diagonal in the photon number. A sample is the pair (atoms detected in g,
atoms detected in e); after it the cavity relaxes for dt.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, StrictBool, model_validator
from scipy.linalg import expm

from livetomo.core.arrays import Array, Flags, Reals
from livetomo.core.basis import Basis
from livetomo.core.batch import Batch
from livetomo.filtering.compiled.step_maps import sparse_maps
from livetomo.filtering.compiled.unrolling import backward_pass, is_small
from livetomo.measurement.kernels import sum_fringes
from livetomo.measurement.measurement import Measurement
from livetomo.measurement.raw_plots import RawView
from livetomo.measurement.sampling import draw_counts
from livetomo.measurement.sequential.filter import Loaded
from livetomo.measurement.sequential.measurement import Sequential
from livetomo.measurement.settings import ModelSettings, Samples, SimulateTable
from livetomo.measurement.statistics import Group
from livetomo.measurement.stretches import StretchStatistics
from livetomo.measurement.timeline import Timeline
from livetomo.notation.fields import (
    Angle,
    Angles,
    Count,
    Duration,
    NotNegative,
    Positive,
    Probability,
    Real,
    Section,
    Time,
    at_most,
)

_MAX_PHOTONS = 127
_MAX_MEAN_ATOMS = 20


class Injection(Section):
    """An injection of photons into the simulated cavity.

    At `time`, k photons are added with probability `photons[k]`.
    """

    time: Time
    photons: list[Probability]

    @model_validator(mode="after")
    def _check_total(self) -> Self:
        if abs(sum(self.photons) - 1) > 1e-6:
            raise ValueError(f"needs photons that sum to 1, but they sum to {sum(self.photons):g}.")
        return self

    def transitions(self, levels: int) -> Reals:
        """Return the stochastic matrix. What would pass the cut-off stays at the cut-off."""
        matrix = np.zeros((levels, levels))
        before = np.arange(levels)
        for added, probability in enumerate(self.photons):
            matrix[np.minimum(before + added, levels - 1), before] += probability
        return matrix / matrix.sum(axis=0)


class CavitySimulation(SimulateTable):
    inject: Injection | None = None

    def disturbances(self, measurement: Measurement) -> dict[int, Reals]:
        if self.inject is None:
            return {}
        try:
            step = measurement.apparatus({}).timeline.step_at(self.inject.time)
        except ValueError as error:
            raise ValueError(f"has an inject.time that {error}") from None
        return {step: self.inject.transitions(measurement.basis.dimension)}


class Rydberg(ModelSettings):
    simulation: ClassVar[type[SimulateTable]] = CavitySimulation

    max_photons: Annotated[Count, at_most(_MAX_PHOTONS)]
    lifetime: Duration
    thermal_photons: Annotated[NotNegative, Field(le=_MAX_PHOTONS)]
    phase_per_photon: Angle | None = None
    phase_shifts: Angles | None = None
    ramsey_phases: Angles
    phase_in_record: StrictBool = False
    offset: Real
    contrast: Probability
    mean_atoms: Annotated[Positive, Field(le=_MAX_MEAN_ATOMS)]
    dt: Duration
    samples: Samples
    first_sample: Time = 0.0

    @model_validator(mode="after")
    def _check_fringe(self) -> Self:
        if abs(self.offset) + self.contrast > 1 + 1e-12:
            raise ValueError(
                f"needs |offset| + contrast to be at most 1, but it is "
                f"{abs(self.offset) + self.contrast:g}. Probabilities would leave 0 to 1."
            )
        if (self.phase_per_photon is None) == (self.phase_shifts is None):
            raise ValueError("needs either phase_per_photon or a table of phase_shifts.")
        if self.phase_shifts is not None and len(self.phase_shifts) <= self.max_photons:
            raise ValueError(f"needs phase_shifts for 0 to {self.max_photons} photons.")
        if self.dt > 1000 * self.lifetime:
            raise ValueError("has a dt of over 1,000 lifetimes. Check their units.")
        return self

    def fringe(self) -> Reals:
        """Return P(g) = (1 + offset + contrast sin(shift - r)) / 2 as parts of 1, cos r, sin r."""
        photons = np.arange(self.max_photons + 1)
        if self.phase_shifts is None:
            shifts = photons * (self.phase_per_photon or 0.0)
        else:
            shifts = self.phase_shifts[photons]
        mean = np.full(len(photons), 1 + self.offset)
        swing = self.contrast * np.sin(shifts), -self.contrast * np.cos(shifts)
        return np.stack([mean, *swing], axis=1) / 2

    def relaxation(self) -> Reals:
        """Return the exact transition matrix of the truncated cavity over one sample."""
        upper = np.arange(1.0, self.max_photons + 1)
        rates = np.diag((1 + self.thermal_photons) * upper, 1)
        rates += np.diag(self.thermal_photons * upper, -1)
        rates -= np.diag(rates.sum(axis=0))
        transitions = expm(rates * self.dt / self.lifetime)
        return np.where(transitions > 1e-17, transitions, 0.0)

    def build(self) -> "AtomProbe":
        return AtomProbe(self)


class AtomProbe(Sequential):
    """A cavity that Rydberg atoms probe.

    At the phase r, an atom is found in g with the chance `fringe` @ (1, cos r, sin r).
    """

    is_oscillator = True
    optional_settings = ("ramsey_phase",)

    def __init__(self, table: Rydberg) -> None:
        self.basis = Basis(table.max_photons + 1, diagonal=True)
        self.dt = table.dt
        self.start = table.first_sample
        self.record_shape = (table.samples, 3 if table.phase_in_record else 2)
        self.fringe = table.fringe()
        self.relaxation = table.relaxation()
        self.mean_atoms = table.mean_atoms
        self._cycle = table.ramsey_phases

    def _follow(self, timeline: Timeline) -> None:
        self._check_whole_steps(timeline)
        self.timeline = timeline
        self.phases = self._cycle[timeline.first % len(self._cycle)]
        schedule = np.zeros(len(timeline))
        step_maps = sparse_maps(self.relaxation[None, None], schedule, self._final_support)
        self.step_maps = step_maps._replace(
            fringe=self.fringe,
            phasors=_phasors(self.phases[:, None]),
            counted=2 if is_small(step_maps) else 0,
        )

    @cached_property
    def _kernels(self) -> list[Any]:
        """The backward pass for phases that all records share, and for any."""
        general = self.step_maps._replace(counted=0)
        return [backward_pass(step_maps, "mix", "weigh") for step_maps in (self.step_maps, general)]

    def _load(self, records: Array, settings: Mapping[str, Array], steps: int) -> Loaded:
        data, is_valid = self._whole_numbers(records, (steps, 2), 256, 0, np.uint8)
        if records.shape[2] == 2 and "ramsey_phase" not in settings:
            return Loaded(data, self._kernels[0], self.step_maps, is_valid)
        phases = self.phases[:steps, None] + settings.get("ramsey_phase", np.zeros(1)).real
        if records.shape[2] == 3:
            read = self._read_widths[:steps] > 0
            phases = np.broadcast_to(phases, (steps, len(records))).copy()
            phases[read] += records[:, self.timeline.first[:steps][read], 2].T
        is_valid &= np.isfinite(phases).all(axis=0)
        phasors = _phasors(np.where(is_valid, phases, 0.0))
        return Loaded(
            data, self._kernels[1], self.step_maps._replace(phasors=phasors, counted=0), is_valid
        )

    def _log_factors(self, data: Array, first_step: int) -> Reals:
        """Return the Poisson law of the number of atoms, but for its factorials."""
        mean = self.mean_atoms
        reads = np.count_nonzero(self._read_widths[first_step : len(data)])
        return np.asarray(data[first_step:].sum(axis=(0, 1)) * np.log(mean) - mean * reads)

    def unread(self, step: int) -> Reals:
        """Unread atoms leave the populations alone."""
        return self.relaxation

    def _buffer(self, rng: np.random.Generator, count: int, settings: Mapping[str, Array]) -> Array:
        """Where a record holds its own phases, they are drawn at random."""
        shape = count, len(self.phases)
        own = rng.uniform(0, 2 * np.pi, shape) if self.record_shape[1] == 3 else np.zeros(shape)
        self._own_phases = own.astype(np.float32)
        shift = np.real(settings.get("ramsey_phase", np.zeros(count)))[:, None]
        self._drawn_phases = self.phases + shift + self._own_phases
        return np.zeros((*shape, 2), dtype=np.uint8)

    def _forward(
        self, rng: np.random.Generator, states: Reals, first: int, stop: int, buffer: Array
    ) -> None:
        law = self.relaxation, self.fringe, self.mean_atoms, self._drawn_phases
        draw_counts(rng, *law, states, first, stop, buffer)

    def _records(self, rng: np.random.Generator, buffer: Array, taken: Flags) -> Array:
        if self.record_shape[1] == 3:
            buffer = np.concatenate([buffer, self._own_phases[..., None]], axis=2)
        return np.ascontiguousarray(buffer[:, taken])

    def _statistics(self, start_steps: Sequence[int]) -> StretchStatistics:
        return _AtomStatistics(self, start_steps)

    def raw_view(self, batch: Batch) -> RawView:
        return RawView.of_traces(batch.records, ["atoms in g", "atoms in e"])

    def defining_values(self) -> list[Any]:
        return [self.phases, self.fringe, self.mean_atoms, self.relaxation, self._final_values()]


class _AtomStatistics(StretchStatistics):
    """The number of atoms, and the difference of their outcomes against the phase."""

    phase_setting = "ramsey_phase"

    def __init__(self, probe: AtomProbe, start_steps: Sequence[int]) -> None:
        super().__init__(probe, start_steps)
        self._probe = probe
        self.names = ["the number of atoms", "the atoms' excess in g"]
        self.names += ["the cosine of the Ramsey fringe", "the sine of the Ramsey fringe"]
        if probe.record_shape[1] > 2:  # phases in the record may depend on the record
            del self.names[1:]
        self._waves = _waves(probe.phases)[:, : len(self.names) - 1].copy()
        self.linear = len(self.names)

    def _before(self, group: Group, later: Reals) -> Reals:
        return self._rows(group)[: len(later), :, None] * (later @ self._probe.relaxation)[:, None]

    def _fill(self, data: Array, values: Reals) -> None:
        sum_fringes(data, self._waves, self._edges, values)

    def _rows(self, group: Group) -> Reals:
        probe = self._probe
        excess = 2 * _waves(probe.phases + group.phase) @ probe.fringe.T - 1
        rows = [np.ones_like(excess)[:, None], self._waves[:, :, None] * excess[:, None]]
        return probe.mean_atoms * np.concatenate(rows, axis=1)


def _waves(phases: Reals) -> Reals:
    return np.stack([np.ones_like(phases), np.cos(phases), np.sin(phases)], axis=1)


def _phasors(phases: Reals) -> Reals:
    return np.stack([np.cos(phases), np.sin(phases)], axis=1)
