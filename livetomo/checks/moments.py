"""Tally a measurement's statistics over records, and compare them with the model at the estimate.

The spread of each statistic is measured; the model only sets a floor under it.
"""

from dataclasses import replace

import numpy as np

from livetomo.core.arrays import Flags, Reals
from livetomo.core.batch import Batch
from livetomo.measurement.model import Model
from livetomo.measurement.statistics import (
    MAX_GROUPS,
    Group,
    Measured,
    Residuals,
    Statistics,
    Tally,
)

_OUTLIER_SHARE = 0.1  # beyond this share, outliers are the rule and count like the others

Tallies = dict[tuple[Group, bool], Tally]  # by group, and by whether they are of outliers


class Moments:
    """The tallies of one set of records. Outliers are kept apart, lest one hide every fault."""

    def __init__(self, model: Model, statistics: Statistics | None) -> None:
        self.model = model
        self.statistics = statistics
        self._tallies: Tallies = {}
        self._earlier: Tallies = {}  # under other models, each with its whole operators
        # The plain average of the signal at the start times, to draw beside the estimate.
        self.signal_sums: Reals | float = 0.0
        self.signal_records = 0
        self._offered = 0

    @property
    def unchecked(self) -> int:
        """How many records have settings for which no room was left."""
        tallied = int(sum(tally.records for _, tally in self._all()))
        is_full = max(len(self._tallies), len(self._earlier)) >= MAX_GROUPS
        return self._offered - tallied if is_full else 0

    @property
    def outliers(self) -> int:
        return int(sum(t.records for (_, is_outlier), t in self._all() if is_outlier))

    def expect(self, model: Model, statistics: Statistics | None) -> None:
        """Hold later records against this model, by statistics that may have new units."""
        if model is not self.model:
            self._earlier = self._with_operators()
            self._tallies = {}
            self.model = model
        self.statistics = statistics

    def add(self, batch: Batch, measured: list[Measured], chosen: Flags) -> None:
        """Take in the `chosen` records of a batch."""
        if self.statistics is None:
            return
        self._offered += int(np.count_nonzero(chosen))
        sums, count = self.statistics.start_sums(measured, chosen)
        self.signal_sums = self.signal_sums + sums
        self.signal_records = self.signal_records + count
        for group, is_outlier, tally in self.statistics.tallies(batch, measured, chosen):
            _enter(self._tallies, (group, is_outlier), tally)

    def absorb(self, other: "Moments") -> None:
        self.signal_sums = self.signal_sums + other.signal_sums
        self._offered += other._offered
        self.signal_records += other.signal_records
        self.expect(other.model, other.statistics)
        for ours, theirs in ((self._tallies, other._tallies), (self._earlier, other._earlier)):
            for key, tally in theirs.items():
                _enter(ours, key, tally)

    def residuals(self, states: Reals) -> Residuals | None:
        """Compare with the model, given the state at each start time (start times, D)."""
        records = sum(total.records for _, total in self._all())
        with_outliers = self.outliers > max(_OUTLIER_SHARE * records, 2)
        totals: dict[Group, Tally] = {}
        for (group, is_outlier), total in self._with_operators().items():
            if with_outliers or not is_outlier:
                totals[group] = totals[group] + total if group in totals else total
        if not totals or (statistics := self.statistics) is None:
            return None
        sums, squares, counts, operators = (
            np.array([getattr(total, part) for total in totals.values()])
            for part in ("sums", "squares", "records", "operators")
        )
        predicted = np.einsum("gtfsd,td->gtfs", operators, states)
        variance = np.maximum(squares - sums**2 / counts[:, None, None], 0)[:, None]
        excess = sums[:, None] - predicted
        if self.model.form.effects_per_record > 1:  # counts are Poisson
            variance = np.minimum(predicted, sums[:, None])
            counts = sums.sum(axis=(1, 2))
        reads = counts[:, None] * [statistics.reads(group) for group in totals]
        return statistics.with_least_variance(
            Residuals(excess, predicted, operators, variance, counts, reads, list(totals))
        )

    def _all(self) -> list[tuple[tuple[Group, bool], Tally]]:
        return [*self._earlier.items(), *self._tallies.items()]

    def _with_operators(self) -> Tallies:
        """Return all tallies, each with the operators that predict it from the state."""
        tallies = dict(self._earlier)
        rotations = list(self.model.rotations.values())
        for (group, is_outlier), tally in self._tallies.items():
            assert self.statistics is not None
            operators = self.statistics.operators(group, tally)
            if rotations:
                operators = operators @ rotations[group.rotation]
            _enter(tallies, (group, is_outlier), replace(tally, operators=operators))
        return tallies


def _enter(tallies: Tallies, key: tuple[Group, bool], tally: Tally) -> None:
    if key in tallies:
        tallies[key] = tallies[key] + tally
    elif len(tallies) < MAX_GROUPS:
        tallies[key] = tally
