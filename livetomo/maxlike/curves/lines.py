"""The log-likelihood of one observable a at each point of a sweep.

It is the point's likelihood along a line of matrices, on which a changes and all else that the
records say of the state stays at its best:

    l(a) = sum_k w_k log(1 + s_k u) + linear u - quadratic u^2 / 2,     u = a - anchor

The line may leave the physical states, as far as no record gets a negative probability. Positivity
would bias each point by a part of its sigma, and over many points those parts would add up.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import chdtri, rel_entr

from livetomo.core.arrays import Reals

NODES = 49  # the most terms of one line
NUMBERS = 6 + 2 * NODES  # that describe one line
ROWS_AT_ONCE = 256
_WALL = 4.0  # with this stiffness, all points together gain little from passing their edges
_CLEARANCE = 0.05  # of a wall from a pole, in counts of the whole sweep


class Lines(NamedTuple):
    """The lines of P points."""

    anchors: Reals
    linear: Reals
    quadratic: Reals
    lowest: Reals  # the edges, between which l is a likelihood
    highest: Reals
    sizes: Reals  # a point's expected information, over that of the `Gauge`
    slopes: Reals  # (P, nodes)
    weights: Reals

    @classmethod
    def from_array(cls, array: Reals) -> Self:
        """Undo `as_array`, and leave out the nodes that no point uses."""
        slopes, weights = np.split(array[6:].T, 2, axis=1)
        order = np.argsort(weights == 0, axis=1, kind="stable")
        order = order[:, : np.count_nonzero(weights, axis=1).max(initial=0)]
        return cls(*array[:6], *(np.take_along_axis(a, order, 1) for a in (slopes, weights)))

    def as_array(self) -> Reals:
        """Return (numbers, P), with room for all nodes."""
        room = (0, NODES - self.slopes.shape[1]), (0, 0)
        return np.vstack([*self[:6], np.pad(self.slopes.T, room), np.pad(self.weights.T, room)])


class Gauge(NamedTuple):
    """How a point's expected information changes with the observable, whatever its records are."""

    anchor: float
    slopes: Reals
    weights: Reals
    quadratic: float = 0.0

    @classmethod
    def binomial(cls, ends: Reals) -> Self:
        return cls(float(ends.mean()), np.array([-2, 2]) / np.ptp(ends), np.full(2, 0.5))

    def information(self, values: Reals) -> Reals:
        parts = []
        for part in np.array_split(values, 1 + len(values) // ROWS_AT_ONCE):
            ratios = np.maximum(1 + np.outer(part - self.anchor, self.slopes), 1e-12)
            parts.append(1 / ratios @ (self.weights * self.slopes**2))
        return np.asarray(np.concatenate(parts) + self.quadratic)


class Terms(NamedTuple):
    """Each point's log-likelihood at some values (..., P), with two derivatives."""

    logs: Reals
    scores: Reals
    curvatures: Reals


class PointLikelihoods:
    """The lines of a sweep's points, continued by a steep wall beyond each edge."""

    def __init__(self, lines: Lines, gauge: Gauge, ends: Reals) -> None:
        self.lines = lines
        self.gauge = gauge
        self.ends = ends
        self.span = float(np.ptp(ends))
        shots = np.maximum(lines.weights.sum(axis=1), 1.0)
        clearance = _CLEARANCE * self.span / max(shots.sum(), 1.0)
        self.lowest = lines.lowest + clearance
        self.highest = lines.highest - clearance
        self.stiffness = _WALL * shots * shots.sum() / self.span**2
        self._ones = np.ones(lines.slopes.shape[1])

    def inside(self, values: Reals) -> Reals:
        return np.minimum(np.maximum(values, self.lowest), self.highest)

    def at(self, values: Reals) -> Terms:
        lines = self.lines
        inside = self.inside(values)
        u = inside - lines.anchors
        ratios = 1 + lines.slopes * u[..., None]
        scores = lines.slopes / ratios
        weighted = lines.weights * scores
        logs = (lines.weights * np.log(ratios)) @ self._ones
        logs += (lines.linear - lines.quadratic * u / 2) * u
        slope = weighted @ self._ones + lines.linear - lines.quadratic * u
        curvature = (weighted * scores) @ self._ones + lines.quadratic
        beyond = values - inside
        curvature += self.stiffness * (beyond != 0)
        logs += (slope - curvature * beyond / 2) * beyond
        return Terms(logs, slope - curvature * beyond, curvature)

    def information(self, values: Reals) -> Reals:
        """Return what each point's records are expected to hold, if these values are true."""
        return self.lines.sizes * self.gauge.information(self.inside(values))

    def estimates(self) -> Reals:
        """Return each point's own value, by one step of Fisher scoring."""
        anchors = self.inside(self.lines.anchors)
        return self.inside(anchors + self.at(anchors).scores / self.information(anchors))


def lines_of_intervals(value: Reals, low: Reals, high: Reals, ends: Reals, miss: float) -> Lines:
    """Return the binomial likelihoods that have these intervals, or wider ones.

    This serves where the observable is not linear in the likelihood's state, or there is no such
    likelihood at hand. A value of NaN says nothing.
    """
    share, *bounds = (np.clip((a - ends[0]) / np.ptp(ends), 0, 1) for a in (value, low, high))
    falls = np.array([rel_entr(share, p) + rel_entr(1 - share, 1 - p) for p in bounds])
    fall = np.where(np.isfinite(falls), falls, 0).max(axis=0)
    shots = np.divide(chdtri(1, miss) / 2, fall, out=np.zeros_like(fall), where=fall > 0)
    gauge = Gauge.binomial(ends)
    weights = np.nan_to_num(shots * [1 - share, share]).T
    constants = np.outer([gauge.anchor, 0, 0, *ends], np.ones(len(value)))
    anchors, linear, quadratic, lowest, highest = constants
    slopes = np.tile(gauge.slopes, (len(value), 1))
    return Lines(anchors, linear, quadratic, lowest, highest, shots, slopes, weights)
