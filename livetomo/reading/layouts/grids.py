"""Tables with a row for each sample: their coordinates tell which rows make a record.

Errors continue a sentence that begins with the file's name.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from livetomo.core.arrays import Array
from livetomo.core.errors import StorageError
from livetomo.reading.layouts import names
from livetomo.reading.layouts.axes import Axes, is_clock
from livetomo.reading.layouts.columns import pairs
from livetomo.reading.layouts.stored import Stored

_CHUNK = 1 << 19


def unflattened(stored: Stored, axes: Axes) -> tuple[Stored, list[str]]:
    """Part the longest axis as its coordinates run. Return also the names of those that did."""
    axis = int(np.argmax(stored.shape))
    samples = axes.get("s", 1)
    along = {name: v for name, v in stored.along(axis).items() if not name.startswith("@")}
    numbers = {name: values for name, values in along.items() if values.dtype.kind in "iuf"}
    clocks = [name for name, values in numbers.items() if is_clock(name, values)]
    shots = [name for name in along if _is(name, along[name], "record")]
    unnamed = [
        n for n, v in numbers.items() if v.is_coordinate and not _is(n, v, "record", "prepared")
    ]
    cycles: dict[
        str, tuple[str, int, int]
    ] = {}  # for a new axis: its coordinate, stride and length
    for name, values in along.items():
        if _is_channel(name, values) and (stride := _stride(values, axes.get("c", 1))):
            cycles["channel"] = name, stride, axes["c"]
    if samples > 1:
        timed = [
            (n, s) for n in clocks or unnamed * (samples > 2) if (s := _stride(along[n], samples))
        ]
        if len({stride for _, stride in timed}) > 1:
            raise StorageError(
                f"has {samples} values of both {timed[0][0]} and {timed[1][0]}. Give the --layout."
            )
        count = stored.shape[axis] // samples
        if timed:
            cycles["sample"] = *timed[0], samples
        elif not clocks and shots and count > 1 and _stride(along[shots[0]], count) == 1:
            cycles["sample"] = shots[0], count, samples
        elif clocks and not cycles and (fault := _clock_fault(along[clocks[0]], samples)):
            if not shots:
                raise StorageError(
                    f"has, by its {clocks[0]}, {fault}, but model.samples is {samples}."
                )
            return _sorted(stored, axis, shots[0], clocks[0], samples)
    if not cycles:
        return stored, []
    parts: list[tuple[str, int]] = []
    reached = 1
    for dim, (_, stride, length) in sorted(cycles.items(), key=lambda item: item[1][1]):
        if stride % reached:
            return stored, []
        parts = [(dim, length), ("shot", stride // reached), *parts]
        reached = stride * length
    split = _split(stored, axis, [("shot", stored.shape[axis] // reached), *parts])
    if "channel" in cycles:
        name, stride, length = cycles["channel"]
        first = Stored.of(along[name].fetch((stride * np.arange(length),)))
        place = split.dims.index("channel")
        split = split.with_coordinate(name, first, [place])
        split = split if first.is_text else split.taken(place, np.argsort(first.read()))
    return split, [name for name, _, _ in cycles.values()]


def _is(name: str, values: Stored, *meanings: str) -> bool:
    return names.means(name, *meanings) or names.means(values.title, *meanings)


def _is_channel(name: str, values: Stored) -> bool:
    if values.is_text:
        return bool(pairs(np.unique(values.peek())[:8].tolist(), takes_iq=True))
    return _is(name, values, "channel")


def _split(stored: Stored, axis: int, parts: list[tuple[str, int]]) -> Stored:
    dims, lengths = zip(*(part for part in parts if part[1] != 1), strict=True)
    split = stored.reshaped([*stored.shape[:axis], *lengths, *stored.shape[axis + 1 :]])
    return replace(split, dims=(*stored.dims[:axis], *dims, *stored.dims[axis + 1 :]))


def _chunks(values: Stored, overlap: int = 0) -> Iterator[tuple[int, Array]]:
    for first in range(0, values.size, _CHUNK):
        yield first, values.read(0, slice(first, first + _CHUNK + overlap))


def _stride(values: Stored, period: int) -> int:
    """Return how long each value stays, if they go through `period` of them again and again."""
    start = values.read(0, slice(1))[0]
    changes = (first + np.flatnonzero(chunk != start) for first, chunk in _chunks(values))
    stride = next((int(found[0]) for found in changes if len(found)), 0)
    if period < 2 or not stride or values.size % (stride * period):
        return 0
    cycle = values.fetch((stride * np.arange(period),))
    is_regular = len(np.unique(cycle)) == period and all(
        (chunk == cycle[(first + np.arange(len(chunk))) // stride % period]).all()
        for first, chunk in _chunks(values)
    )
    return stride if is_regular else 0


def _clock_fault(times: Stored, samples: int) -> str:
    """A clock may run on, or begin anew with a record. Say what else it does."""
    for first, chunk in _chunks(times, overlap=1):
        starts = first + 1 + np.flatnonzero(chunk[1:] < chunk[:-1])
        if (is_inside := starts % samples != 0).any():
            is_first = not first and is_inside[0]
            row = starts[is_inside.argmax()]
            return f"traces of {row:,} samples" if is_first else f"a trace cut short at row {row:,}"
    return ""


def _sorted(
    stored: Stored, axis: int, shot: str, clock: str, samples: int
) -> tuple[Stored, list[str]]:
    """Rows in any order. This alone holds two of the columns in memory."""
    along = stored.along(axis)
    shots, which, counts = np.unique(along[shot].read(), return_inverse=True, return_counts=True)
    if (counts != samples).any():
        odd = int((counts != samples).argmax())
        raise StorageError(
            f"has {counts[odd]:,} rows for {shot} {shots[odd]}, but model.samples is {samples}."
        )
    ordered = stored.taken(axis, np.lexsort([along[clock].read(), which]))
    return _split(ordered, axis, [("shot", len(shots)), ("sample", samples)]), [shot, clock]
