"""Incremental MaxLike over a stream of records."""

import threading
from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from livetomo.config.loading import ConfigLike
from livetomo.core.blas import one_blas_thread
from livetomo.estimation.accumulator import Accumulator
from livetomo.reading.objects import as_batch
from livetomo.results.estimate import Estimate


class Tomograph:
    """Incremental MaxLike, at a cost and in a memory that do not grow with the records seen.

    Calls from several threads take turns.

    Args:
        config: A preset's name, a TOML file's path, a dict of its tables, or a `Config`.

    Example:
        >>> tomograph = livetomo.Tomograph("heterodyne")
        >>> for seed in range(3):
        ...     tomograph.add(livetomo.simulate("heterodyne", 1000, seed=seed))
        >>> tomograph.estimate().records
        3000
    """

    @one_blas_thread()
    def __init__(self, config: ConfigLike) -> None:
        self._accumulator = Accumulator(config)
        self._lock = threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        return {"_accumulator": self._accumulator}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._accumulator = state["_accumulator"]
        self._lock = threading.Lock()

    @one_blas_thread()
    def add(
        self,
        records: ArrayLike,
        *,
        labels: ArrayLike | None = None,
        settings: Mapping[str, ArrayLike] | None = None,
        sweep: Mapping[str, ArrayLike] | None = None,
        shots: ArrayLike | None = None,
    ) -> None:
        """Take in a batch of any size. Records that are not finite, or impossible, are counted.

        Args:
            records: An array (n, ...), as for `fit`.
            labels: The name of the preparation: one for all records, or one for each.
            settings: What was done in each shot, as in {"rotation": "x"}: one value, or n.
            sweep: One or two swept parameters, as in {"amplitude (V)": 0.3}: one value, or n.
                With an xarray object, the name of a coordinate may stand for its values.
            shots: If each record is the mean of many shots, of how many: one number, or n.
                With "unknown", the noise is estimated from the records.
        """
        batch = as_batch(self._accumulator.config.model, records, labels, settings, sweep, shots)
        with self._lock:
            self._accumulator.add(batch)

    @one_blas_thread()
    def estimate(self) -> Estimate:
        """Return the `Estimate` from all records so far, starting the search from the last one.

        Once the config's stop rule has given a verdict, later estimates keep it, unless an alarm
        comes to touch it.
        """
        with self._lock:
            return self._accumulator.estimate()
