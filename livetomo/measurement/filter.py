"""A measurement's filter: from records to their effects, or to their places in a histogram."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from livetomo.core.arrays import Complexes, Integers, Reals
from livetomo.core.batch import Batch
from livetomo.maxlike.large.design import Entries, Tabulation
from livetomo.measurement.filtered import Filtered, Followed, Predictions
from livetomo.measurement.statistics import Statistics
from livetomo.measurement.system import System
from livetomo.results.notice import Notice


class Filter(System, ABC):
    """What a record says about the state, and which statistics of it check the model."""

    # Set if probabilities are Tr(rho E) / Tr(rho acceptance), for the effects as given.
    acceptance: Complexes | None = None
    approximation = 0.0  # how far, in trace distance, its maps' own error could move the estimate
    notices: tuple[Notice, ...] = ()  # that hold whatever the records are
    # Set if records are counted in a histogram, by `entries`.
    tabulation: Tabulation | None = None

    @abstractmethod
    def backward(self, batch: Batch, starts: Integers, with_factors: bool) -> Filtered:
        """Return the effects at these steps of the timeline, which are distinct and rising.

        Several threads may call it at once, each for a part of a large batch.
        """

    def entries(self, batch: Batch) -> Entries:
        """Return where records go in the histogram that `tabulation` describes."""
        raise NotImplementedError

    @property
    def cost(self) -> int:
        """The number of products that `backward` needs for one record, roughly."""
        return 0

    def follow(self, batch: Batch, states: Reals) -> Followed:
        """Carry states (n, D) through their records. Without a time axis, there is one time."""
        found = self.backward(batch, np.zeros(1, dtype=np.int64), False)
        effects = np.where(found.usable, found.effects[0], np.nan).T
        return Followed(self.timeline.times[:1], states[:, None], effects[:, None])

    @property
    def predicted_names(self) -> list[str]:
        """What a record foretells of a final measurement, if one follows it."""
        return []

    def predictions(self, batch: Batch, states: Reals, start: int) -> Predictions:
        """Foretell the final measurement, from each record and its state (n, D) at a step."""
        raise NotImplementedError

    @abstractmethod
    def statistics(self, start_steps: Sequence[int]) -> Statistics | None:
        """Return what checks the model from these steps on, if anything can."""
