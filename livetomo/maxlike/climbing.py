"""The climber: Fisher scoring over the parameters of an apparatus, stated or learnt.

A step solves (F + damping * M) step = gradient, as Levenberg and Marquardt's does. F is the Fisher
information, and M a diagonal metric. The damping rises until a step gains, and falls again after.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from livetomo.core.arrays import Flags, Reals

FLAT = 1e-10  # share of a parameter's information below which it counts as none
NEAR = 0.1  # log-likelihood left to gain: well within a standard error of the maximum
_CRAWLING = 1e-3  # log-likelihood gained in a step along a curved ridge
_FIRST_DAMPING = 1e-6
_LEAST_DAMPING = 1e-9
_MAX_TRIALS = 20  # of one step, each with more damping
_MAX_DOUBLINGS = 8


class Point(Protocol):
    """Some values of the parameters, and the log-likelihood there with its prior."""

    @property
    def values(self) -> Reals: ...

    @property
    def total(self) -> float: ...


class Slopes(Protocol):
    """The shape of the log-likelihood at a point."""

    @property
    def gradient(self) -> Reals: ...

    @property
    def curvature(self) -> Reals: ...

    @property
    def metric(self) -> Reals:
        """The diagonal of M: how much the damping holds back each parameter."""


P = TypeVar("P", bound=Point)
S = TypeVar("S", bound=Slopes)
S_co = TypeVar("S_co", bound=Slopes, covariant=True)


class Objective(Protocol[P, S_co]):
    """A log-likelihood as a function of the parameters."""

    def allows(self, values: Reals, step: Reals) -> bool:
        """Tell whether a step is short enough to be tried."""

    def at(self, values: Reals) -> P | None:
        """Return None where the values make no model."""

    def slopes(self, point: P) -> S_co: ...


class Summit(NamedTuple, Generic[P, S]):
    """Where a climb ended."""

    point: P
    last_start: P  # of the last step
    slopes: S  # there
    left: float  # the log-likelihood still to gain, as seen from there


def principal_axes(matrix: Reals, metric: Reals | None = None) -> tuple[Reals, Reals, Reals]:
    """Return the eigenvalues and eigenvectors of a matrix in units of `scales`, and those scales.

    They are the roots of the `metric`, or else of its own diagonal, so no parameter's unit matters.
    """
    if metric is None:
        metric = np.diag(matrix)
    scales = np.sqrt(np.where(metric > 0, metric, 1.0))
    sizes, axes = np.linalg.eigh(matrix / np.outer(scales, scales))
    return sizes, axes, scales


class _Steps:
    """The damped steps from one point, in the parameters that are `free`."""

    def __init__(self, slopes: Slopes, free: Flags) -> None:
        self.gradient = slopes.gradient * free
        sizes, axes, scales = principal_axes(slopes.curvature * np.outer(free, free), slopes.metric)
        self._sizes = sizes[sizes > FLAT]
        self._axes = axes[:, sizes > FLAT] * (free / scales)[:, None]
        self.promised = float(self.gradient @ self.damped(0.0)) / 2

    def damped(self, damping: float) -> Reals:
        return self._axes @ (self.gradient @ self._axes / (self._sizes + damping))


def climb(
    objective: Objective[P, S],
    point: P,
    *,
    most_steps: int,
    tolerance: float,
    report: Callable[[int, float], None],
) -> Summit[P, S]:
    """Climb until less than `tolerance` is left to gain. `report` hears that before each step."""
    damping = _FIRST_DAMPING
    for number in range(1, most_steps + 1):
        last_start = point
        slopes = objective.slopes(point)
        steps = _Steps(slopes, np.ones(len(point.values), dtype=bool))
        report(number, steps.promised)
        if steps.promised < tolerance:
            break
        better, next_damping = _search(objective, point, steps, damping)
        is_stuck = better.total - point.total < 0.01 * min(steps.promised, 1)
        if is_stuck and not (free := _free_to_move(objective, point, steps)).all():
            steps = _Steps(slopes, free)
            if steps.promised < tolerance:
                break
            better, next_damping = _search(objective, point, steps, damping)
        gain = better.total - point.total
        point = better
        damping = next_damping
        is_on_a_ridge = steps.promised < NEAR and gain < _CRAWLING
        if is_on_a_ridge or not gain >= tolerance / 10:
            break
    return Summit(point, last_start, slopes, steps.promised)


def _free_to_move(objective: Objective[P, S], point: P, steps: _Steps) -> Flags:
    """Tell which parameters do not press against the edge of their range, as efficiency 1 may."""
    nudges = np.diag(1e-3 * steps.damped(0.0))
    return np.array([objective.at(point.values + nudge) is not None for nudge in nudges])


def _search(objective: Objective[P, S], point: P, steps: _Steps, damping: float) -> tuple[P, float]:
    """Return a better point, or the same if none is found, and the damping for the next step."""
    for _ in range(_MAX_TRIALS):
        step = steps.damped(damping)
        if objective.allows(point.values, step):
            trial = objective.at(point.values + step)
            if trial is not None and trial.total > point.total:
                best = _lengthened(objective, point, trial, steps.gradient)
                return best, max(damping / 10, _LEAST_DAMPING)
        damping *= 6
    return point, damping


def _lengthened(objective: Objective[P, S], point: P, trial: P, gradient: Reals) -> P:
    """Double a step while that pays. Far from the maximum, F makes too much of the curvature."""
    for _ in range(_MAX_DOUBLINGS):
        step = trial.values - point.values
        is_nearly_straight = trial.total - point.total > 0.6 * gradient @ step
        if not is_nearly_straight or not objective.allows(trial.values, step):
            break
        further = objective.at(point.values + 2 * step)
        if further is None or not further.total > trial.total:
            break
        trial = further
    return trial
