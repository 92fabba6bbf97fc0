"""Turn records (n, samples, channels) into the filter's data (steps, channels, n)."""

from typing import NamedTuple, Self

import numpy as np

from livetomo._kernels.jit import kernel, leaf
from livetomo._kernels.memory import aligned, aligned_empty, prefetch
from livetomo._kernels.packs import WIDTH, filled, if_above, load_whole, store
from livetomo._kernels.transposing import transpose
from livetomo.core.arrays import Array, Flags, Integers, Reals
from livetomo.filtering.compiled.steps import TILE

_LANES = 32  # records that are transposed at a time: their samples stay in the first cache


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
    def of(cls, firsts: Integers, widths: Integers, mixing: Reals, offset: Reals) -> Self:
        """Sum each step's samples, over the root of their number. One of width zero is not read.

        `mixing` (samples, channels, channels as they come) acts on each sample less the `offset`.
        """
        _, channels, sources = mixing.shape
        step = np.repeat(np.arange(len(widths)), widths)
        sample = firsts[step] + np.arange(len(step)) - (np.cumsum(widths) - widths)[step]
        weights = mixing[sample] * widths[step, None, None] ** -0.5
        shifts = np.zeros((len(widths), channels))
        np.subtract.at(shifts, step, weights @ offset)
        tap, channel, source = np.nonzero(weights)
        rows = step[tap] * channels + channel
        columns = sample[tap] * sources + source
        return cls._sorted(shifts, rows, columns, weights[tap, channel, source])

    @classmethod
    def of_matrix(cls, matrix: Reals, channels: int) -> Self:
        """Apply one matrix (steps, earlier steps) to each channel."""
        step, earlier = np.nonzero(matrix)
        rows, columns = (
            (k[:, None] * channels + np.arange(channels)).ravel() for k in (step, earlier)
        )
        factors = np.repeat(matrix[step, earlier], channels)
        return cls._sorted(np.zeros((len(matrix), channels)), rows, columns, factors)

    @classmethod
    def _sorted(cls, shifts: Reals, rows: Array, columns: Array, factors: Reals) -> Self:
        order = np.argsort(rows, kind="stable")
        edges = np.searchsorted(rows[order], np.arange(shifts.size + 1))
        return cls(shifts.ravel(), edges, columns[order], factors[order])

    def less(self, centres: Reals) -> Self:
        return self._replace(shifts=self.shifts - centres.ravel())


_NO_TAPS = Taps(np.zeros(0), np.zeros(1, np.int64), np.zeros(0, np.int64), np.zeros(0))


def load_signals(records: Array, taps: Taps, then: Taps | None = None) -> tuple[Reals, Reals]:
    """Return (rows, n) from records (n, ...), and each record's largest square, or NaN."""
    if records.dtype.itemsize <= 2:  # a digitiser's integers
        records = records.astype(np.float32)
    out = aligned_empty(len((then or taps).shifts), len(records))
    peaks = np.empty(len(records))
    rows = for_kernel(records, np.float32, np.float64)
    raw = aligned(rows.shape[1] * _LANES * rows.itemsize // 8).view(rows.dtype).reshape(-1, _LANES)
    between = aligned_empty(len(taps.shifts), _LANES)
    _load_signals(rows, taps, then or _NO_TAPS, raw, between, out, peaks)
    return out, peaks


@leaf
def _apply(taps: Taps, source: Array, out: Reals, first: int, peaks: Reals, record: int) -> None:
    shifts, edges, columns, factors = taps
    for lane in range(0, min(_LANES, len(peaks) - record), WIDTH):
        peak = nothing = filled(0.0)
        tap = np.uint64(0)
        for row in range(len(shifts)):
            prefetch(out, (row, first + lane + WIDTH))
            z = filled(shifts[row])
            while tap < np.uint64(edges[row + 1]):
                z += factors[tap] * load_whole(source, (columns[tap], lane))
                tap += np.uint64(1)
            store(out, (row, first + lane), z)
            square = z * z
            peak = if_above(square, peak, square, peak)
            nothing = nothing + 0.0 * square
        store(peaks, (record + lane,), peak + nothing)  # which is NaN if any sample is not finite


@leaf
def _load_signals(
    records: Array, taps: Taps, then: Taps, raw: Array, between: Reals, out: Reals, peaks: Reals
) -> None:
    """`raw` is room for the transposed records, and `between` for what the first taps give."""
    for first in range(0, len(records), _LANES):
        transpose(records, first, min(_LANES, len(records) - first), raw)
        for column in range(0, records.shape[1] * _LANES, WIDTH):
            prefetch(records, (first + _LANES, column))
        is_last = len(then.shifts) == 0
        _apply(taps, raw, out if is_last else between, first if is_last else 0, peaks, first)
        if not is_last:
            _apply(then, between, out, first, peaks, first)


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
