"""The times at which the state is estimated, each snapped to the start of a step."""

import math
from typing import Any

from livetomo.core.errors import suggest
from livetomo.core.units import is_number
from livetomo.measurement.timeline import Timeline
from livetomo.notation.fields import parse_time

MAX_START_TIMES = 1000
_RANGE_KEYS = ("start", "stop", "step")


def start_steps(start_times: Any, timeline: Timeline) -> tuple[int, ...]:
    """Return the distinct steps, in rising order, for one time, a list or a range."""
    if start_times is None:
        return (0,)
    if isinstance(start_times, dict):
        times = _range(start_times, timeline)
    else:
        listed = start_times if isinstance(start_times, list | tuple) else [start_times]
        _check_count(len(listed))
        times = [read_time(time, timeline) for time in listed]
    return tuple(sorted({timeline.step_at(time) for time in times}))


def read_time(value: Any, timeline: Timeline) -> float:
    """Return a time in seconds or, if the model has no clock, in samples."""
    if timeline.has_clock:
        return parse_time(value)
    if not is_number(value):
        raise ValueError(
            f"must be in sample numbers, since the model has no dt, but has {value!r}."
        )
    return float(value)


def _range(table: dict[str, Any], timeline: Timeline) -> list[float]:
    for key in table:
        if key not in _RANGE_KEYS:
            raise ValueError(f"has the unknown key {key}. {suggest(str(key), _RANGE_KEYS)}")
    if len(table) < len(_RANGE_KEYS):
        raise ValueError('must be a full range: { start = "0 us", stop = "5 us", step = "1 us" }.')
    start, stop, step = (read_time(table[key], timeline) for key in _RANGE_KEYS)
    if step <= 0 or stop < start:
        raise ValueError("must have a step above zero, and a stop no earlier than its start.")
    steps = (stop - start) / step + 1e-9  # rounding must not cost the last time
    _check_count(math.floor(min(steps, 1e18)) + 1)
    return [start + step * index for index in range(math.floor(steps) + 1)]


def _check_count(count: int) -> None:
    if not 1 <= count <= MAX_START_TIMES:
        raise ValueError(f"must hold 1 to {MAX_START_TIMES:,} times, but holds {count:,}.")
