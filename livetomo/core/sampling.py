"""Choose a share of the records by their numbers alone, so that batches do not matter."""

import numpy as np

from livetomo.core.arrays import Integers, Reals


def lots(numbers: Integers | Reals) -> Reals:
    """Return a number from 0 to 1 for each. Those below s are an even share s of the records.

    The golden ratio never falls in step with a cycle of settings.
    """
    turns = numbers * (5**0.5 - 1) / 2
    return np.asarray(turns - np.floor(turns))
