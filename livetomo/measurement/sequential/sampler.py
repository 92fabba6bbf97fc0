"""The simulated apparatus of a sequential measurement: from states to records."""

import copy
from abc import abstractmethod
from collections.abc import Mapping
from itertools import pairwise
from typing import Self

import numpy as np

from livetomo.core.arrays import Array, Flags, Reals
from livetomo.measurement.final import (
    FINAL,
)
from livetomo.measurement.sequential.form import SequentialForm
from livetomo.measurement.timeline import Timeline


class SequentialSampler(SequentialForm):
    """Draws the steps between one disturbance and the next, and then the final readout."""

    _disturbances: Mapping[int, Reals] = {}

    def examples(self, settings: dict[str, Array], count: int) -> list[Array]:
        return [np.zeros((count, *self.stored_shape), dtype) for dtype in (np.uint8, np.float64)]

    @property
    def sampled_timeline(self) -> Timeline:
        """The steps that the apparatus goes through: nothing is binned or ignored."""
        return self._readout.timeline(self.record_shape[0], self.dt, self.start, as_sampled=True)

    def apparatus(self, disturbances: Mapping[int, Reals]) -> Self:
        twin = copy.copy(self)
        twin._disturbances = disturbances
        if not self.timeline.is_plain:
            twin._follow(self.sampled_timeline)
        return twin

    @abstractmethod
    def _buffer(self, rng: np.random.Generator, count: int, settings: Mapping[str, Array]) -> Array:
        """Return room for what is drawn, as (n, steps, channels)."""

    @abstractmethod
    def _forward(
        self, rng: np.random.Generator, states: Reals, first: int, stop: int, buffer: Array
    ) -> None:
        """Draw the steps first:stop from their exact law, and advance `states` in place."""

    @abstractmethod
    def _records(self, rng: np.random.Generator, buffer: Array, taken: Flags) -> Array:
        """Return the steps that are `taken`, as the apparatus would send them."""

    def simulate(
        self, rng: np.random.Generator, states: Reals, settings: dict[str, Array]
    ) -> Array:
        timeline = self.timeline
        ends = np.full(len(states), len(timeline))
        if "length" in settings:
            ends = np.array([timeline.steps_within(length) for length in settings["length"]])
        buffer = self._buffer(rng, len(states), settings)
        last = states.copy()
        edges = sorted({0, *self._disturbances, *ends.tolist(), len(timeline)})
        for first, stop in pairwise(edges):
            if first in self._disturbances:
                states = states @ self._disturbances[first].T
            self._forward(rng, states, first, stop, buffer)
            last[ends == stop] = states[ends == stop]
        if final := self.final_measurement:
            values = final.draw(rng, last, settings)
            if not self.has_samples:
                return np.stack([values.real, values.imag], 1) if final.value_shape else values
            settings[FINAL] = values
        return self._records(rng, buffer, timeline.widths > 0)
