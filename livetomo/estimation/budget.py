"""The error budget: from a fit and its systematic errors to the whole confidence tube.

    low  = min(statistical low,  marginal low)  - one-sided margin below - bounded margins
    high = max(statistical high, marginal high) + one-sided margin above + bounded margins

Gaussian errors of the calibration are integrated out of the likelihood, which gives the marginal
interval. Each other reading of the calibration adds its shift, on its own side. An error of which
only a bound is known, such as a misfit or an approximation, adds that bound on both sides.

Real records never fit exactly, so a test for an exact fit ends up always on. A misfit that could
move no observable by more than a part of its tube becomes a note, and the tube allows for it.
"""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from livetomo.core.arrays import Flags, Reals
from livetomo.estimation.fits import Fit
from livetomo.measurement.misfits import Misfit
from livetomo.results.notice import Notice, is_foreseen
from livetomo.results.tube import Tube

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

    def __init__(self, fit: Fit, miss: float) -> None:
        self.fit = fit
        self.bounded: list[BoundedError] = []
        self._statistical = fit.intervals(miss)
        self._low = self._statistical.low
        self._high = self._statistical.high
        if fit.errors and fit.errors.gaussian.size:
            marginal = fit.marginal_intervals(miss)
            self._low = np.minimum(self._low, marginal.low)
            self._high = np.maximum(self._high, marginal.high)
        if fit.errors and fit.errors.one_sided.size:
            of_low, of_high = fit.shifts(fit.errors.one_sided)
            self._low = self._low + of_low.clip(max=0).sum(axis=1)
            self._high = self._high + of_high.clip(min=0).sum(axis=1)

    def allow_for(self, source: Source, displacements: Reals) -> None:
        self.bounded.append(BoundedError(source, displacements, self._margins_for(displacements)))

    def weigh(self, misfits: Sequence[Misfit], prepared: int) -> tuple[list[Notice], Flags]:
        """Allow for the misfits that are small. Return all their notices, and which rows fail.

        The model need not hold in the first `prepared` rows.
        """
        mismatched = np.zeros(len(self._low), dtype=bool)
        half_widths = self._half_widths() if misfits else np.zeros(0)
        notices = []
        for misfit in misfits:
            notice, is_small = self._weigh_one(misfit, half_widths)
            if misfit.fails is not None and not is_small:
                mismatched |= misfit.fails
                if is_foreseen(misfit.fails, prepared):  # then its size does not matter
                    notice = misfit.notice
            notices.append(notice)
        return notices, mismatched

    def _weigh_one(self, misfit: Misfit, half_widths: Reals) -> tuple[Notice, bool]:
        notice, displacements, _ = misfit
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

    def tubes(self) -> dict[str, Tube]:
        value, sigma, low, high, determined = self._statistical
        value = np.where(determined, value, np.nan)
        sigma = np.where(determined, sigma, np.nan)
        by_observable = np.array([value, sigma, *self._bounds(), low, high]).transpose(2, 0, 1)
        pairs = zip(self.fit.names, by_observable.copy(), strict=True)
        return {name: Tube(*parts) for name, parts in pairs}

    def widened(self, tubes: Mapping[str, Tube], row: int) -> dict[str, Tube]:
        """Add one row's bounded errors to other tubes that share them, such as a sweep's."""
        margins = self._margins("approximation", "misfit")[row]
        wider = {}
        for name, margin, (floor, ceiling) in zip(
            self.fit.names, margins, self.fit.ends.T, strict=True
        ):
            low = np.maximum(tubes[name].low - margin, floor)
            high = np.minimum(tubes[name].high + margin, ceiling)
            wider[name] = tubes[name]._replace(low=low, high=high)
        return wider

    def of_row(self, row: int, fit: Fit, miss: float) -> "ErrorBudget":
        """Return the budget of one row, given its fit for other observables or another level."""
        budget = ErrorBudget(fit, miss)
        for source, displacements, _ in self.bounded:
            budget.allow_for(source, displacements[row : row + 1])
        return budget

    def _margins_for(self, displacements: Reals) -> Reals:
        with np.errstate(all="ignore"):  # a gross fault may overflow
            return np.linalg.norm(self.fit.shifts(displacements), axis=2).max(axis=0)

    def _margins(self, *sources: Source) -> Reals:
        margins = (error.margins for error in self.bounded if error.source in sources)
        return sum(margins, np.zeros(self._low.shape))

    def _bounds(self) -> tuple[Reals, Reals]:
        margins = self._margins("approximation", "misfit")
        floors, ceilings = self.fit.ends
        return np.maximum(self._low - margins, floors), np.minimum(self._high + margins, ceilings)

    def _half_widths(self) -> Reals:
        """Return (rows, observables), with infinity where there is no value to move."""
        low, high = self._bounds()
        return np.where(self._statistical.determined & (high > low), (high - low) / 2, np.inf)


def unknown_tubes(names: Sequence[str], ends: Reals, rows: int) -> dict[str, Tube]:
    """Return the tubes where no record says anything: each spans all that is possible."""
    return {
        name: Tube(*(np.full(rows, part) for part in (np.nan, np.nan, low, high, low, high)))
        for name, low, high in zip(names, *ends, strict=True)
    }
