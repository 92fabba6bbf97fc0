"""Where a run begins among the records of a sender that was there before it."""

import time
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from livetomo.stream.wire import Position, Sender


class Begin(NamedTuple):
    """The run takes a sender's records from `seq` on."""

    sender: Sender
    seq: int
    earlier: int = 0  # how many of those were sent before the run began
    lead: float | None = None  # seconds from the first of them to the run's beginning, if known


@dataclass(frozen=True)
class RunStart:
    """Where a run begins. By default, only a publisher's first run takes its earlier records."""

    owner: str = ""  # the run's identity
    began: float = field(default_factory=time.time)
    choice: Literal["start", "now"] | None = None

    @property
    def age(self) -> float:
        return max(time.time() - self.began, 0.0)

    def begin(self, position: Position, first_heard: int) -> Begin:
        """`first_heard` is the first record that came unasked, or else the sender's next."""
        since = first_heard if position.since is None else min(position.since, first_heard)
        if self.choice == "now" or (self.choice is None and not position.is_first):
            return Begin(position.sender, since)
        lead = None if position.since is None else max(position.age - self.age, 0.0)
        return Begin(position.sender, 0, max(since - position.oldest, 0), lead)
