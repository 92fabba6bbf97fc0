"""The steps of one trajectory: when each begins, and which samples of the record it reads."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from livetomo.core.arrays import Flags, Integers, Reals
from livetomo.core.units import format_time

_MAX_PAUSE_STEPS = 100_000


@dataclass(frozen=True)
class Timeline:
    """The steps of one trajectory. Without a clock, a sample lasts for one unit of time."""

    times: Reals  # (steps,) at which each begins
    durations: Reals
    first: Integers  # the first sample that each reads; for a pause, the next one
    widths: Integers  # how many samples each spans: none for a pause
    read: Flags
    has_clock: bool

    @classmethod
    def plan(
        cls,
        samples: int,
        dt: float | None,
        start: float = 0.0,
        *,
        pauses: Mapping[int, float] | None = None,
        ignored: Sequence[range] = (),
        bin_width: int = 1,
    ) -> Self:
        """`pauses` are durations, by the sample that each precedes. No bin spans an unread step."""
        unit = dt or 1.0
        pauses = pauses or {}
        edges = {0, samples, *pauses, *(edge for r in ignored for edge in (r.start, r.stop))}
        steps: list[tuple[float, int, int, bool]] = []
        ordered = sorted(edges)
        for first, stop in zip(ordered, [*ordered[1:], samples], strict=True):
            if first in pauses:  # in steps of about dt, so that start times can lie inside
                count = min(max(1, round(pauses[first] / unit)), _MAX_PAUSE_STEPS)
                steps += [(pauses[first] / count, first, 0, False)] * count
            is_read = not any(first in stretch for stretch in ignored)
            for sample in range(first, stop, bin_width):
                width = min(bin_width, stop - sample)
                steps.append((width * unit, sample, width, is_read))
        durations, firsts, widths, read = map(np.array, zip(*steps, strict=True))
        paused = np.where(widths == 0, durations, 0.0)
        times = start + firsts * unit + np.cumsum(paused) - paused
        # Rounded, so that -172 ms + 2000 * 86 us is exactly zero.
        digits = 13 - math.ceil(math.log10(abs(start) + durations.sum()))
        times = np.array([round(time, digits) + 0.0 for time in times.tolist()])
        return cls(
            times, durations, firsts.astype(np.int64), widths.astype(np.int64), read, dt is not None
        )

    def subdivided(self, dt: float, cells: int) -> Self:
        """Return the same with `cells` steps for each sample. It must have no bins."""
        is_pause = self.widths == 0
        paused = np.bincount(self.first[is_pause], self.durations[is_pause])
        pauses = {cells * int(sample): float(paused[sample]) for sample in np.flatnonzero(paused)}
        samples = cells * int(self.widths.sum())
        return self.plan(samples, dt / cells, float(self.times[0]), pauses=pauses)

    def __len__(self) -> int:
        return len(self.times)

    @cached_property
    def is_plain(self) -> bool:
        """Whether each step reads one sample."""
        return bool(self.read.all() and (self.widths == 1).all())

    def steps_within(self, samples: int) -> int:
        """Return how many steps a record of this many samples covers."""
        return int(np.searchsorted(self.first + self.widths, samples, side="right"))

    def step_at(self, time: float) -> int:
        """Return the step that begins nearest to `time`, which must lie within the record."""
        earliest = self.times[0]
        latest = self.times[-1]
        if not earliest - self.durations[0] / 2 <= time < latest + self.durations[-1]:
            first, last, given = (format_time(t, self.has_clock) for t in (earliest, latest, time))
            raise ValueError(f"must lie within the record, {first} to {last}, but has {given}.")
        return self.nearest_step(time)

    def nearest_step(self, time: float) -> int:
        return int(np.abs(self.times - time).argmin())
