"""Turn records (n, samples, channels) into the filter's data (steps, channels, n)."""

import numpy as np

from livetomo.arrays import Array, Flags, Integers, Reals
from livetomo.filtering.steps import TILE
from livetomo.filtering.transposing import transpose
from livetomo.jit import kernel, leaf


def for_kernel(records: Array, *dtypes: type) -> Array:
    """Return the records, each as one row, in their own dtype if it is listed, else in the last one
    listed.

    They come back read-only: any other type of array would compile anew, in the middle of a run.
    """
    dtype = next((dtype for dtype in dtypes if records.dtype == dtype), dtypes[-1])
    view: Array = np.require(records, dtype, ["C", "A", "E"]).reshape(len(records), -1)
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
    peaks: Reals,
) -> None:
    """Calibrate and bin `records` (n, samples * channels). A step of width zero gets zeros.

    `centres` is (steps, channels). `peaks` (n,) gets each record's largest square, or NaN.
    """
    raw = np.empty((records.shape[1], min(TILE, len(records))), records.dtype)
    for first in range(0, len(records), TILE):
        lanes = min(TILE, len(records) - first)
        transpose(records, first, lanes, raw)
        _calibrate(raw, first, lanes, firsts, widths, from_raw, offset, centres, out, peaks)


@leaf
def _calibrate(
    raw: Array,
    first: int,
    lanes: int,
    firsts: Integers,
    widths: Integers,
    from_raw: Reals,
    offset: Reals,
    centres: Reals,
    out: Reals,
    all_peaks: Reals,
) -> None:
    steps, channels, _ = out.shape
    peaks = all_peaks[first : first + lanes]
    for step in range(steps):
        scale = 1 / np.sqrt(max(widths[step], 1))
        for channel in range(channels):
            z, is_open = out[step, channel, first : first + lanes], False
            for sample in range(firsts[step], firsts[step] + widths[step]):
                for source in range(channels):
                    factor, shift = scale * from_raw[channel, source], offset[source]
                    row, centre = raw[sample * channels + source], centres[step, channel]
                    if factor and is_open:
                        for lane in range(lanes):
                            z[lane] += factor * (row[lane] - shift)
                    elif factor:
                        is_open = True
                        for lane in range(lanes):
                            z[lane] = factor * (row[lane] - shift) - centre
            for lane in range(0 if is_open else lanes):
                z[lane] = 0.0
            for lane in range(lanes):
                square = z[lane] * z[lane]
                peaks[lane] = square if square > peaks[lane] or square != square else peaks[lane]


@kernel
def load_whole_numbers(
    records: Array,
    firsts: Integers,
    widths: Integers,
    columns: int,
    stop: int,
    unread: int,
    out: Array,
    is_valid: Flags,
) -> None:
    """Copy the first channels of `records` (n, samples * columns); mark the records in which
    they are not whole numbers below `stop`."""
    steps, channels, count = out.shape
    raw = np.empty((records.shape[1], min(TILE, count)), records.dtype)
    for first in range(0, count, TILE):
        lanes = min(TILE, count - first)
        transpose(records, first, lanes, raw)
        for step in range(steps):
            for channel in range(channels):
                row = firsts[step] * columns + channel
                for lane in range(0 if widths[step] else lanes):
                    out[step, channel, np.uint64(first + lane)] = unread
                for lane in range(lanes if widths[step] else 0):
                    value = raw[row, lane]
                    is_whole = (value >= 0) & (value < stop) & (value == np.floor(value))
                    out[step, channel, np.uint64(first + lane)] = value if is_whole else unread
                    is_valid[np.uint64(first + lane)] &= is_whole
