"""A measurement's sampler: from states to simulated records."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np

from livetomo.core.arrays import Array, Integers, Reals
from livetomo.measurement.system import System


class Sampler(System, ABC):
    """The simulated apparatus, which draws records from the model's exact law."""

    def apparatus(self, disturbances: Mapping[int, Reals]) -> "Sampler":
        """Return what to simulate: nothing binned or ignored, and these maps before their steps."""
        return self

    @abstractmethod
    def simulate(
        self, rng: np.random.Generator, states: Reals, settings: dict[str, Array]
    ) -> Array:
        """Return one simulated record for each of `states` (n, D). It may add settings.

        With a `tabulation`, all the states of one call are the same.
        """

    def read_levels(self, rng: np.random.Generator, levels: Integers) -> Array:
        """Return a simulated readout of each level, as the first of a herald."""
        raise NotImplementedError

    def examples(self, settings: dict[str, Array], count: int) -> list[Array]:
        """Return records of each type for which a kernel must be compiled before a run."""
        states = np.tile(self.basis.identity / self.basis.dimension, (count, 1))
        return [self.simulate(np.random.default_rng(0), states, settings)]


def choose(rng: np.random.Generator, probabilities: Reals, rows: Array | None = None) -> Array:
    """Draw an outcome from each row of probabilities, which need not be normalised.

    With `rows`, draw from each of those rows instead; one may be named many times.
    """
    edges = np.cumsum(np.maximum(probabilities, 0), axis=1)
    if rows is None:
        rows = np.arange(len(edges))
    drawn = rng.random(len(rows)) * edges[rows, -1]
    # Bisection finds the first edge above each number.
    low = np.zeros(len(rows), dtype=np.int64)
    high = np.full(len(rows), edges.shape[1] - 1)
    while (is_open := low < high).any():
        middle = (low + high) // 2
        is_beyond = is_open & (edges[rows, middle] <= drawn)
        low = np.where(is_beyond, middle + 1, low)
        high = np.where(is_beyond, high, middle)
    return low
