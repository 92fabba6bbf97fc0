"""The numbers that describe a readout of levels.

A record is cut into *segments* of equal length, each of which gives one mean, or one count. A shot
without a time axis is one segment. Each level shows as one *blob* or several: a Gaussian, or a
Poisson law. After the config's levels there may be one more, outside the state's space.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np

from livetomo.core.arrays import Integers, Reals

OTHER = "other"  # the name of the level outside the state's space
_MAX_AGES = 8
_MAX_POSITIONS = 4
_UNSEEN = 0.2  # noise widths; what is left of a jump's transient when it is dropped
# What a calibration's error can change.
_LEARNT = (
    "means",
    "covariances",
    "weights",
    "rates",
    "correlations",
    "response",
    "detunings",
    "outliers",
    "assignment",
)


@dataclass(frozen=True)
class Levels:
    """The parameters of a readout of levels.

    Times are in segments. Signals have one channel, or two for I and Q.
    """

    segments: int
    is_trace: bool
    is_counts: bool
    owners: Integers  # (blobs,): the level of each; a trace has one for each level, in order
    means: Reals  # (blobs, knots, channels), at even times from the first segment to the last
    covariances: Reals  # (blobs, channels, channels) of one segment; counts need none
    weights: Reals  # (blobs,): shares within their levels
    rates: Reals  # (from, to): rates; without a time axis, the chance of a jump during the shot
    correlations: Reals  # partial autocorrelations of the segments' noise
    response: Reals  # (): the time in which the signal follows a jump
    detunings: Reals  # (levels,): how fast that transient turns after a jump to each, in rad
    outliers: Reals  # (): the share of segments that lie anywhere, whatever the level
    assignment: Reals  # (the config's levels, all levels): as which level each begins to show
    # How finely the transient of a jump is followed; see `resolved`.
    ages: int = 1
    positions: int = 1
    lead: float = 0.0  # by which the signal runs ahead of the clock; see `timing_error`

    @property
    def count(self) -> int:
        return len(self.rates)

    @property
    def channels(self) -> int:
        return int(self.means.shape[2])

    def traces(self) -> Reals:
        """Return each blob's mean in each segment, as (blobs, segments, channels)."""
        return np.asarray(interpolation(self.means.shape[1], self.segments) @ self.means)

    def shares(self) -> Reals:
        """Return (levels, blobs): the weights, summing to one in each level."""
        shares = (self.owners == np.arange(self.count)[:, None]) * self.weights
        return np.asarray(shares / shares.sum(axis=1, keepdims=True))

    def in_noise_widths(self, values: Reals) -> Reals:
        """Scale values (..., channels) so that a usual blob has the width one."""
        if self.is_counts:
            return np.asarray(2 * np.sqrt(values))
        usual = np.tensordot(
            self.shares()[: len(self.assignment)].mean(axis=0), self.covariances, 1
        )
        return np.asarray(values @ np.linalg.cholesky(np.linalg.inv(usual)))

    def separations(self) -> Reals:
        """Return (levels, levels, segments): the distances of the means, in noise widths."""
        centres = self.in_noise_widths(np.tensordot(self.shares(), self.traces(), axes=1))
        return np.asarray(np.linalg.norm(centres[:, None] - centres, axis=-1))

    def resolved(self) -> Self:
        """Choose for how many segments a jump shows, and at how many times in one it may fall."""
        if not self.is_trace:
            return self
        size = self.separations().max()
        fading = 0.0 if self.is_counts else self.response * np.log(max(size / _UNSEEN, 1))
        ages = max(int(np.rint(fading)), len(self.correlations)) + 1
        positions = int(
            np.clip(np.ceil(size / (3.0 if self.is_counts else 6.0)), 1, _MAX_POSITIONS)
        )
        return replace(self, ages=min(ages, _MAX_AGES, self.segments), positions=positions)

    def timing_error(self, sample: float) -> float:
        """Return the standard error of the signal's timing, given the length of a `sample`.

        The model takes a sample as the mean over its interval. A digitiser may instead take the
        filter's output at any instant of it, and no record shows which.
        """
        is_filtered = self.is_trace and not self.is_counts
        return min(sample, float(self.response)) / 12**0.5 if is_filtered else 0.0

    def rescaled(self, shift: Reals, factor: float) -> Self:
        """Return the same for the signal `factor` * (signal + `shift`)."""
        means = factor * (self.means + shift)
        return replace(self, means=means, covariances=factor**2 * self.covariances)

    def numbers(self) -> Reals:
        return np.concatenate([np.ravel(getattr(self, name)) for name in _LEARNT])

    def names(self) -> list[str]:
        """Return the name of each of the `numbers`."""
        return [f"{name}[{k}]" for name in _LEARNT for k in range(np.size(getattr(self, name)))]

    def moved(self, changes: Reals) -> Self:
        """Return the same with `changes` added to the `numbers`."""
        parts = {}
        first = 0
        for name in _LEARNT:
            old = np.asarray(getattr(self, name))
            parts[name] = old + changes[first : first + old.size].reshape(old.shape)
            first += old.size
        for name in ("weights", "rates", "outliers", "assignment", "response"):
            parts[name] = np.maximum(parts[name], getattr(self, name) / 100)
        return replace(self, **parts)


@lru_cache(maxsize=16)
def interpolation(knots: int, points: int) -> Reals:
    """Return the matrix (points, knots) of straight lines between evenly spread knots."""
    places = np.linspace(0, knots - 1, points)[:, None]
    return np.asarray(np.maximum(1 - np.abs(places - np.arange(knots)), 0))
