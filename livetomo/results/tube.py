"""An observable's value with its confidence tube, as arrays and as strict JSON."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from livetomo.core.arrays import Reals


class Tube(NamedTuple):
    """One observable at each start time, or at each point of a sweep.

    `sigma` is the paper's sigma_ML, and `low` and `high` bound the confidence tube. Where the
    records do not determine the observable, `value` and `sigma` are NaN and the tube spans its
    whole spectrum. The statistical bounds are the tube of shot noise alone.
    """

    value: Reals
    sigma: Reals
    low: Reals
    high: Reals
    statistical_low: Reals
    statistical_high: Reals


def statistical_parts(tubes: Mapping[str, Tube], row: int) -> dict[str, Tube]:
    """Return one row of each tube, without the systematic errors."""
    at = slice(row, row + 1)
    parts = {}
    for name, tube in tubes.items():
        low = tube.statistical_low[at]
        high = tube.statistical_high[at]
        parts[name] = Tube(tube.value[at], tube.sigma[at], low, high, low, high)
    return parts


def tubes_to_dict(tubes: Mapping[str, Tube]) -> dict[str, Any]:
    """What is undetermined becomes None."""
    return {
        name: {
            part: [value if math.isfinite(value) else None for value in values.tolist()]
            for part, values in tube._asdict().items()
        }
        for name, tube in tubes.items()
    }


def tubes_from_dict(plain: Mapping[str, Any]) -> dict[str, Tube]:
    return {
        name: Tube(*(np.array(tube[part], dtype=float) for part in Tube._fields))
        for name, tube in plain.items()
    }
