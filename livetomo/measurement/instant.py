"""Measurements whose effect follows from the record at once, as in ordinary tomography."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np

from livetomo.core.arrays import Flags, Integers, Reals
from livetomo.core.batch import SHOTS, Batch
from livetomo.measurement.filtered import Filtered
from livetomo.measurement.measurement import Measurement, refuse_signal
from livetomo.measurement.raw_plots import RawView
from livetomo.measurement.readout import ReadoutTable
from livetomo.measurement.signal import SignalTable
from livetomo.measurement.statistics import Group, Measured, Statistics, Tally


class Instant(Measurement):
    """A measurement whose effect follows from the record at once, with one start time.

    A subclass sets `basis` and `record_shape`, and writes `effects` and `simulate`.

    Example:
        >>> class Bit(Instant):
        ...     basis, record_shape = Basis(2), ()
        ...
        ...     def effects(self, batch):
        ...         return np.eye(4)[batch.records]  # the projector on level 0 or 1
        ...
        ...     def simulate(self, rng, states, settings):
        ...         return 1 * (rng.random(len(states)) < states[:, 1])
        >>> Bit().effects(Batch(np.array([1])))
        array([[0., 1., 0., 0.]])
    """

    @abstractmethod
    def effects(self, batch: Batch) -> Reals:
        """Return vectors (n * effects_per_record, D) with Tr(rho E) the probability; NaN if bad.

        Several threads may call it at once, each for a part of a large batch.
        """

    def weights(self, batch: Batch) -> Reals | None:
        """Return how often each of the effects occurred, unless that is once."""
        return None

    def spiked(self, batch: Batch) -> Flags:
        """Tell which records lie far beyond all that any state gives."""
        return np.zeros(len(batch), dtype=bool)

    def checked_numbers(self, batch: Batch) -> tuple[Reals, Reals] | None:
        """Return numbers (K, n) to check, and operators (K, D) that predict each one's sum."""
        return None

    def describe_number(self, index: int) -> str:
        return f"statistic {index}"

    def with_readout(self, readout: ReadoutTable, signal: SignalTable | None) -> Self:
        readout.allow_only(because="a record of this kind has no samples")
        refuse_signal(signal)
        return self

    def backward(self, batch: Batch, starts: Integers, with_factors: bool) -> Filtered:
        vectors = self.effects(batch)
        weights = self.weights(batch)
        traces = vectors @ self.basis.identity
        traces[~((traces > 1e-290) & (traces < np.inf))] = np.nan
        effects = np.ascontiguousarray((vectors / traces[:, None]).T)[None]
        weights = np.ones(len(vectors)) if weights is None else weights
        usable = np.ones(len(batch), dtype=bool)
        return Filtered(effects, weights, usable, np.log(traces), [], spiked=self.spiked(batch))

    def statistics(self, start_steps: Sequence[int]) -> Statistics:
        return _InstantStatistics(self)

    def raw_view(self, batch: Batch) -> RawView:
        return RawView.of_rows(batch.records, self.column_names)

    def defining_values(self) -> list[Any]:
        return [value for value in vars(self).values() if isinstance(value, np.ndarray)]


class _InstantStatistics(Statistics):
    def __init__(self, measurement: Instant) -> None:
        self._measurement = measurement
        self.takes_means = measurement.bit_shape is not None

    def tallies(
        self, batch: Batch, measured: list[Measured], chosen: Flags
    ) -> Iterator[tuple[Group, bool, Tally]]:
        spiked = self._measurement.spiked(batch)
        for group, inside in self.groups(batch, np.arange(len(batch)), 1, chosen):
            for is_outlier, rows in ((False, inside & ~spiked), (True, inside & spiked)):
                if rows.any() and (checked := self._measurement.checked_numbers(batch[rows])):
                    numbers, operators = checked
                    sums, squares = (p.sum(axis=1, keepdims=True) for p in (numbers, numbers**2))
                    count = rows.sum()
                    if self.takes_means and SHOTS in batch.settings:  # each shot was 0 or 1
                        squares = sums
                        count = batch.settings[SHOTS][rows].sum()
                    yield group, is_outlier, Tally(sums, squares, count, operators)

    def operators(self, group: Group, tally: Tally) -> Reals:
        return np.asarray(tally.operators)[None, :, None]

    def describe(self, feature: int, span: int) -> str:
        return self._measurement.describe_number(feature)
