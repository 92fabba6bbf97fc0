"""Hold a reading against what the file says of units and times, and against rows left at zero.

Errors continue a sentence that begins with the file's name.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from livetomo.core.arrays import is_whole
from livetomo.core.errors import StorageError
from livetomo.core.units import format_time
from livetomo.reading.layouts import names
from livetomo.reading.layouts.columns import headed_axis
from livetomo.reading.layouts.metadata import LABEL, SETTING
from livetomo.reading.layouts.reading import Reading
from livetomo.reading.layouts.stored import Stored, as_texts

if TYPE_CHECKING:
    from livetomo.measurement.form import RecordForm

_SAMPLED_NUMBERS = 1 << 20
_LOG_CHANCE = math.log(1e-9)  # below which a run of zeros was not measured


def phase_in_rad(reading: Reading) -> None:
    """The first number of each record is a phase, in the unit that the file or the user gives."""
    records = reading.records
    units = reading.metadata.options.units
    name, unit = names.split_unit((headed_axis(records) or (1, [""]))[1][0])
    unit = units.get(name) or units.get("phase") or unit
    reading.metadata.units_used.update((name, "phase"))
    size = names.unit_size(unit)
    if size and size[0] == "rad":
        reading.records = records.scaled(1, np.array([size[1], 1.0]))
        reading.lines += [f"the phase is turned from {unit} into rad"] if size[1] != 1 else []
        return
    phases = records.taken(1, range(1)).peek().astype(float)
    phases = phases[np.isfinite(phases)]
    most = np.abs(phases).max(initial=0)
    fills_a_scan = 170 < most < 181 or 340 < most < 361 or is_whole(2 * phases).all()
    if unit or (4 * np.pi < most < 361 and fills_a_scan):
        said = f"in {unit}, which is no angle" if unit else f"up to {most:g}, and no unit for them"
        raise StorageError(f"has phases {said}. Give --units phase=deg or --units phase=rad.")
    reading.lines += (
        [f"the phases reach {most:g}, and are taken as rad"] if most > 4 * np.pi else []
    )


def check_sample_time(reading: Reading, times: Stored, dt: float | None) -> None:
    reading.metadata.used.add(times.title)
    reading.metadata.units_used.add(times.title)
    unit = names.unit_size(reading.metadata.options.units.get(times.title, times.unit))
    if not dt or not unit or unit[0] != "s":
        return
    step = float(np.diff(times.read().astype(float)).mean()) * unit[1]
    if abs(step / dt - 1) > 0.01 and step != 1:  # one second is what Labber writes for no time
        message = (
            f"The file's samples are {format_time(step)} apart, but the config's "
            f"{format_time(dt)}. The config's were used. Correct model.dt, if the file is right."
        )
        reading.doubts.append(message)


def cut_unfilled(reading: Reading, form: RecordForm) -> None:
    """Cut off the rows of zeros at the end, unless the rows before make so many likely."""
    records = reading.records
    count = reading.count
    size = math.prod(records.shape[1:])
    step = max(1, _SAMPLED_NUMBERS // size)
    filled = count

    def is_zero(first: int, stop: int) -> np.ndarray:
        rows = records.read(0, slice(first, stop)).reshape(stop - first, size)
        return np.asarray(~rows.any(axis=1))

    if not count or not is_zero(count - 1, count)[0]:
        return
    while filled and (zeros := is_zero(max(filled - step, 0), filled)).all():
        filled -= len(zeros)
    filled -= int(zeros[::-1].argmin()) if filled else 0
    if not filled:
        return
    first = max(filled - step, 0)
    stop = min(filled + step, count)
    # Each label and setting has its own chance of zeros.
    keys = [key for key in records.coords if key.startswith((LABEL, SETTING))]
    marks = [as_texts(reading.column(key, slice(first, stop))) for key in keys]
    groups = np.unique(
        np.column_stack([*marks, np.zeros(stop - first, str)]), axis=0, return_inverse=True
    )[1]
    before, after = np.split(groups.ravel(), [filled - first])
    seen = np.bincount(before, minlength=groups.max() + 1)
    chances = (np.bincount(before, is_zero(first, filled), len(seen)) + 1) / (seen + 1)
    is_impossible = form.outcomes is not None or (form.is_analog and size > 8)
    if is_impossible or np.log(chances[after]).sum() < _LOG_CHANCE:
        reading.records = records.taken(0, range(filled))
        reading.unfilled = count - filled
        reading.lines.append(
            f"the last {count - filled:,} rows are all zero, and are rejected; see --keep-zeros"
        )
