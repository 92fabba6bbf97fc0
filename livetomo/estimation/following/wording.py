"""Changes of the apparatus, in words."""

import math

import numpy as np

from livetomo.config.apparatus import Tuner
from livetomo.config.following import Tracked
from livetomo.core.arrays import Reals

_CLEAR = 3.5  # standard errors


def moves(tuner: Tuner, changes: Reals, sigmas: Reals) -> str:
    """List the changes that are clear, as in "+1.2% in gain and -3.1 degrees in phase"."""
    clear = np.flatnonzero(np.abs(changes) > _CLEAR * sigmas)
    return listed([_move(tuner.tracked[k], changes[k] * tuner.scales[k]) for k in clear])


def value_with_error(tracked: Tracked, value: float, sigma: float) -> str:
    parameter = tracked.parameter
    size = parameter.unit_size
    digits = int(np.clip(math.log10(abs(value) / sigma + 1e-9) + 2.5, 1, 10))
    numbers = f"{value / size:.{digits}g} \N{PLUS-MINUS SIGN} {sigma / size:.2g}"
    return f"{parameter.name} = {numbers} {parameter.unit}".rstrip()


def listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def _move(tracked: Tracked, change: float) -> str:
    parameter = tracked.parameter
    if tracked.knob and parameter.key == "phase":
        size = f"{math.degrees(change):+.3g} degrees"
    elif parameter.key == "offset" or not parameter.value:
        size = f"{change / parameter.unit_size:+.2g} {parameter.unit}".rstrip()
    else:
        size = f"{100 * change / parameter.value:+.3g}%"
    return f"{size} in {parameter.name}"
