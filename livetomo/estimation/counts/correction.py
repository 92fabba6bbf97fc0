"""From the path of the apparatus to a histogram.

Shots were put into classes with the parameters that were applied. What the smoothed path differs
from those is *unseen*, and so is any change of the noise. The fit takes the mean noise as its
anchor. Each row's counts are corrected for the rest, by the ratio of the cells' probabilities.
That is of first order, but along the main change of the noise, where it is interpolated.
"""

from collections.abc import Iterator

import numpy as np

from livetomo.core.arrays import Complexes, Reals
from livetomo.estimation.counts.pool import CountPool
from livetomo.estimation.counts.tabulations import Anchored
from livetomo.estimation.fits import CalibrationErrors
from livetomo.estimation.following.follower import Follower
from livetomo.estimation.following.stretches import Path
from livetomo.estimation.perturbations import TRACKED_STEP
from livetomo.maxlike.large.design import Tabulation, no_features

_GRAIN = 0.04  # of the anchor, in the parameters' scales
_STEP = 1e-6
STEADY_SPREAD = 0.02  # of the noise, up to which the first order serves
WIDEST_SPREAD = 0.25  # beyond which corrected counts scatter too much
_NODES = np.polynomial.chebyshev.chebpts2(5)
_LARGEST_RATIO = 20.0
_NUMBERS_AT_ONCE = 2_000_000


class CountCorrection:
    """What one path does to one pool."""

    def __init__(self, follower: Follower, path: Path, pool: CountPool) -> None:
        self._follower = follower
        self.path = path
        self._keys = pool.histogram.keys
        self.shares = self.shares_in(pool)
        tuner = follower.tuner
        applied = path.changes - path.residuals
        self._unseen = tuner.unseen(path.changes, applied)
        nudged = path.changes[:, None] + _STEP * np.eye(applied.shape[1])
        moved = tuner.unseen(nudged, np.broadcast_to(applied[:, None], nudged.shape))
        self._slopes = (moved - self._unseen[:, None]) / _STEP  # (stretches, tracked, unseen)

        shots = pool.histogram.counts.sum(axis=1) @ self.shares
        weights = shots / max(shots.sum(), 1e-300)
        self._noises = self._unseen * tuner.changes_shape
        self._mean_noise = weights @ self._noises
        scatter = np.sqrt(weights)[:, None] * (self._noises - self._mean_noise)
        _, sizes, axes = np.linalg.svd(scatter, full_matrices=False)
        self._main = axes[0] * tuner.changes_shape
        # By how much the noise of one qubit has varied, as a share of its mean.
        self.spread = float(sizes[0] * (np.abs(self._main) / (1 + self._mean_noise)).max())

    def shares_in(self, pool: CountPool) -> Reals:
        """Return (rows, stretches)."""
        assert pool.visits is not None
        return pool.visits.shares(self.path.edges)

    def anchor(self, present: Reals) -> Reals:
        if np.abs(self._mean_noise - present).max() < _GRAIN:
            return present
        return np.asarray(_GRAIN * np.rint(self._mean_noise / _GRAIN) + 0.0)

    def chances(self, shares: Reals, anchored: Anchored, rho: Complexes) -> Reals:
        """Return the cells' probabilities as the shots were taken. `shares` may have more axes."""
        plain = self._chances(anchored.plain, rho)
        chances = plain * np.ones((*shares.shape[:-1], 1))
        gaps = self._unseen - anchored.anchor
        if self.spread > STEADY_SPREAD:
            along = gaps @ self._main
            gaps = gaps - np.outer(along, self._main)
            nodes = np.interp(_NODES, [-1, 1], [along.min(), along.max()])
            powers = np.vander(np.interp(along, nodes[[0, -1]], [-1, 1]), len(_NODES))
            weights = shares @ powers @ np.linalg.inv(np.vander(_NODES))
            for k, node in enumerate(nodes):
                at_node = self._chances(anchored.moved_by(node * self._main), rho)
                chances += weights[..., k, None] * (at_node - plain)
        chances += self._first_order(shares @ gaps, anchored, rho, plain)
        return np.maximum(chances, plain / _LARGEST_RATIO, out=chances)

    def _first_order(self, gaps: Reals, anchored: Anchored, rho: Complexes, plain: Reals) -> Reals:
        """Return the sum of gaps times slopes, a few parameters at a time."""
        steps = gaps.reshape(-1, *gaps.shape[-2:]).swapaxes(0, 1) / TRACKED_STEP  # rows first
        total = -steps.sum(axis=-1, keepdims=True) * plain[:, None]
        size = max(_NUMBERS_AT_ONCE // plain.size, 1)
        for first in range(0, len(anchored.stepped), size):
            some = slice(first, first + size)
            stepped = np.stack([self._chances(t, rho) for t in anchored.stepped[some]])
            total += steps[..., some] @ stepped.swapaxes(0, 1)
        return np.asarray(total.swapaxes(0, 1).reshape(*gaps.shape[:-1], -1))

    def corrected(self, counts: Reals, chances: Reals, anchored: Anchored, rho: Complexes) -> Reals:
        """Return what the anchor would have given in place of counts that had these `chances`."""
        corrected = counts * (self._chances(anchored.plain, rho) / chances)
        shots, kept = (each.sum(axis=-1, keepdims=True) for each in (counts, corrected))
        return np.asarray(corrected * (shots / np.maximum(kept, 1e-300)))

    def slopes(self, anchored: Anchored, rho: Complexes) -> Iterator[Reals]:
        """Give the change of each cell's probability, for a unit of each unseen parameter."""
        plain = self._chances(anchored.plain, rho)
        for stepped in anchored.stepped:
            yield (self._chances(stepped, rho) - plain) / TRACKED_STEP

    def with_path(self, errors: CalibrationErrors | None, by_row: Reals) -> CalibrationErrors:
        """Add the path's errors to a fit's. `by_row` (unseen, rows, n) says how each changes it."""
        shares = self.shares[: by_row.shape[1]]
        by_stretch = self._slopes @ np.tensordot(shares, by_row, axes=(0, 1))
        couplings = by_stretch.sum(axis=0)[None]
        of_path = np.tensordot(self.path.errors, by_stretch, axes=((0, 1), (0, 1)))[None]
        errors = errors or CalibrationErrors(of_path[:, :0], of_path[:, :0])
        gaussian = errors.gaussian + self._follower.responses() @ couplings
        count = of_path.shape[1]
        return CalibrationErrors(np.hstack([gaussian, of_path]), errors.one_sided, count, couplings)

    def _chances(self, tabulation: Tabulation, rho: Complexes) -> Reals:
        return tabulation.design(self._keys, no_features(len(self._keys))).probabilities(rho)
