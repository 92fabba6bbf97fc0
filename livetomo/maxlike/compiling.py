"""On a first start, compile the search in a second process, beside the filter.

numba compiles one kernel at a time in a process. The two meet through its cache on disk.
"""

import contextlib
import gc
import os
import subprocess
import sys
from collections.abc import Iterator

import numpy as np

from livetomo._kernels.numba_internals import is_waiting_for_cache
from livetomo.core.basis import Basis
from livetomo.core.cores import core_count
from livetomo.core.lifetime import end_with_parent, end_with_us
from livetomo.maxlike.likelihood import exact, shape_at
from livetomo.maxlike.profile import upper_bounds
from livetomo.maxlike.quadratic import freedom, maximise_quadratic
from livetomo.maxlike.solver import maxlike
from livetomo.maxlike.summary import Summary
from livetomo.maxlike.tubes import ProfileLikelihood

_PATIENCE_SECONDS = 45.0  # a longer wait would look like a hang
_BASIS = Basis(2)
_LIKELIHOOD = exact(np.eye(4)[:, :2], np.ones(2), 2)
_MIXED = _BASIS.identity / 2


@contextlib.contextmanager
def compiling_the_estimate(basis: Basis) -> Iterator[None]:
    """Do other work inside. If the helper fails, the kernels are compiled here when needed."""
    helper = None
    if core_count() > 1 and is_waiting_for_cache(upper_bounds):
        with contextlib.suppress(OSError):
            helper = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            )
            end_with_us(helper.pid)
    try:
        shape_at(_LIKELIHOOD, _MIXED)  # first, since the helper finds it in the cache
        yield
        _merge_some(basis)
        with contextlib.suppress(subprocess.TimeoutExpired):
            _ = helper and helper.wait(_PATIENCE_SECONDS)
    finally:
        if helper:
            helper.kill()
            helper.wait()


def _merge_some(basis: Basis) -> None:
    """Merging begins when the cells are full, so give four cells eight different effects."""
    first, second = np.eye(basis.size)[:2]
    shares = np.linspace(0.1, 0.9, 8)
    summary = Summary(basis, 1, capacity=4)
    summary.fix_anchors(basis.identity[None] / basis.dimension)
    effects = (np.outer(first, shares) + np.outer(second, 1 - shares))[None]
    weights = np.ones(8)
    summary.add(effects, weights)
    summary.add(effects, weights, summary.merge_apart(effects, weights))


def _search_once() -> None:
    curvature = np.eye(4)
    nothing = np.zeros(4)
    maximise_quadratic(_MIXED, nothing, curvature, 2, 1e-9, 1e-9)
    freedom(curvature, _MIXED, nothing, 2, 1e-9, 1e-9)
    maxima = maxlike(_LIKELIHOOD, _MIXED)[None]
    ProfileLikelihood(_BASIS, [_LIKELIHOOD], maxima).intervals(np.eye(4)[:1], 0.05)


if __name__ == "__main__":
    end_with_parent()
    gc.disable()  # it is soon over, and compiling makes millions of objects
    _search_once()
