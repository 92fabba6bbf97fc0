"""What every experiment provides: its config keys, and the measurement that they describe."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

import numpy as np

from livetomo.arrays import Array, Complexes, Reals
from livetomo.basis import Basis
from livetomo.batch import Batch
from livetomo.language.fields import Count, Positive, Section, at_most
from livetomo.models.maps import StepMaps
from livetomo.models.timeline import Timeline

MAX_DIMENSION = 16
Samples = Annotated[Count, at_most(100_000)]


def check_dimension(dimension: int) -> Basis:
    """Return the full basis, or refuse a dimension beyond the limit."""
    if not 2 <= dimension <= MAX_DIMENSION:
        raise ValueError(f"has {dimension} levels, but the limit is 2 to {MAX_DIMENSION}.")
    return Basis(dimension)


class Measurement(ABC):
    """How one record comes about. Errors are ValueErrors that continue "model ..."."""

    basis: Basis
    record_shape: tuple[int, ...]
    is_oscillator = False  # levels are photon numbers, up to a cut-off
    required_settings: tuple[str, ...] = ()
    optional_settings: tuple[str, ...] = ()
    takes_complex = False
    column_names: tuple[str, ...] = ()  # of a record that is one row of numbers, for the window
    # If records are counts, each has this many effects, weighted by its numbers.
    effects_per_record = 1
    # Set if probabilities are Tr(rho E) / Tr(rho acceptance), for the effects as given.
    acceptance: Complexes | None = None


class Sequential(Measurement):
    """A measurement that goes on over the samples of a record."""

    dt: float | None
    start = 0.0  # the time at which the trajectory begins

    @abstractmethod
    def maps(self, timeline: Timeline) -> StepMaps:
        """Return the maps of the timeline's steps."""

    def check_whole_steps(self, timeline: Timeline) -> None:
        """Refuse bins and fractional pauses, which a discrete measurement cannot have."""
        if (timeline.widths > 1).any():
            raise ValueError("has discrete outcomes, which cannot be summed. Remove readout.bin.")
        if not np.allclose(timeline.durations, self.dt or 1.0, rtol=1e-3, atol=0):
            raise ValueError("is discrete, so each of readout.pauses must be a multiple of dt.")


class Instant(Measurement):
    """A measurement whose effect follows from the record at once, as in ordinary tomography."""

    @abstractmethod
    def effects(self, batch: Batch) -> Reals:
        """Return vectors (n * effects_per_record, D) with Tr(rho E) the probability; NaN if bad."""

    def weights(self, batch: Batch) -> Reals | None:
        """Return how often each of the effects occurred, unless that is once."""
        return None

    @abstractmethod
    def draw(self, rng: np.random.Generator, states: Reals, settings: Mapping[str, Array]) -> Array:
        """Return one simulated record for each of `states` (n, D)."""

    def probes(self, batch: Batch) -> tuple[Reals, Reals] | None:
        """Return numbers (K, n) to check, and operators (K, D) that predict each one's sum."""
        return None

    def describe_probe(self, index: int) -> str:
        return f"statistic {index}"


def choose(rng: np.random.Generator, probabilities: Reals) -> Array:
    """Draw one outcome for each row of probabilities, which need not be normalised."""
    cumulative = np.cumsum(np.maximum(probabilities, 0), axis=1)
    thresholds = rng.random(len(cumulative)) * cumulative[:, -1]
    outcomes: Array = (cumulative[:, :-1] <= thresholds[:, None]).sum(axis=1)
    return outcomes


class SimulationSettings(Section):
    """The [simulate] table: what the simulated apparatus does. Estimation never reads it."""

    state: Any = None
    states: dict[str, Any] | None = None
    settings: dict[str, Any] | None = None
    records: Count = 10_000
    rate: Positive = 1000.0

    def disturbances(self, basis: Basis, timeline: Timeline) -> dict[int, Reals]:
        """Return maps that the model does not know of, by the step that each precedes."""
        return {}


class ModelSettings(Section):
    """The [model] table of one kind of experiment. Declare its keys as pydantic fields."""

    simulation: ClassVar[type[SimulationSettings]] = SimulationSettings

    kind: str

    @abstractmethod
    def build(self) -> Measurement:
        """Return the measurement that these keys describe."""
