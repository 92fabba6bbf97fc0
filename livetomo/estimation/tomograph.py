"""Incremental MaxLike over a stream of records."""

from collections.abc import Mapping

from numpy.typing import ArrayLike

from livetomo.batch import Batch
from livetomo.config.loading import ConfigLike
from livetomo.estimation.accumulator import Accumulator
from livetomo.estimation.estimate import Estimate


class Tomograph:
    """Incremental MaxLike, at a cost and in a memory that do not grow with the records seen.

    Use one from one thread at a time.
    """

    def __init__(self, config: ConfigLike) -> None:
        self._accumulator = Accumulator(config)

    def add(
        self,
        records: ArrayLike,
        *,
        labels: ArrayLike | None = None,
        settings: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        """Take in a batch of any size. Records that are not finite, or impossible, are counted.

        `labels`, and each of `settings`, is one value for the batch or one for each record.
        """
        self._accumulator.add(Batch.of(records, labels, settings))

    def estimate(self) -> Estimate:
        """Return the estimate from all records so far, starting the search from the last one.

        Once the config's stop rule has given a verdict, later estimates keep it.
        """
        return self._accumulator.estimate()
