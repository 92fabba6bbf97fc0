"""Maximise a concave quadratic over the density matrices. The cost does not depend on N."""

import numpy as np

from livetomo._kernels.jit import kernel, leaf
from livetomo.core.arrays import Reals
from livetomo.maxlike.barrier import add_barrier, log_determinant
from livetomo.maxlike.likelihood import dot, quadratic_form

_BARRIER_SHRINK = 0.04
_MAX_STEPS = 200


@leaf
def _factor_traceless(matrix: Reals, dimension: int) -> None:
    """Overwrite `matrix` with its Cholesky factor on the traceless vectors.

    The first component is eliminated, as minus the sum of the other diagonal ones. It is written
    out because a LAPACK call costs more than these small systems do.
    """
    for i in range(1, len(matrix)):
        ti = 1.0 if i < dimension else 0.0
        for j in range(1, i + 1):
            tj = 1.0 if j < dimension else 0.0
            element = matrix[i, j] - ti * matrix[j, 0] - tj * (matrix[i, 0] - ti * matrix[0, 0])
            unreduced = abs(element)
            for m in range(j - 1):
                element -= matrix[i, m + 1] * matrix[j, m + 1]
            if j < i:
                matrix[i, j] = element * matrix[j, j]
            else:  # stored inverted; rounding can push a pivot below zero
                matrix[i, i] = 1.0 / np.sqrt(max(element, 1e-15 * unreduced, 1e-200))


@leaf
def _solve_traceless(factor: Reals, force: Reals, dimension: int, step: Reals) -> None:
    """Fill in the traceless `step` that the factored matrix turns into `force`."""
    size = len(force)
    for i in range(1, size):
        element = force[i] - (force[0] if i < dimension else 0.0)
        for m in range(i - 1):
            element -= factor[i, m + 1] * step[m + 1]
        step[i] = element * factor[i, i]
    step[0] = 0.0
    for i in range(size - 1, 0, -1):
        element = step[i] = step[i] * factor[i, i]
        for m in range(i - 1):
            step[m + 1] -= factor[i, m + 1] * element
        if i < dimension:
            step[0] -= element


@kernel
def freedom(
    curvature: Reals, state: Reals, fixed: Reals, dimension: int, ridge: float, barrier: float
) -> float:
    """Return in how many directions a maximum follows the data, with Tr(rho `fixed`) held.

    This is the trace of d(maximum) / d(free maximum): D - 1 inside the states, and less wherever
    the boundary holds it. `state` must come from `maximise_quadratic` with this `barrier`.
    """
    size = len(state)
    matrix = curvature.copy()
    step = np.zeros(size)
    factor = np.empty((dimension, dimension), np.complex128)
    inverse = np.empty((dimension, dimension), np.complex128)
    log_determinant(state, factor)
    add_barrier(state, factor, inverse, 0.0, barrier, step, matrix)
    for i in range(size):
        matrix[i, i] += ridge
    _factor_traceless(matrix, dimension)
    total = 0.0
    for i in range(size):
        _solve_traceless(matrix, curvature[i], dimension, step)
        total += step[i]
    _solve_traceless(matrix, fixed, dimension, step)
    return total - quadratic_form(curvature, step) / max(dot(fixed, step), 1e-300)


@leaf
def _model_at(
    centre: Reals,
    gradient: Reals,
    curvature: Reals,
    ridge: float,
    state: Reals,
    force: Reals,
    matrix: Reals,
) -> None:
    for i in range(len(state)):
        total = gradient[i] - ridge * state[i]
        for j in range(len(state)):
            total -= curvature[i, j] * (state[j] - centre[j])
            matrix[i, j] = curvature[i, j]
        force[i] = total
        matrix[i, i] += ridge


@leaf
def move(origin: Reals, length: float, step: Reals, out: Reals) -> None:
    for i in range(len(out)):
        out[i] = origin[i] + length * step[i]


@leaf
def _spread(force: Reals, dimension: int) -> float:
    """Return the length of the traceless part."""
    trace = 0.0
    for i in range(dimension):
        trace += force[i]
    return float(np.sqrt(max(dot(force, force) - trace * trace / dimension, 0.0)))


@kernel
def maximise_quadratic(
    centre: Reals,
    gradient: Reals,
    curvature: Reals,
    dimension: int,
    ridge: float,
    final_barrier: float,
) -> Reals:
    """Return the state r > 0 that maximises g . s - s . C . s / 2, for s = r - centre.

    The maximum is missed by about d * `final_barrier` at most. A faint `ridge` picks the most
    mixed state along directions in which the quadratic is flat.
    """
    size = len(centre)
    state = np.empty(size)
    trial = np.empty(size)
    step = np.empty(size)
    force = np.empty(size)
    matrix = np.empty((size, size))
    factor = np.empty((dimension, dimension), np.complex128)
    inverse = np.empty((dimension, dimension), np.complex128)

    _model_at(centre, gradient, curvature, ridge, centre, force, matrix)
    _factor_traceless(matrix, dimension)
    _solve_traceless(matrix, force, dimension, step)
    move(centre, 1.0, step, state)
    if log_determinant(state, factor) > -np.inf:
        return state

    # The free maximum is no state, so follow the central path.
    gap = dot(force, step)
    force_size = _spread(force, dimension)
    for i in range(size):
        state[i] = 1.0 / dimension if i < dimension else 0.0
    _model_at(centre, gradient, curvature, ridge, state, force, matrix)
    barrier = 0.1 * _spread(force, dimension) / dimension
    if gap / size < min(barrier, force_size / dimension):
        # `centre` is so nearly the maximum that the path can be joined on the way from it.
        barrier = gap / size
        mixing = min(max(barrier, final_barrier) * dimension / force_size, 1.0)
        for i in range(size):
            state[i] = centre[i] + mixing * (state[i] - centre[i])
    barrier = stiffness = max(barrier, final_barrier)
    volume = log_determinant(state, factor)
    for _ in range(_MAX_STEPS):
        _model_at(centre, gradient, curvature, ridge, state, force, matrix)
        for i in range(size):
            trial[i] = force[i]
        add_barrier(state, factor, inverse, barrier, stiffness, force, matrix)
        _factor_traceless(matrix, dimension)
        _solve_traceless(matrix, force, dimension, step)
        promised = dot(force, step)
        slope = dot(trial, step)
        bend = quadratic_form(curvature, step) + ridge * dot(step, step)
        length = 1.0
        while True:
            move(state, length, step, trial)
            new_volume = log_determinant(trial, factor)
            gain = length * (slope - length * bend / 2) + barrier * (new_volume - volume)
            if gain >= 0.01 * length * promised or (promised < 0.1 * barrier and gain > -np.inf):
                break
            length *= 0.6
            if length < 1e-8:  # rounding has the last word
                return state
        state, trial, volume = trial, state, new_volume
        was_centring = stiffness == barrier
        stiffness = barrier
        if barrier <= final_barrier:
            if was_centring and promised < 0.01 * barrier:
                break
        elif was_centring and promised < barrier:
            # The next step keeps the old stiffness, which makes it follow the path's tangent.
            barrier = max(barrier * _BARRIER_SHRINK, final_barrier)
    return state
