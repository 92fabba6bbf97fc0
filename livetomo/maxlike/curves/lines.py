"""The log-likelihood of one observable a at each point of a sweep.

It is the point's likelihood along a line of matrices, on which a changes and all else that the
records say of the state stays at its best:

    l(a) = sum_k w_k log(1 + s_k u) + linear u - quadratic u^2 / 2,     u = a - anchor

The line may leave the physical states, as far as no record gets a negative probability. Positivity
would bias each point by a part of its sigma, and over many points those parts would add up.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.special import chdtri, rel_entr

from livetomo.core.arrays import Complexes, Reals
from livetomo.core.basis import Basis
from livetomo.maxlike.likelihood import Likelihood
from livetomo.maxlike.solver import with_full_rank
from livetomo.maxlike.tubes import ProfileLikelihood

# Slopes are merged in bins that are even in asinh(s times the observable's range).
_BIN_WIDTH = 0.3
_BINS_ON_A_SIDE = 24
NODES = 2 * _BINS_ON_A_SIDE + 1
NUMBERS = 6 + 2 * NODES  # that describe one line
_SAMPLE = 1024  # effects that stand for all which can occur
_ROWS_AT_ONCE = 256
_SILENT = 1e-9  # a slope, times the range, below which a record says nothing
_PULL = 4.0  # by which the mixture's state counts in an anchor, in shots of a perfect readout
_EMPTY = 0.01  # the population in the mixture, below which a level is held where it is
_HOLD = 1e4  # in the information of one shot
_BEYOND = 0.5  # of the range: the farthest that a line goes beyond it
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
        for part in np.array_split(values, 1 + len(values) // _ROWS_AT_ONCE):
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


class Mixture:
    """All points of a sweep together. Its effects show which can occur at any of them."""

    def __init__(
        self, profile: ProfileLikelihood, row: int, observable: Reals, ends: Reals
    ) -> None:
        basis = profile.basis
        likelihood = profile.likelihoods[row]
        self._traceless = basis.traceless
        self._observable = observable
        self._ends = ends
        self._state = with_full_rank(basis, profile.maxima[row], likelihood.records)
        self._effects, self._shares = _sample(likelihood, self._state, observable)
        self._merged = likelihood.scatter / likelihood.records
        self._hold = np.zeros_like(self._merged)
        if basis.dimension > 2 or not self._spans():
            # An outcome that hardly came leaves too few effects to show that its level is empty.
            empty = profile.optimum.operator(profile.optimum.populations < _EMPTY)[row]
            self._hold = _HOLD * self._traceless @ _onto(basis, empty) @ self._traceless
        self.is_determined = self._spans()
        (direction,), (self._information,) = self._directions(self._state[None])
        slopes = direction @ self._effects
        quadratic = float(direction @ self._merged @ direction)
        # The gauge is for one record of those that tell, since the share of those may change.
        self._telling = telling = max(float(self._shares @ self._tells(slopes)), 1e-12)
        anchor = float(self._state @ observable)
        self.gauge = Gauge(anchor, slopes, self._shares / telling, quadratic / telling)

    def lines(self, likelihoods: Sequence[Likelihood], maxima: Reals) -> Lines:
        firsts = range(0, len(maxima), _ROWS_AT_ONCE)
        rows = (slice(first, first + _ROWS_AT_ONCE) for first in firsts)
        parts = [self._lines(likelihoods[each], maxima[each]) for each in rows]
        return Lines(*map(np.concatenate, zip(*parts, strict=True)))

    def _lines(self, likelihoods: Sequence[Likelihood], maxima: Reals) -> Lines:
        count = len(maxima)
        span = np.ptp(self._ends)
        shots = np.array([each.records for each in likelihoods])
        pulls = _PULL / (_PULL + shots * self._information * span**2 / 4)
        states = maxima + pulls[:, None] * (self._state - maxima)
        anchors = states @ self._observable
        directions, information = self._directions(states)

        each = zip(likelihoods, directions, states, strict=True)
        slopes = np.concatenate([v @ f.effects / (r @ f.effects) for f, v, r in each])
        weights = np.concatenate([f.weights for f in likelihoods])
        lengths = np.array([len(f.weights) for f in likelihoods])
        firsts = np.cumsum(lengths) - lengths
        weights = weights * self._tells(slopes)
        bins = np.rint(np.arcsinh(slopes * span) / _BIN_WIDTH).astype(np.int64)
        bins = bins.clip(-_BINS_ON_A_SIDE, _BINS_ON_A_SIDE) + _BINS_ON_A_SIDE
        bins += np.repeat(NODES * np.arange(count), lengths)
        totals, sums = (
            np.bincount(bins, part, count * NODES).reshape(count, NODES).astype(float)
            for part in (weights, weights * slopes)
        )
        means = sums / np.maximum(totals, 1e-300)
        within = np.add.reduceat(weights * slopes**2, firsts) - (sums * means).sum(axis=1)

        bends = np.einsum("nij,nj->ni", np.array([f.scatter for f in likelihoods]), directions)
        tilts = np.array([f.linear for f in likelihoods])
        linear = (tilts * directions - bends * states).sum(axis=1)
        quadratic = (bends * directions).sum(axis=1) + within.clip(0)

        possible = directions @ self._effects / (states @ self._effects)
        edges = []
        for end, sign in zip(self._ends, (-1, 1), strict=True):
            steepest = np.maximum.reduceat(-sign * slopes, firsts)
            room = self._room(sign * (end - anchors), (-sign * possible).max(axis=1))
            edges.append(anchors + sign * np.minimum(room, 1 / np.maximum(steepest, 1e-300)))
        sizes = totals.sum(axis=1) / self._telling * information / self.gauge.information(anchors)
        return Lines(anchors, linear, quadratic, edges[0], edges[1], sizes, means, totals)

    def _room(self, to_end: Reals, steepest: Reals) -> Reals:
        """Return how far a line may go to one side, given the effect that is first impossible."""
        to_pole = np.where(self._tells(steepest.clip(0)), 1 / np.maximum(steepest, 1e-300), 0)
        return np.asarray(np.clip(to_pole, to_end, to_end + _BEYOND * np.ptp(self._ends)))

    def _tells(self, slopes: Reals) -> Reals:
        return np.asarray(np.abs(slopes) * np.ptp(self._ends) > _SILENT, dtype=float)

    def _fisher(self, states: Reals) -> Reals:
        """Return the information that one shot is expected to hold, in each of these states."""
        weights = self._shares / (states @ self._effects)
        whole = (weights[:, None] * self._effects) @ self._effects.T + self._merged
        return np.asarray(self._traceless @ whole @ self._traceless)

    def _spans(self) -> bool:
        aim = self._traceless @ self._observable
        (fisher,) = self._fisher(self._state[None]) + self._hold
        seen = fisher @ np.linalg.pinv(fisher, rcond=1e-12, hermitian=True) @ aim
        return bool(np.linalg.norm(seen - aim) < 1e-3 * np.linalg.norm(aim))

    def _directions(self, states: Reals) -> tuple[Reals, Reals]:
        """Return the changes that raise the observable by one at the least cost, and that cost."""
        aim = self._traceless @ self._observable
        fisher = self._fisher(states)
        pulls = np.linalg.pinv(fisher + self._hold, rcond=1e-12, hermitian=True) @ aim
        directions = pulls / np.maximum(pulls @ aim, 1e-100)[:, None]
        return directions, np.einsum("ni,nij,nj->n", directions, fisher, directions)


def _onto(basis: Basis, projector: Complexes) -> Reals:
    return basis.superoperator(lambda matrix: projector @ matrix @ projector)


def _sample(likelihood: Likelihood, state: Reals, observable: Reals) -> tuple[Reals, Reals]:
    """Return some effects, each with the probability one in `state`, and their shares."""
    effects = likelihood.effects / (state @ likelihood.effects)
    shares = likelihood.weights / likelihood.records
    if len(shares) <= _SAMPLE:
        return effects, shares
    order = np.argsort(observable @ effects)
    quantiles = (np.arange(_SAMPLE) + 0.5) / _SAMPLE
    drawn = np.searchsorted(np.cumsum(shares[order]), quantiles)
    chosen, counts = np.unique(order[drawn], return_counts=True)
    # The two outermost set the edges of the lines.
    return effects[:, [*chosen, order[0], order[-1]]], np.append(counts / _SAMPLE, [0, 0])
