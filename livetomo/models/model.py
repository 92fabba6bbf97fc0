"""What every experiment provides: its config keys, and the model that they describe."""

from abc import abstractmethod
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from livetomo.arrays import Array, Reals
from livetomo.errors import RecordError
from livetomo.models.fields import Count, Positive, Section
from livetomo.models.maps import SignalMaps, StepMaps
from livetomo.units import format_time

MAX_DIMENSION = 16
MAX_SAMPLES = 1_000_000


@dataclass(frozen=True)
class Model:
    """One experiment: its step maps, its clock and what to report."""

    maps: StepMaps
    observables: dict[str, Array]
    dt: float | None  # without it, times are sample numbers
    first_time: float = 0.0

    @property
    def samples(self) -> int:
        return len(self.maps.schedule)

    def time_of(self, sample: int) -> float:
        """Return the time at which a sample begins."""
        if self.dt is None:
            return float(sample)
        # In decimal, so that -172 ms + 2000 * 86 us is exactly zero.
        return float(Decimal(repr(self.first_time)) + int(sample) * Decimal(repr(self.dt)))

    def sample_at(self, time: float) -> int:
        """Return the sample that begins nearest to `time`, which must lie within the record."""
        position = (time - self.first_time) / (self.dt or 1.0)
        if not -0.5 <= position < self.samples - 0.5:
            first, last, given = (
                format_time(t) if self.dt else f"sample {t:g}"
                for t in (self.time_of(0), self.time_of(self.samples - 1), time)
            )
            raise ValueError(f"must lie within the record, {first} to {last}, but has {given}.")
        return round(position)

    def conform(self, records: ArrayLike) -> Array:
        """Return records as (n, *record shape), without changing a value, or say what is wrong."""
        shape = self.maps.record_shape
        takes_complex = isinstance(self.maps, SignalMaps) and shape[-1] == 2
        wanted = f"(n, {', '.join(map(str, shape))})"
        if takes_complex:
            wanted += f", or be complex with shape (n, {shape[0]})"
        try:
            array = np.asarray(records)
        except ValueError:
            raise RecordError(f"Records must have shape {wanted}, but differ in length.") from None
        if array.dtype.kind not in "biufc":
            raise RecordError(f"Records must be numbers, but have dtype {array.dtype}.")
        if array.shape == (0,):
            return np.empty((0, *shape))
        given = array.shape
        if array.dtype.kind == "c":
            if not takes_complex:
                raise RecordError(f"Records must be real with shape {wanted}, but are complex.")
            array = np.stack([array.real, array.imag], axis=-1)
            given_kind = "are complex with shape"
        else:
            given_kind = "have shape"
        if array.shape[1:] != shape:
            raise RecordError(
                f"Records must have shape {wanted}, but {given_kind} {given}. "
                + _shape_remedy(array.shape, shape)
            )
        return array


def _shape_remedy(given: tuple[int, ...], wanted: tuple[int, ...]) -> str:
    if given == wanted:
        return "For a single record, add a first axis: record[None]."
    if given[1:] == wanted[::-1]:
        return "Swap the last two axes."
    if len(given) == len(wanted) + 1 and given[2:] == wanted[1:]:
        return f"If a record has {given[1]} samples, set model.samples = {given[1]}."
    return "Check that the config describes this experiment."


class SimulationSettings(Section):
    """The [simulate] table: what the simulated apparatus does. Estimation never reads it."""

    state: Any = None
    records: Count = 10_000
    rate: Positive = 1000.0

    def disturbances(self, model: Model) -> dict[int, Reals]:
        """Return maps that the model does not know of, by the sample that each precedes."""
        return {}


class ModelSettings(Section):
    """The [model] table of one kind of experiment."""

    simulation: ClassVar[type[SimulationSettings]] = SimulationSettings

    kind: str

    @abstractmethod
    def build(self) -> Model:
        """Compute the step maps."""
