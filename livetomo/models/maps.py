"""Step maps K_{y,t}: the only form in which physics leaves `models`.

Maps act on the real vectors of `Basis`. Samples that share their maps share a *stage*, and
`schedule` gives the stage of each sample.
"""

from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np

from livetomo.arrays import Integers, Reals
from livetomo.basis import Basis

_ROUNDING = 1e-14


@dataclass(frozen=True)
class SparseMatrices:
    """A stack of D by D matrices with one pattern of zeros; `values` is (..., entries)."""

    rows: Integers
    columns: Integers
    values: Reals

    @classmethod
    def from_dense(cls, matrices: Reals) -> Self:
        """Keep the entries that rise above rounding in any matrix of (..., D, D)."""
        sizes = np.abs(matrices)
        kept = sizes > _ROUNDING * sizes.max(axis=(-2, -1), keepdims=True)
        rows, columns = np.nonzero(kept.reshape(-1, *kept.shape[-2:]).any(axis=0))
        values = np.where(kept, matrices, 0.0)[..., rows, columns]
        return cls(rows.copy(), columns.copy(), np.ascontiguousarray(values))


@dataclass(frozen=True)
class SignalMaps:
    """Maps mixed by a continuous sample Y: K_Y = sum_a terms[a] He_a(Y / noise).

    Y has the density Tr K_Y(rho) times a centred Gaussian of standard deviation `noise`.
    """

    basis: Basis
    schedule: Integers  # (samples,)
    terms: Reals  # (stages, terms, D, D)
    # (terms, channels): the multi-indices a, by rising order. The first is zero, and the first
    # order follows, channel by channel. With any a, every smaller one is there.
    orders: Integers
    noise: float

    @property
    def record_shape(self) -> tuple[int, ...]:
        return (len(self.schedule), self.orders.shape[1])

    def unread(self, sample: int) -> Reals:
        """Return the average of K_Y over Y."""
        average: Reals = self.terms[self.schedule[sample], 0]
        return average

    def hermite_recurrence(self) -> Integers:
        """Tell how each term's polynomial follows from earlier ones, as rows (z, b, k, c).

        He[term] = He[z] He[b] - k He[c], where z is a term of first order.
        """
        position = {tuple(order): term for term, order in enumerate(self.orders)}
        steps = np.eye(self.orders.shape[1], dtype=int)
        recurrence = np.zeros((len(self.orders), 4), dtype=np.int64)
        for term, order in enumerate(self.orders[1:], start=1):
            channel = np.argmax(order)
            lower = order - steps[channel]
            lowest = position.get(tuple(lower - steps[channel]), 0)
            recurrence[term] = 1 + channel, position[tuple(lower)], lower[channel], lowest
        return recurrence


@dataclass(frozen=True)
class OutcomeMaps:
    """Maps chosen by a discrete sample y: K_y = evolution @ measurement[y].

    A sample is one whole number, or several (counts in several detectors). `ranges` bounds each,
    and y is the sample's position in that grid, in C order.
    """

    basis: Basis
    schedule: Integers  # (samples,)
    measurement: SparseMatrices  # values: (stages, outcomes, entries)
    ranges: tuple[int, ...]
    evolution: Reals  # (D, D)

    @property
    def record_shape(self) -> tuple[int, ...]:
        samples = len(self.schedule)
        return (samples,) if len(self.ranges) == 1 else (samples, len(self.ranges))

    def unread(self, sample: int) -> Reals:
        """Return the sum of K_y over y."""
        measurement = self.measurement
        total = np.zeros_like(self.evolution)
        total[measurement.rows, measurement.columns] = measurement.values[
            self.schedule[sample]
        ].sum(axis=0)
        return self.evolution @ total


StepMaps: TypeAlias = SignalMaps | OutcomeMaps
