"""The exponential of a pack, to eleven digits."""

import math

from livetomo._kernels.jit import leaf
from livetomo._kernels.packs import Pack, filled, if_above, power_of_two, rint

_SERIES = tuple(math.log(2) ** n / math.factorial(n) for n in reversed(range(10)))


@leaf
def exp2(x: Pack) -> Pack:
    """Return 2 ** x, for x up to 1023. Below -1000, and for NaN, it is 2 ** -1000."""
    x = if_above(x, -1000.0, x, -1000.0)
    whole = rint(x)
    fraction = x - whole
    series = filled(_SERIES[0])
    for order in range(1, len(_SERIES)):
        series = series * fraction + _SERIES[order]
    return series * power_of_two(whole)
