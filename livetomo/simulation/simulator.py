"""Simulated records, and the true curve that their estimate should follow."""

from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from livetomo.arrays import Array, Reals
from livetomo.config.loading import ConfigLike, load_config
from livetomo.config.sources import folder_reader
from livetomo.config.validation import blaming
from livetomo.errors import ConfigError
from livetomo.models.states import parse_state
from livetomo.simulation.samplers import sampler_for

_CHUNK_NUMBERS = 1 << 20


class Simulator:
    """An endless source of records. With one seed, they do not depend on the batch sizes."""

    def __init__(self, config: ConfigLike, state: Any = None, seed: int | None = None) -> None:
        self._config = config = load_config(config)
        self._maps = maps = config.model.maps
        rho = config.scenario.state
        if state is not None:
            with blaming("The state"):
                rho = parse_state(state, maps.basis, folder_reader(Path()))
        self._state = maps.basis.vectors(rho)
        self._sampler = sampler_for(maps)
        self._disturbances = config.scenario.disturbances
        self._stretches = list(pairwise(sorted({0, *self._disturbances, config.model.samples})))
        self._generators = np.random.default_rng(seed).spawn(len(self._stretches))
        self.chunk = max(1, _CHUNK_NUMBERS // int(np.prod(maps.record_shape)))

    def draw(self, count: int) -> Array:
        """Return the next `count` records."""
        sizes = [min(self.chunk, count - first) for first in range(0, count, self.chunk)]
        return np.concatenate([self._draw_chunk(size) for size in sizes or [0]])

    def _draw_chunk(self, count: int) -> Array:
        states, buffer = np.tile(self._state, (count, 1)), self._sampler.buffer(count)
        for (first, stop), rng in zip(self._stretches, self._generators, strict=True):
            if first in self._disturbances:
                states = states @ self._disturbances[first].T
            self._sampler.advance(rng, states, first, stop, buffer)
        return self._sampler.records(buffer)

    def truth(self) -> dict[str, Reals]:
        """Return each observable's true value at each start time."""
        starts, state, states = set(self._config.start_samples), self._state, []
        for sample in range(max(starts) + 1):
            if sample in self._disturbances:
                state = self._disturbances[sample] @ state
            if sample in starts:
                states.append(state)
            state = self._maps.unread(sample) @ state
        return {
            name: np.array(states) @ self._maps.basis.vectors(observable)
            for name, observable in self._config.model.observables.items()
        }


def simulate(
    config: ConfigLike, records: int, *, state: Any = None, seed: int | None = None
) -> Array:
    """Return `records` simulated records, drawn from the model's exact law.

    `state` is the state at the first sample, in any form that the config's `simulate.state`
    takes; by default it is that one.
    """
    if not isinstance(records, int | np.integer) or records < 0:
        raise ConfigError(f"records must be a whole number, 0 or more, but is {records!r}.")
    return Simulator(config, state, seed).draw(int(records))
