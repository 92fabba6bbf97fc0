"""The statistics that check a continuous signal."""

from collections.abc import Sequence
from itertools import combinations, product
from typing import TYPE_CHECKING

import numpy as np

from livetomo.core.arrays import Array, Flags, Reals
from livetomo.kinds.diffusion.noise import NoiseCheck
from livetomo.measurement.kernels import sum_moments, sum_steps
from livetomo.measurement.statistics import Errors, Findings, Group, Measured, Residuals
from livetomo.measurement.stretches import StretchStatistics

if TYPE_CHECKING:
    from livetomo.kinds.diffusion.measurement import Diffusion


class SignalStatistics(StretchStatistics):
    """The statistics that check a continuous signal.

    For C channels: C means, C squares, C products of neighbours, then products of channels.
    """

    def __init__(self, measurement: "Diffusion", start_steps: Sequence[int]) -> None:
        super().__init__(measurement, start_steps)
        self._diffusion = measurement
        self._signal = measurement.maps
        self.channels = count = measurement.record_shape[1]
        self.channel_names = {1: ["the signal"], 2: ["I", "Q"]}.get(
            count, [f"channel {c}" for c in range(count)]
        )
        names = self.channel_names
        self.linear = count
        self._crossed = list(combinations(range(count), 2))
        kinds = "the mean of", "the variance of", "the correlation of neighbours in"
        self.names = [f"{kind} {name}" for kind, name in product(kinds, names)]
        self.names += [f"the correlation of {names[a]} with {names[b]}" for a, b in self._crossed]

    def with_least_variance(self, residuals: Residuals) -> Residuals:
        """Take each spread as at least that of the noise alone.

        A few records may by chance have far less, and a small excess would then seem a large one.
        """
        squares = slice(self.channels, 2 * self.channels)
        predicted = residuals.predicted[:, 0]
        seen = predicted + residuals.excess[:, 0]
        if seen[:, squares, -1].sum() < predicted[:, squares, -1].sum() / 4:
            return residuals  # the gain is far off, so the model's noise is no guide
        least = np.repeat(residuals.reads[:, None], seen.shape[1], axis=1)
        # Unit noise about a mean m gives its square the mean 1 + m^2 and the variance 2 + 4 m^2.
        least[:, squares] = 4 * predicted[:, squares] - 2 * least[:, squares]
        of_final = slice(len(self.names), None)
        least[:, of_final] = super().with_least_variance(residuals).variance[:, 0, of_final]
        return residuals._replace(variance=np.maximum(residuals.variance, least[:, None]))

    def check_noise(self, residuals: Residuals, errors: Errors, findings: Findings) -> Reals | None:
        names = self.channel_names
        return NoiseCheck(self._diffusion, names, residuals, errors, findings).check()

    def start_sums(self, measured: list[Measured], chosen: Flags) -> tuple[Reals | float, int]:
        sums: Reals | float = 0.0
        count = 0
        for rows, data, is_outlier, *_ in measured:
            if len(data) > self._starts[-1]:
                usual = chosen[rows] & ~is_outlier
                sums = sums + sum_steps(data, self._starts, usual)
                count += int(np.count_nonzero(usual))
        return sums, count

    def averages(self, means: Reals, observables: dict[str, Reals]) -> dict[str, Reals]:
        maps = self._signal
        basis = self._measurement.basis
        found = {}
        stages = maps.schedule[self._starts]
        for channel in range(self.channels):
            rows = (basis.identity @ maps.term(channel))[stages]
            varying = rows @ basis.traceless
            sizes = (varying**2).sum(axis=1)
            for name, vector in observables.items():
                overlap = varying @ vector
                norm = vector @ basis.traceless @ vector
                if (overlap**2 > 0.9999 * sizes * norm).all():
                    scale = overlap / sizes
                    offset = (vector - scale[:, None] * rows) @ basis.identity / basis.dimension
                    found[name] = offset + scale * means[:, channel]
        return found

    def _before(self, group: Group, later: Reals) -> Reals:
        maps = self._signal
        return self._through([maps.term(c) for c in range(self.channels)], maps.schedule, later)

    def _fill(self, data: Array, values: Reals) -> None:
        sum_moments(data, self._edges, values)

    def _rows(self, group: Group) -> Reals:
        maps = self._signal
        channels = range(self.channels)
        identity = self._measurement.basis.identity
        schedule = maps.schedule[: group.steps]
        rows = [(identity @ maps.term(c))[schedule] for c in channels]
        rows += [identity + 2**0.5 * (identity @ maps.term(c, c))[schedule] for c in channels]
        rows += [self._pairs(maps.term(c), maps.term(c), schedule) for c in channels]
        rows += [(identity @ maps.term(a, b))[schedule] for a, b in self._crossed]
        return np.stack(rows, axis=1)
