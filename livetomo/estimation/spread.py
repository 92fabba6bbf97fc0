"""From the intervals of a fit to whole tubes, and to the parts of their half-widths."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from livetomo.checks.scatter import Scatter
from livetomo.core.arrays import Reals
from livetomo.results.budget import Budget
from livetomo.results.tube import Tube


class Spread(NamedTuple):
    """What one fit knows of its own errors. Each array is (rows, observables)."""

    value: Reals  # NaN where it is not determined
    sigma: Reals
    statistical_low: Reals
    statistical_high: Reals
    marginal_low: Reals  # with the Gaussian errors of the apparatus
    marginal_high: Reals
    drift_share: Reals  # of those errors' variance
    below: Reals  # the margins for other readings of the calibration
    above: Reals

    @classmethod
    def unknown(cls, ends: Reals, rows: int) -> Self:
        """Return it where no record says anything: each tube spans all that is possible."""
        parts = np.nan, np.nan, *ends, *ends, 0.0, 0.0, 0.0
        return cls(*(np.full((rows, ends.shape[1]), part) for part in parts))

    def with_sigma_at_bounds(self, miss: float) -> Self:
        """On the boundary sigma_ML collapses, and would give a point all the weight in a fit.

        There it is taken from the tube's longer side.
        """
        sides = self.statistical_high - self.value, self.value - self.statistical_low
        of_tube = np.maximum(*sides) / -ndtri(miss / 2)
        return self._replace(sigma=np.where(self.sigma < of_tube / 2, of_tube, self.sigma))


class Tubes(NamedTuple):
    """The tubes of some observables, with the budget of each."""

    observables: dict[str, Tube]
    budget: dict[str, Budget]

    @classmethod
    def of(
        cls, names: Sequence[str], spread: Spread, ends: Reals, scatter: Reals, margins: Reals
    ) -> Self:
        """The margins for `scatter`, and the bounded `margins`, add on both sides."""
        statistical = (spread.statistical_high - spread.statistical_low) / 2
        of_apparatus = (spread.marginal_high - spread.marginal_low) / 2 - statistical
        low = np.maximum(spread.marginal_low - spread.below - scatter - margins, ends[0])
        high = np.minimum(spread.marginal_high + spread.above + scatter + margins, ends[1])
        drift = spread.drift_share * of_apparatus
        calibration = of_apparatus - drift + (spread.below + spread.above) / 2
        added = np.array(np.broadcast_arrays(calibration, drift, scatter, margins))
        # Where the tube ends with the observable's range, each part has added less.
        added *= ((high - low) / 2 - statistical) / np.maximum(added.sum(axis=0), 1e-300)
        tubes = *spread[:2], low, high, spread.statistical_low, spread.statistical_high
        return cls.from_array(names, np.array([*tubes, statistical, *added]))

    @classmethod
    def from_array(cls, names: Sequence[str], array: Reals) -> Self:
        """Undo `as_array`."""
        by_name = dict(zip(names, array.transpose(2, 0, 1).copy(), strict=True))
        parts = len(Tube._fields)
        return cls(
            {name: Tube(*rows[:parts]) for name, rows in by_name.items()},
            {name: Budget(*rows[parts:]) for name, rows in by_name.items()},
        )

    def as_array(self) -> Reals:
        """Return (the parts of a tube and of a budget, rows, observables)."""
        by_name = [(*tube, *self.budget[name]) for name, tube in self.observables.items()]
        return np.array(by_name).transpose(1, 2, 0)

    @classmethod
    def unknown(cls, names: Sequence[str], ends: Reals, rows: int) -> Self:
        return cls.of(names, Spread.unknown(ends, rows), ends, np.zeros(1), np.zeros(1))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Return the rows of several parts, one after another."""
        rows = np.concatenate([part.as_array() for part in parts], axis=1)
        return cls.from_array(list(parts[0].observables), rows)


def scatter_margins(
    names: Sequence[str], spread: Spread, scatters: Mapping[str, Scatter], miss: float
) -> Reals:
    """Return what the scatter adds to each half-width, in quadrature with the Gaussian errors."""
    inflations = np.array([scatters.get(name, Scatter()).inflation(miss) for name in names])
    of_shots = np.nan_to_num(ndtri(miss / 2) * spread.sigma, posinf=0, neginf=0) ** 2
    marginal = (spread.marginal_high - spread.marginal_low) ** 2 / 4
    statistical = (spread.statistical_high - spread.statistical_low) ** 2 / 4
    gaussian = of_shots + (marginal - statistical)
    return np.asarray(np.sqrt(gaussian + (inflations - 1) * of_shots) - np.sqrt(gaussian))
