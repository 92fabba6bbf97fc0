"""From a batch of records to their effects at every start time, in one backward pass."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from livetomo.arrays import Array, Flags, Integers, Reals
from livetomo.batch import Batch
from livetomo.cores import Result, share_out, thread_count
from livetomo.filtering.backward import rotate
from livetomo.filtering.passes import PLAUSIBLE_SIGMAS, pass_for
from livetomo.filtering.steps import TILE
from livetomo.models.maps import SignalMaps
from livetomo.models.measurement import Instant
from livetomo.models.model import Model
from livetomo.simd.memory import aligned_empty

_CHUNK_BYTES = 7_000_000  # of data and effects at a time: memory stays flat, and in cache
_MAX_CHUNK_BYTES = 1 << 26
# In one record. A cheaper one takes longer to move between cores than to filter.
_PRODUCTS_WORTH_THREADS = 4000
# A series that was cut off can leave an effect an eigenvalue just below zero. This much of the
# identity lifts it, and is far too little to bias anything.
_FLOOR = 1e-9


class Seen(NamedTuple):
    """Records of one length, as the filter saw them."""

    rows: Integers
    data: Array  # (steps, channels, len(rows))
    is_wild: Flags  # has a sample far beyond the noise


class Filtered(NamedTuple):
    """The effects of n records. Counts have several effects each, so m may be a multiple of n."""

    effects: Reals  # (start times, D, m), of trace one
    weights: Reals  # (m,)
    usable: Flags  # (n,): finite, with valid settings, and possible in some state
    log_factors: Reals  # (m,), if asked for: log P(record) - log Tr(rho E), at the first start time
    seen: list[Seen]

    def keep(self, rows: Flags) -> tuple[Reals, Reals]:
        """Return the effects and weights of these records."""
        if rows.all():
            return self.effects, self.weights
        columns = np.repeat(rows, len(self.weights) // len(rows))
        return np.ascontiguousarray(self.effects[..., columns]), self.weights[columns]


class AdjointFilter:
    """`start_steps` must be distinct and rising."""

    def __init__(self, model: Model, start_steps: Sequence[int]) -> None:
        self._model, self._basis = model, model.basis
        self._starts = np.array(start_steps, dtype=np.int64)
        self._pass = None if model.maps is None else pass_for(model)
        self._rotations = np.array(list(model.rotations.values()))
        measurement = model.measurement
        self.effects_per_record = measurement.effects_per_record
        numbers = len(self._starts) * self._basis.size * self.effects_per_record
        size = 8 * (numbers + int(np.prod(measurement.record_shape)))
        self._chunk = max(1, min(max(_CHUNK_BYTES // size, TILE), _MAX_CHUNK_BYTES // size))
        tables = self._pass and self._pass.tables
        self._products = len(tables.entries) * len(tables.schedule) if tables else 0

    def in_chunks(self, work: Callable[[slice], Result], count: int) -> Iterator[Result]:
        """Do the work for `count` records, in the chunks that `run` takes best, and in order."""
        threads = thread_count() if self._products >= _PRODUCTS_WORTH_THREADS else 1
        size = self._chunk
        if size >= TILE:
            parts = threads * max(1, math.ceil(count / size / threads))
            tiles = max(1, math.ceil(count / parts / TILE))
            # An odd number: rows a power of two apart would fight for the same cache lines.
            size = TILE * (tiles | 1 if tiles > 4 else tiles)
        return share_out(work, [slice(k, k + size) for k in range(0, count, size)], threads)

    def run_chunks(self, batch: Batch, *, with_factors: bool = False) -> Iterator[Filtered]:
        """As `run`, for a batch of any size."""
        return self.in_chunks(
            lambda rows: self.run(batch[rows], with_factors=with_factors), len(batch)
        )

    def run(self, batch: Batch, *, with_factors: bool = False) -> Filtered:
        """Filter a batch that `Model.conform` has passed."""
        with np.errstate(all="ignore"):  # bad records show as NaN, and are dealt with as such
            if isinstance(measurement := self._model.measurement, Instant):
                filtered = self._run_instant(measurement, batch)
            else:
                filtered = self._run_sequential(batch, with_factors)
        effects, usable = filtered.effects, filtered.usable
        if len(self._rotations):
            which, is_known = _index(batch.settings["rotation"], len(self._rotations))
            usable &= is_known
            rotate(effects[0], self._rotations, np.repeat(which, self.effects_per_record))
        usable &= np.isfinite(effects[0, 0]).reshape(len(batch), -1).all(axis=1)
        return filtered

    def _run_instant(self, measurement: Instant, batch: Batch) -> Filtered:
        vectors, weights = measurement.effects(batch), measurement.weights(batch)
        traces = vectors @ self._basis.identity
        traces[~((traces > 1e-290) & (traces < np.inf))] = np.nan
        effects = np.ascontiguousarray((vectors / traces[:, None]).T)[None]
        weights = np.ones(len(vectors)) if weights is None else weights
        return Filtered(effects, weights, np.ones(len(batch), dtype=bool), np.log(traces), [])

    def _run_sequential(self, batch: Batch, with_factors: bool) -> Filtered:
        count, samples = batch.records.shape[:2]
        if "length" not in batch.settings:
            return self._run_one_length(batch, samples, with_factors)
        lengths, usable = _index(batch.settings["length"], samples + 1)
        effects = np.empty((len(self._starts), self._basis.size, count))
        log_factors = np.zeros(count)
        seen = []
        for length in np.unique(lengths):
            rows = np.flatnonzero(lengths == length)
            part = self._run_one_length(batch[rows], length, with_factors)
            effects[..., rows], log_factors[rows] = part.effects, part.log_factors
            usable[rows] &= part.usable
            seen.append(part.seen[0]._replace(rows=rows))
        return Filtered(effects, np.ones(count), usable, log_factors, seen)

    def _run_one_length(self, batch: Batch, samples: int, with_factors: bool) -> Filtered:
        assert self._pass is not None
        model, basis, count = self._model, self._basis, len(batch)
        steps = model.timeline.steps_within(samples)
        data, kernel, tables, usable, peaks = self._pass.load(batch.records, batch.settings, steps)
        final = np.repeat(basis.identity[:, None], count, axis=1)
        if model.final is not None:
            outcomes, is_known = _index(batch.settings["final"], len(model.final))
            final, usable = np.ascontiguousarray(model.final[outcomes].T), usable & is_known
        effects, log_factors = aligned_empty(len(self._starts), basis.size, count), np.zeros(count)
        reached = int(np.searchsorted(self._starts, steps))
        # After its end a record says nothing.
        effects[reached:] = (basis.identity / basis.dimension)[:, None]
        if reached:
            log_traces = log_factors if with_factors else log_factors[:0]
            starts = self._starts[:reached]
            kernel(data, tables, final, starts, basis.dimension, effects, log_traces)
            if with_factors:
                log_factors += self._pass.log_factors(data, starts[0])
        is_wild = np.zeros(count, dtype=bool)
        if isinstance(model.maps, SignalMaps) and peaks is not None:
            is_wild = peaks > (model.maps.reach.max(initial=0) + PLAUSIBLE_SIGMAS) ** 2
        if isinstance(model.maps, SignalMaps) and not model.maps.is_exact:
            # An effect purer than pure has met the series where it does not hold.
            usable &= (np.einsum("tin,tin->tn", effects, effects) < 1 + 1e-6).all(axis=0)
            effects *= 1 - _FLOOR
            effects[:, : basis.dimension] += _FLOOR / basis.dimension
        return Filtered(
            effects, np.ones(count), usable, log_factors, [Seen(np.arange(count), data, is_wild)]
        )


def _index(values: Array, stop: int) -> tuple[Integers, Flags]:
    """Return the values as indices, with zero in place of the invalid ones, and which are valid."""
    real = np.real(values)
    is_valid = (real >= 0) & (real < stop) & (values == np.floor(real + 0.0))
    return np.where(is_valid, real, 0).astype(np.int64), is_valid
