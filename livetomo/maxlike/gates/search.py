"""The likeliest map, with its certificate, and how far a fidelity can go from there."""

import numpy as np
from scipy.special import chdtri

from livetomo.core.arrays import Reals
from livetomo.maxlike.gates.newton import Iterate, Newton, Problem

_WARM_BARRIER = 1.0  # a start nearer to the boundary is slow to follow a change
_BOUND_BARRIER = 2e-3
_WIDTH_TOLERANCE = 0.02
_NEAR_SIGMAS = 100
_MAX_TRIALS = 25


def _warm(path: list[Newton]) -> Newton:
    return next((each for each in reversed(path) if each.barrier >= _WARM_BARRIER), path[0])


class Maximum:
    """The likeliest gate. Its `warm` iterate is where a later search begins."""

    def __init__(self, problem: Problem, start: Iterate | None = None) -> None:
        self._problem = problem
        channels = problem.channels
        self._channels = channels
        rows = channels.rows
        nothing = np.zeros(channels.size)
        start = start or Iterate(nothing, problem.records / rows * np.eye(rows, dtype=complex))
        path = Newton(problem, start).path(nothing, _BOUND_BARRIER)
        self._warm = _warm(path)
        self._freedom = path[-1].freedom()
        self._best = best = path[-1].path(nothing, max(1e-5 / rows, 1e-12 * problem.records))[-1]
        self.vector, self.multiplier = best.at
        self.shape = best.shape
        self.warm = self._warm.at

    def response(self, observable: Reals) -> Reals:
        """Return how an observable follows the gradient. Its variance is this times it."""
        return self._best.solve(observable)

    def certificate(self) -> float:
        """For any Z >= 0, no map gains more than Tr(J Z) and what the gradient has beyond -Z."""
        channels = self._channels
        best = self._best
        rest = channels.choi_change(self.shape.gradient + channels.gradient_of(self.multiplier))
        most = (
            channels.basis.dimension * np.linalg.eigvalsh(rest)[-1] - np.vdot(rest, best.choi).real
        )
        return float(channels.rows * best.barrier + max(most, 0))

    def allows(self, unitary: Reals, miss: float) -> bool:
        """Tell whether one map, which leaves no freedom at all, is likely enough."""
        loss = self.shape.value - self._problem.objective.shape(unitary).value
        return bool(2 * loss <= chdtri(max(self._freedom, 1), miss))

    def upper_bound(self, observable: Reals, ceiling: float, miss: float) -> float:
        """Return how far observable . map can go before the likelihood falls too much.

        As for a state, the fall is half a chi-square quantile, with a degree of freedom for each
        direction that the bound freezes; and every tilt gives a bound that errs on the wide side.
        """
        centre = float(observable @ self.vector)
        records = self._problem.records
        sigma = max(float(observable @ self.response(observable)) ** 0.5, 1 / records)
        if ceiling - centre < 1e-3 * sigma:
            return ceiling
        free = self._freedom
        start = self._warm
        bound = ceiling
        # Towards a ceiling that is near, much may freeze: begin there with a wide bound.
        held = (self._channels.size - free) / 4 if ceiling - centre < _NEAR_SIGMAS * sigma else 0
        degrees = max(min(free, 1 + held), 1)
        tilt = float(chdtri(degrees, miss)) ** 0.5 / sigma
        inner = 0.0
        outer = np.inf
        for _ in range(_MAX_TRIALS):
            path = start.path(tilt * observable, _BOUND_BARRIER)
            start = _warm(path)
            end = path[-1]
            attained = observable @ end.at.vector
            loss = max(self.shape.value - end.shape.value, 1e-9)
            fall = float(chdtri(max(free - end.freedom(observable), 1), miss)) / 2
            bound = min(
                attained + (fall - loss + self._channels.rows * end.barrier) / tilt, ceiling
            )
            inner, outer = (tilt, outer) if loss < fall else (inner, tilt)
            # The loss grows as this power of the tilt, which is 2 for a Gaussian.
            power = np.clip(tilt**2 * (observable @ end.solve(observable)) / loss, 0.5, 3)
            wanted = tilt * np.clip((fall / loss) ** (1 / power), 1 / 4, 4)
            excess = abs(fall - loss) * abs(1 / tilt - 1 / wanted) / 2
            is_settled = 0.75 < fall / loss < 1.33 and excess < _WIDTH_TOLERANCE * (bound - centre)
            if (
                is_settled
                or outer < 1.1 * inner
                or (loss < fall and ceiling - attained < 0.01 * (ceiling - centre))
            ):
                break
            tilt = wanted if inner < wanted < outer else (inner * outer) ** 0.5
        return max(float(bound), centre)
