"""What a measurement provides to be checked: numbers whose mean is linear in the state."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from livetomo.core.arrays import Array, Flags, Integers, Reals
from livetomo.core.batch import Batch
from livetomo.measurement.filtered import Filtered
from livetomo.measurement.misfits import Misfit
from livetomo.measurement.readout import MAX_ROTATIONS

MAX_GROUPS = 64  # records with further combinations of settings are not checked


class Group(NamedTuple):
    """Records whose statistics have one prediction."""

    steps: int
    rotation: int = 0
    phase: float = 0.0
    final_rotation: int = 0


class Measured(NamedTuple):
    """The statistics of some records of a batch."""

    rows: Integers
    data: Array
    is_outlier: Flags
    values: Array  # as a rule (features, blocks, len(rows))
    of_final: Reals | None = None  # (features, len(rows)), of the measurement at the record's end


class Sample(ABC):
    """Some of a group's records, on which a misfit is measured."""

    @abstractmethod
    def add(
        self, batch: Batch, filtered: Filtered, measured: list[Measured], chosen: Flags
    ) -> None:
        """Take in the `chosen` records of a batch."""

    @abstractmethod
    def absorb(self, later: Self) -> None: ...


class Residuals(NamedTuple):
    """Sums over records. The first axis runs over the groups, where it is not stated."""

    excess: Reals  # (groups, start times, features, spans): what was seen less what is predicted
    predicted: Reals
    operators: (
        Reals  # (groups, start times, features, spans, D): `predicted` is these times the state
    )
    variance: Reals  # (groups, 1 or start times, features, spans)
    records: Reals  # (groups,)
    reads: Reals  # (groups, spans): steps read, in all records
    groups: list[Group]
    sample: Sample | None = None


@dataclass
class Tally:
    sums: Reals
    squares: Reals
    records: float = 0.0
    operators: Reals | float = 0.0  # summed over the records, where they differ by record

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            *(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True))
        )


class Gauge(NamedTuple):
    """One check as a needle: how many standard errors off it is, and where the alarm begins."""

    name: str
    sigmas: float
    threshold: float


class Findings(NamedTuple):
    misfits: list[Misfit]
    gauges: list[Gauge]


class Errors(NamedTuple):
    """How well the state and the calibration are known."""

    axes: Reals  # (start times, D, D): the estimate's `error_axes`
    free_axes: Reals  # the same, if no boundary held the state
    shifts: Reals  # the change in `Residuals.excess` for one sigma of each calibration error


class Statistics(ABC):
    """The statistics that check one measurement.

    Each *feature* is summed over one or more *spans* of a record, and then over the records.
    """

    takes_means = False  # its tallies know the setting shots
    phase_setting = ""  # a setting whose value changes the predictions, beside the rotation
    advice = (
        "Check the config against the experiment, or fit its parameters with `livetomo calibrate`."
    )

    def measure(self, filtered: Filtered) -> list[Measured]:
        """Work out the statistics of a batch once, for all the tallies that it goes into."""
        return []

    @abstractmethod
    def tallies(
        self, batch: Batch, measured: list[Measured], chosen: Flags
    ) -> Iterator[tuple[Group, bool, Tally]]:
        """Sum the `chosen` records by their group, and by whether they are outliers."""

    @abstractmethod
    def operators(self, group: Group, tally: Tally) -> Reals:
        """Return (start times, features, spans, D): the sums should be these times the state."""

    @abstractmethod
    def describe(self, feature: int, span: int) -> str:
        """Name a statistic, as the subject of a sentence."""

    def advice_on(self, feature: int) -> str:
        """Say what to try if this statistic is off."""
        return self.advice

    def new_sample(self) -> Sample | None:
        """Return an empty sample, if its `displacements` need one."""
        return None

    def reads(self, group: Group) -> Reals:
        """Return how many steps each span reads."""
        return np.ones(1)

    def applies(self) -> Flags:
        """Tell, as (start times, spans), which spans test the model from each start time on."""
        return np.ones((1, 1), dtype=bool)

    def with_least_variance(self, residuals: Residuals) -> Residuals:
        """Put a floor under the measured spreads. What is rare may not have been seen at all."""
        return residuals._replace(variance=residuals.variance + np.abs(residuals.excess))

    def check_noise(self, residuals: Residuals, errors: Errors, findings: Findings) -> Reals | None:
        """Report faults of the electronics. Return the excess left, or None if they swamp all."""
        return residuals.excess

    def displacements(self, residuals: Residuals, errors: Errors, sigmas: Reals) -> Reals:
        """Return how far a mismatch of so many `sigmas` at each start time could move the state.

        Unless more is known, a fault may hide as much of itself in the state as it shows.
        """
        return np.asarray(sigmas[:, None, None] * errors.free_axes.swapaxes(1, 2))

    def start_sums(self, measured: list[Measured], chosen: Flags) -> tuple[Reals | float, int]:
        """Return the sum of the signal at the start times, and the number of records in it."""
        return 0.0, 0

    def averages(self, means: Reals, observables: dict[str, Reals]) -> dict[str, Reals]:
        """Turn the mean of `start_sums` into the observables that a channel reads directly."""
        return {}

    def groups(
        self, batch: Batch, rows: Integers, steps: int, chosen: Flags
    ) -> Iterator[tuple[Group, Flags]]:
        """Part the `chosen` ones of some rows into those that have one prediction."""
        settings = batch.settings
        if not settings.keys() & {"rotation", "final_rotation", self.phase_setting}:
            yield Group(steps), chosen
            return
        zeros = np.zeros(len(batch))
        first, last, phases = (
            np.real(settings.get(name, zeros))
            for name in ("rotation", "final_rotation", self.phase_setting)
        )
        keys = (first + MAX_ROTATIONS * last + 1j * phases)[rows]
        for key in np.unique(keys[chosen])[:MAX_GROUPS].tolist():
            final_rotation, rotation = divmod(int(key.real), MAX_ROTATIONS)
            yield Group(steps, rotation, key.imag, final_rotation), chosen & (keys == key)
