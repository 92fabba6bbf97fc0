"""The MaxLike state, rho_ML = argmax f(rho), by damped Newton steps that respect positivity.

Each step costs one pass over the effects. From a warm start two or three suffice.
"""

import numpy as np

from livetomo._kernels.jit import kernel
from livetomo.core.arrays import Reals
from livetomo.core.basis import Basis
from livetomo.maxlike.likelihood import Likelihood, dot, expand, quadratic_form
from livetomo.maxlike.quadratic import maximise_quadratic, move

# Both are relative to N, and as small as double precision allows.
FINEST_BARRIER = 1e-13
RIDGE = 1e-12
_MAX_STEPS = 200


@kernel
def maximise(
    likelihood: Likelihood, tilt: Reals, start: Reals, barrier: float, tolerance: float
) -> tuple[Reals, float]:
    """Return the state that maximises f(r) + tilt . r, and f there.

    `start` must be a state of full rank. The search ends with the first step whose squared length,
    in units of sigma, is below `tolerance`.
    """
    size = len(start)
    d = likelihood.dimension
    gradient = np.empty(size)
    curvature = np.empty((size, size))
    step = np.empty(size)
    state = start.copy()
    value = expand(likelihood, state, gradient, curvature)
    for _ in range(_MAX_STEPS):
        for i in range(size):
            gradient[i] += tilt[i]
        # A multiple of the identity changes nothing but the rounding error.
        multiplier = dot(gradient, state)
        for i in range(d):
            gradient[i] -= multiplier
        target = maximise_quadratic(
            state, gradient, curvature, d, RIDGE * likelihood.records, barrier
        )
        for i in range(size):
            step[i] = target[i] - state[i]
        slope = dot(gradient, step)
        bend = quadratic_form(curvature, step)
        if bend < tolerance or likelihood.used == 0:
            return target, value + slope - dot(tilt, step) - bend / 2
        # f is self-concordant, so a short step is safe. A long one stops short of the boundary,
        # where a rare record could be left with a probability that takes many steps to recover.
        length = 1.0 if bend < 0.25 else 0.98
        while True:
            move(state, length, step, target)
            new_value = expand(likelihood, target, gradient, curvature)
            gain = new_value - value + length * dot(tilt, step)
            if length * length * bend < 0.25 or gain >= 0.1 * length * slope:
                break
            length /= 2
        state = target
        value = new_value
    return state, value


def maxlike(likelihood: Likelihood, start: Reals) -> Reals:
    """Return rho_ML to full precision, but for eigenvalues of zero, which come out near 1e-12."""
    barrier = FINEST_BARRIER * likelihood.records
    tolerance = max(1e-8, 10 * barrier)
    return maximise(likelihood, np.zeros(len(start)), start, barrier, tolerance)[0]


def with_full_rank(basis: Basis, states: Reals, records: float) -> Reals:
    """Mix in about one record's worth of ignorance, so that no effect is impossible."""
    return states + (basis.identity / basis.dimension - states) / (records + 1)
