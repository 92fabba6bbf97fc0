"""The Python interface: from records to effects and estimates."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from livetomo.arrays import Array, Complexes, Reals
from livetomo.config.loading import Config, ConfigLike, load_config
from livetomo.errors import RecordError
from livetomo.estimation.estimate import Estimate, with_missing
from livetomo.estimation.estimator import Estimator
from livetomo.estimation.summary import LIVE_CAPACITY, Summary
from livetomo.filtering.adjoint import adjoint_filter
from livetomo.filtering.kernels import write_matrices

# `fit` keeps this many effects as they are, memory permitting; beyond, it reads the records twice.
_FIT_CAPACITY = 50_000
_FIT_BYTES = 1 << 28


def effects(config: ConfigLike, records: ArrayLike) -> Complexes:
    """Return each record's effect E_t, of trace one, as (start times, records, d, d).

    Given the state rho at time t, the rest of the record has a probability proportional to
    Tr(rho E_t). A record that has no effect (it is not finite, or impossible) is an error.
    """
    config = load_config(config)
    records = config.model.conform(records)
    backward = adjoint_filter(config.model.maps, config.start_samples)
    d = config.model.maps.basis.dimension
    matrices = np.empty((len(config.start_samples), len(records), d, d), dtype=complex)
    for first in range(0, len(records), backward.chunk):
        vectors, usable = backward.run(records[first : first + backward.chunk])
        if not usable.all():
            raise RecordError(
                f"Record {first + usable.argmin()} has no effect: it is not finite, or impossible "
                "in the model. Leave it out; fit and Tomograph do so by themselves, and count it."
            )
        write_matrices(vectors, matrices, first)
    return matrices


class Tomograph:
    """Incremental MaxLike, at a cost and in a memory that do not grow with the records seen.

    Use one from one thread at a time.
    """

    def __init__(self, config: ConfigLike) -> None:
        config = load_config(config)
        model, basis = config.model, config.model.maps.basis
        self._model = model
        self._filter = adjoint_filter(model.maps, config.start_samples)
        self._estimator = Estimator(basis, model.observables, config.times, config.level)
        self._summaries = [Summary(basis, self._capacity(config)) for _ in config.start_samples]
        self._rejected = 0

    def add(self, records: ArrayLike) -> None:
        """Take in a batch of any size. Records that are not finite, or impossible, are counted."""
        for vectors in self._usable_effects(self._model.conform(records)):
            for summary, at_one_time in zip(self._summaries, vectors, strict=True):
                summary.add(at_one_time)

    def estimate(self) -> Estimate:
        """Return the estimate from all records so far, starting the search from the last one."""
        return with_missing(self._estimator.estimate(self._summaries), rejected=self._rejected)

    def _capacity(self, config: Config) -> int:
        return LIVE_CAPACITY

    def _usable_effects(self, records: Array) -> Iterator[Reals]:
        for first in range(0, len(records), self._filter.chunk):
            vectors, usable = self._filter.run(records[first : first + self._filter.chunk])
            if not usable.all():
                self._rejected += int((~usable).sum())
                vectors = np.ascontiguousarray(vectors[..., usable])
            yield vectors


class _FullFit(Tomograph):
    def _capacity(self, config: Config) -> int:
        per_record = 8 * len(config.start_samples) * (config.model.maps.basis.size + 4)
        return max(LIVE_CAPACITY, min(_FIT_CAPACITY, _FIT_BYTES // per_record))

    def run(self, read: Callable[[], Iterable[ArrayLike]]) -> Estimate:
        for records in read():
            self.add(records)
        if not all(summary.is_exact for summary in self._summaries):
            # Merging is exact at the anchor, so anchor at the maximum and go through again.
            self._rejected = 0
            for summary in self._summaries:
                summary.restart_at_maximum()
            for records in read():
                self.add(records)
        return self.estimate()


def fit(config: ConfigLike, records: ArrayLike) -> Estimate:
    """Return the full MaxLike estimate at each start time."""
    return fit_batches(config, lambda: [records])


def fit_batches(config: ConfigLike, read: Callable[[], Iterable[ArrayLike]]) -> Estimate:
    """Do as `fit`, in bounded memory. `read` gives all batches, and may be called twice."""
    return _FullFit(config).run(read)
