"""The error budget: from a fit and its systematic errors to the whole confidence tube.

    low  = min(statistical low,  marginal low)  - scatter - one-sided margin - bounded margins
    high = max(statistical high, marginal high) + scatter + one-sided margin + bounded margins

Gaussian errors of the apparatus are integrated out of the likelihood, which gives the marginal
interval. Scatter beyond shot noise adds to that in quadrature. Each other reading of the
calibration adds its shift, on its own side. An error of which only a bound is known, such as a
misfit or an approximation, adds that bound on both sides.

Real records never fit exactly, so a test for an exact fit ends up always on. A misfit that could
move no observable by more than a part of its tube becomes a note, and the tube allows for it.
So it does, without a word, for one that is only suspected.
"""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from livetomo.checks.scatter import Scatter
from livetomo.core.arrays import Flags, Reals
from livetomo.estimation.fits import Fit
from livetomo.estimation.spread import Spread, Tubes, scatter_margins
from livetomo.measurement.misfits import Misfit
from livetomo.results.notice import Notice, is_foreseen

Source = Literal["approximation", "misfit"]

_SMALL = 0.5  # half-widths, for all misfits together
_WORTH_A_WORD = 0.2  # half-widths


class BoundedError(NamedTuple):
    """A systematic error of which only a bound is known."""

    source: Source
    displacements: Reals  # changes of the fit; any mix of them of length one is possible
    margins: Reals  # (rows, observables): the most that this moves each

    def of_row(self, row: int) -> "BoundedError":
        at = slice(row, row + 1)
        return BoundedError(self.source, self.displacements[at], self.margins[at])


class ErrorBudget:
    """One fit's tubes, which fail to hold the truth with the probability `miss`."""

    def __init__(self, fit: Fit, miss: float, scatters: Mapping[str, Scatter] = {}) -> None:
        self.fit = fit
        self.spread = spread_of(fit, miss)
        self.scatters = scatters
        self.bounded: list[BoundedError] = []
        self._miss = miss
        self._of_scatter = scatter_margins(fit.names, self.spread, scatters, miss)

    def allow_for(self, source: Source, displacements: Reals) -> None:
        self.bounded.append(BoundedError(source, displacements, self._margins_for(displacements)))

    def weigh(self, misfits: Sequence[Misfit], prepared: int) -> tuple[list[Notice], Flags]:
        """Allow for the misfits that are small. Return all their notices, and which rows fail.

        The model need not hold in the first `prepared` rows.
        """
        mismatched = np.zeros(len(self.spread.value), dtype=bool)
        half_widths = self._half_widths() if misfits else np.zeros(0)
        notices = []
        for misfit in misfits:
            if misfit.notice is None:
                continue
            notice, is_small = self._weigh_one(misfit.notice, misfit.displacements, half_widths)
            if misfit.fails is not None and not is_small:
                mismatched |= misfit.fails
                if is_foreseen(misfit.fails, prepared):  # then its size does not matter
                    notice = misfit.notice
            notices.append(notice)
        for misfit in misfits:  # last, so that a suspicion turns no note into an alarm
            if misfit.notice is None and misfit.displacements is not None:
                self.allow_for("misfit", misfit.displacements)
        return notices, mismatched

    def _weigh_one(
        self, notice: Notice, displacements: Reals | None, half_widths: Reals
    ) -> tuple[Notice, bool]:
        if displacements is None:
            return notice, False
        margins = self._margins_for(displacements)
        if not np.isfinite(margins).all():
            return notice, False
        ratios = margins / half_widths
        name = self.fit.names[ratios.max(axis=0).argmax()]
        size = f"{ratios.max():.2f}" if ratios.max() < 1 else f"{ratios.max():,.1f}"
        message = f"{notice.message} This could move {name} by about {size} half-widths"
        if ((self._margins("misfit") + margins) / half_widths).max() > _SMALL:
            return notice.reworded(f"{message}."), False
        self.bounded.append(BoundedError("misfit", displacements, margins * (ratios > 0)))
        return Notice("misfit", f"{message}, which the tube allows for.", notice.cause), True

    def approximation_notices(self) -> list[Notice]:
        """Say so where the margins for the filter's own error are a good part of the tubes."""
        margins = self._margins("approximation")
        if not margins.any() or (share := (margins / self._half_widths()).max()) < _WORTH_A_WORD:
            return []
        message = (
            f"{min(share, 1):.0%} of a tube allows for an approximation: the state changes within "
            "the filter's memory while it is read strongly. A wider filter or a smaller "
            "readout.bin helps."
        )
        return [Notice("approximation", message)]

    def tubes(self) -> Tubes:
        margins = self._margins("approximation", "misfit")
        return Tubes.of(self.fit.names, self.spread, self.fit.ends, self._of_scatter, margins)

    def tubes_elsewhere(self, spread: Spread, row: int) -> Tubes:
        """Return other tubes that share its scatter and one row's margins, such as a sweep's."""
        names = self.fit.names
        scatter = scatter_margins(names, spread, self.scatters, self._miss)
        margins = self._margins("approximation", "misfit")[row]
        return Tubes.of(names, spread, self.fit.ends, scatter, margins)

    def of_row(self, row: int, fit: Fit, miss: float) -> "ErrorBudget":
        """Return the budget of one row, given its fit for other observables or another level."""
        budget = ErrorBudget(fit, miss, self.scatters)
        for source, displacements, _ in self.bounded:
            budget.allow_for(source, displacements[row : row + 1])
        return budget

    def _margins_for(self, displacements: Reals) -> Reals:
        with np.errstate(all="ignore"):  # a gross fault may overflow
            return np.linalg.norm(self.fit.shifts(displacements), axis=2).max(axis=0)

    def _margins(self, *sources: Source) -> Reals:
        margins = (error.margins for error in self.bounded if error.source in sources)
        return sum(margins, np.zeros(self.spread.value.shape))

    def _half_widths(self) -> Reals:
        """Return (rows, observables), with infinity where there is no value to move."""
        halves = np.array([sum(parts) for parts in self.tubes().budget.values()]).T
        return np.where(np.isfinite(self.spread.value) & (halves > 0), halves, np.inf)


def spread_of(fit: Fit, miss: float) -> Spread:
    value, sigma, low, high, determined = fit.intervals(miss)
    zeros = np.zeros(low.shape)
    known = np.where(determined, value, np.nan), np.where(determined, sigma, np.nan)
    spread = Spread(*known, low, high, low, high, zeros, zeros, zeros)
    if (errors := fit.errors) is None:
        return spread
    if errors.gaussian.size:
        marginal = fit.marginal_intervals(miss)
        spread = spread._replace(
            marginal_low=np.minimum(low, marginal.low),
            marginal_high=np.maximum(high, marginal.high),
        )
    if errors.followed:
        squares = np.nan_to_num(fit.gaussian_shifts(errors.gaussian)) ** 2
        of_path = squares[:, -errors.followed :].sum(axis=1)
        spread = spread._replace(drift_share=of_path / np.maximum(squares.sum(axis=1), 1e-300))
    if errors.one_sided.size:
        of_low, of_high = fit.shifts(errors.one_sided)
        spread = spread._replace(
            below=-of_low.clip(max=0).sum(axis=1), above=of_high.clip(min=0).sum(axis=1)
        )
    return spread
