"""From the path of the apparatus to the likelihood of a pool.

A pool holds effects at the parameters that were applied. With C_k the change of its gradient for a
unit change of the parameters in stretch k, the likelihood at the smoothed path gains the term

    rho . sum_k C_k (smoothed_k - applied_k)

and the path's errors change the gradient in the same way. So positivity and the profile are kept.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from livetomo.core.arrays import Reals
from livetomo.core.basis import Basis
from livetomo.estimation.following.stretches import Path, overlaps, square_roots
from livetomo.maxlike.likelihood import Likelihood, shape_at
from livetomo.maxlike.solver import maxlike, with_full_rank
from livetomo.maxlike.systematics import free_axes


class Correction(NamedTuple):
    """What the path does to one group's gradient."""

    path: Path
    couplings: Reals  # (start times, K, p, D)
    shots: Reals  # (K,): about how many the group has in each stretch

    @property
    def total_couplings(self) -> Reals:
        return np.asarray(self.couplings.sum(axis=1))

    def tilts(self) -> Reals:
        return np.asarray(np.einsum("tkpd,kp->td", self.couplings, self.path.residuals))

    def errors(self) -> Reals:
        """Return (start times, independent errors, D)."""
        times, _, _, size = self.couplings.shape
        errors = self.path.errors.reshape(-1, self.path.errors.shape[-1])
        return errors.T @ self.couplings.reshape(times, -1, size)

    def of_blocks(self, time: int, records: Sequence[int]) -> tuple[Reals, Reals]:
        """Return the tilts (blocks, D) and errors (blocks, k, D) of the group in time."""
        own_edges = np.append(0.0, np.cumsum(self.shots) / self.shots.sum())
        shares = overlaps(own_edges, np.cumsum([0, *records]) / sum(records)).T
        couplings = self.couplings[time]
        tilts = np.einsum("kpd,kp->kd", couplings, self.path.residuals)
        errors = self.path.errors.swapaxes(1, 2) @ couplings
        return shares @ tilts, np.tensordot(shares, errors, axes=1)

    def mean_offsets(self) -> Reals:
        """Return changes (1 + p, p) of the parameters that the pooled records may be off by."""
        residual, errors = mean_residuals(self.path, self.shots[None] / self.shots.sum())
        return np.vstack([residual, errors[0]])


def mean_residuals(path: Path, shares: Reals) -> tuple[Reals, Reals]:
    """Average the path with each row of `shares`. Return the residuals, and errors (rows, p, p)."""
    stretches, count, _ = path.errors.shape
    flat = path.errors.reshape(stretches * count, -1)
    half = (shares @ (flat @ flat.T).reshape(stretches, -1)).reshape(-1, count, stretches, count)
    return shares @ path.residuals, square_roots(np.einsum("nikj,nk->nij", half, shares))


def tilted(
    basis: Basis, likelihoods: Sequence[Likelihood], maxima: Reals, tilts: Reals
) -> tuple[list[Likelihood], Reals]:
    """Return the likelihoods with a linear term each, and their maxima."""
    starts = [with_full_rank(basis, r, f.records) for f, r in zip(likelihoods, maxima, strict=True)]
    curvatures = np.array([shape_at(*pair)[2] for pair in zip(likelihoods, starts, strict=True)])
    # Along a flat direction, the least tilt would carry the state to the boundary.
    axes = free_axes(basis, curvatures)
    kept = (curvatures @ axes @ axes.swapaxes(1, 2) @ tilts[..., None])[..., 0] @ basis.traceless
    changed = [f._replace(linear=tilt) for f, tilt in zip(likelihoods, kept, strict=True)]
    return changed, np.array(list(map(maxlike, changed, starts)))
