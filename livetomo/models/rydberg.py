"""Photons in a cavity, counted without being absorbed by a stream of Rydberg atoms.

States and effects are diagonal in the photon number. A sample is the pair (atoms detected in g,
atoms detected in e); after it the cavity relaxes for dt.
"""

from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.linalg import expm
from scipy.special import factorial

from livetomo.arrays import Reals
from livetomo.basis import Basis
from livetomo.models.fields import (
    Angle,
    Count,
    Duration,
    Positive,
    Probability,
    Real,
    Section,
    Time,
    at_most,
)
from livetomo.models.maps import OutcomeMaps, SparseMatrices
from livetomo.models.model import MAX_SAMPLES, Model, ModelSettings, SimulationSettings
from livetomo.models.operators import populations

# Counts per detector run from 0 to 31. At the largest mean, a higher one has probability 2e-15.
_COUNTS = 32
_MAX_MEAN_ATOMS = 5
_MAX_PHOTONS = 63
_MAX_RAMSEY_PHASES = 256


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

    def disturbances(self, model: Model) -> dict[int, Reals]:
        if self.inject is None:
            return {}
        try:
            sample = model.sample_at(self.inject.time)
        except ValueError as error:
            raise ValueError(f"has an inject.time that {error}") from None
        return {sample: self.inject.transitions(model.maps.basis.dimension)}


class Rydberg(ModelSettings):
    simulation: ClassVar[type[SimulationSettings]] = CavitySimulation

    max_photons: Annotated[Count, at_most(_MAX_PHOTONS)]
    lifetime: Duration
    thermal_photons: Annotated[Real, Field(ge=0)]
    phase_per_photon: Angle
    ramsey_phases: Annotated[list[Angle], Field(min_length=1, max_length=_MAX_RAMSEY_PHASES)]
    offset: Real
    contrast: Probability
    mean_atoms: Annotated[Positive, Field(le=_MAX_MEAN_ATOMS)]
    dt: Duration
    samples: Annotated[Count, at_most(MAX_SAMPLES)]
    first_sample: Time = 0.0

    @model_validator(mode="after")
    def _check_fringe(self) -> Self:
        if abs(self.offset) + self.contrast > 1 + 1e-12:
            raise ValueError(
                f"needs |offset| + contrast to be at most 1, but it is "
                f"{abs(self.offset) + self.contrast:g}. Probabilities would leave 0 to 1."
            )
        return self

    @property
    def photon_numbers(self) -> Reals:
        return np.arange(self.max_photons + 1.0)

    def ground_probability(self) -> Reals:
        """Return the probability that a detected atom is in g, as (Ramsey phases, photons)."""
        phase = self.phase_per_photon * self.photon_numbers - np.array(self.ramsey_phases)[:, None]
        probability: Reals = np.clip((1 + self.offset + self.contrast * np.sin(phase)) / 2, 0, 1)
        return probability

    def count_probabilities(self) -> Reals:
        """Return P(g, e | n) as (Ramsey phases, g, e, photons): two independent Poisson counts."""
        counts = np.arange(_COUNTS)[:, None]
        in_g = self.ground_probability()[:, None, :]
        g, e = (
            np.exp(-mean) * mean**counts / factorial(counts)
            for mean in (self.mean_atoms * in_g, self.mean_atoms * (1 - in_g))
        )
        probabilities: Reals = g[:, :, None] * e[:, None, :]
        return probabilities

    def relaxation(self) -> Reals:
        """Return the exact transition matrix of the truncated cavity over one sample."""
        upper = self.photon_numbers[1:]
        rates = np.diag((1 + self.thermal_photons) * upper, 1)
        rates += np.diag(self.thermal_photons * upper, -1)
        rates -= np.diag(rates.sum(axis=0))
        transitions: Reals = np.maximum(expm(rates * self.dt / self.lifetime), 0)
        return transitions

    def build(self) -> Model:
        levels, stages = self.max_photons + 1, len(self.ramsey_phases)
        diagonal = np.arange(levels, dtype=np.int64)
        probabilities = self.count_probabilities().reshape(stages, -1, levels)
        maps = OutcomeMaps(
            Basis(levels, diagonal=True),
            schedule=np.arange(self.samples, dtype=np.int64) % stages,
            measurement=SparseMatrices(diagonal, diagonal, probabilities),
            ranges=(_COUNTS, _COUNTS),
            evolution=self.relaxation(),
        )
        observables = {"n": np.diag(self.photon_numbers), **populations(levels)}
        return Model(maps, observables, self.dt, self.first_sample)
