"""How each shot's log-density follows the numbers of the recursion, by one pass back and one forth.

To move each fitted number in turn would take a pass for every one of them.
"""

import math

import numpy as np

from livetomo._kernels.jit import inlined, kernel
from livetomo._kernels.memory import aligned, aligned_empty
from livetomo._kernels.packs import (
    WIDTH,
    Pack,
    filled,
    if_above,
    load,
    load_whole,
    store,
    store_whole,
)
from livetomo.core.arrays import Reals
from livetomo.kinds.learned.densities import LEAST, Recursion, gaussian, outlier_density, whitened
from livetomo.kinds.learned.markov import LAGS

_NEGLIGIBLE = 1e-100  # products of smaller numbers would turn subnormal, which is slow
_LOG_TWO = math.log(2)


def _parts(recursion: Recursion) -> list[Reals]:
    whitening, exponents, floors, _, _, chances, _, _, entries = recursion
    return [whitening, exponents, floors, chances, entries]


def numbers_of(recursion: Recursion) -> Reals:
    """Return all that a fit can move in the readout, in the order of `gradients`."""
    return np.concatenate([part.ravel() for part in _parts(recursion)])


def gradients(recursion: Recursion, data: Reals, populations: Reals) -> tuple[Reals, Reals]:
    """Differentiate whole records that begin with these `populations` (levels, n).

    Return the gradients by the readout's numbers (numbers, n), and by the populations.
    """
    parts = _parts(recursion)
    count = data.shape[2]
    out = aligned_empty(sum(part.size for part in parts), count)
    pieces = np.split(out, np.cumsum([part.size for part in parts])[:-1])
    shaped = (piece.reshape(*part.shape, count) for piece, part in zip(pieces, parts, strict=True))
    by_populations = np.empty(populations.shape)
    _differentiate(recursion, data, populations, by_populations, *shaped)
    return out, by_populations


@inlined
def _unless_negligible(value: Pack) -> Pack:
    return if_above(value, _NEGLIGIBLE, value, 0.0)


@kernel
def _differentiate(
    recursion: Recursion,
    data: Reals,
    populations: Reals,
    by_populations: Reals,
    by_whitening: Reals,
    by_exponents: Reals,
    by_floors: Reals,
    by_chances: Reals,
    by_entries: Reals,
) -> None:
    whitening, exponents, floors, edges, targets, chances, final, _, entries = recursion
    segments = len(data)
    states = len(final)
    # As in `densities`, but kept for every segment: the Gaussian, what follows, and their product.
    kept = aligned(3 * segments * states * WIDTH).reshape(3, segments, states, WIDTH)
    usual = kept[0]
    later = kept[1]
    here = kept[2]
    rows = aligned((segments + 2 * states + len(chances)) * WIDTH).reshape(-1, WIDTH)
    scales = rows[:segments]
    rows = rows[segments:]
    earlier = rows[:states]
    passed_on = rows[states : 2 * states]
    moves = rows[2 * states :]
    for first in range(0, data.shape[2], WIDTH):
        for state in range(states):
            store_whole(later, (segments - 1, state, 0), filled(final[state]))
        for t in range(segments - 1, -1, -1):
            u, v = whitened(whitening, data, t, first)
            floor = outlier_density(floors, t, u, v)[0]
            total = filled(0.0)
            for state in range(states):
                density = gaussian(exponents, t, state, u, v)
                value = (density + floor) * load_whole(later, (t, state, 0))
                store_whole(usual, (t, state, 0), _unless_negligible(density))
                store_whole(here, (t, state, 0), value)
                total += value
            scale = 1.0 / total
            store_whole(scales, (t, 0), scale)
            for state in range(states if t else 0):
                value = filled(0.0)
                for edge in range(edges[state], edges[state + 1]):
                    value += chances[edge] * load_whole(here, (t, targets[edge], 0))
                store_whole(later, (t - 1, state, 0), value * scale + LEAST)

        # From here on, `earlier` is the derivative of the log-density by `here`.
        total = filled(0.0)
        for state in range(states):
            value = filled(0.0)
            for level in range(len(populations)):
                value += entries[0, level, state] * load(populations, (level, first))
            store_whole(earlier, (state, 0), value)
            total += value * load_whole(here, (0, state, 0))
        scale = 1.0 / total
        for state in range(states):
            store_whole(earlier, (state, 0), load_whole(earlier, (state, 0)) * scale)
        for level in range(len(populations)):
            population = load(populations, (level, first))
            total = filled(0.0)
            for state in range(states):
                value = load_whole(here, (0, state, 0)) * scale
                store(by_entries, (0, level, state, first), population * value)
                total += entries[0, level, state] * value
            store(by_populations, (level, first), total)
        for edge in range(len(chances)):
            store_whole(moves, (edge, 0), filled(0.0))

        for t in range(segments):
            u, v = whitened(whitening, data, t, first)
            floor, far = outlier_density(floors, t, u, v)
            by_u = by_v = by_floor = filled(0.0)
            for state in range(states):
                weight = load_whole(earlier, (state, 0))
                density = load_whole(usual, (t, state, 0))
                store_whole(passed_on, (state, 0), _unless_negligible(weight * (density + floor)))
                store_whole(earlier, (state, 0), filled(0.0))
                weight = _unless_negligible(weight * load_whole(later, (t, state, 0)))
                share = _LOG_TWO * weight * density
                c = exponents[t, state]
                terms = share, share * u, share * v, share * u * u, share * u * v, share * v * v
                for k in range(len(terms)):
                    store(by_exponents, (t, state, k, first), terms[k])
                by_u += share * (c[1] + 2 * c[3] * u + c[4] * v)
                by_v += share * (c[2] + 2 * c[5] * v + c[4] * u)
                by_floor += weight
            du = u - floors[t, 2]
            dv = v - floors[t, 4]
            by_far = -2.0 * by_floor * floor / far
            by_du = 2 * floors[t, 1] * du * by_far
            by_dv = 2 * floors[t, 3] * dv * by_far
            of_floor = by_floor / (far * far), by_far * du * du, 0.0 - by_du
            for k, value in enumerate((*of_floor, by_far * dv * dv, 0.0 - by_dv)):
                store(by_floors, (t, k, first), value)
            for lag in range(LAGS):
                value = filled(0.0)
                for channel in range(data.shape[1] if lag <= t else 0):
                    slope = by_v + by_dv if channel else by_u + by_du
                    value += slope * load(data, (t - lag, channel, first))
                store(by_whitening, (t, lag, first), value)
            for state in range(states if t + 1 < segments else 0):
                weight = load_whole(passed_on, (state, 0)) * load_whole(scales, (t + 1, 0))
                for edge in range(edges[state], edges[state + 1]):
                    target = targets[edge]
                    value = load_whole(earlier, (target, 0)) + chances[edge] * weight
                    store_whole(earlier, (target, 0), value)
                    value = weight * load_whole(here, (t + 1, target, 0))
                    store_whole(moves, (edge, 0), load_whole(moves, (edge, 0)) + value)
        for edge in range(len(chances)):
            store(by_chances, (edge, first), load_whole(moves, (edge, 0)))
