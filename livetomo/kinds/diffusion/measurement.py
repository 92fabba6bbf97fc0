"""A system under a stochastic master equation, some of whose channels are digitised."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from livetomo.core.arrays import Array, Flags, Reals
from livetomo.core.batch import SHOTS, Batch
from livetomo.core.errors import ConfigError, blaming
from livetomo.filtering.binning import Taps, load_signals
from livetomo.filtering.chain import Chain, even_out, image_leak
from livetomo.filtering.compiled.step_maps import sparse_maps
from livetomo.filtering.compiled.unrolling import backward_pass
from livetomo.kinds.diffusion import tuning
from livetomo.kinds.diffusion.amplifier import Amplifier
from livetomo.kinds.diffusion.equaliser import Equaliser, equalise
from livetomo.kinds.diffusion.equation import MasterEquation
from livetomo.kinds.diffusion.sampling import Series, draw_signals, series_of
from livetomo.kinds.diffusion.statistics import SignalStatistics
from livetomo.measurement.electronics import Knob, Retuning
from livetomo.measurement.learning import Learnt, Reporter, Shots
from livetomo.measurement.raw_plots import RawView
from livetomo.measurement.sequential.filter import Loaded
from livetomo.measurement.sequential.measurement import Sequential
from livetomo.measurement.signal import Signal, SignalTable
from livetomo.measurement.timeline import Timeline

_PLAUSIBLE_SIGMAS = 7.0  # noise beyond this has probability 3e-12
# A series that was cut off can leave an effect an eigenvalue just below zero. This much of the
# identity lifts it, and is far too little to bias anything.
_FLOOR = 1e-9
_CHANGE_IN_A_CELL = 0.05  # of the state, where it is taken to be constant
_BIAS_OF_MISORDER = 0.4  # the bias is largest for a driven qubit whose z is read: about 0.3
_MAX_IMAGE_LEAK = 0.2


class Diffusion(Sequential):
    """d rho = L(rho) dt + sum_v (C_v(rho) - Tr(C_v rho) rho) dW_v, read in samples of length dt.

    Args:
        hamiltonian: (d, d) in rad/s; or a function of the time in seconds; or None.
        jumps: The Lindblad operators (m, d, d), in 1/sqrt(s).
        efficiencies: (m,), from 0 to 1.
        dt: The length of a sample, in seconds.
        samples: In a record.
        read: Which jumps have a channel in the record. By default, those with an efficiency.

    Example:
        >>> Diffusion(None, [1e3 * np.diag([1, -1])], [0.5], 100e-9, 30).record_shape
        (30, 1)
    """

    signal: Signal
    dt: float
    equaliser: Equaliser | None = None  # unless the noise is white
    # Only of an `apparatus`:
    _series: Series
    _amplifier: Amplifier | None = None

    def __init__(
        self,
        hamiltonian: Any,
        jumps: Sequence[Array] | Array,
        efficiencies: Sequence[float],
        dt: float,
        samples: int,
        *,
        read: Sequence[bool] | None = None,
    ) -> None:
        self.equation = MasterEquation(hamiltonian, jumps, efficiencies, read)
        self.basis = self.equation.basis
        self.dt = dt
        self.record_shape = (samples, self.equation.channels)

    def _take_signal(self, signal: SignalTable | None) -> None:
        if not self.has_samples and (self.final is None or self.variable_length):
            raise ValueError(
                "model reads no channel. Give one an efficiency above 0, or add readout.final "
                "without variable_length."
            )
        self._signal_table = table = signal or SignalTable()
        with blaming("signal"):
            self.signal = self._build_signal(table)
        if table.noise != 1:
            self.equation = self.equation.with_efficiency_times(table.noise**-2)
        self.takes_iq = self.stored_shape[1:] == (2,) and not self.signal.has_samples_last
        self._check_chain()
        can_simulate = self.signal.chain.is_filtered or not self.signal.is_real
        self.has_mean_records = can_simulate and self.final is None and not self.variable_length
        self.why_no_means = (
            "a mean trace cannot have readout.final or variable_length, and a real one needs "
            "signal.bandwidth."
        )

    def _build_signal(self, table: SignalTable, chain: Chain | None = None) -> Signal:
        """More noise with the same signal is a higher gain with a lower efficiency."""
        samples, channels = self.record_shape
        signal = table.build(self.dt, samples, channels, chain)
        return replace(signal, to_raw=table.noise * signal.to_raw)

    def _check_chain(self) -> None:
        chain = self.signal.chain
        if self.equation.efficiency * chain.noise_factor > 1 + 1e-9:
            raise ValueError(
                f"signal has so much added noise that the efficiency could be at most "
                f"{1 / chain.noise_factor:.3g}, but the model's is {self.equation.efficiency:.3g}. "
                "That is the total, with added_noise and coloured_noise counted."
            )
        if self.variable_length and not chain.is_white:
            raise ValueError(
                "readout cannot have variable_length behind a filter or with coloured noise. "
                "Send records of one length."
            )

    def with_signal(self, signal: Signal) -> Self:
        other = copy.copy(self)
        other.signal = signal
        other._check_chain()
        other._renew_step_maps()
        return other

    def knobs(self) -> dict[str, Knob]:
        return tuning.knobs_of(self.signal) if self.has_samples else {}

    def determined_knobs(self, references: Reals) -> list[str]:
        return tuning.determined(self, references) if self.has_samples else []

    def retuned(self, changes: Retuning) -> Self:
        other = copy.copy(self)
        other._signal_table = table = self._signal_table.changed(changes)
        other.signal = self._build_signal(table, self.signal.chain)
        if "noise" in changes:
            factor = (self._signal_table.noise / table.noise) ** 2
            other.equation = self.equation.with_efficiency_times(factor)
            other._renew_step_maps()
        else:
            vars(other)["_kernel"] = self._kernel  # built once for all that differ in units only
            for cached in ("binning", "_taps", "_with_all_coherences"):
                vars(other).pop(cached, None)
        return other

    def guesses_after_jump(self, batch: Batch) -> list[Retuning]:
        return tuning.guesses_of(self.signal, batch.records)

    def _renew_step_maps(self) -> None:
        for cached in (
            "_kernel",
            "binning",
            "_taps",
            "equaliser",
            "approximation",
            "_with_all_coherences",
        ):
            vars(self).pop(cached, None)
        self._follow(self.sample_steps)

    def _follow(self, timeline: Timeline) -> None:
        self.sample_steps = timeline
        chain = self.signal.chain
        if self.signal.cycles and timeline.first[timeline.widths == 0].any():
            raise ValueError(
                "has a pause after the first sample, in which the carrier's phase is not known. "
                "Demodulate before sending, or send the samples and use readout.ignore."
            )
        if self.signal.is_real:
            self._check_image(timeline)
        if chain.is_white or not timeline.read.any() or not self.has_samples:
            self.timeline = timeline
            self.maps = self.equation.maps(timeline)
        else:
            cells = self._cells(timeline, timeline.durations.max(), 8)
            self.equaliser = equalise(chain, timeline, self.dt, cells)
            louder = self.equation.with_efficiency_times(chain.noise_factor)
            self.timeline = self.equaliser.timeline
            self.maps, misorder = louder.equalised_maps(timeline, self.equaliser)
            self.approximation = _BIAS_OF_MISORDER * misorder
        maps = self.maps
        self._plausible = float(maps.half_ranges.max(initial=0) + _PLAUSIBLE_SIGMAS)
        self.step_maps = sparse_maps(maps.terms, maps.schedule, self._final_support)._replace(
            recurrence=maps.recurrence, limit=np.inf if maps.is_exact else self._plausible
        )

    def _cells(self, timeline: Timeline, duration: float, least: int) -> int:
        """Return into how many cells to cut a time, for the state to be about constant in each."""
        change = self.equation.fastest_rate(timeline) * duration
        return min(max(math.ceil(change / _CHANGE_IN_A_CELL), least), 64)

    def _check_image(self, timeline: Timeline) -> None:
        cycles = self.signal.cycles
        widths = timeline.widths[timeline.read]
        if image_leak(cycles, widths).max(initial=0) > _MAX_IMAGE_LEAK:
            samples = self.record_shape[0]
            sizes = np.arange(2, samples + 1)
            good = sizes[(samples % sizes == 0) & (image_leak(cycles, sizes) < _MAX_IMAGE_LEAK / 4)]
            example = (
                f", such as readout.bin = {good[good >= min(samples / 100, good[-1])][0]}"
                if len(good)
                else ""
            )
            raise ValueError(
                "has a real trace, whose I and Q part only over a period of signal.frequency. "
                f"Sum samples in bins that all hold one or more{example}."
            )

    @property
    def stored_axes(self) -> dict[str, int]:
        if not self.has_samples:
            return super().stored_axes
        shape = self.signal.stored_shape
        letters = "ocs"[-len(shape) :] if self.signal.has_samples_last else "sc"[: len(shape)]
        return dict(zip(letters, shape, strict=True))

    def arrange(self, records: Array, settings: dict[str, Array]) -> Array:
        if self.has_samples:
            return self.signal.arrange(records)
        return super().arrange(records, settings)

    @cached_property
    def _kernel(self) -> Callable[..., None]:
        return backward_pass(self.step_maps, "mix")

    @cached_property
    def binning(self) -> Taps:
        """From raw samples to those of `sample_steps`, demodulated and in units of their noise."""
        steps = self.sample_steps
        signal = self.signal
        firsts = steps.first
        widths = steps.widths * steps.read
        mixing = signal.demodulation(self.record_shape[0])
        if self.equaliser:
            firsts = firsts[steps.read]
            widths = widths[steps.read]
        else:
            mixing = mixing / math.sqrt(signal.chain.noise_factor)
        if signal.is_real:
            white = (
                signal.chain.white / signal.chain.noise_factor if signal.chain.is_filtered else 1
            )
            even_out(mixing, firsts, widths, 1 - white / 2)
        return Taps.of(firsts, widths, mixing, signal.offset)

    @cached_property
    def _taps(self) -> list[Taps]:
        centres = self.maps.centres[self.maps.schedule]
        if self.equaliser is None:
            return [self.binning.less(centres)]
        whitening = Taps.of_matrix(self.equaliser.matrix, self.record_shape[1])
        return [self.binning, whitening.less(centres)]

    def _load(self, records: Array, settings: Mapping[str, Array], steps: int) -> Loaded:
        taps = self._taps
        if steps < len(self.timeline):  # a short record, which has no equaliser
            taps = [taps[0]._replace(shifts=taps[0].shifts[: steps * self.record_shape[1]])]
        rows, peaks = load_signals(records, *taps)
        data = rows.reshape(steps, self.record_shape[1], len(records))
        is_outlier = peaks > self._plausible**2
        return Loaded(data, self._kernel, self.step_maps, np.isfinite(peaks), is_outlier)

    def _log_factors(self, data: Array, first_step: int) -> Reals:
        """Return the Gaussian, with the Jacobian that makes it a density of the raw samples."""
        read = self.timeline.read
        channels = self.record_shape[1]
        each = -np.linalg.slogdet(self.signal.to_raw)[1]
        if self.equaliser:
            each += channels * self.equaliser.log_determinant / np.count_nonzero(read)
        else:
            each -= channels * math.log(self.signal.chain.noise_factor) / 2
        z = data[first_step:]
        jacobian = each * np.count_nonzero(read[first_step : len(data)])
        return np.asarray(jacobian - np.einsum("scn,scn->n", z, z) / 2)

    def _mend(self, effects: Reals, usable: Flags) -> None:
        if self.maps.is_exact:
            return
        purities = np.einsum("tin,tin->tn", effects, effects)
        d = self.basis.dimension
        if self.equaliser and (purities > 1).any():  # kicks are positive only to within their error
            kept = np.sqrt((1 - 1 / d) / (np.maximum(purities, 1) - 1 / d))[:, None]
            effects *= kept
            effects[:, :d] += (1 - kept) / d
        else:  # an effect purer than pure has met the series where it does not hold
            usable &= (purities < 1 + 1e-6).all(axis=0)
        effects *= 1 - _FLOOR
        effects[:, :d] += _FLOOR / d

    @property
    def signal_range(self) -> tuple[Reals, Reals]:
        return self.maps.centres.mean(axis=0), self.maps.half_ranges

    def unread(self, step: int) -> Reals:
        return self.maps.unread(step)

    def apparatus(self, disturbances: Mapping[int, Reals]) -> Self:
        twin = copy.copy(self)
        sampled = self.sampled_timeline
        chain = self.signal.chain
        if self.signal.is_real and not chain.is_filtered:
            raise ConfigError(
                "A real trace is simulated only behind a filter. Give signal.bandwidth, well "
                "below signal.frequency."
            )
        if self.equaliser:
            cells = self._cells(sampled, self.dt, math.ceil(4 / self.sample_steps.widths.max()))
            twin._amplifier = Amplifier(self.signal, sampled, self.dt, cells)
            sampled = twin._amplifier.timeline
            twin.maps = self.equation.with_efficiency_times(chain.noise_factor).maps(sampled)
        elif not self.timeline.is_plain:
            twin.maps = self.equation.maps(sampled)
        twin.timeline = sampled
        twin._disturbances = disturbances
        twin._series = series_of(twin.maps, self.basis)
        return twin

    def _buffer(self, rng: np.random.Generator, count: int, settings: Mapping[str, Array]) -> Array:
        return np.empty((count, len(self.timeline), self.equation.channels))

    def _forward(
        self, rng: np.random.Generator, states: Reals, first: int, stop: int, buffer: Array
    ) -> None:
        draw_signals(rng, self._series, self.basis.dimension, states, first, stop, buffer)

    def _records(self, rng: np.random.Generator, buffer: Array, taken: Flags) -> Array:
        ideal = buffer + self.maps.centres[self.maps.schedule]
        if self._amplifier:
            return self.signal.encode(self._amplifier(rng, ideal))
        return self.signal.encode(ideal[:, taken] * math.sqrt(self.signal.chain.noise_factor))

    def mean_records(self, step: int) -> Reals | None:
        """Behind a filter, later samples also show what came before their start time."""
        if step and self.equaliser:
            return None
        twin = self.apparatus({})
        maps = twin.maps
        identity = self.basis.identity
        first = twin.timeline.step_at(self.timeline.times[step])
        signals = np.array([identity @ maps.term(c) for c in range(self.equation.channels)])
        signals += maps.centres.T[..., None] * identity
        ideal = np.zeros((self.basis.size, len(twin.timeline), len(signals)))
        propagator = np.eye(self.basis.size)
        for later in range(first, len(twin.timeline)):
            ideal[:, later] = (signals[:, maps.schedule[later]] @ propagator).T
            propagator = maps.unread(later) @ propagator
        taken = twin.timeline.widths > 0
        if twin._amplifier:
            samples = twin._amplifier.without_noise(ideal)
        else:
            samples = ideal[:, taken] * math.sqrt(self.signal.chain.noise_factor)
        means = self.signal.scaled(samples) + identity[:, None, None] * self.signal.offset
        for unread in (slice(np.count_nonzero(taken[:first])), *self.ignored_samples):
            means[:, unread] = np.nan
        return np.asarray(means)

    def _statistics(self, start_steps: Sequence[int]) -> SignalStatistics:
        return SignalStatistics(self, start_steps)

    def check_learning(self, *, has_free: bool) -> None:
        if not (self.has_samples and self.timeline.read.any()):
            super().check_learning(has_free=has_free)

    def learn(self, shots: Shots, progress: Reporter) -> Learnt:
        if SHOTS in shots.batch.settings:
            raise ConfigError(
                "Mean traces do not show the noise, from which the electronics are learnt. Name "
                "what to fit, as in --free gain,offset,phase, and state their states."
            )
        from livetomo.kinds.diffusion.learning import propose_signal  # slow to import

        return propose_signal(self, shots, progress)

    def raw_view(self, batch: Batch) -> RawView:
        if not self.has_samples:
            return RawView.of_rows(batch.settings["final"])
        return RawView.of_traces(
            batch.records, ["I", "Q"] if batch.records.shape[2] > 1 else ["signal"]
        )

    def defining_values(self) -> list[Any]:
        return [self.maps, self.signal, self._final_values()]
