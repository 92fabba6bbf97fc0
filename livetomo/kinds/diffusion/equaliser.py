"""Turn filtered samples into white ones, each of which sees only the signal from some step on.

With no signal, the samples v have the covariance S. Any W with W S W^T = 1 whitens them, and each
row of W v is then the integral of the ideal record against some shape, plus independent noise.
Of all such W, the one taken here has shapes that begin as late as they can. So the rows from a
start time on hold no signal from before it, and one backward pass serves every start time.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, cholesky, solve_triangular
from scipy.sparse import csr_array

from livetomo.core.arrays import Integers, Reals
from livetomo.filtering.chain import Chain
from livetomo.measurement.timeline import Timeline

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
    weights = chain.weights(begins, ends, edges) / np.sqrt(lengths)
    nested, counts = _nested_basis(weights, timeline, cells, chain.memory / (ends - begins).min())
    try:
        # From the last row to the first, so that each is mixed only with later ones.
        factor = cholesky(
            (nested @ chain.covariance(begins, ends) @ nested.T)[::-1, ::-1], lower=True
        )
    except np.linalg.LinAlgError:
        raise ValueError(
            "has a filter that leaves no noise at some frequency. Give signal.added_noise, or "
            "sum samples with readout.bin."
        ) from None
    matrix = solve_triangular(factor, nested[::-1], lower=True)[::-1]
    matrix[np.abs(matrix) < _NEGLIGIBLE] = 0.0
    rows = np.hstack([csr_array(matrix) @ weights, matrix])
    rows[rows[:, : len(lengths)].sum(axis=1) < 0] *= -1
    rows[np.abs(rows) < _NEGLIGIBLE] = 0.0

    origins = np.repeat(np.arange(len(timeline)), np.maximum(counts, 1))
    is_read = counts[origins] > 0
    is_last = np.diff(origins, append=-1) != 0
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
    log_determinant = float(np.linalg.slogdet(matrix)[1])
    return Equaliser(steps, spread[:, len(lengths) :].copy(), log_determinant, origins, shapes)


def _nested_basis(
    weights: Reals, timeline: Timeline, cells: int, memory: float
) -> tuple[Reals, Integers]:
    """Return orthonormal mixes of the windows, and how many of them begin at each step.

    Those from a step on are orthogonal to all that an earlier signal can leave in the windows. A
    filter with p poles thus gives p more at the first step, and none at the last p. Each step's
    space is found afresh: taken from the last one's, its error would grow as fast as a pole decays.
    """
    size = len(weights)
    reach = int(memory) + 2
    firsts = (np.abs(weights) > _NEGLIGIBLE).argmax(axis=1)  # the first cell that each sees
    rows = []
    counts = np.zeros(len(timeline), dtype=np.int64)
    earlier, first = np.zeros((0, 0)), 0  # what is left in the windows from number `first` on
    for step, following in enumerate(np.cumsum(timeline.read).tolist()):
        stop = min(following + reach, size)
        past = weights[following:stop, firsts[min(following, size - 1)] : (step + 1) * cells]
        left, sizes, _ = np.linalg.svd(past, full_matrices=False)
        later = left[:, sizes > _UNSEEN]
        new = block_diag(np.eye(following - first), later)
        new[: len(earlier)] -= earlier @ (earlier.T @ new[: len(earlier)])
        counts[step] = max(following + later.shape[1] - counts.sum(), 0)
        directions = np.linalg.svd(new, full_matrices=False)[0][:, : counts[step]]
        rows.append(np.pad(directions.T, [(0, 0), (first, size - stop)]))
        earlier = later
        first = following
    return np.vstack(rows), counts
