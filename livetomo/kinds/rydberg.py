"""Photons in a cavity, counted without being absorbed by a stream of Rydberg atoms.

States and effects are diagonal in the photon number. A sample is the pair (atoms detected in g,
atoms detected in e); after it the cavity relaxes for dt.
"""

from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, StrictBool, model_validator
from scipy.linalg import expm

from livetomo.arrays import Reals
from livetomo.basis import Basis
from livetomo.language.fields import Angles, Section, Time, at_most
from livetomo.models.maps import CountMaps
from livetomo.models.measurement import Sequential, SimulationSettings
from livetomo.models.timeline import Timeline
from livetomo.plugin import (
    Angle,
    Count,
    Duration,
    ModelSettings,
    NotNegative,
    Positive,
    Probability,
    Real,
    Samples,
)

_MAX_PHOTONS = 127
_MAX_MEAN_ATOMS = 20


class Injection(Section):
    """At `time`, k photons are added with probability `photons[k]`."""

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


class CavitySimulation(SimulationSettings):
    inject: Injection | None = None

    def disturbances(self, basis: Basis, timeline: Timeline) -> dict[int, Reals]:
        if self.inject is None:
            return {}
        try:
            step = timeline.step_at(self.inject.time)
        except ValueError as error:
            raise ValueError(f"has an inject.time that {error}") from None
        return {step: self.inject.transitions(basis.dimension)}


class Rydberg(ModelSettings):
    simulation: ClassVar[type[SimulationSettings]] = CavitySimulation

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
        table = self.phase_shifts
        shifts = photons * (self.phase_per_photon or 0.0) if table is None else table[photons]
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
    is_oscillator = True
    optional_settings = ("ramsey_phase",)

    def __init__(self, settings: Rydberg) -> None:
        self._settings = settings
        self.basis = Basis(settings.max_photons + 1, diagonal=True)
        self.dt, self.start = settings.dt, settings.first_sample
        self.record_shape = (settings.samples, 3 if settings.phase_in_record else 2)

    def maps(self, timeline: Timeline) -> CountMaps:
        self.check_whole_steps(timeline)
        settings = self._settings
        phases = settings.ramsey_phases[timeline.first % len(settings.ramsey_phases)]
        return CountMaps(phases, settings.fringe(), settings.mean_atoms, settings.relaxation())
