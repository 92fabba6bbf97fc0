"""Sum simple functions of each record over stretches of time, and tally them over records."""

import numpy as np

from livetomo.arrays import Array, Flags, Integers, Reals
from livetomo.jit import kernel, leaf

_TILE = 128


@leaf
def sum_products(
    data: Array, terms: Integers, factors: Reals, blocks: Integers, out: Reals
) -> None:
    """Fill the blocks of `out` (features, blocks, n) that `data` reaches with sums of products
    of `data` (steps, channels, n).

    A row (feature, a, b, lag) of `terms` adds factors[step, row] * data[step, a], times
    data[step + lag, b] unless b is negative. Steps whose block is negative are skipped.
    """
    steps, _, count = data.shape
    for first in range(0, count, _TILE):
        stop, opened = min(first + _TILE, count), -1
        for step in range(steps):
            if blocks[step] >= 0 and blocks[step] != opened:
                opened = blocks[step]
                for feature in range(len(out)):
                    for n in range(np.uint64(first), np.uint64(stop)):
                        out[feature, opened, n] = 0.0
            for row in range(len(terms) if blocks[step] >= 0 else 0):
                feature, a, b, lag = terms[row, 0], terms[row, 1], terms[row, 2], terms[row, 3]
                block, factor = blocks[step], factors[step, row]
                if b < 0:
                    for n in range(np.uint64(first), np.uint64(stop)):
                        out[feature, block, n] += factor * data[step, a, n]
                elif step + lag < steps:
                    for n in range(np.uint64(first), np.uint64(stop)):
                        out[feature, block, n] += factor * data[step, a, n] * data[step + lag, b, n]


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
            total = 0.0
            for n in range(len(chosen)):
                sample = data[steps[k], channel, n]
                total += sample if chosen[n] else 0.0
            sums[k, channel] = total
    return sums


@kernel
def tally(values: Reals, spans: Integers, chosen: Flags, sums: Reals, squares: Reals) -> None:
    """Add up the chosen records' `values` (features, blocks, n), over each span of blocks."""
    features, blocks, count = values.shape
    running = np.zeros((blocks + 1, _TILE))  # over the blocks, so that a span is one difference
    for feature in range(features):
        for first in range(0, count, _TILE):
            _tally_tile(
                values[feature],
                first,
                spans,
                chosen[first:],
                running,
                sums[feature],
                squares[feature],
            )


@leaf
def _tally_tile(
    values: Reals,
    first: int,
    spans: Integers,
    chosen: Flags,
    running: Reals,
    sums: Reals,
    squares: Reals,
) -> None:
    lanes = min(_TILE, len(chosen))
    for block in range(len(values)):
        row, before, after = values[block, first:], running[block], running[block + 1]
        for lane in range(lanes):
            value = row[lane]
            after[lane] = before[lane] + (value if chosen[lane] else 0.0)
    for span in range(len(spans)):
        before, after, linear, quadratic = (
            running[spans[span, 0]],
            running[spans[span, 1]],
            0.0,
            0.0,
        )
        for lane in range(lanes):
            linear += after[lane] - before[lane]
            quadratic += (after[lane] - before[lane]) ** 2
        sums[span] += linear
        squares[span] += quadratic
