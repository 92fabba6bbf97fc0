"""Turn records (n, samples, channels) into the filter's data (steps, channels, n)."""

import numpy as np

from livetomo.arrays import Array, Flags, Integers, Reals
from livetomo.filtering.steps import TILE
from livetomo.jit import kernel


def for_kernel(records: Array, *dtypes: type) -> Array:
    """Return the records in their own dtype if it is listed, else in the last one listed.

    They come back read-only: any other type of array would compile anew, in the middle of a run.
    """
    dtype = next((dtype for dtype in dtypes if records.dtype == dtype), dtypes[-1])
    view: Array = np.require(records, dtype, "CAE").view()
    view.flags.writeable = False
    return view


@kernel
def load_signals(
    records: Array,
    firsts: Integers,
    widths: Integers,
    from_raw: Reals,
    offset: Reals,
    centres: Reals,
    out: Reals,
    squares: Reals,
) -> None:
    """Calibrate and bin the samples. A step of width zero is not read, and gets zeros.

    `centres` is (steps, channels). `squares` (n,) gets each record's sum of squares.
    """
    steps, channels, count = out.shape
    raw = np.empty((channels, TILE))
    for first in range(0, count, TILE):
        lanes = min(TILE, count - first)
        for step in range(steps):
            width = widths[step]
            for channel in range(channels if width else 0):
                for lane in range(lanes):
                    raw[channel, lane] = records[np.uint64(first + lane), firsts[step], channel]
                for sample in range(firsts[step] + 1, firsts[step] + width):
                    for lane in range(lanes):
                        raw[channel, lane] += records[np.uint64(first + lane), sample, channel]
            for channel in range(channels):
                z = out[step, channel, first : first + lanes]
                for lane in range(lanes):
                    z[lane] = -centres[step, channel]
                for source in range(channels if width else 0):
                    factor, shift = (
                        from_raw[channel, source] / np.sqrt(width),
                        width * offset[source],
                    )
                    for lane in range(lanes if factor else 0):
                        z[lane] += factor * (raw[source, lane] - shift)
                for lane in range(lanes):
                    squares[np.uint64(first + lane)] += z[lane] * z[lane]


@kernel
def load_whole_numbers(
    records: Array,
    firsts: Integers,
    widths: Integers,
    stop: int,
    unread: int,
    out: Array,
    is_valid: Flags,
) -> None:
    """Copy the first channels, which must be whole numbers below `stop`; mark records that are not."""
    steps, channels, count = out.shape
    for first in range(0, count, TILE):
        for step in range(steps):
            for channel in range(channels):
                for record in range(np.uint64(first), np.uint64(min(first + TILE, count))):
                    value = records[record, firsts[step], channel] if widths[step] else 0
                    if 0 <= value < stop and value == int(value):
                        out[step, channel, record] = int(value) if widths[step] else unread
                    else:
                        out[step, channel, record], is_valid[record] = unread, False
