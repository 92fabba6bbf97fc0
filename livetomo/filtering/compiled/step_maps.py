"""Pack a measurement's step maps for the kernels."""

import numpy as np

from livetomo.core.arrays import Array, Flags, Reals
from livetomo.filtering.compiled.steps import StepMaps

_NO_POLYNOMIALS = np.zeros((1, 4), dtype=np.int64)


def sparse_maps(matrices: Reals, schedule: Array, final_support: Flags) -> StepMaps:
    """Keep the non-zero entries of forward maps (stages, terms, D, D).

    `final_support` tells which components an effect may have at the record's end.
    """
    size = len(final_support)
    adjoint = matrices.transpose(0, 3, 2, 1)
    pattern = np.asarray(adjoint.any(axis=0))
    reached = final_support
    for _ in range(size):  # a readout of populations never gives its effect coherences
        if not (new := pattern[:, reached].any(axis=(1, 2)) & ~reached).any():
            break
        reached = reached | new
    i, j, term = np.nonzero(pattern & reached[None, :, None])
    entries = np.stack([i, j, term], axis=1).astype(np.int64)
    values = np.ascontiguousarray(adjoint[:, i, j, term])
    nothing = np.empty((0, 3)), np.empty((0, 2, 1))
    schedule = np.array(schedule, dtype=np.int64)
    return StepMaps(size, entries, values, schedule, _NO_POLYNOMIALS, np.inf, *nothing)
