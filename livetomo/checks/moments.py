"""Tally the probes' statistics over records, and compare them with the model at the estimate.

The spread of each statistic is measured; the model only sets a floor under it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from livetomo.arrays import Array, Flags, Integers, Reals
from livetomo.batch import Batch
from livetomo.checks.kernels import sum_steps, tally
from livetomo.checks.probes import Group, Probes, SignalProbes, probes_for
from livetomo.filtering.adjoint import Filtered
from livetomo.models.measurement import Instant
from livetomo.models.model import Model

MAX_GROUPS = 64  # records with further combinations of settings are not checked
_WILD_SHARE = 0.01  # beyond this share, wild records are the rule and count like the others


class Measured(NamedTuple):
    """The statistics of some records of a batch."""

    rows: Integers
    data: Array
    is_wild: Flags
    values: Reals  # (features, blocks, len(rows))


class Residuals(NamedTuple):
    """Sums over records. The first axis runs over the groups, where it is not stated."""

    excess: Reals  # (groups, start times, features, spans): what was seen less what is predicted
    predicted: Reals
    operators: (
        Reals  # (groups, start times, features, spans, D): `predicted` is these times the state
    )
    variance: Reals  # (groups, 1 or start times, features, spans)
    records: Reals  # (groups,)
    reads: Reals  # (groups, spans): steps read, in all records
    groups: list[Group]


@dataclass
class _Tally:
    sums: Reals
    squares: Reals
    records: float = 0.0
    operators: Reals | float = 0.0  # summed over the records, for an `Instant` measurement

    def __add__(self, other: "_Tally") -> "_Tally":
        return _Tally(
            *(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True))
        )


class Inspector:
    """Works out the statistics of a batch once, for all the tallies that it goes into."""

    def __init__(self, model: Model, start_steps: Sequence[int]) -> None:
        self.model, self.start_steps = model, start_steps
        self.probes: Probes | None = probes_for(model, start_steps)

    def measure(self, filtered: Filtered) -> list[Measured]:
        if (probes := self.probes) is None:
            return []
        return [
            Measured(*seen, probes.values(seen.data)) for seen in filtered.seen if len(seen.data)
        ]


class Moments:
    """The tallies of one set of records. Wild records are kept apart, lest one hide every fault."""

    def __init__(self, inspector: Inspector) -> None:
        self.model, self.probes = inspector.model, inspector.probes
        self._tallies: dict[tuple[Group, bool], _Tally] = {}
        # The plain average of the signal at the start times, to draw beside the estimate.
        self._starts = np.array(inspector.start_steps)
        self.signal_sums: Reals | float = 0.0
        self.signal_records = 0

    @property
    def wild(self) -> int:
        return int(sum(t.records for (_, is_wild), t in self._tallies.items() if is_wild))

    def add(self, batch: Batch, measured: list[Measured], chosen: Flags) -> None:
        """Take in the `chosen` records of a batch."""
        if isinstance(measurement := self.model.measurement, Instant):
            self._add_instant(measurement, batch, chosen)
        for rows, data, is_wild, values in measured:
            assert self.probes is not None
            spans = self.probes.spans
            if isinstance(self.probes, SignalProbes) and len(data) > self._starts[-1]:
                tame = chosen[rows] & ~is_wild
                self.signal_sums += sum_steps(data, self._starts, tame)
                self.signal_records += int(np.count_nonzero(tame))
            for group, inside in _groups(batch, rows, len(data), chosen[rows]):
                for wildness in (False, True) if is_wild.any() else (False,):
                    mask = inside & (is_wild == wildness)
                    if mask.any() and (
                        total := self._tally(group, wildness, (len(values), len(spans)))
                    ):
                        tally(values, spans, mask, total.sums, total.squares)
                        total.records += np.count_nonzero(mask)

    def absorb(self, other: "Moments") -> None:
        self.signal_sums = self.signal_sums + other.signal_sums
        self.signal_records += other.signal_records
        for (group, is_wild), theirs in other._tallies.items():
            if ours := self._tally(group, is_wild, theirs.sums.shape):
                self._tallies[group, is_wild] = ours + theirs

    def residuals(self, states: Reals) -> Residuals | None:
        """Compare with the model, given the state at each start time (start times, D)."""
        records = sum(total.records for total in self._tallies.values())
        with_wild = self.wild > max(_WILD_SHARE * records, 2)
        totals: dict[Group, _Tally] = {}
        for (group, is_wild), total in self._tallies.items():
            if with_wild or not is_wild:
                totals[group] = totals[group] + total if group in totals else total
        if not totals:
            return None
        sums, squares, counts = (
            np.array([getattr(total, part) for total in totals.values()])
            for part in ("sums", "squares", "records")
        )
        operators = np.array([self._operators(group, total) for group, total in totals.items()])
        predicted = np.einsum("gtfsd,td->gtfs", operators, states)
        variance = np.maximum(squares - sums**2 / counts[:, None, None], 0)[:, None]
        excess = sums[:, None] - predicted
        if self.model.measurement.effects_per_record > 1:  # counts are Poisson
            variance, counts = np.minimum(predicted, sums[:, None]), sums.sum(axis=(1, 2))
        steps = [self.probes.reads(group) if self.probes else np.ones(1) for group in totals]
        reads = counts[:, None] * steps
        if isinstance(self.probes, SignalProbes):
            least = self.probes.least_variance(sums, predicted[:, 0], reads)
            variance = np.maximum(variance, least[:, None])
        else:  # what is rare may not have been seen at all, and would seem to have no spread
            variance = variance + np.abs(excess)
        return Residuals(excess, predicted, operators, variance, counts, reads, list(totals))

    def _operators(self, group: Group, total: _Tally) -> Reals:
        if self.probes:
            return total.records * self.probes.operators(group)
        operators = np.asarray(total.operators)
        if self.model.rotations:
            operators = operators @ list(self.model.rotations.values())[group.rotation]
        return operators[None, :, None]

    def _tally(self, group: Group, is_wild: bool, shape: tuple[int, ...]) -> _Tally | None:
        if (group, is_wild) not in self._tallies and len(self._tallies) < MAX_GROUPS:
            self._tallies[group, is_wild] = _Tally(np.zeros(shape), np.zeros(shape))
        return self._tallies.get((group, is_wild))

    def _add_instant(self, measurement: Instant, batch: Batch, chosen: Flags) -> None:
        for group, inside in _groups(batch, np.arange(len(batch)), 1, chosen):
            if not inside.any() or (probes := measurement.probes(batch[inside])) is None:
                continue
            numbers, operators = probes
            if total := self._tally(group, False, (len(numbers), 1)):
                sums, squares = (p.sum(axis=1, keepdims=True) for p in (numbers, numbers**2))
                self._tallies[group, False] = total + _Tally(sums, squares, inside.sum(), operators)


def _groups(
    batch: Batch, rows: Integers, steps: int, chosen: Flags
) -> Iterator[tuple[Group, Flags]]:
    settings = batch.settings
    if "rotation" not in settings and "ramsey_phase" not in settings:
        yield Group(steps), chosen
        return
    zeros = np.zeros(len(batch))
    keys = (
        np.real(settings.get("rotation", zeros)) + 1j * np.real(settings.get("ramsey_phase", zeros))
    )[rows]
    for key in np.unique(keys[chosen])[:MAX_GROUPS].tolist():
        yield Group(steps, int(key.real), key.imag), chosen & (keys == key)
