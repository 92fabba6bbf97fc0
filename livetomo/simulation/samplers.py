"""Lay out a model's step maps for the sampling kernels."""

from abc import ABC, abstractmethod

import numpy as np
from scipy.special import eval_hermitenorm

from livetomo.arrays import Array, Reals
from livetomo.models.maps import OutcomeMaps, SignalMaps, StepMaps
from livetomo.simulation.kernels import draw_outcomes, draw_signals


class Sampler(ABC):
    """Draws stretches of trajectories into a buffer, which then becomes the records."""

    @abstractmethod
    def buffer(self, count: int) -> Array: ...

    @abstractmethod
    def advance(
        self, rng: np.random.Generator, states: Reals, first: int, stop: int, buffer: Array
    ) -> None: ...

    @abstractmethod
    def records(self, buffer: Array) -> Array: ...


class _SignalSampler(Sampler):
    def __init__(self, maps: SignalMaps) -> None:
        self._maps = maps
        self._terms = np.ascontiguousarray(maps.terms)
        self._traces = maps.basis.identity @ maps.terms
        self._recurrence = maps.hermite_recurrence()
        sizes = np.abs(self._traces).max(axis=(0, 2))
        channels = maps.orders.shape[1]
        # The width with the fewest proposals for each sample.
        self._width = min(
            (1.02, 1.04, 1.08, 1.16, 1.3, 1.6, 2.0),
            key=lambda width: width**channels * (sizes @ self._envelope_for(width)),
        )
        self._envelope = self._envelope_for(self._width)

    def _envelope_for(self, width: float) -> Reals:
        """Bound |He_a(z)| exp(-(1 - 1 / width^2) z^2 / 2) for each term."""
        orders = self._maps.orders
        z = np.linspace(0, 60, 6001)
        curves = eval_hermitenorm(np.arange(orders.max() + 1)[:, None], z)
        peaks = np.abs(curves * np.exp(-(1 - width**-2) * z**2 / 2)).max(axis=1)
        bounds: Reals = (1.001 * peaks)[orders].prod(axis=1)  # the margin covers the grid's step
        return bounds

    def buffer(self, count: int) -> Array:
        return np.empty((count, *self._maps.record_shape))

    def advance(
        self, rng: np.random.Generator, states: Reals, first: int, stop: int, buffer: Array
    ) -> None:
        draw_signals(
            rng,
            self._terms,
            self._traces,
            self._recurrence,
            self._envelope,
            self._width,
            self._maps.schedule,
            self._maps.basis.dimension,
            states,
            first,
            stop,
            buffer,
        )

    def records(self, buffer: Array) -> Array:
        return (buffer * self._maps.noise).astype(np.float32)


class _OutcomeSampler(Sampler):
    def __init__(self, maps: OutcomeMaps) -> None:
        self._maps = maps
        measurement, basis = maps.measurement, maps.basis
        to_trace = basis.identity[measurement.rows, None] * np.eye(basis.size)[measurement.columns]
        self._traces = measurement.values @ to_trace
        self._likeliest_first = np.argsort(-(self._traces @ basis.identity).sum(axis=0))

    def buffer(self, count: int) -> Array:
        return np.empty((count, len(self._maps.schedule)), dtype=np.uint32)

    def advance(
        self, rng: np.random.Generator, states: Reals, first: int, stop: int, buffer: Array
    ) -> None:
        maps = self._maps
        draw_outcomes(
            rng,
            maps.evolution,
            maps.measurement.rows,
            maps.measurement.columns,
            maps.measurement.values,
            self._traces,
            self._likeliest_first,
            maps.schedule,
            maps.basis.dimension,
            states,
            first,
            stop,
            buffer,
        )

    def records(self, buffer: Array) -> Array:
        ranges = self._maps.ranges
        grid = np.indices(ranges, dtype=np.min_scalar_type(max(ranges) - 1))
        counts: Array = grid.reshape(len(ranges), -1).T[buffer]
        return counts.reshape(len(buffer), *self._maps.record_shape)


def sampler_for(maps: StepMaps) -> Sampler:
    """Return the sampler for these maps."""
    return _SignalSampler(maps) if isinstance(maps, SignalMaps) else _OutcomeSampler(maps)
