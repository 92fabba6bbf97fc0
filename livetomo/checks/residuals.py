"""The residuals of a curve: are they shot noise, further scatter, or a shape that the curve lacks?

They are looked at in cosine modes. Scatter is spread over all modes, or over many slow ones if
neighbouring points share it. A wrong shape fills a few.
"""

from typing import NamedTuple

import numpy as np
from scipy.fft import dct
from scipy.ndimage import gaussian_filter1d
from scipy.special import chdtrc, fdtrc

from livetomo.checks.scatter import Scatter
from livetomo.core.arrays import Reals

_FALSE_ALARMS = 1e-5  # at one look
_BANDS = (1, 2, 4, 8, 16)  # modes
_FEWEST_OTHERS = 6  # modes, against which a band is held
_FEW_MODES = 4
_MOST_OF_IT = 2 / 3  # of what is beyond shot noise
_GROSS = 10.0  # times the variance of shot noise
_FEW_DEGREES = 20  # of freedom, with which scatter cannot be told from a shape
_UNEXPLAINED = 0.1  # of the points' variance
_NEIGHBOURHOOD = 4.0  # modes, over which the scatter is taken to be alike


class Verdict(NamedTuple):
    scatter: Scatter
    fault: str = ""  # what is wrong with the residuals, if the shape does not fit
    has_pattern: bool = False


def judge_residuals(residuals: Reals, unknowns: int, signal: float) -> Verdict:
    """`residuals` are in standard errors, by rising swept value.

    `signal` is the sum of their squares that the curve has taken away.
    """
    degrees = len(residuals) - unknowns
    if degrees < 1:
        return Verdict(Scatter())
    sums = np.append(0.0, np.cumsum(dct(residuals, norm="ortho") ** 2))
    squares = float(sums[-1])
    scatter = Scatter(squares, degrees, degrees)
    is_gross = squares > _GROSS * degrees and chdtrc(degrees, squares) < _FALSE_ALARMS
    if _has_pattern(sums, degrees):
        is_narrow = _strongest(sums, _FEW_MODES) - _FEW_MODES > _MOST_OF_IT * (squares - degrees)
        return Verdict(scatter, "follow a pattern" * bool(is_gross or is_narrow), has_pattern=True)
    if is_gross and (degrees < _FEW_DEGREES or squares > _UNEXPLAINED * signal):
        return Verdict(scatter, "are far too large")
    return Verdict(scatter)


def scatter_near(residuals: Reals, responses: Reals) -> list[Scatter]:
    """Return the scatter in the modes near those that each parameter rests on.

    A parameter moves by its row of `responses` (p, P) times the points' errors, in standard errors.
    """
    squares = dct(residuals, norm="ortho") ** 2
    modes = dct(responses / np.linalg.norm(responses, axis=1, keepdims=True), norm="ortho")
    left = 1 - (np.linalg.qr(modes.T)[0] ** 2).sum(axis=1)  # of each mode, after the fit
    weights = gaussian_filter1d(modes**2, _NEIGHBOURHOOD, axis=1)
    return [Scatter(w @ squares, w @ left, w**2 @ left) for w in weights]


def _strongest(sums: Reals, width: int) -> float:
    return float((sums[width:] - sums[:-width]).max())


def _has_pattern(sums: Reals, degrees: int) -> bool:
    for width in _BANDS:
        if (others := degrees - width) < _FEWEST_OTHERS:
            break
        strongest = _strongest(sums, width)
        level = max((sums[-1] - strongest) / others, 1.0)
        chance = fdtrc(width, others, strongest / width / level)
        if chance * len(sums) * len(_BANDS) / width < _FALSE_ALARMS:
            return True
    return False
