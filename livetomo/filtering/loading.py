"""Turn records (n, samples, channels) into the filter's data (steps, channels, n)."""

from typing import NamedTuple, Self

import numpy as np

from livetomo.arrays import Array, Flags, Integers, Reals
from livetomo.filtering.steps import TILE
from livetomo.jit import kernel
from livetomo.simd.memory import aligned, prefetch
from livetomo.simd.packs import WIDTH, filled, larger, load, store
from livetomo.simd.transposing import transpose


def for_kernel(records: Array, *dtypes: type) -> Array:
    """Return each record as one row, in its own dtype if that is listed, else in the last one.

    They come back read-only: any other type of array would compile anew, in the middle of a run.
    """
    dtype = next((dtype for dtype in dtypes if records.dtype == dtype), dtypes[-1])
    view: Array = np.require(records, dtype, ["C", "A", "E"]).reshape(len(records), -1)
    view.flags.writeable = False
    return view


class Taps(NamedTuple):
    """Calibration and binning in one: z[row] = shifts[row] + sum factors[tap] * raw[columns[tap]].

    Rows run over steps, then channels. Those of a row are the taps edges[row] to edges[row + 1].
    """

    shifts: Reals
    edges: Integers
    columns: Integers
    factors: Reals

    @classmethod
    def of(
        cls, firsts: Integers, widths: Integers, from_raw: Reals, offset: Reals, centres: Reals
    ) -> Self:
        """A step of width zero is not read. `centres` (steps, channels) must be zero there."""
        channels = len(offset)
        shifts = -centres - np.outer(np.sqrt(widths), from_raw @ offset)
        step = np.repeat(np.arange(len(widths)), widths)
        sample = firsts[step] + np.arange(len(step)) - (np.cumsum(widths) - widths)[step]
        channel, source = np.nonzero(from_raw)
        rows = (step[:, None] * channels + channel).ravel()
        columns = (sample[:, None] * channels + source).ravel()
        factors = np.outer(widths[step] ** -0.5, from_raw[channel, source]).ravel()
        order = np.argsort(rows, kind="stable")
        edges = np.searchsorted(rows[order], np.arange(shifts.size + 1))
        return cls(shifts.ravel(), edges, columns[order], factors[order])


@kernel
def load_signals(
    records: Array,
    shifts: Reals,
    edges: Integers,
    columns: Integers,
    factors: Reals,
    out: Reals,
    peaks: Reals,
) -> None:
    """Fill `out` (steps * channels, n) from `records` (n, samples * channels), through `Taps`.

    `peaks` (n,) gets each record's largest square, or NaN.
    """
    raw = aligned(records.shape[1] * WIDTH).view(records.dtype)
    raw = raw[: records.shape[1] * WIDTH].reshape(-1, WIDTH)
    for first in range(0, len(records), WIDTH):
        transpose(records, first, min(WIDTH, len(records) - first), raw)
        peak, tap = filled(0.0), np.uint64(0)
        for row in range(len(out)):
            prefetch(records, (first + WIDTH, row * WIDTH))
            prefetch(out, (row, first + WIDTH))
            z = filled(shifts[row])
            while tap < np.uint64(edges[row + 1]):
                z += factors[tap] * load(raw, (columns[tap], 0))
                tap += np.uint64(1)
            store(out, (row, first), z)
            peak = larger(peak, z * z)
        store(peaks, (first,), peak)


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
    """Copy the first channels of `records` (n, samples * columns) to `out` (steps, channels, n).

    A record is valid if they are whole numbers below `stop`.
    """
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
