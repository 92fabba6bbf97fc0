"""The covariance of fitted parameters, and which of them the data cannot tell apart."""

import numpy as np

from livetomo.calibration.objective import Information
from livetomo.core.arrays import Reals
from livetomo.maxlike.climbing import FLAT, principal_axes
from livetomo.results.notice import Notice


def _inverse(matrix: Reals, alone: Reals) -> tuple[Reals, Reals]:
    """Return the inverse where there is one, and the directions in which there is none."""
    shares, axes, scales = principal_axes(matrix, np.diag(alone))
    kept = shares > FLAT
    inverse = (axes[:, kept] / shares[kept]) @ axes[:, kept].T / np.outer(scales, scales)
    return inverse, axes[:, ~kept]


def covariance_of(
    information: Information, names: list[str], fits_state: bool
) -> tuple[Reals, list[Notice]]:
    covariance, flat = _inverse(information.marginal, information.alone)
    is_lost = (flat**2).sum(axis=1) > 1e-6
    if not is_lost.any():
        return covariance, []
    covariance[is_lost] = covariance[:, is_lost] = np.nan
    among_themselves = _inverse(information.alone, information.alone)[1]
    is_tangled = (among_themselves**2).sum(axis=1) > 1e-6
    sentences = []
    if tangled := [name for name, flag in zip(names, is_tangled, strict=True) if flag]:
        sentences.append(
            f"The data cannot separate {' from '.join(tangled)}. Fix one of them."
            if len(tangled) > 1
            else f"The records do not depend on {tangled[0]}."
        )
    if fits_state and (like_state := np.array(names)[is_lost & ~is_tangled].tolist()):
        sentences.append(
            f"The data cannot separate {' or '.join(like_state)} from the state. Calibrate on a "
            "known prepared state, given with --state."
        )
    return covariance, [Notice("inseparable", " ".join(sentences))]
