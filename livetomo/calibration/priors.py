"""What is assumed of the parameters before the records are seen."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from livetomo.config.parameters import Parameter
from livetomo.core.arrays import Reals

# The likelihood depends on the square of the gap between two poles. Where they meet, the gap has
# no score and no linear error. A weak logarithmic barrier keeps the fit away from that point, and
# moves it by at most a quarter of a standard error.
_BARRIER = 1 / 8
_LEAST_GAP = 0.02  # as the logarithm of the poles' ratio
_STARTING_GAP = 0.3


class PriorSlopes(NamedTuple):
    gradient: Reals
    information: Reals  # which narrows the errors
    stiffness: Reals  # which only shortens a step


class Prior:
    """The prior of the fitted parameters.

    `gaussians` have a centre and a width, by a parameter's table and key.
    """

    def __init__(
        self, parameters: Sequence[Parameter], gaussians: Mapping[str, tuple[float, float]]
    ) -> None:
        self._centres, self._widths = np.transpose(
            [gaussians.get(f"{p.table}.{p.key}", (0.0, np.inf)) for p in parameters]
        )
        poles = [k for k, p in enumerate(parameters) if p.place[:2] == ("signal", "bandwidth")]
        self._poles = np.array(sorted(poles, key=lambda k: parameters[k].value), dtype=int)

    def start_near(self, values: Reals) -> Reals:
        """Return the values with their poles parted. The poles' product is kept."""
        logs = np.log(values[self._poles])
        floors = _STARTING_GAP * np.arange(len(logs))
        parted = np.maximum.accumulate(logs - floors) + floors
        start = values.copy()
        start[self._poles] *= np.exp(parted - logs - (parted - logs).sum() / max(len(logs), 1))
        return start

    def log_density(self, values: Reals) -> float:
        """It is minus infinity where poles have met or changed places."""
        if (values[self._poles] <= 0).any() or ((gaps := self._gaps(values)) <= 0).any():
            return -np.inf
        deviations = ((values - self._centres) / self._widths) ** 2
        # Poles that are a factor e apart need no barrier.
        gaps = np.minimum(gaps, 1.0)
        return float(_BARRIER * (np.log(gaps) - gaps + 1).sum() - deviations.sum() / 2)

    def slopes(self, values: Reals) -> PriorSlopes:
        gaps = np.minimum(self._gaps(values), 1.0)
        rises = np.diff(np.eye(len(values))[self._poles] / values[self._poles, None], axis=0)
        gradient = _BARRIER * (1 / gaps - 1) @ rises - (values - self._centres) / self._widths**2
        # Twice the barrier's own: at the maximum, the scores' products miss as much again.
        stiffness = 2 * _BARRIER * (rises.T * (gaps**-2 - 1)) @ rises
        return PriorSlopes(gradient, np.diag(self._widths**-2), stiffness)

    def _gaps(self, values: Reals) -> Reals:
        return np.diff(np.log(values[self._poles])) - _LEAST_GAP
