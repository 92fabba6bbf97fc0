"""From a batch of records to their effects at every start time, in one backward pass."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np

from livetomo.core.arrays import Reals, as_indices
from livetomo.core.batch import Batch
from livetomo.core.cores import Result, share_out, thread_count
from livetomo.filtering.compiled.backward import rotate
from livetomo.filtering.compiled.steps import TILE
from livetomo.measurement.averaging import counts_of_bits
from livetomo.measurement.filtered import Filtered
from livetomo.measurement.mean_frames import MeanFrames
from livetomo.measurement.model import Model

_CHUNK_BYTES = 7_000_000  # of data and effects at a time: memory stays flat, and in cache
_MAX_CHUNK_BYTES = 1 << 26
# In one record. A cheaper one takes longer to move between cores than to filter.
_PRODUCTS_WORTH_THREADS = 4000
# Where each thread digests its own effects, little moves. Then a few milliseconds of work will do.
_PRODUCTS_WORTH_A_DIGEST = 2_000_000
_PRODUCTS_TO_MERGE = 8  # for each number of an effect


class AdjointFilter:
    """A model's filter, for some start times and with its rotations.

    `start_steps` must be distinct and rising. Analog means are read in the `frames` of a model
    that is near, or else in its own.
    """

    def __init__(
        self, model: Model, start_steps: Sequence[int], frames: MeanFrames | None = None
    ) -> None:
        self._model = model
        self.frames = frames or MeanFrames(model, start_steps)
        self._measurement = measurement = model.measurement
        self._starts = np.array(start_steps, dtype=np.int64)
        self._rotations = np.array(list(model.rotations.values()))
        self.effects_per_record = measurement.effects_per_record
        numbers = len(self._starts) * model.basis.size * self.effects_per_record
        size = 8 * (numbers + int(np.prod(measurement.record_shape)))
        self._chunk = max(1, min(max(_CHUNK_BYTES // size, TILE), _MAX_CHUNK_BYTES // size))
        self._products = measurement.cost
        self._products_with_merging = measurement.cost + _PRODUCTS_TO_MERGE * numbers

    def in_chunks(
        self, work: Callable[[slice], Result], count: int, *, digests: bool = False
    ) -> Iterator[Result]:
        """Do the work for `count` records, in the chunks that `apply` takes best, and in order.

        If the work `digests` its effects, the caller will hardly read them.
        """
        threads = thread_count()
        if self._products < _PRODUCTS_WORTH_THREADS:
            worth = digests * count * self._products_with_merging // _PRODUCTS_WORTH_A_DIGEST
            threads = max(1, min(threads, worth))
        size = self._chunk
        if size >= TILE:
            parts = threads * max(1, math.ceil(count / size / threads))
            tiles = max(1, math.ceil(count / parts / TILE))
            # An odd number: rows a power of two apart would fight for the same cache lines.
            size = TILE * (tiles | 1 if tiles > 4 else tiles)
        return share_out(work, [slice(k, k + size) for k in range(0, count, size)], threads)

    def apply_in_chunks(self, batch: Batch, *, with_factors: bool = False) -> Iterator[Filtered]:
        """As `apply`, for a batch of any size."""
        return self.in_chunks(
            lambda rows: self.apply(batch[rows], with_factors=with_factors), len(batch)
        )

    def chunks_of_means(self, count: int) -> list[slice]:
        """Means have many effects each, but are few, so one core takes them."""
        bits = self._measurement.bit_shape
        columns = self.frames.columns if bits is None else 2 * math.prod(bits)
        size = max(1, _CHUNK_BYTES // (8 * len(self._starts) * self._model.basis.size * columns))
        return [slice(first, first + size) for first in range(0, count, size)]

    def apply(self, batch: Batch, *, with_factors: bool = False) -> Filtered:
        """Filter a batch that `Model.conform` has passed."""
        with np.errstate(all="ignore"):  # bad records show as NaN, and are dealt with as such
            if self._model.are_means(batch):
                filtered = self._of_means(batch)
            else:
                filtered = self._measurement.backward(batch, self._starts, with_factors)
        effects = filtered.effects
        usable = filtered.usable
        if len(self._rotations):
            which, is_known = as_indices(batch.settings["rotation"], len(self._rotations))
            usable &= is_known
            rotate(effects[0], self._rotations, np.repeat(which, filtered.per_record))
        usable &= np.isfinite(effects[0, 0]).reshape(len(batch), -1).all(axis=1)
        if not self._measurement.herald:
            return filtered
        passed, failed = self._model.heralds(batch)
        return filtered._replace(usable=usable & passed, excluded=usable & failed)

    def _of_means(self, batch: Batch) -> Filtered:
        if self._measurement.bit_shape is None:
            return self.frames.filter(self._mean_records, batch)
        both = self._measurement.both_outcomes(batch, self._starts)
        weights = counts_of_bits(batch).ravel()
        usable = (both.usable & np.isfinite(weights)).reshape(len(batch), -1).all(axis=1)
        return Filtered(both.effects, weights, np.asarray(usable), both.log_factors, [])

    @cached_property
    def _mean_records(self) -> list[Reals | None]:
        return [self._measurement.mean_records(step) for step in self._starts.tolist()]
