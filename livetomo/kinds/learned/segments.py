"""From a record's samples to its segments, and back for the simulator."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from livetomo.core.arrays import Array, Reals
from livetomo.filtering.binning import Taps, load_signals
from livetomo.filtering.chain import even_out, turns
from livetomo.kinds.learned.densities import with_factorials


@dataclass(frozen=True)
class Segmenting:
    """The cut of a record into segments of equal length.

    Samples after the last whole segment are not read.
    """

    samples: int
    length: int  # of a segment, in samples
    sources: int  # channels as they come
    cycles: float  # of the carrier, in one sample
    is_counts: bool

    @property
    def count(self) -> int:
        return self.samples // self.length

    @property
    def channels(self) -> int:
        return 2 if self.cycles else self.sources

    @cached_property
    def _mixing(self) -> Reals:
        """(samples, channels, sources), with rows that are orthonormal in the mean of a segment."""
        if not self.cycles:
            return np.tile(np.eye(self.sources), (self.samples, 1, 1))
        mixing = turns(-self.cycles, self.samples)[..., : self.sources] * (2 / self.sources) ** 0.5
        if self.sources == 1:
            firsts = np.arange(self.count) * self.length
            even_out(mixing, firsts, np.full(self.count, self.length), 0.5)
        return mixing

    def taps(self, shift: Reals, factor: float, turn: Reals | None = None) -> Taps:
        """Return what gives `factor` * (`shift` + `turn` @ a segment's mean, or its count)."""
        mixing = self._mixing if turn is None else turn @ self._mixing
        widths = np.full(self.count, self.length)
        size = factor * self.length ** (0.5 if self.is_counts else -0.5)
        firsts = np.arange(self.count) * self.length
        taps = Taps.of(firsts, widths, size * mixing, np.zeros(self.sources))
        return taps.less(np.tile(-factor * shift, self.count))

    def data(self, records: Array, taps: Taps) -> Reals:
        """Return the recursion's data. A record that is not finite, or no count, has NaN."""
        values, peaks = load_signals(records, taps)
        values = values.reshape(self.count, self.channels, len(records))
        values[..., np.flatnonzero(np.isnan(peaks))] = np.nan
        if not self.is_counts:
            return values
        if records.dtype.kind not in "bu":
            values[..., ~are_counts(records)] = np.nan
        return with_factorials(np.rint(values))

    def records(self, rng: np.random.Generator, values: Reals, noise: float) -> Array:
        """Return records (n, samples, sources) with these segments (segments, channels, n).

        Within a segment, the noise is white, and of the size that gives a mean this `noise`.
        """
        values = values.transpose(2, 0, 1)
        index = np.minimum(np.arange(self.samples) // self.length, self.count - 1)
        whole = self.count * self.length
        if self.is_counts:
            even = np.full(self.length, 1 / self.length)
            counts = rng.multinomial(values[..., 0].astype(np.int64), even).reshape(len(values), -1)
            return np.hstack([counts, counts[:, -1:].repeat(self.samples - whole, axis=1)])[
                ..., None
            ]
        shape = len(values), self.samples, self.sources
        raw = noise * self.length**0.5 * rng.standard_normal(shape)
        seen = np.einsum("sij,nsj->nsi", self._mixing, raw)[:, :whole]
        missing = values - seen.reshape(len(values), self.count, self.length, -1).mean(axis=2)
        return np.asarray(raw + np.einsum("sij,nsi->nsj", self._mixing, missing[:, index]))

    def mean_records(self, values: Reals) -> Reals:
        """Return the same without noise. Samples after the last segment are NaN."""
        index = np.minimum(np.arange(self.samples) // self.length, self.count - 1)
        records = np.einsum("sij,sin->nsj", self._mixing, values[index])
        records[:, self.count * self.length :] = np.nan
        return np.asarray(records / (self.length if self.is_counts else 1))


def are_counts(records: Array) -> Array:
    """Tell which records (n, ...) hold only whole numbers from zero on."""
    flat = records.reshape(len(records), -1)
    return np.asarray(((flat >= 0) & (flat < 1e12) & (flat == np.floor(flat))).all(axis=1))
