"""Maximise over the completely positive maps, by a primal-dual interior-point method.

An iterate is a map with a positive Choi matrix J, and a positive multiplier Z of that constraint.
Each step aims at J Z = barrier, in the direction of Helmberg, Kojima and Monteiro, with Mehrotra's
predictor and corrector.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import LinAlgError, cho_factor
from scipy.linalg.lapack import dpotri, dpotrs

from livetomo.core.arrays import Complexes, Reals
from livetomo.core.basis import dagger
from livetomo.maxlike.gates.channels import Channels, Objective, Shape

_MAX_STEPS = 100
_RIDGE = 1e-12  # of the records
_TO_BOUNDARY = 0.95


class Problem(NamedTuple):
    channels: Channels
    objective: Objective
    records: float


class Iterate(NamedTuple):
    vector: Reals
    multiplier: Complexes


class Newton:
    """The linear system at one iterate."""

    def __init__(self, problem: Problem, at: Iterate, shape: Shape | None = None) -> None:
        self._problem = problem
        self.at = at
        channels = problem.channels
        self.shape = shape or problem.objective.shape(at.vector)
        self.choi = channels.choi(at.vector)
        factors = np.linalg.cholesky([self.choi, at.multiplier])
        self._roots = np.linalg.inv(factors)
        self._inverse = dagger(self._roots[0]) @ self._roots[0]
        self.barrier = float(np.vdot(self.choi, at.multiplier).real) / channels.rows
        products, kets = np.linalg.eigh(dagger(factors[0]) @ at.multiplier @ factors[0])  # of J Z
        matrix = channels.weighted_norm(dagger(kets) @ self._roots[0], products.clip(0))
        matrix += self.shape.curvature
        ridge = _RIDGE * problem.records + 1e-15 * matrix.diagonal().max()
        matrix[np.diag_indices_from(matrix)] += ridge
        self._factor = cho_factor(matrix.T, overwrite_a=True, check_finite=False)[0]

    def solve(self, force: Reals) -> Reals:
        return np.asarray(dpotrs(self._factor, force)[0])

    def freedom(self, fixed: Reals | None = None) -> float:
        """Return in how many directions the maximum follows the data, as for a state."""
        upper = np.triu(dpotri(self._factor)[0]) * self.shape.curvature
        total = float(2 * upper.sum() - upper.trace())
        if fixed is None:
            return total
        step = self.solve(fixed)
        return total - float(step @ self.shape.curvature @ step / max(float(fixed @ step), 1e-300))

    def path(self, tilt: Reals, finest: float) -> list[Self]:
        """Return the iterates from here to the maximum of the objective + tilt . map."""
        path = [self]
        for _ in range(_MAX_STEPS):
            try:
                if (following := path[-1]._next(tilt, finest)) is None:
                    break
            except LinAlgError:  # rounding has the last word
                break
            path.append(following)
        return path

    def _direction(self, force: Reals, aim: Complexes) -> tuple[Reals, Complexes, Reals]:
        """Return the step, the changes of J and Z, and their eigenvalues relative to J and Z."""
        channels = self._problem.channels
        z = self.at.multiplier
        step = self.solve(force + channels.gradient_of(aim))
        change = channels.choi_change(step)
        dual = aim - z - self._inverse @ change @ z
        changes = np.array([change, (dual + dagger(dual)) / 2])
        return step, changes, np.linalg.eigvalsh(self._roots @ changes @ dagger(self._roots))

    def _next(self, tilt: Reals, finest: float) -> Self | None:
        problem = self._problem
        vector, z = self.at
        force = self.shape.gradient + tilt - _RIDGE * problem.records * vector
        centring = force + finest * problem.channels.gradient_of(self._inverse)
        if self.barrier < 1.5 * finest and centring @ self.solve(centring) < finest:
            return None
        _, changes, rates = self._direction(force, 0 * z)
        length = 1 / max(-rates.min(), 1)
        hoped = np.vdot(self.choi + length * changes[0], z + length * changes[1]).real / len(z)
        barrier = max(self.barrier * np.clip(hoped / self.barrier, 0.1, 1) ** 2, finest)
        # The corrector's term is that of the step that could be taken, not of the whole.
        aim = self._inverse @ (barrier * np.eye(len(z)) - length**2 * changes[0] @ changes[1])
        step, changes, rates = self._direction(force, aim)
        length, dual_length = _TO_BOUNDARY / np.maximum(-rates[:, 0], _TO_BOUNDARY)
        bend = step @ self.shape.curvature @ step
        while True:
            shape = problem.objective.shape(vector + length * step)
            gain = shape.value - self.shape.value + length * tilt @ step
            # The likelihood is self-concordant, so a short step is safe.
            if length**2 * bend < 0.25 or gain + barrier * np.log1p(length * rates[0]).sum() > 0:
                break
            length /= 2
        return type(self)(
            problem, Iterate(vector + length * step, z + dual_length * changes[1]), shape
        )
