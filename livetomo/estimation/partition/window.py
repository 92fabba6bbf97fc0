"""The sliding window: the latest records, for an estimate that follows a drifting state."""

from collections import deque
from itertools import groupby
from typing import Self

from livetomo.estimation.pools import Terms

_MAX_NUMBERS = 5_000_000
_MAX_PARTS = 256  # that were added since they were last joined
_RENEWAL = 0.25  # the share of new records after which a costly fit is made anew


class Window:
    """The terms of the latest `length` records, or of fewer if memory would not hold those."""

    def __init__(self, length: int) -> None:
        self.length = length
        self.seen = 0  # records, since the run began
        self._parts: deque[Terms] = deque()
        self._kept = 0
        self._loose = 0

    def add(self, terms: Terms) -> None:
        self.seen += len(terms)
        self.length = max(1, min(self.length, _MAX_NUMBERS // terms.width))
        if len(terms) > self.length:
            terms = terms[len(terms) - self.length :]
        self._parts.append(terms.copy())
        self._kept += len(terms)
        while self._kept - len(self._parts[0]) >= self.length:
            self._kept -= len(self._parts.popleft())
        self._loose += 1
        if self._loose > _MAX_PARTS:
            self._join()

    def absorb(self, later: Self) -> None:
        seen = self.seen + later.seen
        for terms in later.parts():
            self.add(terms)
        self.seen = seen

    def parts(self) -> list[Terms]:
        """Return the records in order. There is one part, unless their form has changed."""
        self._join()
        return list(self._parts)

    def has_moved_on(self, seen: int) -> bool:
        """Tell whether a costly fit, made when so many records had been seen, is out of date."""
        return self.seen - seen >= _RENEWAL * self.length

    def _join(self) -> None:
        if self._kept > self.length:
            self._parts[0] = self._parts[0][self._kept - self.length :]
            self._kept = self.length
        runs = [list(run) for _, run in groupby(self._parts, lambda terms: terms.width)]
        self._parts = deque(run[0].join(run) if len(run) > 1 else run[0] for run in runs)
        self._loose = 0
