"""A readout of levels: its effect is diagonal, and holds the record's density from each level."""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from livetomo.core.arrays import Array, Integers, Reals
from livetomo.core.basis import Basis
from livetomo.core.batch import SHOTS, Batch
from livetomo.core.errors import ConfigError, blaming
from livetomo.filtering.binning import Taps
from livetomo.filtering.chain import image_leak
from livetomo.kinds.learned.densities import densities, recursion_of
from livetomo.kinds.learned.levels import OTHER, Levels
from livetomo.kinds.learned.markov import evolution, hidden_markov
from livetomo.kinds.learned.means import learn_from_means, mean_segments
from livetomo.kinds.learned.sampling import draw_segments
from livetomo.kinds.learned.segments import Segmenting
from livetomo.kinds.learned.settings import Learned
from livetomo.kinds.learned.smoothing import follow_levels
from livetomo.kinds.learned.starts import Starts
from livetomo.kinds.learned.statistics import ClassStatistics
from livetomo.kinds.learned.tuning import KEYS, Tuning
from livetomo.measurement.electronics import Knob, Retuning
from livetomo.measurement.filtered import CheckInput, Filtered, Followed
from livetomo.measurement.herald import Herald
from livetomo.measurement.learning import Learnt, Reporter, Shots
from livetomo.measurement.measurement import Measurement
from livetomo.measurement.parameters import ParameterVector
from livetomo.measurement.raw_plots import RawView
from livetomo.measurement.readout import ReadoutTable
from livetomo.measurement.sampler import choose
from livetomo.measurement.signal import SignalTable
from livetomo.measurement.timeline import Timeline
from livetomo.results.notice import Notice

_UNTAUGHT = (
    "This readout has not been learnt, so the records say nothing yet. Take calibration shots, "
    "run `livetomo calibrate CONFIG SHOTS --out NEW.toml`, and use the new config."
)
_NEGLIGIBLE_SHIFT = 1e-6  # of a population
MAX_IMAGE_LEAK = 0.5


class LevelReadout(Measurement):
    """A readout of levels, whose parameters are learnt from calibration shots.

    Until it is learnt, it takes records of any of its forms, and they tell nothing.
    """

    levels: Levels | None = None  # as they were calibrated, in the units of the records
    tuning: Tuning  # how the electronics have moved since
    cycles = 0.0
    preparations_may_fail = True
    has_mean_records = True
    _is_reshaped = False

    def __init__(self, table: Learned) -> None:
        self.table = table
        self.level_names = tuple(table.levels)
        self.basis = Basis(len(table.levels))
        self.timeline = Timeline.plan(table.samples or 1, table.dt)
        self.samples = table.samples or 1
        self._is_paired = table.records not in ("real", "counts")  # as records come
        self.sources = 2 if self._is_paired and not table.channel else 1  # as they are read
        self._starts: dict[bytes, Starts] = {}
        self._statistics: dict[bytes, ClassStatistics] = {}

    def with_readout(self, readout: ReadoutTable, signal: SignalTable | None) -> Self:
        whole = copy.copy(self)
        table = self.table
        readout.allow_only("herald", because="a learnt readout finds its own segments and timing")
        if signal:
            signal.allow_only("frequency", *KEYS, because="the kind learned finds that by itself")
        if signal and signal.frequency and (not table.is_trace or table.records == "counts"):
            raise ValueError("signal cannot have a frequency: that is for analog traces.")
        whole.herald = Herald.read(readout.herald, table.levels)
        whole.calibration_shots = table.shots or np.inf
        whole.cycles = signal.frequency * (table.dt or 0.0) if signal else 0.0
        whole.record_shape = (self.samples, self.sources)
        whole.takes_iq = self._is_paired
        with blaming("model"):
            whole._take_levels()
        if whole.levels:
            whole.tuning = Tuning.read(signal or SignalTable(), whole.levels)
            whole._shaped_levels()  # which refuses what leaves no counts
        return whole

    def _take_levels(self) -> None:
        table = self.table
        if table.means is None:
            table.read_rates([*table.levels, OTHER])
            self.notices = (Notice("uncalibrated", _UNTAUGHT),)
            self.is_taught = False
            return
        if table.records is None:
            raise ValueError('has means, so it needs records = "real", "iq" or "counts" too.')
        length = table.segment or 1
        is_counts = table.records == "counts"
        if self.cycles and self.sources == 1 and image_leak(self.cycles, length) > MAX_IMAGE_LEAK:
            raise ValueError("needs a segment that holds a period of signal.frequency, or more.")
        self.segmenting = Segmenting(self.samples, length, self.sources, self.cycles, is_counts)
        self.levels = levels = table.read_levels(self.segmenting.channels)
        self.tuning = Tuning.read(SignalTable(), levels)
        # The recursion works in units of the noise, about the middle of the levels.
        self._shift = -levels.means.mean(axis=(0, 1)) * (not is_counts)
        self._factor = float(levels.covariances[:, 0, 0].mean() ** -0.5)
        self._other_assignment = table.chances("doubts", levels.assignment)
        self._errors = (
            np.zeros((0, len(levels.numbers()))) if table.errors is None else table.errors
        )
        if self._errors.shape[1:] != levels.numbers().shape:
            raise ValueError("has errors that belong to another calibration. Calibrate again.")

    @property
    def readout_axes(self) -> dict[str, int]:
        has_samples = self.table.samples is not None
        axes = zip("sc", (self.record_shape[0], 2), (has_samples, self._is_paired), strict=True)
        return {letter: size for letter, size, is_there in axes if is_there}

    @property
    def stored_shape(self) -> tuple[int, ...]:
        return tuple(self.stored_axes.values())

    @property
    def is_analog(self) -> bool:
        return self.table.records in ("real", "iq")

    @property
    def sample_time(self) -> float | None:
        return self.table.dt

    def forms(self) -> list[Measurement]:
        if self.table.records is not None:
            return [self]
        real = copy.copy(self)
        real.sources = 1
        real.takes_iq = real._is_paired = False
        real.record_shape = (self.record_shape[0], 1)
        real.table = self.table.model_copy(update={"records": "real"})
        return [self, real]

    def arrange(self, records: Array, settings: dict[str, Array]) -> Array:
        sources = 2 if records.ndim - 1 == len(self.readout_axes) and self._is_paired else 1
        arranged = records.reshape(len(records), self.record_shape[0], sources)
        if channel := self.table.channel:
            return np.ascontiguousarray(arranged[..., "IQ".index(channel), None])
        return arranged

    # From records to effects.

    def starts(self, steps: Integers) -> Starts:
        """Return the recursion for these start steps."""
        if (key := steps.tobytes()) not in self._starts:
            levels = self._shaped_levels().rescaled(self._shift, self._factor)
            self._starts[key] = Starts(levels, steps / self.segmenting.length)
        return self._starts[key]

    def _shaped_levels(self) -> Levels:
        assert self.levels is not None
        return self.tuning.reshaped(self.levels, self.segmenting.length)

    @cached_property
    def _units(self) -> tuple[Reals, Reals]:
        """The matrix and the offset that take the calibration's units to those of the records."""
        if self.segmenting.is_counts:
            return np.ones((1, 1)), np.zeros(1)
        return self.tuning.to_raw, self.tuning.offset

    @cached_property
    def _taps(self) -> Taps:
        to_raw, offset = self._units
        from_raw = np.linalg.inv(to_raw).astype(float)
        return self.segmenting.taps(self._shift - from_raw @ offset, self._factor, from_raw)

    @property
    def _log_jacobian(self) -> float:
        """It makes the recursion's density one of the records as they come."""
        if self.segmenting.is_counts:
            return 0.0
        numbers = self.segmenting.count * self.segmenting.channels
        return numbers * math.log(self._factor / abs(self.tuning.gain))

    @property
    def cost(self) -> int:
        levels = self.levels
        return 25 * levels.segments * levels.count**2 * levels.ages if levels else 0

    def backward(self, batch: Batch, starts: Integers, with_factors: bool) -> Filtered:
        count = len(batch)
        d = self.basis.dimension
        effects = np.zeros((len(starts), self.basis.size, count))
        effects[:, :d] = 1 / d
        if self.levels is None or not (plan := self.starts(starts)).reached:
            is_finite = np.asarray(np.isfinite(batch.records).all(axis=(1, 2)))
            return Filtered(effects, np.ones(count), is_finite, np.zeros(count), [])
        data = self.segmenting.data(batch.records, self._taps)
        found, log_factors = densities(plan.recursion, data)
        totals = found[:, :d].sum(axis=1, keepdims=True)
        np.divide(found[:, :d], totals, out=effects[: plan.reached, :d])
        log_factors += np.log(totals[0, 0])
        usable = np.isfinite(effects[0, 0] + log_factors)
        is_other = plan.other_share * d * found[0, d:].sum(axis=0) > totals[0, 0] / 2
        checked = np.vstack([effects[0, :d], log_factors])
        seen = [CheckInput(np.arange(count), checked, is_other)]
        log_factors += self._log_jacobian
        segments = data[:, : self.segmenting.channels]
        return Filtered(effects, np.ones(count), usable, log_factors, seen, segments=segments)

    def chances_to_end_in(self, level: int, readouts: Array) -> Reals:
        if self.levels is None:
            return np.ones(len(readouts))
        data = self.segmenting.data(self.arrange(np.ascontiguousarray(readouts), {}), self._taps)
        model = self.starts(np.zeros(1, dtype=np.int64)).model
        to_any = recursion_of(model)
        logs = []
        for recursion in (to_any, to_any._replace(final=(model.level_of == level) + 1e-200)):
            found, log_factors = densities(recursion, data)
            logs.append(log_factors + np.log(found[0].sum(axis=0)))
        return np.exp(logs[1] - logs[0])

    def follow(self, batch: Batch, states: Reals) -> Followed:
        if self.levels is None:
            raise ConfigError(_UNTAUGHT)
        start = super().follow(batch, states)
        d = self.basis.dimension
        if not self.levels.is_trace:
            return start
        plan = self.starts(np.zeros(1, dtype=np.int64))
        data = self.segmenting.data(batch.records, self._taps)
        filtered, smoothed = follow_levels(plan.model, plan.recursion, data, states[:, :d])
        ratios = np.divide(smoothed, filtered, out=np.zeros_like(smoothed), where=filtered > 0)
        later = (
            np.pad(each, ((0, 0), (0, 0), (0, self.basis.size - d))) for each in (filtered, ratios)
        )
        times = np.linspace(
            0,
            self.levels.segments * self.segmenting.length * (self.table.dt or 1.0),
            self.levels.segments + 1,
        )
        return Followed(times, *map(np.hstack, zip(start[1:], later, strict=True)))

    def unread(self, step: int) -> Reals:
        """The readout destroys the coherences. The state is that of the config's levels alone."""
        d = self.basis.dimension
        matrix = np.zeros((self.basis.size,) * 2)
        matrix[:d, :d] = np.eye(d)
        if self.levels and self.levels.is_trace:
            chances = evolution(self.levels.rates, 1 / self.segmenting.length)[:d, :d]
            matrix[:d, :d] = (chances / chances.sum(axis=1, keepdims=True)).T
        return matrix

    def learnt_parameters(self) -> ParameterVector:
        """The numbers of the levels, and last the signal's lead on the clock."""
        if (levels := self.levels) is None:
            return ParameterVector.empty()
        values = np.append(levels.numbers(), levels.lead)
        errors = np.pad(self._errors, ((0, 0), (0, 1)))
        timing = levels.timing_error(1 / self.segmenting.length)
        if timing * levels.rates.max() > _NEGLIGIBLE_SHIFT:
            errors = np.vstack([errors, np.append(np.zeros(len(values) - 1), timing)])
        gaps = np.abs(self._other_assignment - levels.assignment).max(axis=1)
        rows = np.flatnonzero(gaps > 1e-9)
        alternatives = np.zeros((len(rows), len(values)))
        for change, row in zip(alternatives, rows, strict=True):
            assignment = levels.assignment.copy()
            assignment[row] = self._other_assignment[row]
            change[:-1] = replace(levels, assignment=assignment).numbers() - values[:-1]
        return ParameterVector((*levels.names(), "lead"), values, errors, alternatives)

    def with_learnt_change(self, change: Reals) -> Self:
        assert self.levels is not None
        moved = self.levels.moved(change[:-1])
        other = self._without_recursions()
        other.levels = replace(moved, lead=moved.lead + change[-1])
        return other

    def _without_recursions(self) -> Self:
        other = copy.copy(self)
        other._starts = {}
        other._statistics = {}
        return other

    # The electronics.

    def knobs(self) -> dict[str, Knob]:
        return self.tuning.knobs(self.levels, self.segmenting.length) if self.levels else {}

    def retuned(self, changes: Retuning) -> Self:
        changes_shape = self.segmenting.is_counts or "noise" in changes
        other = self._without_recursions() if changes_shape else copy.copy(self)
        other.tuning = self.tuning.changed(changes)
        if changes_shape:
            other._is_reshaped = True
            other._shaped_levels()
        if not self.segmenting.is_counts:
            for cached in ("_units", "_taps"):
                vars(other).pop(cached, None)
        return other

    def guesses_after_jump(self, batch: Batch) -> list[Retuning]:
        assert self.levels is not None
        plain = self.segmenting.taps(np.zeros_like(self._shift), 1.0)
        means = self.segmenting.data(batch.records, plain).mean(axis=0).T
        return self.tuning.guesses(self.levels, means[np.isfinite(means).all(axis=1)])

    # From states to records.

    def simulate(
        self, rng: np.random.Generator, states: Reals, settings: dict[str, Array]
    ) -> Array:
        if self.levels is None:
            raise ConfigError(f"There is nothing to simulate. {_UNTAUGHT}")
        levels = self._shaped_levels()
        to_raw, offset = self._units
        noise = self.tuning.noise * abs(self.tuning.gain) / self._factor
        first_levels = choose(rng, states[:, : self.basis.dimension] @ levels.assignment)
        values = draw_segments(rng, hidden_markov(levels), first_levels)
        records = self.segmenting.records(rng, to_raw @ values + offset[:, None], noise)
        if channel := self.table.channel:
            records = records * (np.array(["I", "Q"]) == channel)
        records = records.reshape(len(states), *self.readout_axes.values())
        # Single precision, unless an offset would cost it its digits.
        is_small = np.abs(self._shift).max() * self._factor < 100
        return records.astype(np.uint32 if levels.is_counts else np.float32 if is_small else float)

    def read_levels(self, rng: np.random.Generator, levels: Integers) -> Array:
        return self.simulate(rng, np.eye(self.basis.size)[levels], {})

    def mean_records(self, step: int) -> Reals | None:
        if self.levels is None or step:
            return None
        to_raw, offset = self._units
        values = to_raw @ mean_segments(self._shaped_levels()) + offset[:, None]
        records = self.segmenting.mean_records(values)
        return np.pad(records, [(0, self.basis.size - len(records)), (0, 0), (0, 0)])

    def examples(self, settings: dict[str, Array], count: int) -> list[Array]:
        return [
            np.zeros((count, *self.readout_axes.values()), dtype)
            for dtype in (np.uint8, np.float64)
        ]

    def statistics(self, start_steps: Sequence[int]) -> ClassStatistics | None:
        steps = np.array(start_steps, dtype=np.int64)
        if self.levels is None or not self.starts(steps).reached:
            return None
        if (key := steps.tobytes()) not in self._statistics:  # each has a simulation to make
            self._statistics[key] = ClassStatistics(
                self.starts(steps),
                self.level_names,
                len(steps),
                self.table.shots,
                is_brief=self._is_reshaped,
            )
        return self._statistics[key]

    def raw_view(self, batch: Batch) -> RawView:
        is_pair = batch.records.shape[2] == 2
        names = (
            ["I", "Q"] if is_pair else ["counts" if self.table.records == "counts" else "signal"]
        )
        if self.table.is_trace:
            return RawView.of_traces(batch.records, names)
        points = batch.records[:, -1].T.astype(float)
        return RawView("plane" if is_pair else "histogram", 1, names, points[None])

    def level_places(self) -> dict[str, list[float]]:
        if self.levels is None or self.table.is_trace:
            return {}
        levels = self._raw_levels()
        shares = levels.shares()[: len(self.level_names)]
        places = shares @ levels.means[:, 0]
        if levels.channels == 2:
            gaps = levels.means[:, 0] - places[:, None]
            spreads = levels.covariances + gaps[..., None] * gaps[..., None, :]
            places = np.hstack([places, np.einsum("lb,lbij->lij", shares, spreads).reshape(-1, 4)])
        return dict(zip(self.level_names, places.tolist(), strict=True))

    def _raw_levels(self) -> Levels:
        """Return the levels as the records now show them."""
        levels = self._shaped_levels()
        to_raw, offset = self._units
        means = levels.means @ to_raw.T + offset
        return replace(levels, means=means, covariances=to_raw @ levels.covariances @ to_raw.T)

    @property
    def resolution(self) -> int:
        return 1 if self.cycles else self.table.segment or 1

    def level_traces(self) -> dict[str, Reals]:
        if self.levels is None or not self.table.is_trace or self.cycles:
            return {}
        length = self.segmenting.length
        means = self._raw_levels().means / (length if self.levels.is_counts else 1)
        segments = np.minimum(np.arange(self.samples) // length, self.levels.segments - 1)
        shown = np.minimum(segments, means.shape[1] - 1)
        return {name: means[k, shown].T for k, name in enumerate(self.level_names)}

    def defining_values(self) -> list[Any]:
        learnt = []
        if self.levels:
            learnt = [self.segmenting, self.tuning, self._other_assignment, self._errors]
        return [self.level_names, self.levels, learnt]

    def check_learning(self, *, has_free: bool) -> None:
        if has_free and self.levels is None:
            raise ConfigError("This readout must first be learnt as a whole. Leave out --free.")

    def reading_only(self, channel: str) -> Self:
        """Return it, to be learnt anew from I or Q alone."""
        other = copy.copy(self)
        other.table = self.table.model_copy(update={"records": "iq", "channel": channel})
        return other

    def learn(self, shots: Shots, progress: Reporter) -> Learnt:
        if SHOTS in shots.batch.settings:
            return learn_from_means(self, shots)
        from livetomo.kinds.learned.learning import learn  # which a live run need not import

        return learn(self, shots, progress)
