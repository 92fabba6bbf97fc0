"""Sum simple functions of each record over stretches of time, and tally them over records."""

import numpy as np

from livetomo._kernels.jit import kernel, leaf
from livetomo._kernels.memory import aligned_zeros, prefetch
from livetomo._kernels.packs import (
    WIDTH,
    filled,
    if_above,
    load,
    load_whole,
    store,
    store_whole,
    total,
)
from livetomo.core.arrays import Array, Flags, Integers, Reals

_TILE = 256


@leaf
def sum_moments(data: Reals, edges: Integers, out: Reals) -> None:
    """Fill `out` (features, blocks, n) from `data` (steps, channels, n); see `SignalStatistics`.

    Block k runs from step edges[k] to edges[k + 1].
    """
    steps, channels, count = data.shape
    for first in range(0, count, WIDTH):
        feature = 3 * channels
        for a in range(channels):
            following = filled(0.0)
            for block in range(len(edges) - 2, -1, -1):
                linear = square = neighbours = filled(0.0)
                for step in range(min(edges[block + 1], steps) - 1, edges[block] - 1, -1):
                    prefetch(data, (step, a, first + WIDTH))
                    z = load(data, (step, a, first))
                    linear = linear + z
                    square = square + z * z
                    neighbours = neighbours + z * following
                    following = z
                store(out, (a, block, first), linear)
                store(out, (channels + a, block, first), square)
                store(out, (2 * channels + a, block, first), neighbours)
            for b in range(a + 1, channels):
                for block in range(len(edges) - 1):
                    crossed = filled(0.0)
                    for step in range(edges[block], min(edges[block + 1], steps)):
                        crossed += load(data, (step, a, first)) * load(data, (step, b, first))
                    store(out, (feature, block, first), crossed)
                feature += 1


@leaf
def sum_fringes(counts: Array, waves: Reals, edges: Integers, out: Reals) -> None:
    """As `sum_moments`, for `counts` (steps, 2, n).

    The features are their sum, then their difference times each of `waves` (steps, features - 1).
    """
    steps, _, count = counts.shape
    for first in range(0, count, WIDTH):
        for block in range(len(edges) - 1):
            for feature in range(len(out)):
                value = filled(0.0)
                for step in range(edges[block], min(edges[block + 1], steps)):
                    g = load(counts, (step, 0, first))
                    e = load(counts, (step, 1, first))
                    value += waves[step, feature - 1] * (g - e) if feature else g + e
                store(out, (feature, block, first), value)


@leaf
def count_outcomes(
    data: Array, classes: Integers, kinds: int, blocks: Integers, out: Reals
) -> None:
    """Count each of the `kinds` of outcome, then each pair of them in successive steps.

    `classes` gives the kind of each outcome, or -1 for a step that is not read.
    """
    steps, _, count = data.shape
    for step in range(steps):
        for n in range(count if blocks[step] >= 0 else 0):
            kind = classes[data[step, 0, n]]
            if kind >= 0:
                out[kind, blocks[step], n] += 1.0
                following = classes[data[step + 1, 0, n]] if step + 1 < steps else -1
                if following >= 0:
                    out[kinds * (1 + kind) + following, blocks[step], n] += 1.0


@kernel
def sum_steps(data: Reals, steps: Integers, chosen: Flags) -> Reals:
    """Add up the chosen records' samples at some steps, as (steps, channels)."""
    sums = np.empty((len(steps), data.shape[1]))
    for k in range(len(steps)):
        for channel in range(data.shape[1]):
            running = 0.0
            for n in range(len(chosen)):
                sample = data[steps[k], channel, n]
                running += sample if chosen[n] else 0.0
            sums[k, channel] = running
    return sums


@kernel
def tally(values: Reals, spans: Integers, chosen: Flags, sums: Reals, squares: Reals) -> None:
    """Add up the chosen records' `values` (features, blocks, n), over each span of blocks."""
    features, blocks, count = values.shape
    # Summed over the blocks, so that a span is one difference.
    running = aligned_zeros(blocks + 1, _TILE)
    for feature in range(features):
        for first in range(0, count, _TILE):
            lanes = min(_TILE, count - first)
            for lane in range(0, lanes, WIDTH):
                so_far = filled(0.0)
                is_chosen = load(chosen, (first + lane,))
                for block in range(blocks):
                    so_far += load(values, (feature, block, first + lane))
                    store_whole(running, (block + 1, lane), if_above(is_chosen, 0.0, so_far, 0.0))
            for span in range(len(spans)):
                begin = spans[span, 0]
                end = spans[span, 1]
                linear = filled(0.0)
                quadratic = filled(0.0)
                for lane in range(0, lanes, WIDTH):
                    value = load_whole(running, (end, lane)) - load_whole(running, (begin, lane))
                    linear = linear + value
                    quadratic = quadratic + value * value
                sums[feature, span] += total(linear)
                squares[feature, span] += total(quadratic)
