"""The forward quantum filter, with each sample drawn from its exact law given the state."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import eval_hermitenorm, gammaln

from livetomo._kernels.jit import kernel, leaf
from livetomo.core.arrays import Array, Integers, Reals
from livetomo.core.basis import Basis
from livetomo.kinds.diffusion.time_bin import SignalMaps
from livetomo.measurement.sampling import normalise_into

_MAX_PROPOSALS = 6.0  # for each sample; beyond that, inverting the distribution is faster


class Series(NamedTuple):
    """`SignalMaps`, with what it takes to draw from Tr K_z(rho) times the unit Gaussian."""

    entries: Array  # rows (j, term), of the terms' non-zero elements (i, j), sorted by i
    edges: Integers  # those of row i are the entries edges[i] to edges[i + 1]
    values: Reals  # (stages, entries)
    schedule: Integers
    orders: Integers
    recurrence: Integers
    roots: Reals  # (terms, 2): the factors of the recurrence
    width: float  # of the Gaussian from which samples are proposed; zero to invert instead
    envelope: Reals  # bounds each polynomial times the unit Gaussian, over that wider one
    limit: float


def series_of(maps: SignalMaps, basis: Basis) -> Series:
    i, j, term = np.nonzero(maps.terms.transpose(0, 2, 3, 1).any(axis=0))
    sizes = np.abs(basis.identity @ maps.terms).max(axis=(0, 2))
    channels = maps.orders.shape[1]
    proposals, width = min(
        (width**channels * (sizes @ _envelope(maps.orders, width)), width)
        for width in (1.02, 1.04, 1.08, 1.16, 1.3, 1.6, 2.0)
    )
    k = maps.recurrence[:, 2]
    return Series(
        np.stack([j, term], axis=1).astype(np.uint32),
        np.searchsorted(i, np.arange(basis.size + 1)),
        np.ascontiguousarray(maps.terms[:, term, i, j]),
        maps.schedule,
        maps.orders,
        maps.recurrence,
        np.stack([1 / np.sqrt(k + 1), np.sqrt(k / (k + 1))], axis=1),
        width if proposals < _MAX_PROPOSALS else 0.0,
        _envelope(maps.orders, width),
        float(maps.half_ranges.max(initial=0) + 7),
    )


def _envelope(orders: Integers, width: float) -> Reals:
    """Bound |He_a(z) / sqrt(a!)| exp(-(1 - 1 / width^2) z^2 / 2) for each term."""
    n = np.arange(min(orders.max(initial=0), 60) + 1)[:, None]
    z = np.linspace(0, 60, 6001)
    # On Windows, SciPy takes no order of 64 bits.
    curves = eval_hermitenorm(n.astype(np.int32), z) * np.exp(
        -(1 - width**-2) * z**2 / 2 - gammaln(n + 1) / 2
    )
    peaks = 1.001 * np.abs(curves).max(axis=1)  # the margin covers the grid's step
    bounds: Reals = np.append(peaks, 1e30)[np.minimum(orders, len(peaks))].prod(axis=1)
    return bounds


@leaf
def _invert(weights: Reals, quantile: float, limit: float) -> float:
    """Return the quantile of the density sum_n weights[n] He_n(z) / sqrt(n!) times the Gaussian."""
    low = -limit
    high = limit
    z = 0.0
    for _ in range(100):
        earlier = 0.0
        current = 1.0
        density = weights[0]
        tail = 0.0
        for n in range(1, len(weights)):
            root = math.sqrt(n)
            tail += weights[n] * current / root
            earlier, current = current, (z * current - math.sqrt(n - 1) * earlier) / root
            density += weights[n] * current
        gaussian = math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
        excess = weights[0] * (math.erfc(-z / math.sqrt(2)) / 2 - quantile) - gaussian * tail
        low, high = (low, z) if excess > 0 else (z, high)
        newton = z - excess / (density * gaussian)
        if abs(newton - z) < 1e-7 or high - low < 1e-9:
            return newton if low <= newton <= high else z
        z = newton if low < newton < high else (low + high) / 2
    return z


@kernel
def _draw_by_inversion(
    rng: np.random.Generator, orders: Integers, limit: float, coefficients: Reals, hermite: Reals
) -> None:
    """Draw one channel after another, each given the earlier ones. `coefficients` are used up."""
    count, channels = orders.shape
    weights = np.empty(orders.max() + 1)
    for channel in range(channels):
        weights[:] = 0.0
        for term in range(count):
            if orders[term, channel + 1 :].sum() == 0:  # the other terms average to zero
                weights[orders[term, channel]] += coefficients[term]
        z = hermite[1 + channel] = _invert(weights, rng.random(), limit)
        weights[0], weights[1] = 1.0, z
        for n in range(2, len(weights)):
            weights[n] = (z * weights[n - 1] - math.sqrt(n - 1) * weights[n - 2]) / math.sqrt(n)
        for term in range(count):
            coefficients[term] *= weights[orders[term, channel]]


@leaf
def _apply_series(
    entries: Array, edges: Integers, values: Reals, hermite: Reals, state: Reals, later: Reals
) -> None:
    for i in range(len(state)):
        total = 0.0
        for entry in range(np.uint64(edges[i]), np.uint64(edges[i + 1])):
            total += values[entry] * hermite[entries[entry, 1]] * state[entries[entry, 0]]
        later[i] = total


@kernel
def draw_signals(
    rng: np.random.Generator,
    series: Series,
    dimension: int,
    states: Reals,
    first: int,
    stop: int,
    out: Reals,
) -> None:
    """Fill `out` (n, steps, channels) with z: by rejection if the measurement is weak."""
    entries, edges, values, schedule, orders, recurrence, roots, width, envelope, limit = series
    size = states.shape[1]
    channels = out.shape[2]
    count = len(recurrence)
    coefficients = np.empty(count)
    hermite = np.ones(count)
    later = np.empty(size)
    narrowing = (1.0 - 1.0 / width**2) / 2
    for record in range(len(states)):
        for step in range(first, stop):
            for term in range(count):
                coefficients[term] = 0.0
            stage = schedule[step]
            for entry in range(edges[dimension]):  # those that make up the trace
                j = entries[entry, 0]
                term = entries[entry, 1]
                coefficients[term] += values[stage, entry] * states[record, j]
            ceiling = 0.0
            for term in range(count):
                ceiling += abs(coefficients[term]) * envelope[term]
            while True:
                squared = 0.0
                if width:
                    for channel in range(channels):
                        hermite[1 + channel] = width * rng.standard_normal()
                        squared += hermite[1 + channel] ** 2
                else:
                    _draw_by_inversion(rng, orders, limit, coefficients, hermite)
                for term in range(1 + channels, count):
                    z = recurrence[term, 0]
                    b = recurrence[term, 1]
                    c = recurrence[term, 3]
                    hermite[term] = (
                        roots[term, 0] * hermite[z] * hermite[b] - roots[term, 1] * hermite[c]
                    )
                if not width:
                    break
                density = 0.0
                for term in range(count):
                    density += coefficients[term] * hermite[term]
                threshold = rng.random() * ceiling
                exponent = narrowing * squared
                # 1 - x is below exp(-x), and decides most cases without it.
                if threshold < density * max(1 - exponent, 0.0) or threshold < density * np.exp(
                    -exponent
                ):
                    break
            for channel in range(channels):
                out[record, step, channel] = hermite[1 + channel]
            _apply_series(entries, edges, values[stage], hermite, states[record], later)
            normalise_into(later, dimension, states, record)
