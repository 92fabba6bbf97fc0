"""The tube of a convex or concave function of the state. docs/method.md explains it.

A concave function is treated as minus a convex one, h. Its top over the likely states is found by
climbing along tangents. For its bottom, every tangent is a lower bound, and the best one is sought.
Noise alone raises a convex function, so the bottom is then lowered by what noise adds there.
"""

from functools import lru_cache

import numpy as np
from scipy.special import chdtrc, chdtri, ndtri

from livetomo.core.arrays import Reals
from livetomo.maxlike.functions import StateFunction, nearest_state
from livetomo.maxlike.likelihood import shape_at
from livetomo.maxlike.tubes import Intervals, ProfileLikelihood
from livetomo.maxlike.variance import is_determined

_MAX_CLIMBS = 8
_MAX_TANGENTS = 14
_TOLERANCE = 0.03  # of a half-width
_DRAWS = 400
_TAIL = 0.025
_LENGTHS = np.array([0.02, 0.05, 0.1, 0.17, 0.25, 0.35, 0.5, 0.65, 0.8, 0.92, 1.0])
_NEAR_SIGMAS = 4.0
_INSIDE = 0.02
_NO_LOSS = 0.1  # of log-likelihood


@lru_cache(maxsize=4)
def _normals(size: int) -> Reals:
    half = np.random.default_rng(size).normal(size=(_DRAWS // 2, size))
    return np.concatenate([half, -half])


def function_intervals(
    profile: ProfileLikelihood, function: StateFunction, miss: float
) -> Intervals:
    """Return one column of intervals. A function is determined only if the whole state is."""
    determined = np.asarray(is_determined(profile.optimum, profile.basis.traceless).all(axis=1))
    rows = []
    for time, is_known in enumerate(determined):
        search = _Search(profile, time, function, miss)
        rows.append((search.value, search.sigma, *(search.bounds() if is_known else function.ends)))
    return Intervals(*np.array(rows).T[..., None], determined[:, None])  # type: ignore[call-arg]


class _Search:
    """The search for one function's bounds in one row.

    States are those of the likelihood, as vectors.
    """

    def __init__(
        self, profile: ProfileLikelihood, time: int, function: StateFunction, miss: float
    ) -> None:
        self._profile = profile
        self._time = time
        self._function = function
        self._miss = miss
        self._basis = profile.basis
        self._sign = 1.0 if function.is_convex else -1.0
        self._axes = profile.error_axes[time]
        best = profile.optimum.state[time]
        self._centre = self._h(best)
        self.value = float(np.clip(self._sign * self._centre, *function.ends))
        # Just inside, where every gradient is finite; and just off any point where one is zero.
        inside = 0.1 / (profile.likelihoods[time].records + 1)
        nudged = self._as_states(best + 1e-3 * self._axes @ _normals(len(best))[0])
        self._start = nudged + inside * (self._basis.identity / self._basis.dimension - nudged)
        self.sigma = float(np.linalg.norm(self._slope(self._start) @ self._axes))

    def _as_states(self, vectors: Reals) -> Reals:
        return self._basis.vectors(nearest_state(self._basis.matrices(vectors)))

    def _h(self, states: Reals) -> Reals:
        rho = self._basis.matrices(self._profile.physical(states))
        return self._sign * self._function.continued(rho)

    def _slope(self, state: Reals) -> Reals:
        gradient = self._function.gradient(self._basis.matrices(self._profile.physical(state)))
        return self._sign * self._profile.pulled_back(self._basis.vectors(gradient), state)

    def bounds(self) -> tuple[float, float]:
        low, high = sorted(self._sign * end for end in (self._bottom(), self._top()))
        floor, ceiling = self._function.ends
        return float(np.clip(low, floor, self.value)), float(np.clip(high, self.value, ceiling))

    def _top(self) -> float:
        """It may be steep at the boundary, so climb also from there, if that is within reach."""
        top = self._climbed(self._start, self._start, self._miss)
        spectra, kets = np.linalg.eigh(self._basis.matrices(self._start))
        emptiest = self._basis.vectors(np.outer(kets[:, 0], kets[:, 0].conj()))
        is_on_it = self._function.has_cusp and not self._profile.optimum.in_range[self._time].all()
        if is_on_it or spectra[0] < _NEAR_SIGMAS * np.linalg.norm(emptiest @ self._axes):
            # Holding a value at a cusp freezes the way to the boundary too: one more degree.
            miss = float(chdtrc(1, chdtri(1 + self._function.has_cusp, self._miss)))
            lowest, state = self._profile.extreme(self._time, -emptiest, miss)
            if -lowest < _INSIDE * spectra[0] + 1e-6:
                mixed = self._basis.identity / self._basis.dimension
                top = max(top, self._climbed(state, mixed, miss))
        return top

    def _climbed(self, state: Reals, inner: Reals, miss: float) -> float:
        """Slopes are taken a little way towards `inner`. At a pole they would point only outwards,
        and the climb would not move along the boundary."""
        top = float(self._centre)
        for _ in range(_MAX_CLIMBS):
            slope = self._slope(state + _INSIDE * (inner - state))
            bound, state = self._profile.extreme(self._time, slope, miss)
            reached = max(float(self._h(state) + bound - slope @ state), self._at_lower_rank(state))
            gain = reached - top
            top = max(top, reached)
            if gain <= _TOLERANCE / 3 * (top - self._centre):
                break
        return top

    def _at_lower_rank(self, state: Reals) -> float:
        """The search keeps off the boundary. Step onto it, where that costs no likelihood."""
        likelihood = self._profile.likelihoods[self._time]
        spectra, kets = np.linalg.eigh(self._basis.matrices(state))
        here = shape_at(likelihood, state)[0]
        best = -np.inf
        for dropped in range(1, len(spectra)):
            kept = kets[:, dropped:] * np.sqrt(spectra[dropped:].clip(0) / spectra[dropped:].sum())
            lower = self._basis.vectors(kept @ kept.conj().T)
            if not shape_at(likelihood, lower)[0] > here - _NO_LOSS:
                break
            best = max(best, float(self._h(lower)))
        return best

    def _bottom(self) -> float:
        """Frank and Wolfe's method, whose every step gives a bound that errs on the wide side."""
        floor = min(self._sign * end for end in self._function.ends)
        bottom = -np.inf
        state = self._start
        here = float(self._h(self._start))
        for _ in range(_MAX_TANGENTS):
            if here <= floor:
                return floor
            slope = self._slope(state)
            bound, far = self._profile.extreme(self._time, -slope, self._miss)
            bottom = max(bottom, here - bound - float(slope @ state))
            trials = state + _LENGTHS[:, None] * (far - state)
            heights = self._h(trials)
            state = trials[heights.argmin()]
            here = float(heights.min())
            if here - bottom <= _TOLERANCE * (self._centre - bottom):
                break
        return bottom - self._raised_by_noise(state)

    def _raised_by_noise(self, state: Reals) -> float:
        """Return how much further up h scatters, were this the truth, than its tangent does."""
        scale = ndtri(self._miss / 2) / ndtri(_TAIL)
        estimates = self._as_states(state + scale * _normals(len(state)) @ self._axes.T)
        rises = self._h(estimates) - self._h(state), (estimates - state) @ self._slope(state)
        curved, straight = np.quantile(rises, 1 - _TAIL, axis=1)
        return max(float(curved - straight), 0.0)
