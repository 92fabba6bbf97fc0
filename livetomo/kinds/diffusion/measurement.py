"""A system under a stochastic master equation, some of whose channels are digitised."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from livetomo.arrays import Array, Flags, Reals
from livetomo.batch import Batch
from livetomo.errors import blaming
from livetomo.filtering.loading import Taps, for_kernel, load_signals
from livetomo.filtering.tables import sparse_tables
from livetomo.filtering.unrolling import backward_pass
from livetomo.kinds.diffusion.equation import MasterEquation
from livetomo.kinds.diffusion.sampling import Series, draw_signals, series_of
from livetomo.kinds.diffusion.statistics import SignalStatistics
from livetomo.kinds.sequential import Loaded, Sequential
from livetomo.models.measurement import RawView
from livetomo.models.signal import Signal, SignalSettings
from livetomo.models.timeline import Timeline
from livetomo.simd.memory import aligned_empty

_PLAUSIBLE_SIGMAS = 7.0  # noise beyond this has probability 3e-12
# A series that was cut off can leave an effect an eigenvalue just below zero. This much of the
# identity lifts it, and is far too little to bias anything.
_FLOOR = 1e-9


class Diffusion(Sequential):
    """d rho = L(rho) dt + sum_v (C_v(rho) - Tr(C_v rho) rho) dW_v, read in samples of length dt.

    `hamiltonian` is in rad/s, and may be a function of time. `jumps` are in 1/sqrt(s). A record
    has one channel for each jump that is `read`: by default, those with an efficiency above zero.
    """

    signal: Signal
    _series: Series  # only of an `apparatus`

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
        self.basis, self.dt = self.equation.basis, dt
        self.record_shape = (samples, self.equation.channels)

    def _take_signal(self, signal: SignalSettings | None) -> None:
        if not self.has_samples and (self.final is None or self.variable_length):
            raise ValueError(
                "model reads no channel. Give one an efficiency above 0, or add readout.final "
                "without variable_length."
            )
        with blaming("signal"):
            self.signal = (signal or SignalSettings()).build(self.dt or 1.0, *self.record_shape)
        self.takes_iq = self.stored_shape[1:] == (2,) and not self.signal.has_samples_last

    def _follow(self, timeline: Timeline) -> None:
        self.timeline, self.maps = timeline, self.equation.maps(timeline)
        maps = self.maps
        self._plausible = float(maps.reach.max(initial=0) + _PLAUSIBLE_SIGMAS)
        self.tables = sparse_tables(maps.terms, maps.schedule, self._final_support)._replace(
            recurrence=maps.recurrence, limit=np.inf if maps.is_exact else self._plausible
        )

    @property
    def stored_axes(self) -> dict[str, int]:
        shape = self.signal.stored_shape
        letters = "ocs"[-len(shape) :] if self.signal.has_samples_last else "sc"
        return dict(zip(letters, shape, strict=True)) if self.has_samples else {}

    def arrange(self, records: Array, settings: dict[str, Array]) -> Array:
        if self.has_samples:
            return self.signal.arrange(records)
        return super().arrange(records, settings)

    @cached_property
    def _kernel(self) -> Callable[..., None]:
        return backward_pass(self.tables, "mix")

    @cached_property
    def _from_raw(self) -> Reals:
        return np.linalg.inv(self.signal.to_raw).astype(float)

    @cached_property
    def _taps(self) -> Taps:
        offset, centres = self.signal.offset, self.maps.centres[self.maps.schedule]
        return Taps.of(self.timeline.first, self._read_widths, self._from_raw, offset, centres)

    def _load(self, records: Array, settings: Mapping[str, Array], steps: int) -> Loaded:
        data = aligned_empty(steps, len(self._from_raw), len(records))
        peaks = np.empty(len(records))
        if records.dtype.itemsize <= 2:  # a digitiser's integers
            records = records.astype(np.float32)
        signals = for_kernel(records, np.float32, np.float64)
        load_signals(signals, *self._taps, data.reshape(-1, len(records)), peaks)
        is_outlier = peaks > self._plausible**2
        return Loaded(data, self._kernel, self.tables, np.isfinite(peaks), is_outlier)

    def _log_factors(self, data: Array, first_step: int) -> Reals:
        """Return the Gaussian, with the Jacobian that makes it a density of the raw samples."""
        reads = np.count_nonzero(self._read_widths[first_step : len(data)])
        jacobian = reads * np.linalg.slogdet(self._from_raw)[1]
        z = data[first_step:]
        return np.asarray(jacobian - np.einsum("scn,scn->n", z, z) / 2)

    def _mend(self, effects: Reals, usable: Flags) -> None:
        if not self.maps.is_exact:
            # An effect purer than pure has met the series where it does not hold.
            usable &= (np.einsum("tin,tin->tn", effects, effects) < 1 + 1e-6).all(axis=0)
            effects *= 1 - _FLOOR
            effects[:, : self.basis.dimension] += _FLOOR / self.basis.dimension

    @property
    def signal_range(self) -> tuple[Reals, Reals]:
        return self.maps.centres.mean(axis=0), self.maps.reach

    def unread(self, step: int) -> Reals:
        return self.maps.unread(step)

    def apparatus(self, disturbances: Mapping[int, Reals]) -> Self:
        twin = super().apparatus(disturbances)
        twin._series = series_of(twin.maps, self.basis)
        return twin

    def _buffer(self, rng: np.random.Generator, count: int, settings: Mapping[str, Array]) -> Array:
        return np.empty((count, len(self.timeline), self.equation.channels))

    def _forward(
        self, rng: np.random.Generator, states: Reals, first: int, stop: int, buffer: Array
    ) -> None:
        draw_signals(rng, self._series, self.basis.dimension, states, first, stop, buffer)

    def _records(self, rng: np.random.Generator, buffer: Array, taken: Flags) -> Array:
        return self.signal.encode((buffer + self.maps.centres[self.maps.schedule])[:, taken])

    def _statistics(self, start_steps: Sequence[int]) -> SignalStatistics:
        return SignalStatistics(self, self.maps, start_steps)

    def raw_view(self, batch: Batch) -> RawView:
        if not self.has_samples:
            return RawView.of_rows(batch.settings["final"])
        return RawView.of_traces(
            batch.records, ["I", "Q"] if self.record_shape[1] > 1 else ["signal"]
        )

    def essence(self) -> list[Any]:
        return [self.maps, self.signal, self.final]
