"""Lay out a model's step maps for the sampling kernels."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np
from scipy.special import eval_hermitenorm, gammaln

from livetomo.arrays import Array, Reals
from livetomo.models.maps import CountMaps, OutcomeMaps, SignalMaps, StepMaps
from livetomo.models.model import Model
from livetomo.simulation.kernels import Series, draw_counts, draw_outcomes, draw_signals

_MAX_PROPOSALS = 6.0  # for each sample; beyond that, inverting the distribution is faster


class Sampler(ABC):
    """Draws stretches of trajectories into a buffer (n, steps, channels)."""

    @abstractmethod
    def buffer(
        self, rng: np.random.Generator, count: int, settings: Mapping[str, Array]
    ) -> Array: ...

    @abstractmethod
    def advance(
        self, rng: np.random.Generator, states: Reals, first: int, stop: int, buffer: Array
    ) -> None: ...

    @abstractmethod
    def records(self, buffer: Array, taken: Array) -> Array:
        """Return the steps that are `taken`, as the apparatus would send them."""


class _SignalSampler(Sampler):
    def __init__(self, model: Model, maps: SignalMaps) -> None:
        self._model, self._maps = model, maps
        i, j, term = np.nonzero(maps.terms.transpose(0, 2, 3, 1).any(axis=0))
        sizes = np.abs(model.basis.identity @ maps.terms).max(axis=(0, 2))
        channels = maps.orders.shape[1]
        proposals, width = min(
            (width**channels * (sizes @ self._envelope(width)), width)
            for width in (1.02, 1.04, 1.08, 1.16, 1.3, 1.6, 2.0)
        )
        k = maps.recurrence[:, 2]
        self._series = Series(
            np.stack([j, term], axis=1).astype(np.uint32),
            np.searchsorted(i, np.arange(model.basis.size + 1)),
            np.ascontiguousarray(maps.terms[:, term, i, j]),
            maps.schedule,
            maps.orders,
            maps.recurrence,
            np.stack([1 / np.sqrt(k + 1), np.sqrt(k / (k + 1))], axis=1),
            width if proposals < _MAX_PROPOSALS else 0.0,
            self._envelope(width),
            float(maps.reach.max(initial=0) + 7),
        )

    def _envelope(self, width: float) -> Reals:
        """Bound |He_a(z) / sqrt(a!)| exp(-(1 - 1 / width^2) z^2 / 2) for each term."""
        orders = self._maps.orders
        n, z = np.arange(min(orders.max(initial=0), 60) + 1)[:, None], np.linspace(0, 60, 6001)
        curves = eval_hermitenorm(n, z) * np.exp(-(1 - width**-2) * z**2 / 2 - gammaln(n + 1) / 2)
        peaks = 1.001 * np.abs(curves).max(axis=1)  # the margin covers the grid's step
        bounds: Reals = np.append(peaks, 1e30)[np.minimum(orders, len(peaks))].prod(axis=1)
        return bounds

    def buffer(self, rng: np.random.Generator, count: int, settings: Mapping[str, Array]) -> Array:
        return np.empty((count, len(self._maps.schedule), self._maps.orders.shape[1]))

    def advance(
        self, rng: np.random.Generator, states: Reals, first: int, stop: int, buffer: Array
    ) -> None:
        draw_signals(rng, self._series, self._model.basis.dimension, states, first, stop, buffer)

    def records(self, buffer: Array, taken: Array) -> Array:
        assert self._model.signal is not None
        return self._model.signal.encode(
            (buffer + self._maps.centres[self._maps.schedule])[:, taken]
        )


class _OutcomeSampler(Sampler):
    def __init__(self, model: Model, maps: OutcomeMaps) -> None:
        self._maps, self._dimension = maps, model.basis.dimension

    def buffer(self, rng: np.random.Generator, count: int, settings: Mapping[str, Array]) -> Array:
        return np.empty((count, len(self._maps.schedule), 1), dtype=np.uint32)

    def advance(
        self, rng: np.random.Generator, states: Reals, first: int, stop: int, buffer: Array
    ) -> None:
        maps = self._maps
        draw_outcomes(
            rng, maps.matrices, maps.schedule, self._dimension, states, first, stop, buffer
        )

    def records(self, buffer: Array, taken: Array) -> Array:
        return buffer[:, taken, 0].astype(np.min_scalar_type(self._maps.matrices.shape[1] - 1))


class _CountSampler(Sampler):
    def __init__(self, model: Model, maps: CountMaps) -> None:
        self._maps, self._columns = maps, model.measurement.record_shape[1]

    def buffer(self, rng: np.random.Generator, count: int, settings: Mapping[str, Array]) -> Array:
        """Where a record holds its own phases, they are drawn at random."""
        shape = count, len(self._maps.phases)
        own = rng.uniform(0, 2 * np.pi, shape) if self._columns == 3 else np.zeros(shape)
        self._own = own.astype(np.float32)
        shift = np.real(settings.get("ramsey_phase", np.zeros(count)))[:, None]
        self._phases = self._maps.phases + shift + self._own
        return np.zeros((*shape, 2), dtype=np.uint8)

    def advance(
        self, rng: np.random.Generator, states: Reals, first: int, stop: int, buffer: Array
    ) -> None:
        maps = self._maps
        draw_counts(
            rng,
            maps.evolution,
            maps.fringe,
            maps.mean_count,
            self._phases,
            states,
            first,
            stop,
            buffer,
        )

    def records(self, buffer: Array, taken: Array) -> Array:
        if self._columns == 3:
            buffer = np.concatenate([buffer, self._own[..., None]], axis=2)
        return np.ascontiguousarray(buffer[:, taken])


def sampler_for(model: Model, maps: StepMaps) -> Sampler:
    """Return the sampler for these maps, which are the model's before any binning."""
    if isinstance(maps, SignalMaps):
        return _SignalSampler(model, maps)
    if isinstance(maps, OutcomeMaps):
        return _OutcomeSampler(model, maps)
    return _CountSampler(model, maps)
