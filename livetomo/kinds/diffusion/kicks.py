"""The step maps of an equalised signal.

A white sample w = integral of shape(t) dy(t) acts as one *kick* exp(s B), with

    B = integral of shape(t) U(t)^-1 C U(t) dt

where U is the unread evolution since the kick's own time. Powers of s become Hermite polynomials
of w, as for an ideal time bin. This is exact to first order in the signal, and at every order if
the C(t) commute. Where shapes overlap, kicks take some pairs of times in the wrong order. The sum
X of those pairs' commutators measures that error, and sets the limit of the method.
"""

from typing import NamedTuple

import numpy as np

from livetomo.core.arrays import Integers, Reals
from livetomo.kinds.diffusion.equaliser import Equaliser
from livetomo.kinds.diffusion.time_bin import hermite_terms


class Kicks(NamedTuple):
    operators: Reals  # B, as (steps, channels, D, D)
    misorder: Reals  # X, as (steps, channels, channels, D, D)

    def terms(self, orders: Integers) -> Reals:
        """Return the series of each kick, as `hermite_terms` does."""
        steps, _, size, _ = self.operators.shape
        pieces = [(np.zeros((steps, size, size)), np.ones(steps))]
        return hermite_terms(pieces, list(self.operators.swapaxes(0, 1)[:, :, None]), orders)


def kicks_of(equaliser: Equaliser, backactions: Reals, halves: Reals) -> Kicks:
    """`halves` (steps, 2 * cells, D, D) are the unread maps of half a cell each."""
    shapes = equaliser.shapes
    origins = equaliser.origins
    # What should have acted before a kick, but comes with it or after it.
    overlaps = np.cumsum(shapes[::-1], axis=0)[::-1] - shapes / 2
    operators = np.zeros((len(origins), *backactions.shape))
    misorder = np.zeros((len(origins), len(backactions), *backactions.shape))
    reaches = np.maximum.accumulate(np.abs(shapes).max(axis=2)[:, ::-1] > 0, axis=1)[:, ::-1]
    elapsed = halves.copy()
    for half in range(1, halves.shape[1]):
        elapsed[:, half] = halves[:, half] @ elapsed[:, half - 1]
    undone = np.linalg.inv(elapsed)
    # At the middle of each cell, as seen from the beginning of its step.
    local = undone[:, ::2, None] @ backactions @ elapsed[:, ::2, None]
    for step in reversed(range(len(halves))):
        active = np.flatnonzero((origins <= step) & reaches[:, step])
        back = undone[step, -1]
        forth = elapsed[step, -1]
        parts = shapes[active, step, :, None, None, None] * local[step]
        later = back @ operators[active] @ forth
        after = later[:, None] + np.cumsum(parts[:, ::-1], axis=1)[:, ::-1] - parts / 2
        early = overlaps[active, step, :, None, None, None] * local[step]
        first = after[:, :, :, None]
        second = early[:, :, None]
        commutators = (first @ second - second @ first).sum(axis=1)
        misorder[active] = back @ misorder[active] @ forth + commutators
        operators[active] = later + parts.sum(axis=1)
    return Kicks(operators, misorder)
