"""How far a statistic may stray when it is looked at after every record."""

import numpy as np

from livetomo.core.arrays import Reals

_SETTLING_RECORDS = 200  # before about this many, the threshold is far higher


def anytime_sigmas(records: float | Reals, miss: float) -> Reals:
    """Return z such that a mean ever strays z standard errors with probability below `miss`.

    This is Robbins's normal-mixture boundary: the likelihood ratio against a Gaussian prior is a
    martingale, so by Ville's inequality it ever reaches 1 / miss with probability `miss` at most.
    """
    growth = np.maximum(records, 1e-9) / _SETTLING_RECORDS
    return np.asarray(np.sqrt((1 + 1 / growth) * (np.log1p(growth) - 2 * np.log(miss))))
