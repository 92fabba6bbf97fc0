"""The chance of each combination of the qubits' classes, given their levels.

A qubit's value t follows its learnt readout, a mixture of Gaussians: t = m + s e. The unit noises e
of all qubits have the correlation matrix R. Write e = sqrt(k) u + v, where u is independent and v
has the covariance R - k. Given v, the chances are a product over the qubits. The mean over v is
taken on fixed quasi-random points, so that it is smooth in every parameter.
"""

from collections.abc import Sequence
from functools import cache, reduce
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtr, ndtri

from livetomo.core.arrays import Reals
from livetomo.kinds.learned.measurement import LevelReadout
from livetomo.kinds.learned.starts import Starts
from livetomo.measurement.learnt_readout import LearntReadout

_POINTS = 1024  # and as many mirrored ones
_RAREST = 1e-7  # of one qubit's classes
_REACH = 8.0  # noise widths beyond the outermost blob


class Mixture(NamedTuple):
    """The law of one qubit's value. The last Gaussian stands for its outliers."""

    means: Reals
    widths: Reals
    chances: Reals  # (level, Gaussian)

    @classmethod
    def of(cls, readout: LearntReadout) -> Self:
        measurement = readout.measurement
        assert isinstance(measurement, LevelReadout)
        assert measurement.levels is not None
        starts = Starts(measurement.levels, np.zeros(1))
        model = starts.model
        chances = (1 - model.outliers) * starts.recursion.entries[0, :2]
        return cls(
            np.append(model.means[0].real, model.centres[0].real),
            np.append(np.sqrt(model.covariances[0, :, 0]), model.width),
            np.hstack([chances, np.full((2, 1), model.outliers)]),
        )

    @property
    def centres(self) -> Reals:
        """The mean of each level's main blob."""
        return np.asarray(self.means[self.chances.argmax(axis=1)])

    @property
    def width(self) -> float:
        """That of a shot's noise, in the mean over both levels."""
        return float(self.chances.mean(axis=0) @ self.widths)

    @property
    def limits(self) -> tuple[float, float]:
        """Beyond these values, a shot is a spike."""
        reach = _REACH * self.widths[:-1]
        return float((self.means[:-1] - reach).min()), float((self.means[:-1] + reach).max())

    def scaled(self, size: float, noise: float) -> Self:
        """Return the law with all values times `size`, and its noise times `noise` too."""
        return type(self)(size * self.means, abs(size) * noise * self.widths, self.chances)

    def masses(self, grid: Reals) -> Reals:
        """Return the chance of the nearest of some evenly spaced values, as (level, cells)."""
        gaps = ((grid[1:, None] + grid[:-1, None]) / 2 - self.means) / self.widths
        return np.diff(self.chances @ ndtr(gaps).T, prepend=0.0, append=1.0).clip(0)

    def edges(self, shares: Reals) -> Reals:
        """Return the values at which the second level has these shares of the density."""
        low, high = self.centres
        values = np.linspace(low - 3 * self.width, high + 3 * self.width, 2000)
        gaussians = np.exp(-(((values[:, None] - self.means) / self.widths) ** 2) / 2) / self.widths
        first, second = self.chances @ gaussians.T + 1e-300
        share = second / (first + second)
        lowest = int(share[: len(share) // 2].argmin())
        return np.interp(shares, np.maximum.accumulate(share[lowest:]), values[lowest:])

    def classes(self, edges: Reals, shifts: Reals, common: Reals, kept: float = 1.0) -> Reals:
        """Return P(class | level) as (n, class, level).

        Each of the n has a shift of the value, and a part of the unit noise that is `common`. The
        noise that is left has the variance `kept`.
        """
        gaps = (edges[:, None] - self.means - shifts[:, None, None]) / self.widths
        below = ndtr((gaps - common[:, None, None]) / kept**0.5) @ self.chances.T
        chances = np.diff(below, axis=1, prepend=0.0, append=1.0).clip(0)
        return np.asarray((1 - chances.shape[1] * _RAREST) * chances + _RAREST)


def with_correlation(
    mixtures: Sequence[Mixture], edges: Reals, correlation: Reals, kept: float
) -> Reals:
    """Return P(classes | levels) as (outcomes, d). `kept` is below R's least eigenvalue."""
    count = len(mixtures)
    scales, axes = np.linalg.eigh(correlation - kept * np.eye(count))
    common = _unit_points(count) @ (axes * np.sqrt(scales.clip(0))) @ axes.T
    factors = [
        mixture.classes(own, np.zeros(len(common)), noise, kept).reshape(len(common), -1)
        for mixture, own, noise in zip(mixtures, edges, common.T, strict=True)
    ]
    ones = np.ones((len(common), 1))
    left = reduce(_row_products, factors[: count // 2], ones)
    right = reduce(_row_products, factors[count // 2 :], ones)
    by_qubit = (left.T @ right / len(common)).reshape((edges.shape[1] + 1, 2) * count)
    classes_first = [*range(0, 2 * count, 2), *range(1, 2 * count, 2)]
    return np.asarray(by_qubit.transpose(classes_first).reshape(-1, 2**count))


def with_shifts(mixtures: Sequence[Mixture], edges: Reals, shifts: Reals) -> Reals:
    """Return the same for independent noises, with each qubit's value moved by (qubits, d)."""
    count = len(mixtures)
    levels = np.indices([2] * count).reshape(count, -1)
    every = np.arange(2**count)
    factors = [
        mixture.classes(own, shift, np.zeros(len(shift)))[every, :, level]
        for mixture, own, shift, level in zip(mixtures, edges, shifts, levels, strict=True)
    ]
    return np.asarray(reduce(_row_products, factors).T)


def _row_products(a: Reals, b: Reals) -> Reals:
    return (a[:, :, None] * b[:, None, :]).reshape(len(a), -1)


@cache
def _unit_points(count: int) -> Reals:
    """Gaussian points whose mean is exactly zero, and whose covariance is exactly the identity."""
    from scipy.stats import qmc  # slow to import

    points = ndtri(qmc.Sobol(count, seed=0).random(_POINTS))
    root = np.linalg.cholesky(points.T @ points / _POINTS)
    points = np.linalg.solve(root, points.T).T
    return np.vstack([points, -points])
