"""Lay out each form of step map for the kernels."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from livetomo.arrays import Array, Flags, Reals
from livetomo.filtering.loading import Taps, for_kernel, load_signals, load_whole_numbers
from livetomo.filtering.steps import Tables
from livetomo.filtering.unrolling import backward_pass, is_small
from livetomo.models.maps import CountMaps, OutcomeMaps, SignalMaps
from livetomo.models.model import Model
from livetomo.simd.memory import aligned_empty

PLAUSIBLE_SIGMAS = 7.0  # noise beyond this has probability 3e-12
_NO_POLYNOMIALS = np.zeros((1, 4), dtype=np.int64)


class Loaded(NamedTuple):
    data: Array  # (steps, channels, n)
    kernel: Callable[..., None]  # `filter_backward`, for these tables
    tables: Tables
    is_valid: Flags
    peaks: Reals | None = None  # for signals, each record's largest square


class Pass(ABC):
    """`load` prepares records of one length."""

    kernel: Callable[..., None]
    tables: Tables

    def __init__(self, model: Model) -> None:
        self._timeline = timeline = model.timeline
        self._widths = timeline.widths * timeline.read
        self._size = model.basis.size
        final = model.basis.identity[None] if model.final is None else model.final
        self._final_support = np.asarray(final.any(axis=0))

    @abstractmethod
    def load(self, records: Array, settings: Mapping[str, Array], steps: int) -> Loaded: ...

    @abstractmethod
    def log_factors(self, data: Array, first_step: int) -> Reals:
        """Return the log of the factors of each record's probability that the maps leave out."""

    def _tables(self, matrices: Reals, schedule: Array) -> Tables:
        """Keep the non-zero entries of forward maps (stages, terms, D, D)."""
        adjoint = matrices.transpose(0, 3, 2, 1)
        pattern, reached = np.asarray(adjoint.any(axis=0)), self._final_support
        for _ in range(self._size):  # a readout of populations never gives its effect coherences
            if not (new := pattern[:, reached].any(axis=(1, 2)) & ~reached).any():
                break
            reached = reached | new
        i, j, term = np.nonzero(pattern & reached[None, :, None])
        entries = np.stack([i, j, term], axis=1).astype(np.int64)
        values = np.ascontiguousarray(adjoint[:, i, j, term])
        nothing = np.empty((0, 3)), np.empty((0, 2, 1))
        schedule = np.array(schedule, dtype=np.int64)
        return Tables(self._size, entries, values, schedule, _NO_POLYNOMIALS, np.inf, *nothing)

    def _whole_numbers(
        self, records: Array, shape: tuple[int, int], stop: int, unread: int, dtype: type
    ) -> tuple[Array, Flags]:
        data: Array = np.empty((*shape, len(records)), dtype)
        is_valid = np.ones(len(records), dtype=bool)
        numbers = for_kernel(records, np.uint8, np.float64)
        load_whole_numbers(
            numbers,
            self._timeline.first,
            self._widths,
            records.shape[2],
            stop,
            unread,
            data,
            is_valid,
        )
        return data, is_valid


class SignalPass(Pass):
    def __init__(self, model: Model, maps: SignalMaps) -> None:
        super().__init__(model)
        limit = np.inf if maps.is_exact else maps.reach.max() + PLAUSIBLE_SIGMAS
        self.tables = self._tables(maps.terms, maps.schedule)._replace(
            recurrence=maps.recurrence, limit=float(limit)
        )
        self.kernel = backward_pass(self.tables, "mix")
        assert model.signal is not None
        self._from_raw = np.linalg.inv(model.signal.to_raw).astype(float)
        offset, centres = model.signal.offset, maps.centres[maps.schedule]
        self._taps = Taps.of(self._timeline.first, self._widths, self._from_raw, offset, centres)

    def load(self, records: Array, settings: Mapping[str, Array], steps: int) -> Loaded:
        data = aligned_empty(steps, len(self._from_raw), len(records))
        peaks = np.empty(len(records))
        if records.dtype.itemsize <= 2:  # a digitiser's integers
            records = records.astype(np.float32)
        signals = for_kernel(records, np.float32, np.float64)
        load_signals(signals, *self._taps, data.reshape(-1, len(records)), peaks)
        return Loaded(data, self.kernel, self.tables, np.isfinite(peaks), peaks)

    def log_factors(self, data: Array, first_step: int) -> Reals:
        """Return the Gaussian, with the Jacobian that makes it a density of the raw samples."""
        reads = np.count_nonzero(self._widths[first_step : len(data)])
        jacobian = reads * np.linalg.slogdet(self._from_raw)[1]
        z = data[first_step:]
        return np.asarray(jacobian - np.einsum("scn,scn->n", z, z) / 2)


class OutcomePass(Pass):
    def __init__(self, model: Model, maps: OutcomeMaps) -> None:
        super().__init__(model)
        # One more outcome stands for a sample that is not read.
        self._outcomes = maps.matrices.shape[1]
        matrices = np.concatenate([maps.matrices, maps.matrices.sum(axis=1, keepdims=True)], axis=1)
        # Effects are normalised, so each map may be too: rare outcomes then cannot underflow.
        self._scales = np.maximum(np.abs(matrices).max(axis=(2, 3)), 1e-300)
        tables = self._tables(np.abs(matrices).sum(axis=1, keepdims=True), maps.schedule)
        i, j, _ = tables.entries.T
        values = (matrices[:, :, j, i] / self._scales[..., None]).swapaxes(1, 2)
        self.tables = tables._replace(values=np.ascontiguousarray(values.reshape(len(values), -1)))
        self.kernel = backward_pass(self.tables, "choose")

    def load(self, records: Array, settings: Mapping[str, Array], steps: int) -> Loaded:
        count = self._outcomes
        data, is_valid = self._whole_numbers(
            records[..., None], (steps, 1), count, count, np.uint32
        )
        return Loaded(data, self.kernel, self.tables, is_valid)

    def log_factors(self, data: Array, first_step: int) -> Reals:
        stages = self.tables.schedule[first_step : len(data), None]
        return np.asarray(np.log(self._scales)[stages, data[first_step:, 0]].sum(axis=0))


class CountPass(Pass):
    def __init__(self, model: Model, maps: CountMaps) -> None:
        super().__init__(model)
        self._maps = maps
        tables = self._tables(maps.evolution[None, None], np.zeros(len(maps.phases)))
        self.tables = tables._replace(fringe=maps.fringe, phasors=_phasors(maps.phases[:, None]))
        self._general = backward_pass(self.tables, "mix", "weigh")
        self.tables = self.tables._replace(counted=2 if is_small(tables) else 0)
        self.kernel = backward_pass(self.tables, "mix", "weigh")

    def load(self, records: Array, settings: Mapping[str, Array], steps: int) -> Loaded:
        data, is_valid = self._whole_numbers(records, (steps, 2), 256, 0, np.uint8)
        if records.shape[2] == 2 and "ramsey_phase" not in settings:
            return Loaded(data, self.kernel, self.tables, is_valid)
        phases = self._maps.phases[:steps, None] + settings.get("ramsey_phase", np.zeros(1)).real
        if records.shape[2] == 3:
            read = self._widths[:steps] > 0
            phases = np.broadcast_to(phases, (steps, len(records))).copy()
            phases[read] += records[:, self._timeline.first[:steps][read], 2].T
        is_valid &= np.isfinite(phases).all(axis=0)
        phasors = _phasors(np.where(is_valid, phases, 0.0))
        return Loaded(
            data, self._general, self.tables._replace(phasors=phasors, counted=0), is_valid
        )

    def log_factors(self, data: Array, first_step: int) -> Reals:
        """Return the Poisson law of the number of meters, but for its factorials."""
        mean, reads = self._maps.mean_count, np.count_nonzero(self._widths[first_step : len(data)])
        return np.asarray(data[first_step:].sum(axis=(0, 1)) * np.log(mean) - mean * reads)


def _phasors(phases: Reals) -> Reals:
    return np.stack([np.cos(phases), np.sin(phases)], axis=1)


def pass_for(model: Model) -> Pass:
    if isinstance(model.maps, SignalMaps):
        return SignalPass(model, model.maps)
    if isinstance(model.maps, OutcomeMaps):
        return OutcomePass(model, model.maps)
    assert isinstance(model.maps, CountMaps)
    return CountPass(model, model.maps)
