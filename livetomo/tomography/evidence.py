"""What is kept of a set of records, and the lens through which they are seen."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from livetomo.arrays import Flags, Reals
from livetomo.batch import Batch
from livetomo.checks.moments import Moments
from livetomo.checks.statistics import Measured
from livetomo.config.loading import Config
from livetomo.estimation.summary import Summary
from livetomo.filtering.adjoint import AdjointFilter
from livetomo.models.measurement import Filtered


class View(NamedTuple):
    """One chunk of records as one model sees it."""

    batch: Batch
    filtered: Filtered
    measured: list[Measured]


class Lens:
    """One model's filter and statistics, shared by all labels."""

    def __init__(self, config: Config, *, checks: bool = True) -> None:
        self.config = config
        self.filter = AdjointFilter(config.model, config.start_steps)
        self.statistics = (
            config.model.measurement.statistics(config.start_steps) if checks else None
        )

    def view(self, batch: Batch) -> View:
        filtered = self.filter.run(batch)
        return View(batch, filtered, self.statistics.measure(filtered) if self.statistics else [])

    def views(self, batch: Batch) -> Iterator[View]:
        """View a batch of any size, a chunk at a time."""
        return self.filter.in_chunks(lambda rows: self.view(batch[rows]), len(batch))


class Evidence:
    """The likelihood at each start time, and the tallies for the model check."""

    def __init__(self, lens: Lens, capacity: int) -> None:
        config = lens.config
        self.summary = Summary(config.model.basis, len(config.start_steps), capacity)
        self.moments = Moments(config.model, lens.statistics)
        self.records = 0

    def add(self, view: View, chosen: Flags) -> tuple[Reals, Reals]:
        """Take in the `chosen` records, which must be usable. Return their effects and weights."""
        effects, weights = view.filtered.keep(chosen)
        occurred, counted = effects, weights
        if not weights.all():
            occurred = np.ascontiguousarray(effects[..., weights > 0])
            counted = counted[weights > 0]
        self.summary.add(occurred, counted)
        self.moments.add(view.batch, view.measured, chosen)
        self.records += int(np.count_nonzero(chosen))
        return effects, weights

    def absorb(self, other: "Evidence") -> None:
        self.summary.absorb(other.summary)
        self.moments.absorb(other.moments)
        self.records += other.records
