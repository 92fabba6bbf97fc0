"""The text that oscilloscopes save, where its own lines say more than its columns show."""

import re
from dataclasses import replace

from livetomo.reading.formats.text_numbers import to_number
from livetomo.reading.layouts.stored import Stored

_STEP_KEYS = ("sample interval", "xincrement", "x increment", "dt", "delta t", "delta_x")
_LENGTH_KEYS = ("segmentsize", "segment size", "record length")


def side_by_side(rows: list[list[str]]) -> dict[int, str]:
    """Tektronix's older scopes keep their settings left of the data. Return the data's headings."""
    if not rows or rows[0][:1] != ["Record Length"] or len(rows[0]) < 5:
        return {}
    sources = next((row for row in rows if row[:1] == ["Source"]), [])
    headings = {3: "time (s)"}
    for k in range(4, len(rows[0]), 6):  # each further channel brings its own settings
        headings[k] = (
            sources[k - 3] if k - 3 < len(sources) and sources[k - 3] else f"CH{k // 6 + 1}"
        )
    return headings


def clock_of(above: list[list[str]]) -> tuple[float, int]:
    """Return the time between samples and the samples of a segment that a preamble states, or 0."""
    stated: dict[str, float] = {}
    for row, below in zip(above, [*above[1:], []], strict=False):
        for k, cell in enumerate(row):
            # Rigol puts the value below its name, and the others beside it.
            value = below[k : k + 1] if cell == "Increment" else row[k + 1 : k + 2]
            if value and isinstance(number := to_number(value[0], "."), float):
                stated[re.sub(r"(?<!\W)\W+$", "", cell.lower())] = number
    step = next((stated[key] for key in ("increment", *_STEP_KEYS) if key in stated), 0.0)
    length = next((stated[key] for key in _LENGTH_KEYS if key in stated), 0.0)
    return step, int(length) if 0 < length < 1e12 else 0


def with_clock(table: Stored, step: float, length: int) -> Stored:
    """Let the time begin anew with each segment, so that it tells how long a record is."""
    count = table.shape[0]
    if not step > 0:
        return table
    if 1 < length < count and not count % length:
        times = (
            Stored.evenly(length, 0.0, step)
            .reshaped([1, length])
            .broadcast([count // length, length])
        )
    else:
        times = Stored.evenly(count, 0.0, step)
    return table.with_coordinate("time", replace(times.reshaped([count]), unit="s"), [0])
