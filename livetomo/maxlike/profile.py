"""Profile-likelihood bounds: how far Tr(rho A) can go before f falls by a given amount.

For any tilt t > 0, let r maximise f(r) + t A . r, at a loss of f(rho_ML) - f(r). Then no state
within the allowed fall exceeds A . r + (fall - loss) / t. So every trial gives a bound that errs
on the wide side, and the error is of second order in the tilt's.

The fall is half a chi-square quantile. Inside the states it has one degree of freedom. Near the
boundary, holding an observable at a value can freeze other directions too (x = 1 leaves y and z no
room), and each of those adds one. Without that, pure states are covered far too rarely.
"""

import numpy as np

from livetomo._kernels.jit import inlined, kernel, leaf
from livetomo.core.arrays import Reals
from livetomo.maxlike.likelihood import Likelihood, dot, expand, quadratic_form
from livetomo.maxlike.quadratic import freedom
from livetomo.maxlike.solver import FINEST_BARRIER, RIDGE, maximise

_WIDTH_TOLERANCE = 0.02  # the most by which a half-width may be too wide
_STEP_TOLERANCE = 0.02
_MAX_TRIALS = 40
_MAX_REFINEMENTS = 6
_DEGREES_TOLERANCE = 0.05


@leaf
def _barrier(likelihood: Likelihood) -> float:
    return max(1e-3 / likelihood.dimension, FINEST_BARRIER * likelihood.records)


@inlined
def _search(
    likelihood: Likelihood,
    peak: float,
    centre: float,
    observable: Reals,
    ceiling: float,
    fall: float,
    tilt: float,
    state: Reals,
) -> tuple[float, float, Reals]:
    """Return the bound, with the last tilt and state tried."""
    barrier = _barrier(likelihood)
    force = np.empty(len(state))
    bound = ceiling
    inner = centre
    inner_loss = 0.0
    inner_tilt = 0.0
    outer = ceiling
    outer_loss = np.inf
    outer_tilt = np.inf
    for trial in range(_MAX_TRIALS):
        for i in range(len(state)):
            force[i] = tilt * observable[i]
        state, value = maximise(likelihood, force, state, barrier, _STEP_TOLERANCE)
        attained = dot(observable, state)
        loss = max(peak - value, 1e-12)
        bound = min(bound, attained + (fall - loss) / tilt)
        if loss < fall:
            inner = attained
            inner_loss = loss
            inner_tilt = tilt
        else:
            outer = attained
            outer_loss = loss
            outer_tilt = tilt
        # The loss is convex in the value, so the chord between trials gives one surely reached.
        reached = inner + (outer - inner) * (fall - inner_loss) / (outer_loss - inner_loss)
        if bound - reached <= _WIDTH_TOLERANCE * (bound - centre):
            break
        tilt *= min(max(np.sqrt(fall / loss), 1 / 8), 8.0)  # exact for a Gaussian
        if outer_tilt < np.inf and (trial % 2 == 1 or not inner_tilt < tilt < outer_tilt):
            tilt = (outer_loss - inner_loss) / max(outer - inner, 1e-300)
            if not inner_tilt < tilt < outer_tilt:
                tilt = (inner_tilt + outer_tilt) / 2
    return max(bound, centre), tilt, state


@kernel
def upper_bounds(
    likelihood: Likelihood,
    state: Reals,
    observables: Reals,
    ceilings: Reals,
    guesses: Reals,
    falls: Reals,
) -> tuple[Reals, Reals]:
    """Return the upper bound of each observable (m, D), and a state near which it is reached.

    `state` is rho_ML, as `maxlike` returns it.
    `ceilings` are the largest eigenvalues, and `guesses` the likely distances to the bounds.
    `falls[k]` is the fall for k degrees of freedom.
    """
    size = len(state)
    gradient = np.empty(size)
    curvature = np.empty((size, size))
    peak = expand(likelihood, state, gradient, curvature)
    # The tilt is first found on the quadratic model, which costs no pass over the effects.
    for i in range(size):
        gradient[i] += dot(curvature[i], state)
    model = Likelihood(
        likelihood.effects,
        likelihood.weights,
        0,
        gradient,
        curvature,
        likelihood.dimension,
        likelihood.records,
    )
    model_peak = dot(gradient, state) - quadratic_form(curvature, state) / 2
    d = likelihood.dimension
    ridge = RIDGE * likelihood.records
    barrier = _barrier(likelihood)
    nothing = np.zeros(size)
    summit = maximise(model, nothing, state, barrier, _STEP_TOLERANCE)[0]
    free = freedom(curvature, summit, nothing, d, ridge, barrier)
    bounds = ceilings.copy()
    extremes = np.empty(observables.shape)
    for m in range(len(observables)):
        observable = observables[m]
        centre = dot(observables[m], state)
        for i in range(size):
            extremes[m, i] = state[i]
        if not ceilings[m] - centre > 1e-3 * guesses[m]:
            continue
        # From the widest conceivable bound inwards, until one agrees with its own freedom.
        degrees = max(free, 1.0)
        tilt = 2 * falls[1] / guesses[m]
        fall = falls[1]
        start = state
        is_settled = False  # then comes the one search on the likelihood itself
        for refinement in range(1, _MAX_REFINEMENTS + 2):
            if is_settled:
                searched = likelihood
                top = peak
                for i in range(size):  # the model may have left a rare record no probability
                    start[i] += 0.005 * (state[i] - start[i])
            else:
                searched = model
                top = model_peak
                start = state
                whole = min(int(degrees), len(falls) - 2)
                previous = fall
                fall = falls[whole] + (degrees - whole) * (falls[whole + 1] - falls[whole])
                tilt *= np.sqrt(fall / previous)
            # One call serves both, since each would take two seconds to compile.
            bound, tilt, start = _search(
                searched, top, centre, observable, ceilings[m], fall, tilt, start
            )
            if is_settled:
                break
            frozen = max(free - freedom(curvature, start, observable, d, ridge, barrier), 1.0)
            is_settled = frozen > degrees - _DEGREES_TOLERANCE or refinement == _MAX_REFINEMENTS
            degrees = frozen
        bounds[m] = bound
        for i in range(size):
            extremes[m, i] = start[i]
    return bounds, extremes
