"""The residuals of a curve: are they shot noise, further scatter, or a shape that the curve lacks?

Scatter is spread over all their cosine modes. A wrong shape fills a few neighbouring ones.
"""

from typing import NamedTuple

import numpy as np
from scipy.fft import dct
from scipy.special import chdtrc, fdtrc

from livetomo.checks.scatter import Scatter
from livetomo.core.arrays import Reals

_FALSE_ALARMS = 1e-5  # at one look
_BANDS = (1, 2, 4, 8, 16)  # modes
_FEWEST_OTHERS = 6  # modes, against which a band is held
_GROSS = 10.0  # times the variance of shot noise
_FEW = 20  # degrees of freedom, with which scatter cannot be told from a shape
_UNEXPLAINED = 0.1  # of the points' variance


class Verdict(NamedTuple):
    scatter: Scatter
    fault: str  # what is wrong with the residuals, if the shape does not fit


def judge_residuals(residuals: Reals, unknowns: int, signal: float) -> Verdict:
    """`residuals` are in standard errors, by rising swept value.

    `signal` is the sum of their squares that the curve has taken away.
    """
    degrees = len(residuals) - unknowns
    if degrees < 1:
        return Verdict(Scatter(), "")
    squares = float(residuals @ residuals)
    scatter = Scatter(squares, degrees, degrees)
    is_gross = squares > _GROSS * degrees and chdtrc(degrees, squares) < _FALSE_ALARMS
    if _has_pattern(residuals, degrees):
        return Verdict(scatter, "follow a pattern")
    if is_gross and (degrees < _FEW or squares > _UNEXPLAINED * signal):
        return Verdict(scatter, "are far too large")
    return Verdict(scatter, "")


def _has_pattern(residuals: Reals, degrees: int) -> bool:
    sums = np.append(0.0, np.cumsum(dct(residuals, norm="ortho") ** 2))
    for width in _BANDS:
        if (others := degrees - width) < _FEWEST_OTHERS:
            break
        strongest = (sums[width:] - sums[:-width]).max()
        level = max((sums[-1] - strongest) / others, 1.0)
        chance = fdtrc(width, others, strongest / width / level)
        if chance * len(residuals) * len(_BANDS) / width < _FALSE_ALARMS:
            return True
    return False
