"""The one interface behind which every experiment stands.

A measurement owns all that is particular to it: the form of its records, their effects, how to
simulate them, which statistics check them, and how they are drawn. No later layer knows more.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, NamedTuple, Self

import numpy as np

from livetomo.core.arrays import Array, Complexes, Flags, Integers, Reals
from livetomo.core.basis import Basis
from livetomo.core.batch import Batch
from livetomo.core.errors import ConfigError
from livetomo.maxlike.large.design import Entries, Tabulation
from livetomo.measurement.learning import Learnt, Reporter, Shots
from livetomo.measurement.outcomes import Outcomes
from livetomo.measurement.readout import ReadoutTable
from livetomo.measurement.signal import Signal, SignalTable
from livetomo.measurement.timeline import Timeline
from livetomo.notation.fields import Count, Positive, Section, at_most
from livetomo.results.estimate import Notice

if TYPE_CHECKING:
    from livetomo.measurement.statistics import Statistics

MAX_DIMENSION = 16  # for effects; beyond, records must be counted in a table
MAX_CAVITY_LEVELS = 64
Samples = Annotated[Count, at_most(100_000)]
_DRAWN_RECORDS, _DRAWN_POINTS = 3, 200


def check_dimension(dimension: int, limit: int = MAX_DIMENSION) -> Basis:
    """Return the full basis, or refuse a dimension beyond the limit."""
    if not 2 <= dimension <= limit:
        raise ValueError(f"has {dimension} levels, but the limit is 2 to {limit}.")
    return Basis(dimension)


class CheckInput(NamedTuple):
    """Records of one length, in the form that their statistics are taken from."""

    rows: Integers
    data: Array  # the last axis runs over the rows
    is_outlier: Flags  # has a sample far beyond the noise, or lies in no known level


class Filtered(NamedTuple):
    """The effects of n records. Counts have several effects each, so m may be a multiple of n."""

    effects: Reals  # (start times, D, m), of trace one
    weights: Reals  # (m,)
    usable: Flags  # (n,): finite, with valid settings, and possible in some state
    log_factors: Reals  # (m,), if asked for: log P(record) - log Tr(rho E), at the first start time
    seen: list[CheckInput]
    excluded: Flags | None = None  # of those that are not usable, the ones that failed a herald

    def keep(self, rows: Flags) -> tuple[Reals, Reals]:
        """Return the effects and weights of these records."""
        if rows.all():
            return self.effects, self.weights
        columns = np.repeat(rows, len(self.weights) // len(rows))
        return np.ascontiguousarray(self.effects[..., columns]), self.weights[columns]


class Followed(NamedTuple):
    """What n records say at each of T times. A record that cannot be used has NaN."""

    times: Reals
    filtered: Reals  # (n, T, D): the state, given what came before
    effects: Reals  # (n, T, D): of what comes after, in any scale


class RawView(NamedTuple):
    """The latest records, for the window to draw.

    Attributes:
        axis: For lines, what the points run over: "record" or "sample". Or how one set of points
            is drawn: "plane" (two channels, and perhaps a third from -1 to 1 as the colour),
            "histogram" (one channel), or "bars" (each channel's sum).
        step: How many samples each point is the mean of.
        channels: Their names.
        traces: (records, channels, points), in the records' own unit.

    Example:
        >>> RawView.of_traces(np.zeros((10, 47, 2)), ["I", "Q"]).traces.shape
        (3, 2, 47)
    """

    axis: str
    step: int  # how many samples each point is the mean of
    channels: list[str]
    traces: Reals  # (records, channels, points)

    @classmethod
    def of_rows(cls, records: Array, names: Sequence[str] = ()) -> Self:
        """Draw the first numbers of each record against the record's number."""
        latest = records[-_DRAWN_POINTS:].real
        traces = latest.reshape(len(latest), -1)[:, :4].T[None]
        count = traces.shape[1]
        plain = [f"number {k}" for k in range(count)] if count > 1 else ["outcome"]
        return cls("record", 1, list(names[:count]) or plain, traces)

    @classmethod
    def of_traces(cls, records: Array, names: Sequence[str]) -> Self:
        """Draw the named channels of records (n, samples, channels), thinned if they are long."""
        latest = np.atleast_3d(records[-_DRAWN_RECORDS:].astype(float))
        traces = latest[..., : len(names)].swapaxes(1, 2)
        step = max(1, traces.shape[2] // _DRAWN_POINTS)
        whole = traces[..., : traces.shape[2] // step * step]
        with np.errstate(all="ignore"):
            means = whole.reshape(*whole.shape[:2], whole.shape[2] // step, step).mean(axis=-1)
        return cls("sample", step, list(names), means)


class Measurement(ABC):
    """How one record comes about: the base of `Diffusion`, `KrausSequence` and `Instant`.

    Its errors are ValueErrors, whose message continues a sentence that begins with "model".

    Attributes:
        basis: In which states and effects are vectors (D,).
        record_shape: Of one record.

    Example:
        >>> measurement = Diffusion(None, [1e3 * np.diag([1, -1])], [0.5], 100e-9, 30)
        >>> isinstance(measurement, Measurement), measurement.basis.size
        (True, 4)
    """

    basis: Basis
    record_shape: tuple[int, ...]  # as `backward` takes a record
    timeline = Timeline.plan(1, None)  # the steps at which a start time may lie
    signal: Signal | None = None  # how a digitiser's numbers relate to the model's
    is_oscillator = False  # levels are photon numbers, up to a cut-off
    level_names: tuple[str, ...] = ()  # by which a state may be given
    required_settings: tuple[str, ...] = ()
    optional_settings: tuple[str, ...] = ()
    setting_choices: Mapping[str, tuple[str, ...]] = {}  # of settings that may be given by name
    column_names: tuple[str, ...] = ()  # of a record that is one row of numbers
    is_spelt = False  # a record is a row of outcomes, which a string such as 010 may spell
    takes_complex = False  # records stay complex
    takes_iq = False  # records may be complex, I + iQ, in place of their last axis
    variable_length = False
    ignored_samples: Sequence[slice] = ()  # which may hold anything
    # If records are counts, each has this many effects, weighted by its numbers.
    effects_per_record = 1
    # Set if probabilities are Tr(rho E) / Tr(rho acceptance), for the effects as given.
    acceptance: Complexes | None = None
    approximation = 0.0  # how far, in trace distance, its maps' own error could move the estimate
    notices: tuple[Notice, ...] = ()  # that hold whatever the records are
    # Set if records are counted in a table, by `entries`. `simulate` then gets one state at a time.
    tabulation: Tabulation | None = None

    @abstractmethod
    def with_readout(self, readout: ReadoutTable, signal: SignalTable | None) -> Self:
        """Return the measurement as these tables complete it. Refuse the keys it cannot use."""

    @property
    def stored_axes(self) -> dict[str, int]:
        """The axes of a record as it comes, under their letters in a layout."""
        return dict(zip("cd", self.record_shape, strict=False))

    @property
    def stored_shape(self) -> tuple[int, ...]:
        return self.record_shape

    @property
    def shown_level_names(self) -> tuple[str, ...]:
        """For the axes of a density matrix."""
        return self.level_names

    @property
    def is_analog(self) -> bool:
        """Whether records hold noise, so that many zeros in a row were never measured."""
        return self.signal is not None

    @property
    def sample_time(self) -> float | None:
        """The time from one sample to the next as they come, in seconds."""
        return None

    @property
    def outcomes(self) -> Outcomes | None:
        """The names of what a record of counts has counted."""
        return None

    def faults(self, batch: Batch) -> dict[str, Flags]:
        """Tell which records cannot be used, for each cause that is worth naming."""
        return {}

    def remarks(self, batch: Batch, used: Flags) -> list[Notice]:
        """Return what the user should know of the records that are `used` all the same."""
        return []

    def forms(self) -> list["Measurement"]:
        """Return one measurement for each form of record that this one takes."""
        return [self]

    def arrange(self, records: Array, settings: dict[str, Array]) -> Array:
        """Bring records from the `stored_shape` to the `record_shape`. It may add settings."""
        return records

    @abstractmethod
    def backward(self, batch: Batch, starts: Integers, with_factors: bool) -> Filtered:
        """Return the effects at these steps of the timeline, which are distinct and rising.

        Several threads may call it at once, each for a part of a large batch.
        """

    def entries(self, batch: Batch) -> Entries:
        """Return where records go in the `tabulation`."""
        raise NotImplementedError

    @property
    def signal_range(self) -> tuple[Reals, Reals]:
        """The middle and half the range of each channel's mean, in units of a step's noise."""
        return np.zeros(0), np.zeros(0)

    @property
    def cost(self) -> int:
        """About how many products `backward` needs for one record."""
        return 0

    def follow(self, batch: Batch, states: Reals) -> Followed:
        """Carry states (n, D) through their records. Without a time axis, there is one time."""
        found = self.backward(batch, np.zeros(1, dtype=np.int64), False)
        effects = np.where(found.usable, found.effects[0], np.nan).T
        return Followed(self.timeline.times[:1], states[:, None], effects[:, None])

    def unread(self, step: int) -> Reals:
        """Return the map (D, D) of one step, averaged over all that it could give."""
        return np.eye(self.basis.size)

    def apparatus(self, disturbances: Mapping[int, Reals]) -> "Measurement":
        """Return what to simulate: nothing binned or ignored, and these maps before their steps."""
        return self

    @abstractmethod
    def simulate(
        self, rng: np.random.Generator, states: Reals, settings: dict[str, Array]
    ) -> Array:
        """Return one simulated record for each of `states` (n, D). It may add settings."""

    def examples(self, settings: dict[str, Array], count: int) -> list[Array]:
        """Return records of each type for which a kernel must be compiled before a run."""
        states = np.tile(self.basis.identity / self.basis.dimension, (count, 1))
        return [self.simulate(np.random.default_rng(0), states, settings)]

    @abstractmethod
    def statistics(self, start_steps: Sequence[int]) -> "Statistics | None":
        """Return what checks the model from these steps on, if anything can."""

    @abstractmethod
    def raw_view(self, batch: Batch) -> RawView:
        """Say how to draw the latest records of a batch that `Model.conform` has passed."""

    def level_places(self) -> dict[str, list[float]]:
        """Return each level's mean in a `raw_view` of points; in a plane, then its covariance."""
        return {}

    @property
    def resolution(self) -> int:
        """How many samples of a trace the model knows only by their mean."""
        return 1

    def level_traces(self) -> dict[str, Reals]:
        """Return the mean record (channels, samples) of each level, while it does not jump."""
        return {}

    @abstractmethod
    def defining_values(self) -> list[Any]:
        """Return the arrays, dataclasses and plain values that give records their meaning."""

    def check_learning(self, *, has_free: bool) -> None:
        """Refuse a calibration with, or without, named parameters, if it cannot be done."""
        if self.tabulation:
            raise ConfigError(
                "This model is too large to calibrate. Calibrate each qubit by itself, or a cavity "
                f"with fewer than {MAX_DIMENSION} photons, and copy the values."
            )
        if not has_free:
            raise ConfigError(
                "This kind of model has no electronics to learn. Name at least one parameter "
                "to calibrate, with --free."
            )

    def learn(self, shots: Shots, progress: Reporter) -> Learnt:
        """Find all that calibration records show, where `check_learning` allows that."""
        raise NotImplementedError

    def variants(self, step: float) -> "Variants":
        """Return it moved by `step` times each error that it knows of itself, and by each doubt."""
        return Variants([], [])


class Variants(NamedTuple):
    errors: Sequence[Measurement]  # independent, of one standard deviation each
    doubts: Sequence[Measurement]  # other readings of the calibration, which the tube must span


def refuse_signal(signal: SignalTable | None) -> None:
    if signal is not None:
        raise ValueError("[signal] is for continuous signals, which this kind of model has not.")


def as_indices(values: Array, stop: int) -> tuple[Integers, Flags]:
    """Return the values as indices, with zero in place of the invalid ones, and which are valid."""
    real = np.real(values)
    is_valid = (real >= 0) & (real < stop) & (values == np.floor(real + 0.0))
    return np.where(is_valid, real, 0).astype(np.int64), is_valid


def choose(rng: np.random.Generator, probabilities: Reals) -> Array:
    """Draw one outcome for each row of probabilities, which need not be normalised."""
    cumulative = np.cumsum(np.maximum(probabilities, 0), axis=1)
    thresholds = rng.random(len(cumulative)) * cumulative[:, -1]
    outcomes: Array = (cumulative[:, :-1] <= thresholds[:, None]).sum(axis=1)
    return outcomes


class SimulateTable(Section):
    """The [simulate] table: what the simulated apparatus does. Estimation never reads it."""

    state: Any = None
    states: dict[str, Any] | None = None
    settings: dict[str, Any] | None = None
    sweep: dict[str, Any] | None = None
    gate: Any = None
    records: Count = 10_000
    rate: Positive = 1000.0

    def disturbances(self, measurement: Measurement) -> dict[int, Reals]:
        """Return maps that the model does not know of, by the step that each precedes."""
        return {}


class ModelSettings(Section):
    """The [model] table of one kind of experiment. Declare its keys as pydantic fields.

    Keys of the type `Duration` arrive in seconds, and those of the type `Angle` in rad.

    Example:
        >>> class Dephased(ModelSettings):
        ...     t2: Duration
        ...
        ...     def build(self):
        ...         return Diffusion(None, [np.diag([1, -1]) / (2 * self.t2) ** 0.5], [1], 1e-7, 30)
        >>> Dephased(kind="dephased", t2="2 us").t2
        2e-06
    """

    simulation: ClassVar[type[SimulateTable]] = SimulateTable

    kind: str

    @abstractmethod
    def build(self) -> Measurement:
        """Return the measurement that these keys describe."""
