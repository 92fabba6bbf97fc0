"""The likeliest state for a histogram of counts, by L-BFGS on a root T of rho = T T^dagger.

Any root gives a positive matrix, so no step needs a projection. Each costs the probabilities
of all cells, and one operator.
"""

from collections import deque
from typing import NamedTuple

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs

from livetomo.core.arrays import Complexes, Reals
from livetomo.core.basis import dagger
from livetomo.maxlike.large.design import Design, LinearMap

LEAST_PROBABILITY = 1e-15  # rounding leaves no smaller one
_MEMORY = 10
MAX_STEPS = 8000
_MAX_TRIALS = 30
_COSTLY_LEVELS = 64
_COSTLY_SHARE = 4  # beyond those levels, only one in so many of the steps is taken
_STEPS_TO_A_CHECK = 5
_DAMPING = 0.15  # of a mean eigenvalue; smaller ones are stepped as if they were this large
_LONGEST_STEP = 0.5


def inner(a: Complexes, b: Complexes) -> float:
    """Return Tr(a b), for a Hermitian matrix a."""
    return float(np.vdot(a, b).real)


def mixed_state(dimension: int) -> Complexes:
    return np.diag(np.full(dimension, 1 / dimension, dtype=complex))


def root_of(rho: Complexes, mixing: float) -> Complexes:
    """Mix in some ignorance: a column of zeros would never grow."""
    populations, kets = np.linalg.eigh(rho)
    return np.asarray(kets * np.sqrt((1 - mixing) * populations.clip(0) + mixing / len(rho)))


class Objective(NamedTuple):
    """A function of rho to maximise, given by its gradient. Its maximum must have the trace one."""

    gradient: LinearMap
    shots: float


def log_likelihood(design: Design, counts: Reals) -> Objective:
    """Return sum n log Tr(rho E) - N Tr(rho), whose maximum has the trace one."""
    shots = float(counts.sum())
    constant = shots * np.eye(design.dimension)

    def gradient(rho: Complexes) -> Complexes:
        ratios = design.probabilities(rho)
        np.divide(counts, np.maximum(ratios, LEAST_PROBABILITY, out=ratios), out=ratios)
        return design.operator(ratios) - constant

    return Objective(gradient, shots)


class _Point(NamedTuple):
    root: Complexes
    rho: Complexes  # of a trace near one
    force: Complexes  # the gradient in rho
    gradient: Complexes  # in the root


def _squared(root: Complexes, is_costly: bool) -> Complexes:
    """Return T T^dagger. In a large system it pays to multiply out only one triangle."""
    if not is_costly:
        return root @ dagger(root)
    lower = get_blas_funcs("herk", dtype=complex)(1.0, root.T, trans=2).T
    return np.asarray(lower + dagger(np.tril(lower, -1)))


class _Scaling:
    """The preconditioner of L-BFGS.

    Multiplies from the right by the inverse of T^dagger T, damped, through its Cholesky factor.

    It only steers the search, so a large system makes do with single precision. All is transposed,
    as LAPACK stores it.
    """

    def __init__(self, root: Complexes, is_costly: bool) -> None:
        d = len(root)
        dtype = np.complex64 if is_costly else np.complex128
        gram, self._solve_half = get_blas_funcs(("herk", "trsm"), dtype=dtype)
        factorise, self._solve = get_lapack_funcs(("potrf", "potrs"), dtype=dtype)
        damped = gram(1.0, root.T)
        damped.flat[:: d + 1] += _DAMPING / d
        self._factor = factorise(damped)[0]

    def apply(self, matrix: Complexes) -> Complexes:
        return np.asarray(self._solve(self._factor, matrix.T)[0].T, dtype=complex)

    def squared_norm(self, matrix: Complexes) -> float:
        """Return the inner product of a matrix with what `apply` makes of it."""
        half = self._solve_half(1.0, self._factor, matrix.T, trans_a=2).T
        return inner(half, half)


class Search:
    """The state of the search, so that a later climb goes on from the last one.

    A system that `is_costly` takes short cuts. By default, that is one of many levels.
    """

    def __init__(self, root: Complexes, *, is_costly: bool | None = None) -> None:
        self.root = root
        self._is_costly = len(root) > _COSTLY_LEVELS if is_costly is None else is_costly
        self._pairs: deque[tuple[Complexes, Complexes, float]] = deque(maxlen=_MEMORY)

    @property
    def rho(self) -> Complexes:
        return np.asarray(self.root @ dagger(self.root) / inner(self.root, self.root))

    def climb(
        self,
        objective: Objective,
        *,
        certificate: float = 0.0,
        gain: float = 0.0,
        steps: int = MAX_STEPS,
    ) -> None:
        """Stop at this `certificate`, or once a step promises less than this `gain`."""
        shots = objective.shots

        def at(root: Complexes) -> _Point:
            rho = _squared(root, self._is_costly)
            # For each shot, so that what was learnt of the curvature still holds after more.
            force = objective.gradient(rho) / shots
            return _Point(root, rho, force, force @ root)

        here = at(self.root)
        for count in range(steps // (_COSTLY_SHARE if self._is_costly else 1)):
            if certificate and not count % _STEPS_TO_A_CHECK:
                most = np.linalg.eigvalsh(here.force)[-1] - inner(here.force, here.rho)
                if most < max(certificate / shots, 1e-11):
                    break
            step = self._direction(here)
            slope = inner(here.gradient, step)
            if not slope > max(gain / shots * (len(self._pairs) > 3), 1e-22):
                break
            length = min(1.0, _LONGEST_STEP / inner(step, step) ** 0.5)
            # By slopes alone: values would cost logarithms, and drown in rounding near the end.
            for _ in range(_MAX_TRIALS):
                there = at(here.root + length * step)
                if (new_slope := inner(there.gradient, step)) > -0.9 * slope:
                    break
                length *= max(0.1, slope / (slope - new_slope))
            if slope - new_slope > 1e-8 * slope:
                bend = length * (slope - new_slope)
                self._pairs.append((length * step, here.gradient - there.gradient, 1 / bend))
            here = there
        self.root = here.root

    def _direction(self, here: _Point) -> Complexes:
        """The two loops of L-BFGS. Between them, each column is scaled by its own eigenvalue."""
        scaling = _Scaling(here.root, self._is_costly)
        step = here.gradient.copy()
        shares = []
        size = 0.3 / len(here.root)
        for move, change, inverse in reversed(self._pairs):
            shares.append(inverse * inner(move, step))
            step -= shares[-1] * change
        if self._pairs:
            _, change, inverse = self._pairs[-1]
            size = 1 / (inverse * scaling.squared_norm(change))
        step = scaling.apply(size * step)
        for (move, change, inverse), share in zip(self._pairs, reversed(shares), strict=True):
            step += (share - inverse * inner(change, step)) * move
        return np.asarray(step)
