"""The strong measurement at a record's end: a pulse, and then an outcome or an analog value.

Its effect is U^dag (sum_k w_k F_k) U. For a table of outcomes, F are its POVM, and w marks the
outcome. For a learnt readout, F are the projectors on the levels, and w their densities' shares.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import expit

from livetomo.core.arrays import Array, Flags, Integers, Reals, as_indices
from livetomo.core.basis import Basis
from livetomo.measurement.filtered import FinalReading, Predictions
from livetomo.measurement.learnt_readout import LearntReadout
from livetomo.measurement.parameters import ParameterVector
from livetomo.measurement.readout import ReadoutTable
from livetomo.measurement.sampler import choose

FINAL = "final"
FINAL_ROTATION = "final_rotation"
_MOST_CHECKED = 3  # outcomes or levels
_RARE = 1e-3  # the share of a readout's own shots that count as far from every level
_ROUNDING = 1e-14


class Quantity(NamedTuple):
    """What the final measurement reads after any pulse: a population, or an outcome's chance."""

    name: str
    operator: Reals  # (D,), between 0 and the identity
    coefficients: Reals  # (K,): a reading's weights times these have the operator as their mean


class FinalMeasurement(ABC):
    """The measurement at a record's end, after one of its `rotations` if it has any."""

    value_shape: tuple[int, ...] = ()  # as a record of its own: (2,) for I and Q
    is_analog = False

    def __init__(self, basis: Basis, effects: Reals, rotations: Mapping[str, Reals]) -> None:
        """Take the effects F as (K, D), and the map of each rotation."""
        self.basis = basis
        self.effects = effects
        self.rotations = rotations
        self.maps = np.array(list(rotations.values()) or [np.eye(basis.size)])
        turned = effects @ self.maps
        turned[np.abs(turned) < _ROUNDING] = 0.0
        self.support: Flags = turned.any(axis=(0, 1))
        self._turned = np.ascontiguousarray(turned.transpose(1, 2, 0))  # (K, D, rotations)

    @abstractmethod
    def read(self, values: Array) -> FinalReading:
        """Take the setting `final`."""

    @abstractmethod
    def effects_of(self, reading: FinalReading, turns: Integers) -> Reals:
        """Return each record's effect before the pulse, as (D, n)."""

    @abstractmethod
    def _weighted(self, coefficients: Reals, reading: FinalReading) -> Reals:
        """Return coefficients (m, K) times each record's weights, as (m, n)."""

    @abstractmethod
    def faults(self, values: Array) -> dict[str, Flags]:
        """Tell which values of the setting `final` cannot be used, by cause."""

    @abstractmethod
    def _values(self, rng: np.random.Generator, drawn: Integers) -> Array:
        """Return the setting `final`, given which of the effects occurred."""

    def turns(self, settings: Mapping[str, Array], count: int) -> tuple[Integers, Flags]:
        """Return the number of each record's rotation, and whether there is such a one."""
        if not self.rotations:
            return np.zeros(count, dtype=np.int64), np.ones(count, dtype=bool)
        return as_indices(settings[FINAL_ROTATION], len(self.rotations))

    def draw(self, rng: np.random.Generator, states: Reals, settings: Mapping[str, Array]) -> Array:
        """Return the setting `final` for the states (n, D) before the pulse."""
        turns, _ = self.turns(settings, len(states))
        chances = np.empty((len(states), len(self.effects)))
        for turn in np.unique(turns):
            chances[turns == turn] = states[turns == turn] @ self._turned[..., turn].T
        return self._values(rng, choose(rng, chances))

    # What checks it.

    @property
    def correlated(self) -> int:
        """How many of the first `features` tell of the state."""
        return min(len(self.effects) - 1, _MOST_CHECKED)

    @property
    def feature_names(self) -> list[str]:
        return [f"the final outcome {k}" for k in range(self.correlated)]

    def features(self, reading: FinalReading) -> Reals:
        """Return (features, n): numbers from -1 to 1, whose mean is linear in the state."""
        return 2 * self._weighted(np.eye(self.correlated, len(self.effects)), reading) - 1

    @property
    def feature_operators(self) -> Reals:
        """The mean of each feature is this (features, D) times the state after the pulse."""
        return 2 * self.effects[: self.correlated] - self.basis.identity

    @property
    def _weight_operators(self) -> Reals:
        """The same for the weights of a reading."""
        return self.effects

    @cached_property
    def quantities(self) -> list[Quantity]:
        """The populations, with the readout's errors undone. If it cannot tell them, outcomes."""
        d = self.basis.dimension
        projectors = np.eye(self.basis.size)[: min(d - 1, _MOST_CHECKED)]
        inverse = projectors @ np.linalg.pinv(self._weight_operators, rcond=1e-6)
        if np.allclose(inverse @ self._weight_operators, projectors, atol=1e-6):
            pairs = enumerate(zip(projectors, inverse, strict=True))
            return [Quantity(f"level {k}", *pair) for k, pair in pairs]
        marks = np.eye(self.correlated, len(self.effects))
        operators = self._weight_operators
        return [Quantity(f"outcome {k}", operators[k], marks[k]) for k in range(self.correlated)]

    @property
    def _reads_z(self) -> bool:
        """A qubit's population is shown as z, from -1 to 1."""
        return self.basis.dimension == 2 and [q.name for q in self.quantities] == ["level 0"]

    @property
    def curve_names(self) -> list[str]:
        """One for each quantity after each rotation."""
        if self._reads_z:
            return list(self.rotations) or ["z"]
        after = [f" after {name}" for name in self.rotations] or [""]
        return [quantity.name + text for quantity in self.quantities for text in after]

    def predictions(self, means: Reals, reading: FinalReading, turns: Integers) -> Predictions:
        """Put each record's predicted `quantities` (quantities, n) beside what it read."""
        measured = self._weighted(np.array([q.coefficients for q in self.quantities]), reading)
        curves = len(self.maps) * np.arange(len(means))[:, None] + turns
        if self._reads_z:
            return Predictions(curves, 2 * means - 1, 2 * measured - 1)
        return Predictions(curves, means, measured)

    @property
    def parameters(self) -> ParameterVector:
        return ParameterVector.empty()

    def moved(self, change: Reals) -> Self:
        """Return it with a change added to its `parameters`."""
        return self

    def defining_values(self) -> list[Any]:
        return [self.effects, dict(self.rotations)]


class FinalOutcomes(FinalMeasurement):
    """A final measurement with discrete outcomes."""

    def read(self, values: Array) -> FinalReading:
        outcomes, is_known = as_indices(values, len(self.effects))
        return FinalReading(outcomes, np.zeros(len(values)), is_known)

    def effects_of(self, reading: FinalReading, turns: Integers) -> Reals:
        return np.ascontiguousarray(self._turned[reading.weights, :, turns].T)

    def _weighted(self, coefficients: Reals, reading: FinalReading) -> Reals:
        return coefficients.take(reading.weights, axis=1)

    def faults(self, values: Array) -> dict[str, Flags]:
        cause = (
            f"the setting final must be an outcome from 0 to {len(self.effects) - 1}. For analog "
            "values, name a calibrated config of the kind learned as readout.final."
        )
        return {cause: ~as_indices(values, len(self.effects))[1]}

    def _values(self, rng: np.random.Generator, drawn: Integers) -> Array:
        return drawn.astype(np.uint16)


class FinalReadout(FinalMeasurement):
    """A final measurement whose value, or IQ point, goes through a learnt readout."""

    is_analog = True

    def __init__(
        self, basis: Basis, readout: LearntReadout, rotations: Mapping[str, Reals]
    ) -> None:
        if "s" in readout.measurement.stored_axes:
            raise ValueError(
                "needs as final a readout of one value or IQ point a shot, but this is of traces. "
                "Integrate them, and calibrate on that."
            )
        if readout.levels != basis.dimension:
            raise ValueError(
                f"has a final readout of {readout.levels} levels, but the model has "
                f"{basis.dimension}."
            )
        super().__init__(basis, np.eye(basis.size)[: basis.dimension], rotations)
        self._readout = readout
        self.value_shape = readout.measurement.stored_shape

    def read(self, values: Array) -> FinalReading:
        records = np.stack([values.real, values.imag], axis=1) if self.value_shape else values.real
        return self._read_records(records.astype(float))

    def _read_records(self, records: Reals) -> FinalReading:
        shares, log_densities = self._readout.likelihoods(records)
        usable = np.isfinite(shares[:, 0])
        weights = np.where(usable, shares.T, 1 / len(self.effects))
        return FinalReading(weights, log_densities, usable)

    def effects_of(self, reading: FinalReading, turns: Integers) -> Reals:
        effects = np.zeros((self.basis.size, len(turns)))
        for turned, shares in zip(self._turned, reading.weights, strict=True):
            effects += turned.take(turns, axis=1) * shares
        return effects

    def _weighted(self, coefficients: Reals, reading: FinalReading) -> Reals:
        return np.asarray(coefficients @ reading.weights)

    def faults(self, values: Array) -> dict[str, Flags]:
        everywhere = np.ones(len(values), dtype=bool)
        faults: dict[str, Flags] = {}
        if self.value_shape and values.dtype.kind != "c":
            cause = "readout.final is of IQ points, so the setting final must be complex, I + iQ."
            faults[cause] = everywhere
        if not self.value_shape:
            cause = "readout.final is of one analog value, but the setting final is"
            faults[f"{cause} complex."] = np.asarray(values.imag != 0)
            faults[f"{cause} a bit."] = everywhere & (values.dtype.kind == "b")
        return {"the setting final is not finite.": ~np.isfinite(values)} | faults

    def _values(self, rng: np.random.Generator, drawn: Integers) -> Array:
        records = self._readout.simulate(rng, drawn)
        return records[:, 0] + 1j * records[:, 1] if self.value_shape else records

    @property
    def feature_names(self) -> list[str]:
        levels = self._readout.measurement.level_names[: self.correlated]
        return [
            *(f"the final readout's share of {level}" for level in levels),
            "the share of final shots that lie between the levels",
            "the lean of the final shots that lie between the levels",
            "the share of final shots that lie far from every level",
        ]

    def features(self, reading: FinalReading) -> Reals:
        """The last three show a readout that has moved, as far as that mistakes any level."""
        shares = reading.weights
        between = 1 - (shares**2).sum(axis=0)
        lean = between * (shares[0] - shares[1])
        far = expit(2 * (self._readout.rare_log_density(_RARE) - reading.log_densities))
        return np.vstack([super().features(reading), between, lean, far])

    @cached_property
    def feature_operators(self) -> Reals:
        reading, chances = self._on_grid
        return self.features(reading) @ chances @ self.effects

    @cached_property
    def _weight_operators(self) -> Reals:
        reading, chances = self._on_grid
        return reading.weights @ chances @ self.effects

    @cached_property
    def _on_grid(self) -> tuple[FinalReading, Reals]:
        """The readings of all values, and the chance of each value given each level."""
        reading = self._read_records(self._readout.grid)
        logs = reading.log_densities
        weights = reading.weights * np.exp(logs - logs.max())
        return reading, (weights / weights.sum(axis=1, keepdims=True)).T

    @property
    def parameters(self) -> ParameterVector:
        return self._readout.parameters.prefixed("final.")

    def moved(self, change: Reals) -> Self:
        if not change.any():
            return self
        return type(self)(self.basis, self._readout.moved(change), self.rotations)

    def defining_values(self) -> list[Any]:
        return [*super().defining_values(), self._readout.measurement.defining_values()]


def final_measurement(readout: ReadoutTable, basis: Basis) -> FinalMeasurement | None:
    """Return what the [readout] table describes."""
    rotations = readout.final_rotation_maps(basis)
    if isinstance(readout.final, LearntReadout):
        return FinalReadout(basis, readout.final, rotations)
    if (povm := readout.final_effects(basis)) is not None:
        return FinalOutcomes(basis, povm, rotations)
    if rotations:
        raise ValueError("has final_rotations, so it needs the measurement after them, as final.")
    return None
