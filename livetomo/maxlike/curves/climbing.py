"""The best parameters of a curve, by Levenberg and Marquardt's steps from many starts at once.

SciPy's solvers take one start at a time, and a live profile needs some dozens of them.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from livetomo.core.arrays import Flags, Reals
from livetomo.maxlike.curves.lines import PointLikelihoods

# From parameters (B, p) to the curves (B, P) and their Jacobians (B, p, P).
Curves = Callable[[Reals], tuple[Reals, Reals]]

_MAX_STEPS = 80
_LEAST_DAMPING = 1e-13
_FIRST_DAMPING = 1e-6  # after a step that failed
_MOST_DAMPING = 1e8
_MOST_WALLS = 3  # that one step may come to rest on


class _Places(NamedTuple):
    parameters: Reals
    totals: Reals
    values: Reals
    jacobians: Reals
    scores: Reals
    curvatures: Reals


class Landscape:
    """The log-likelihood of a curve's parameters, which stay within `limits` (2, p)."""

    def __init__(self, points: PointLikelihoods, curves: Curves, limits: Reals) -> None:
        self.points = points
        self.curves = curves
        self.limits = limits

    def climb(self, starts: Reals, is_free: Flags, tolerance: float) -> tuple[Reals, Reals]:
        """Return the maximum near each start (B, p), and the log-likelihood there.

        Only what `is_free` moves. A search ends when a step promises less than `tolerance`.
        """
        with np.errstate(all="ignore"):
            places = self._places(np.clip(starts, *self.limits))
            damping = np.full(len(starts), _LEAST_DAMPING)
            rows = np.flatnonzero(np.isfinite(places.totals))
            for _ in range(_MAX_STEPS):
                here = _Places(*(part[rows] for part in places))
                steps, promises = self._steps(here, is_free[rows], damping[rows])
                goes_on = promises > tolerance
                if not len(rows := rows[goes_on]):
                    break
                there = self._places(np.clip((here.parameters + steps)[goes_on], *self.limits))
                is_better = there.totals > places.totals[rows]
                for old, new in zip(places, there, strict=True):
                    old[rows[is_better]] = new[is_better]
                raised = np.maximum(10 * damping[rows], _FIRST_DAMPING)
                lowered = np.maximum(damping[rows] / 10, _LEAST_DAMPING)
                damping[rows] = np.where(is_better, lowered, raised)
                rows = rows[damping[rows] < _MOST_DAMPING]
        return places.parameters, places.totals

    def _places(self, parameters: Reals) -> _Places:
        values, jacobians = self.curves(parameters)
        logs, scores, curvatures = self.points.at(values)
        totals = logs.sum(axis=1)
        is_sound = np.isfinite(totals) & (np.abs(jacobians) < 1e100).all(axis=(1, 2))
        totals = np.where(is_sound, totals, -np.inf)
        return _Places(parameters, totals, values, jacobians, scores, curvatures)

    def _steps(self, here: _Places, is_free: Flags, damping: Reals) -> tuple[Reals, Reals]:
        """Return each step, and what it would gain if the curve were linear."""
        points = self.points
        scores = here.scores.copy()
        curvatures = here.curvatures.copy()
        steps, promises = _newton(here.jacobians, is_free, scores, curvatures, damping)
        is_held = ((here.parameters <= self.limits[0]) & (steps < 0)) | (
            (here.parameters >= self.limits[1]) & (steps > 0)
        )
        if is_held.any():
            is_free = is_free & ~is_held
            steps, promises = _newton(here.jacobians, is_free, scores, curvatures, damping)
        is_clear = points.inside(here.values) == here.values
        for _ in range(_MOST_WALLS):
            ahead = here.values + np.einsum("bp,bpn->bn", steps, here.jacobians)
            edges = points.inside(ahead)
            overshoots = np.abs(ahead - edges) * is_clear
            if not len(rows := np.flatnonzero(overshoots.any(axis=1))):
                break
            # The step feels the wall that it would pass furthest, as if it were there already.
            at = rows, overshoots[rows].argmax(axis=1)
            stiffness = points.stiffness[at[1]]
            scores[at] += stiffness * (edges - here.values)[at]
            curvatures[at] += stiffness
            is_clear[at] = False
            steps = _newton(here.jacobians, is_free, scores, curvatures, damping)[0]
        return steps, promises


def _newton(
    jacobians: Reals, is_free: Flags, scores: Reals, curvatures: Reals, damping: Reals
) -> tuple[Reals, Reals]:
    norms = np.sqrt(np.einsum("bpn,bpn,bn->bp", jacobians, jacobians, curvatures))
    scales = is_free / np.where(norms > 1e-150, norms, np.inf)
    scaled = jacobians * scales[..., None]
    gradients = scaled @ scores[..., None]
    matrices = (scaled * curvatures[:, None]) @ scaled.swapaxes(1, 2)
    matrices += damping[:, None, None] * np.eye(is_free.shape[1])
    steps = np.linalg.solve(matrices, gradients)
    return steps[..., 0] * scales, (steps * gradients).sum(axis=(1, 2)) / 2


def covariance_of(jacobian: Reals, weights: Reals) -> Reals:
    """Return the inverse of J W J^T. What the points leave open gets a huge variance."""
    norms = np.sqrt(jacobian**2 @ weights)
    scales = 1 / np.maximum(norms, 1e-100)
    scaled = jacobian * scales[:, None]
    matrix = (scaled * weights) @ scaled.T + _LEAST_DAMPING * np.eye(len(norms))
    return np.asarray(np.linalg.inv(matrix) * np.outer(scales, scales))
