"""When the analyser stops filtering to make an estimate."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

from livetomo.core.clock import Clock
from livetomo.logger.analyser.portions import MOST_RECORDS

_ASKED_SECONDS = 0.035  # from one estimate to the next, while somebody wants each
_UNASKED_SECONDS = 0.25
_REST_WHEN_BEHIND = 10.0  # times an estimate's cost
_FIRST_MILESTONE = 16
_LEAP = 8  # from one milestone to the next, where doubling would keep records waiting
_COSTLY_SECONDS = 1.0  # an estimate that costs more is not made just for a plot
_PAST_POINTS = 60  # of the sliding window, while stored records are estimated again
_PAST_SECONDS = 5.0  # that those may cost together


class Pacing:
    """The pace of one analysis, which begins with so many `stored` records."""

    def __init__(self, clock: Clock, stored: int) -> None:
        self._clock = clock
        self._stored = stored
        self._began = self._ended = -math.inf  # the latest estimate
        self._cost = 0.0
        self._is_asked = False
        self._taken = 0  # how many records that had, and when the last of them was logged
        self._logged = -math.inf
        self.milestone = _FIRST_MILESTONE

    def begin_epoch(self) -> None:
        self.milestone = _FIRST_MILESTONE

    @contextmanager
    def estimating(self, taken: int, logged: float) -> Iterator[None]:
        self._began = self._clock.elapsed()
        started = self._clock.worked()  # a hold-up must not lengthen the rest too
        yield
        cost = self._clock.worked() - started
        self._cost = min(cost, max(1.0, 4 * self._cost))  # one of the first may include compiling
        self._ended = self._clock.elapsed()
        self._taken = taken
        self._logged = logged

    def seconds_to_wait(self, *, is_asked: bool, is_behind: bool) -> float:
        """Return how long it is until the next estimate is due."""
        self._is_asked = is_asked
        due = self._began + (_ASKED_SECONDS if is_asked else _UNASKED_SECONDS)
        if is_behind or not is_asked:
            due = max(due, self._ended + self._cost * (_REST_WHEN_BEHIND if is_behind else 1))
        return max(due - self._clock.elapsed(), 0.0)

    def pass_milestone(self, waiting: int) -> bool:
        """Go on to the next one, and tell whether this one is worth an estimate."""
        is_costly = self._cost > _ASKED_SECONDS
        is_pressed = self._is_asked or is_costly or waiting > _LEAP * self.milestone
        self.milestone *= _LEAP if is_pressed else 2
        return self._cost < _COSTLY_SECONDS

    def portion(self, taken: int) -> int:
        """Return how many records may be filtered at once."""
        return min(self._stride, MOST_RECORDS) if taken < self._stored else MOST_RECORDS

    def is_due_for_the_past(self, taken: int, logged: float) -> bool:
        """Tell whether the sliding window needs a point here, among the stored records."""
        is_far = taken - self._taken >= self._stride and logged - self._logged >= _UNASKED_SECONDS
        return taken < self._stored and is_far and self._cost < _COSTLY_SECONDS

    @property
    def _stride(self) -> int:
        return math.ceil(self._stored * max(1 / _PAST_POINTS, self._cost / _PAST_SECONDS))
