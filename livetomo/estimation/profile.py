"""Profile-likelihood bounds: how far Tr(rho A) can go before f falls by a given amount.

For any tilt t > 0, let r maximise f(r) + t A . r, at a loss of f(rho_ML) - f(r). Then no state
within the allowed fall exceeds A . r + (fall - loss) / t. So every trial gives a bound that errs
on the wide side, and the error is of second order in the tilt's.
"""

import numpy as np

from livetomo.arrays import Reals
from livetomo.estimation.likelihood import Likelihood, dot, expand, quadratic_form
from livetomo.estimation.maxlike import FINEST_BARRIER, maximise
from livetomo.jit import kernel

_WIDTH_TOLERANCE = 0.02  # the most by which a half-width may be too wide
_STEP_TOLERANCE = 0.02
_MAX_TRIALS = 40


@kernel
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
    barrier = max(1e-3 / likelihood.dimension, FINEST_BARRIER * likelihood.records)
    force = np.empty(len(state))
    bound = ceiling
    inner, inner_loss, inner_tilt = centre, 0.0, 0.0
    outer, outer_loss, outer_tilt = ceiling, np.inf, np.inf
    for trial in range(_MAX_TRIALS):
        for i in range(len(state)):
            force[i] = tilt * observable[i]
        state, value = maximise(likelihood, force, state, barrier, _STEP_TOLERANCE)
        reach, loss = dot(observable, state), max(peak - value, 1e-12)
        bound = min(bound, reach + (fall - loss) / tilt)
        if loss < fall:
            inner, inner_loss, inner_tilt = reach, loss, tilt
        else:
            outer, outer_loss, outer_tilt = reach, loss, tilt
        # The loss is convex in the reach, so the chord between trials gives a value surely reached.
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
    fall: float,
) -> Reals:
    """Return the upper bound of each observable (m, D), given rho_ML as `maxlike` returns it.

    `ceilings` are the largest eigenvalues, and `guesses` the likely distances to the bounds.
    """
    size = len(state)
    gradient, curvature = np.empty(size), np.empty((size, size))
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
    bounds = ceilings.copy()
    for m in range(len(observables)):
        observable, centre = observables[m], dot(observables[m], state)
        if ceilings[m] - centre > 1e-3 * guesses[m]:
            tilt = 2 * fall / guesses[m]
            _, tilt, start = _search(
                model, model_peak, centre, observable, ceilings[m], fall, tilt, state
            )
            for i in range(size):  # the model may have left a rare record no probability
                start[i] += 0.005 * (state[i] - start[i])
            bounds[m] = _search(
                likelihood, peak, centre, observable, ceilings[m], fall, tilt, start
            )[0]
    return bounds
