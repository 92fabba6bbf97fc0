"""The density of each record from each level, by the backward recursion of the hidden states."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from livetomo._kernels.exponential import exp2
from livetomo._kernels.jit import inlined, kernel
from livetomo._kernels.logarithm import log
from livetomo._kernels.memory import aligned, aligned_empty, prefetch
from livetomo._kernels.packs import WIDTH, Pack, filled, load, store
from livetomo.core.arrays import Integers, Reals
from livetomo.kinds.learned.markov import LAGS, HiddenMarkov

LEAST = 1e-200  # smaller numbers would turn subnormal, which is slow


class Recursion(NamedTuple):
    """A segment's data are (u, v): its I and Q, or a count and the log of its factorial."""

    whitening: Reals
    exponents: Reals  # (segments, states, 6): log2 of the density, in 1, u, v, u u, u v, v v
    floors: Reals  # (segments, 5): an outlier's density is a / (1 + b (u - c)^2 + d (v - e)^2)^2
    edges: Integers  # the moves from state s are edges[s] to edges[s + 1]
    targets: Integers
    chances: Reals
    final: Reals  # (states,)
    starts: Integers  # the segments, not falling, from which on the data are read
    entries: Reals  # (starts, levels, states): the state at each, given the level


def recursion_of(model: HiddenMarkov) -> Recursion:
    """Return the recursion for whole records."""
    x = model.means.real
    y = model.means.imag
    jacobian = model.channels * np.log(model.whitening[:, :1])
    sharpness = model.width**-2
    if model.is_counts:
        terms = [-x, np.log(x), -1 + 0 * x, *[0 * x] * 3]
        area = np.pi * model.width / 4 + 0.5
    else:
        xx, xy, yy = np.moveaxis(model.covariances, -1, 0)
        yy = yy if model.channels == 2 else np.ones_like(yy)
        determinant = xx * yy - xy**2
        a = yy / determinant
        b = -xy / determinant
        c = xx / determinant
        u = a * x + b * y
        v = b * x + c * y
        constant = -(u * x + v * y + np.log(determinant) + model.channels * math.log(2 * np.pi)) / 2
        terms = [constant + jacobian, u, v, -a / 2, -b, -c / 2]
        area = np.pi * model.width**2 if model.channels == 2 else np.pi * model.width / 2
    terms[0] = terms[0] + math.log1p(-model.outliers)
    floors = np.empty((len(x), 5))
    floors[:, 0] = model.outliers / area * np.exp(jacobian[:, 0])
    floors[:, 1] = sharpness
    floors[:, 3] = sharpness * (model.channels - 1)
    floors[:, 2] = model.centres.real
    floors[:, 4] = model.centres.imag
    sources, targets = np.nonzero(model.transitions)
    return Recursion(
        model.whitening,
        np.stack(terms, axis=-1) / math.log(2),
        floors,
        np.searchsorted(sources, np.arange(x.shape[1] + 1)),
        targets.copy(),
        model.transitions[sources, targets],
        np.ones(x.shape[1]),
        np.zeros(1, dtype=np.int64),
        np.ascontiguousarray(model.entry[None]),
    )


def with_factorials(counts: Reals) -> Reals:
    """Turn counts (segments, 1, n) into the recursion's data."""
    return np.concatenate([counts, gammaln(counts + 1)], axis=1)


def densities(recursion: Recursion, data: Reals) -> tuple[Reals, Reals]:
    """Return (starts, levels, n) from `data` (segments, 1 or 2, n), each up to a record's factor.

    Also return the log of that factor at the first start.
    """
    count = data.shape[2]
    out = aligned_empty(*recursion.entries.shape[:2], count)
    log_factors = np.empty(count)
    _backward(recursion, data, out, log_factors)
    return out, log_factors


@inlined
def whitened(whitening: Reals, data: Reals, t: int, first: int) -> tuple[Pack, Pack]:
    """Return (u, v) of the segment t, for the records from `first` on."""
    u = v = filled(0.0)
    for lag in range(min(LAGS, t + 1)):
        u += whitening[t, lag] * load(data, (t - lag, 0, first))
        if data.shape[1] > 1:
            v += whitening[t, lag] * load(data, (t - lag, 1, first))
    return u, v


@inlined
def outlier_density(floors: Reals, t: int, u: Pack, v: Pack) -> tuple[Pack, Pack]:
    """Also return the root of its denominator."""
    du = u - floors[t, 2]
    dv = v - floors[t, 4]
    far = 1.0 + floors[t, 1] * du * du + floors[t, 3] * dv * dv
    return floors[t, 0] / (far * far), far


@inlined
def gaussian(exponents: Reals, t: int, state: int, u: Pack, v: Pack) -> Pack:
    """For counts it is the Poisson law."""
    c = exponents[t, state]
    return exp2(c[0] + u * (c[1] + c[3] * u + c[4] * v) + v * (c[2] + c[5] * v))


@kernel
def _backward(recursion: Recursion, data: Reals, out: Reals, log_factors: Reals) -> None:
    whitening, exponents, floors, edges, targets, chances, final, starts, entries = recursion
    states = len(final)
    rows = aligned(2 * states * WIDTH).reshape(-1, WIDTH)
    later = rows[:states]
    here = rows[states:]
    for first in range(0, data.shape[2], WIDTH):
        for state in range(states):
            store(later, (state, 0), filled(final[state]))
        slot = len(starts) - 1
        log_factor = filled(0.0)
        for t in range(len(data) - 1, starts[0] - 1, -1):
            for channel in range(data.shape[1]):
                prefetch(data, (t, channel, first + WIDTH))
            u, v = whitened(whitening, data, t, first)
            floor = outlier_density(floors, t, u, v)[0]
            total = filled(0.0)
            for state in range(states):
                value = (gaussian(exponents, t, state, u, v) + floor) * load(later, (state, 0))
                store(here, (state, 0), value)
                total += value
            scale = 1.0 / total
            log_factor += log(total)
            while slot >= 0 and starts[slot] == t:
                for level in range(out.shape[1]):
                    value = filled(0.0)
                    for state in range(states):
                        value += entries[slot, level, state] * load(here, (state, 0))
                    store(out, (slot, level, first), value * scale)
                slot -= 1
            for state in range(states if t > starts[0] else 0):
                value = filled(0.0)
                for edge in range(edges[state], edges[state + 1]):
                    value += chances[edge] * load(here, (targets[edge], 0))
                store(later, (state, 0), value * scale + LEAST)
        store(log_factors, (first,), log_factor)
