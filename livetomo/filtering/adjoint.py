"""Lay out a model's step maps for the kernels, and run records through them."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from livetomo.arrays import Array, Flags, Reals
from livetomo.filtering.kernels import TILE, filter_outcomes
from livetomo.filtering.unrolling import signal_kernel
from livetomo.models.maps import OutcomeMaps, SignalMaps, StepMaps

_CHUNK_BYTES = 1 << 20  # of effects or records at a time: memory stays flat, and in cache


class AdjointFilter(ABC):
    """Gives each record's effect at every start sample, in one backward pass."""

    def __init__(self, maps: StepMaps, start_samples: Sequence[int]) -> None:
        self._basis = maps.basis
        self._schedule = maps.schedule
        self._starts = np.array(start_samples, dtype=np.int64)
        numbers = len(self._starts) * maps.basis.size + len(maps.schedule) // 2
        self.chunk = TILE * max(1, _CHUNK_BYTES // (8 * numbers * TILE))

    def run(self, records: Array) -> tuple[Reals, Flags]:
        """Return effects of trace one (start times, D, n), and which records are usable (n,).

        A record is not usable if, from the first start time on, it holds a number that is not
        finite, or has probability zero in every state.
        """
        effects = np.empty((len(self._starts), self._basis.size, len(records)))
        self._fill(records, effects)
        return effects, np.isfinite(effects[0]).all(axis=0)

    @abstractmethod
    def _fill(self, records: Array, effects: Reals) -> None: ...


class _SignalFilter(AdjointFilter):
    def __init__(self, maps: SignalMaps, start_samples: Sequence[int]) -> None:
        super().__init__(maps, start_samples)
        self._inverse_noise = 1 / maps.noise
        adjoint = maps.terms.transpose(0, 3, 2, 1)  # (stages, i, j, terms)
        used = (np.abs(adjoint) > 1e-17).any(axis=0)
        # Even at efficiency zero, a sample that is not finite must spoil the effect.
        first_order = slice(1, 1 + maps.orders.shape[1])
        used[0, 0, first_order] |= ~used[:, :, first_order].any(axis=(0, 1))
        i, j, term = np.nonzero(used)
        self._entries = np.stack([i, j, term], axis=1).astype(np.int64)
        self._values = np.ascontiguousarray(adjoint[:, i, j, term])
        self._recurrence = maps.hermite_recurrence()
        self._kernel = signal_kernel(maps.basis.size, self._recurrence, self._entries)

    def _fill(self, records: Array, effects: Reals) -> None:
        # Two precisions only, always read-only: any other array type would compile anew.
        precision = np.float32 if records.dtype == np.float32 else np.float64
        signals = np.require(records, precision, "CAE").view()
        signals.flags.writeable = False
        self._kernel(
            signals,
            self._inverse_noise,
            self._recurrence,
            self._entries,
            self._values,
            self._schedule,
            self._starts,
            self._basis.dimension,
            effects,
        )


class _OutcomeFilter(AdjointFilter):
    def __init__(self, maps: OutcomeMaps, start_samples: Sequence[int]) -> None:
        super().__init__(maps, start_samples)
        self._maps = maps
        # Effects are normalised, so each map may be too: rare outcomes then cannot underflow.
        values = maps.measurement.values
        largest = np.abs(values).max(axis=-1, keepdims=True)
        scaled = values / np.where(largest > 0, largest, 1.0)
        # One more outcome, which is impossible, stands for every sample that is out of range.
        self._impossible = values.shape[1]
        padded = np.pad(scaled, [(0, 0), (0, 1), (0, 0)])
        self._values = np.ascontiguousarray(padded.swapaxes(1, 2))

    def _outcome_numbers(self, records: Array) -> Array:
        ranges = self._maps.ranges
        counts = records.reshape(len(records), len(self._schedule), len(ranges))
        outcomes = np.zeros(counts.shape[:2], dtype=np.uint32)
        valid = np.ones(outcomes.shape, dtype=bool)
        for column, size in zip(np.moveaxis(counts, -1, 0), ranges, strict=True):
            with np.errstate(invalid="ignore"):
                whole = column.astype(np.uint32)
            valid &= (whole == column) & (whole < size)
            outcomes *= size
            outcomes += whole
        outcomes[~valid] = self._impossible
        return outcomes

    def _fill(self, records: Array, effects: Reals) -> None:
        filter_outcomes(
            self._outcome_numbers(records),
            self._maps.evolution,
            self._maps.measurement.rows,
            self._maps.measurement.columns,
            self._values,
            self._schedule,
            self._starts,
            self._basis.dimension,
            effects,
        )


def adjoint_filter(maps: StepMaps, start_samples: Sequence[int]) -> AdjointFilter:
    """Return the filter for these maps. `start_samples` must be distinct and rising."""
    if isinstance(maps, SignalMaps):
        return _SignalFilter(maps, start_samples)
    return _OutcomeFilter(maps, start_samples)
