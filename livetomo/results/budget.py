"""What a tube's half-width is made of, as arrays and as strict JSON."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from livetomo.core.arrays import Reals


class Budget(NamedTuple):
    """The parts of one observable's half-width, at each start time or point. They add up to it.

    Shot noise is the half-width of the statistical tube. Each other part is what its source adds.
    """

    shot_noise: Reals
    calibration: Reals
    drift: Reals  # of parameters that are followed or learnt from the run
    scatter: Reals  # beyond shot noise, between blocks of time
    misfit: Reals  # with the filter's own approximation


PART_NAMES = tuple(name.replace("_", " ") for name in Budget._fields)


def budgets_to_dict(budgets: Mapping[str, Budget]) -> dict[str, Any]:
    """A part that is zero throughout is left out, unless it is the shot noise."""
    return {
        name: {
            part: values.tolist()
            for part, values in budget._asdict().items()
            if part == "shot_noise" or values.any()
        }
        for name, budget in budgets.items()
    }


def budgets_from_dict(plain: Mapping[str, Any]) -> dict[str, Budget]:
    budgets = {}
    for name, parts in plain.items():
        zeros = np.zeros(len(parts["shot_noise"]))
        budgets[name] = Budget(*(zeros + parts.get(part, 0.0) for part in Budget._fields))
    return budgets
