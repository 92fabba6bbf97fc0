"""Effects as the complex matrices that users get."""

import numpy as np

from livetomo._kernels.jit import kernel, leaf
from livetomo._kernels.transposing import transpose
from livetomo.core.arrays import Complexes, Reals
from livetomo.filtering.compiled.steps import TILE


@kernel
def write_matrices(vectors: Reals, out: Complexes, first: int) -> None:
    """Do as `Basis.matrices`: from (start times, D, n) to out[:, first:]."""
    times, _, count = vectors.shape
    d = out.shape[2]
    numbers = out.reshape(-1).view(np.float64).reshape(times, -1, 2 * d * d)
    parts = np.zeros((2 * d * d, 0))  # the real and imaginary part of each element, by record
    for start in range(0, count, TILE):
        lanes = min(TILE, count - start)
        if lanes != parts.shape[1]:
            parts = np.zeros((2 * d * d, lanes))
        for time in range(times):
            _spread(vectors[time], start, d, parts)
            transpose(parts, 0, len(parts), numbers[time, first + start : first + start + lanes])


@leaf
def _spread(vectors: Reals, start: int, d: int, parts: Reals) -> None:
    k = d
    half = np.sqrt(0.5)
    for i in range(d):
        _scaled_copy(1.0, vectors[i, start:], parts[2 * (i * d + i)])
        for j in range(i + 1, d if len(vectors) > d else 0):
            upper = 2 * (i * d + j)
            lower = 2 * (j * d + i)
            _scaled_copy(half, vectors[k, start:], parts[upper])
            _scaled_copy(half, vectors[k, start:], parts[lower])
            _scaled_copy(half, vectors[k + 1, start:], parts[upper + 1])
            _scaled_copy(-half, vectors[k + 1, start:], parts[lower + 1])
            k += 2


@leaf
def _scaled_copy(factor: float, source: Reals, target: Reals) -> None:
    for n in range(len(target)):
        target[n] = factor * source[n]
