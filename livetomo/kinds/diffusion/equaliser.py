"""Turn filtered samples into white ones, each of which sees only the signal from some step on.

With no signal, the samples v have the covariance S. Any W with W S W^T = 1 whitens them, and each
row of W v is then the integral of the ideal record against some shape, plus independent noise.
Of all such W, the one taken here has shapes that begin as late as they can. So the rows from a
start time on hold no signal from before it, and one backward pass serves every start time.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from livetomo.arrays import Integers, Reals
from livetomo.models.chain import Chain
from livetomo.models.timeline import Timeline

_MAX_STEPS = 1000
_UNSEEN = 3e-4  # a weight of the signal, in a row whose noise has the weight one
_NEGLIGIBLE = 1e-6


class Equaliser(NamedTuple):
    """The first axis runs over the steps of `timeline`, some of which take no time."""

    timeline: Timeline
    matrix: Reals  # (steps, windows): W, with a row of zeros where a step is not read
    log_determinant: float
    origins: Integers  # the step of the samples' timeline at which each stands
    shapes: Reals  # (steps, steps of the samples' timeline, cells), in sqrt(s)


def windows(timeline: Timeline, dt: float) -> tuple[Reals, Reals]:
    """Return when each step that is read begins and ends, in samples."""
    begins = (timeline.times[timeline.read] - timeline.times[0]) / dt
    return begins, begins + timeline.widths[timeline.read]


def equalise(chain: Chain, timeline: Timeline, dt: float, cells: int) -> Equaliser:
    """Each step is cut into `cells`, within which the state is taken to be constant."""
    if len(timeline) > _MAX_STEPS:
        raise ValueError(
            f"has {len(timeline):,} steps, but behind a filter the limit is {_MAX_STEPS:,}. Set "
            f"readout.bin = {-(-int(timeline.widths.sum()) * 2 // _MAX_STEPS)} or more."
        )
    begins, ends = windows(timeline, dt)
    lengths = np.repeat(timeline.durations / dt / cells, cells)
    edges = np.append(0.0, np.cumsum(lengths))
    try:
        factor = cholesky(chain.covariance(begins, ends), lower=True)
    except np.linalg.LinAlgError:
        raise ValueError(
            "has a filter that leaves no noise at some frequency. Give signal.added_noise, or "
            "sum samples with readout.bin."
        ) from None
    weights = chain.weights(begins, ends, edges) / np.sqrt(lengths)
    rows = solve_triangular(factor, np.hstack([weights, np.eye(len(begins))]), lower=True)
    counts = _triangularise(rows, len(timeline), cells)
    rows[rows[:, : len(lengths)].sum(axis=1) < 0] *= -1
    rows[np.abs(rows) < _NEGLIGIBLE] = 0.0

    origins = np.repeat(np.arange(len(timeline)), np.maximum(counts, 1))
    is_read, is_last = counts[origins] > 0, np.diff(origins, append=-1) != 0
    spread = np.zeros((len(origins), rows.shape[1]))
    spread[is_read] = rows
    shapes = (spread[:, : len(lengths)] * np.sqrt(lengths * dt)).reshape(len(origins), -1, cells)
    shapes[np.arange(len(timeline)) < origins[:, None]] = 0.0
    steps = Timeline(
        timeline.times[origins],
        timeline.durations[origins] * is_last,
        timeline.first[origins],
        timeline.widths[origins],
        is_read,
        timeline.has_clock,
    )
    log_determinant = -float(np.log(np.diag(factor)).sum())
    return Equaliser(steps, spread[:, len(lengths) :].copy(), log_determinant, origins, shapes)


def _triangularise(rows: Reals, steps: int, cells: int) -> Integers:
    """Mix the rows orthogonally, in place, and return how many begin at each step.

    A filter with p poles gives p rows more at the first step, and none at the last p.
    """
    counts, done = np.zeros(steps, dtype=np.int64), 0
    for step in range(steps):
        block = rows[done:, step * cells : (step + 1) * cells]
        (touched,) = np.nonzero(np.abs(block).max(axis=1, initial=0) > _NEGLIGIBLE / 100)
        if not len(touched):
            continue
        near = rows[done : done + touched[-1] + 1]
        axes, sizes, _ = np.linalg.svd(block[: len(near)], full_matrices=False)
        counts[step] = np.count_nonzero(sizes > _UNSEEN)
        for k in range(counts[step]):  # a reflection brings each axis to the top
            normal = axes[k:, k].copy()
            normal[0] += np.copysign(1.0, normal[0])
            normal /= np.linalg.norm(normal)
            for matrix in (near[k:], axes[k:]):
                matrix -= 2 * np.outer(normal, normal @ matrix)
        done += int(counts[step])
    counts[-1] += len(rows) - done  # these hold noise alone
    return counts
