"""The likeliest map, and how far a fidelity can go, by a primal-dual interior-point method.

An iterate is a map with a positive Choi matrix J, and a positive multiplier Z of that constraint.
Each Newton step aims at J Z = barrier, in the direction of Helmberg, Kojima and Monteiro.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve
from scipy.special import chdtri

from livetomo.arrays import Complexes, Reals
from livetomo.basis import dagger
from livetomo.estimation.gates.channels import Channels, Objective, Shape

_MAX_STEPS = 150
_RIDGE = 1e-12  # of the records
_TO_BOUNDARY = 0.97
_WARM_BARRIER = 0.2  # a start nearer to the boundary is slow to follow a change
_BOUND_BARRIER = 0.01  # in all, as a loss of log-likelihood
_WIDTH_TOLERANCE = 0.02


class Iterate(NamedTuple):
    vector: Reals
    multiplier: Complexes


class _Newton:
    """The linear system at one iterate."""

    def __init__(self, channels: Channels, at: Iterate, shape: Shape, records: float) -> None:
        self.at, self.shape, self._channels, self._ridge = at, shape, channels, _RIDGE * records
        self.choi = channels.choi(at.vector)
        self._root = np.linalg.inv(np.linalg.cholesky(self.choi))
        self.inverse = dagger(self._root) @ self._root
        self.barrier = float(np.vdot(self.choi, at.multiplier).real) / channels.rows
        matrix = shape.curvature + channels.sandwich(self.inverse, at.multiplier)
        matrix[np.diag_indices_from(matrix)] += self._ridge + 1e-15 * matrix.diagonal().max()
        self._factor = cho_factor(matrix, lower=True, overwrite_a=True, check_finite=False)

    def solve(self, force: Reals) -> Reals:
        return np.asarray(cho_solve(self._factor, force, check_finite=False))

    def force(self, barrier: float) -> Reals:
        pull = barrier * self._channels.gradient_of(self.inverse) - self._ridge * self.at.vector
        return self.shape.gradient + pull

    def freedom(self, fixed: Reals | None = None) -> float:
        """Return in how many directions the maximum follows the data, as for a state."""
        total = float(np.trace(self.solve(self.shape.curvature)))
        if fixed is None:
            return total
        step = self.solve(fixed)
        return total - float(step @ self.shape.curvature @ step / max(fixed @ step, 1e-300))

    def advance(
        self, objective: Objective, step: Reals, barrier: float, tilt: Reals
    ) -> tuple[Iterate, Shape, float]:
        """Go along a step while positivity lasts and the aim rises. Return also how far that is."""
        change, z = self._channels.choi_change(step), self.at.multiplier
        turned = self.inverse @ change @ z
        dual_change = barrier * self.inverse - z - (turned + dagger(turned)) / 2
        dual_root = np.linalg.inv(np.linalg.cholesky(z))
        rates = np.linalg.eigvalsh(self._root @ change @ dagger(self._root))
        dual_rate = np.linalg.eigvalsh(dual_root @ dual_change @ dagger(dual_root))[0]
        length, dual_length = (_TO_BOUNDARY / max(-r, _TO_BOUNDARY) for r in (rates[0], dual_rate))
        bend = step @ self.shape.curvature @ step
        while True:
            shape = objective.shape(self.at.vector + length * step)
            gain = shape.value - self.shape.value + length * tilt @ step
            # The likelihood is self-concordant, so a short step is safe.
            if length**2 * bend < 0.25 or gain + barrier * np.log1p(length * rates).sum() > 0:
                break
            length /= 2
        moved = Iterate(self.at.vector + length * step, z + dual_length * dual_change)
        return moved, shape, float(min(length, dual_length))


def _shrinking(length: float) -> float:
    """After a full step the barrier may fall far. After a short one, the iterate is centred."""
    return max((1 - length) ** 2, 0.05) if length > 0.3 else 0.8


class Maximum:
    """The likeliest map. Its `warm` iterate is where a later or a nearby search begins."""

    def __init__(
        self, channels: Channels, objective: Objective, records: float, start: Iterate | None = None
    ) -> None:
        self._channels, self._objective, self._records = channels, objective, records
        rows, nothing = channels.rows, np.zeros(channels.size)
        at = start or Iterate(nothing, records / rows * np.eye(rows, dtype=complex))
        finest, length = max(1e-6 / rows, 1e-12 * records), 0.5
        self._newton = newton = self._at(at, objective.shape(at.vector))
        self.warm, self._summit = at, newton
        for _ in range(_MAX_STEPS):
            barrier = max(_shrinking(length) * newton.barrier, finest)
            step = newton.solve(force := newton.force(barrier))
            if newton.barrier >= _WARM_BARRIER:
                self.warm = newton.at
            if newton.barrier >= _BOUND_BARRIER / rows:
                self._summit = newton
            if newton.barrier < 2 * finest and force @ step < finest / 10:
                break
            try:
                at, shape, length = newton.advance(objective, step, barrier, nothing)
                self._newton = newton = self._at(at, shape)
            except LinAlgError:  # rounding has the last word
                break
        self.vector, self.shape, self.multiplier = (
            newton.at.vector,
            newton.shape,
            newton.at.multiplier,
        )

    def _at(self, at: Iterate, shape: Shape) -> _Newton:
        return _Newton(self._channels, at, shape, self._records)

    def response(self, observable: Reals) -> Reals:
        """Return how an observable follows a change of the gradient. Its variance is this times it."""
        return self._newton.solve(observable)

    def certificate(self) -> float:
        """For any Z >= 0, no map gains more than Tr(J Z) and what the gradient has beyond -Z."""
        channels = self._channels
        rest = channels.choi_change(self.shape.gradient + channels.gradient_of(self.multiplier))
        most = (
            channels.basis.dimension * np.linalg.eigvalsh(rest)[-1]
            - np.vdot(rest, self._newton.choi).real
        )
        return float(channels.rows * self._newton.barrier + max(most, 0))

    def upper_bound(self, observable: Reals, ceiling: float, miss: float) -> float:
        """Return how far observable . map can go before the likelihood falls too much.

        As for a state, the fall is half a chi-square quantile, with a degree of freedom for each
        direction that the bound freezes. The tilt that reaches it is found along with the map.
        """
        centre, finest = float(observable @ self.vector), _BOUND_BARRIER / self._channels.rows
        sigma = max(float(observable @ self.response(observable)) ** 0.5, 1 / self._records)
        if ceiling - centre < 1e-3 * sigma:
            return ceiling
        free, fall = self._summit.freedom(), float(chdtri(1, miss)) / 2
        tilt, length, bound = (2 * fall) ** 0.5 / sigma, 0.5, ceiling
        newton = self._at(self.warm, self._objective.shape(self.warm.vector))
        for _ in range(_MAX_STEPS):
            barrier = max(_shrinking(length) * newton.barrier, finest)
            reach, loss = (
                float(observable @ newton.at.vector),
                self.shape.value - newton.shape.value,
            )
            if newton.barrier < 100 * finest:
                frozen = max(free - newton.freedom(observable), 1.0)
                fall += 0.7 * (float(chdtri(frozen, miss)) / 2 - fall)
            force, along = newton.force(barrier), newton.solve(observable)
            untilted = newton.solve(force)
            # The barrier itself costs some likelihood, which must not use up the fall.
            spare = self._channels.rows * max(barrier - finest, 0)
            new_tilt = _tilt_for(fall + spare - loss, newton.shape, untilted, along, tilt)
            step = untilted + new_tilt * along
            left = (force + new_tilt * observable) @ step + self._channels.rows * newton.barrier
            bound = reach + (max(fall - loss, 0) + left) / new_tilt
            is_near = (abs(fall - loss) + left) / new_tilt < _WIDTH_TOLERANCE * (bound - centre)
            if newton.barrier < 3 * finest and is_near:
                return min(bound, ceiling)
            if loss < fall and ceiling - reach < 1e-2 * (ceiling - centre):
                break
            try:
                at, shape, length = newton.advance(
                    self._objective, step, barrier, new_tilt * observable
                )
                newton, tilt = self._at(at, shape), new_tilt
            except LinAlgError:
                break
        return ceiling


def _tilt_for(loss: float, shape: Shape, untilted: Reals, along: Reals, tilt: float) -> float:
    """Return the tilt, near the last, with which the step would lose so much on the quadratic."""
    bent = shape.curvature @ along
    a, b = along @ bent / 2, untilted @ bent - shape.gradient @ along
    c = untilted @ (shape.curvature @ untilted / 2 - shape.gradient) - loss
    root = np.sqrt(max(b * b - 4 * a * c, 0.0))
    wanted = (root - b) / (2 * a) if a > 0 else np.inf
    return float(np.clip(wanted, tilt / 1.5, 1.5 * tilt))
