"""From the likelihood of each point's state to its line, with the help of all points together."""

from collections.abc import Sequence

import numpy as np

from livetomo.core.arrays import Complexes, Reals
from livetomo.core.basis import Basis
from livetomo.maxlike.curves.lines import NODES, ROWS_AT_ONCE, Gauge, Lines
from livetomo.maxlike.likelihood import Likelihood
from livetomo.maxlike.solver import with_full_rank
from livetomo.maxlike.tubes import ProfileLikelihood

# Slopes are merged in bins that are even in asinh(s times the observable's range).
_BIN_WIDTH = 0.3
_BINS_ON_A_SIDE = NODES // 2
_SAMPLE = 1024  # effects that stand for all which can occur
_SILENT = 1e-9  # a slope, times the range, below which a record says nothing
_PULL = 4.0  # by which the mixture's state counts in an anchor, in shots of a perfect readout
_EMPTY = 0.01  # the population in the mixture, below which a level is held where it is
_HOLD = 1e4  # in the information of one shot
_BEYOND = 0.5  # of the range: the farthest that a line goes beyond it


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
        firsts = range(0, len(maxima), ROWS_AT_ONCE)
        rows = (slice(first, first + ROWS_AT_ONCE) for first in firsts)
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
