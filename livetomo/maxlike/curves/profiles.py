"""The ends of each parameter's interval: where its profile likelihood has fallen far enough."""

from typing import NamedTuple

import numpy as np

from livetomo.core.arrays import Reals
from livetomo.maxlike.curves.climbing import Landscape

_MAX_ROUNDS = 24
_NEAR = 0.03  # of the wanted sigmas; the rest of the way is interpolated
_GROWTH = 3.0  # of a distance, in one round
_TOLERANCE = 2e-3


class Summit(NamedTuple):
    """A maximum of the likelihood, and the lie of the land around it."""

    parameters: Reals
    total: float
    covariance: Reals
    strides: Reals  # the longest first step of each parameter
    reach: Reals  # (2, p): an interval that gets there is open


class Profiles(NamedTuple):
    ends: Reals  # (2, p)
    highest: Reals  # the best parameters that were seen on the way
    total: float


def profiles(landscape: Landscape, summit: Summit, sigmas: float) -> Profiles:
    """Search to both sides of every parameter at once, for a fall of sigmas^2 / 2."""
    best, top, covariance, strides, reach = summit
    count = len(best)
    which = np.tile(np.arange(count), 2)
    signs = np.repeat([-1.0, 1.0], count)
    is_free = np.arange(count) != which[:, None]
    variances = np.diag(covariance)
    room = np.maximum(signs * (reach.ravel() - best[which]), 0)
    # Of the farthest place inside the interval, and of the nearest outside:
    inner, inner_root = np.zeros((2, 2 * count))
    outer, outer_root = np.full((2, 2 * count), np.inf)
    inside = np.tile(best, (2 * count, 1))
    trends = (covariance / variances[:, None])[which] * signs[:, None]
    distances = np.minimum(np.minimum(sigmas * np.sqrt(variances), strides)[which], room)
    highest, highest_total = best, top
    rows = np.flatnonzero(room > 0)
    for _ in range(_MAX_ROUNDS):
        if not len(rows):
            break
        tried = distances[rows]
        moves = (tried - inner[rows])[:, None] * trends[rows]
        starts = inside[rows] + moves.clip(-_GROWTH * strides, _GROWTH * strides)
        starts[~is_free[rows]] = best[which[rows]] + signs[rows] * tried
        found, totals = landscape.climb(starts, is_free[rows], _TOLERANCE)
        if totals.max() > highest_total:
            highest, highest_total = found[totals.argmax()], totals.max()
        roots = np.sqrt(2 * np.clip(top - totals, 0, 1e6))

        is_inside = roots < sigmas
        now = rows[is_inside]
        lengths = np.maximum(tried - inner[rows], 1e-300)[is_inside, None]
        trends[now] = (found[is_inside] - inside[now]) / lengths
        inside[now] = found[is_inside]
        inner[now] = tried[is_inside]
        inner_root[now] = roots[is_inside]
        outer[rows[~is_inside]] = tried[~is_inside]
        outer_root[rows[~is_inside]] = roots[~is_inside]

        is_near = np.abs(roots / sigmas - 1) < _NEAR
        scaled = tried * sigmas / np.maximum(roots, sigmas / _GROWTH)
        share = np.clip((sigmas - inner_root) / (outer_root - inner_root), 0.1, 0.9)[rows]
        between = inner[rows] + share * (outer - inner)[rows]
        is_bracketed = np.isfinite(outer[rows]) & ~is_near
        distances[rows] = np.minimum(np.where(is_bracketed, between, scaled), room[rows])
        is_tight = inner[rows] > 0.995 * outer[rows]
        rows = rows[~(is_near | is_tight | (inner[rows] >= room[rows]))]
    distances[rows] = np.minimum(outer, room)[rows]
    ends = (best[which] + signs * distances).reshape(2, count)
    ends = np.where((distances >= room).reshape(2, count), reach, ends)
    # One parameter's search may have gone further in another than that one's own.
    ends = np.array(
        [np.minimum(ends[0], inside.min(axis=0)), np.maximum(ends[1], inside.max(axis=0))]
    )
    return Profiles(np.clip(ends, *reach), highest, float(highest_total))
