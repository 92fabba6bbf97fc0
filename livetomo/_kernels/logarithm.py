"""The logarithm of a pack. The C library's takes one number at a time, and is five times slower."""

import math

from livetomo._kernels.jit import leaf
from livetomo._kernels.packs import Pack, exponent, filled, if_above, mantissa

_ROOT_2 = math.sqrt(2)
_LOG_2 = math.log(2)


@leaf
def log(x: Pack) -> Pack:
    """Return log(x) to double precision, for finite x above zero and not subnormal."""
    m = mantissa(x)
    power = exponent(x)
    m, power = if_above(m, _ROOT_2, 0.5 * m, m), if_above(m, _ROOT_2, power + 1.0, power)
    s = (m - 1.0) / (m + 1.0)  # log m = 2 artanh s, and |s| < 0.172
    series = filled(2 / 21)
    square = s * s
    for order in range(19, 0, -2):
        series = series * square + 2 / order
    return power * _LOG_2 + s * series
