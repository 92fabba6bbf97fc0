"""What the logger's processes say to each other, through the pipes between parent and child.

A message is a zero byte and a pickle. Any other bytes from a child are its last words.
"""

import pickle
from pathlib import Path
from typing import IO, NamedTuple

from livetomo.client.plot_data import PlotData
from livetomo.config.sources import ConfigSource
from livetomo.config.stop import Goal, GoalNames
from livetomo.results.estimate import Estimate
from livetomo.runs.history import HistoryPoint
from livetomo.runs.tail import Point

MARKER = b"\0"


def write(pipe: IO[bytes], message: object) -> None:
    pipe.write(MARKER + pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
    pipe.flush()


# From any child.


class Pulse(NamedTuple):
    """A sign of life."""


class Step(NamedTuple):
    """What the child is about to do. If it dies, this is where."""

    stage: str  # as in "died while filtering"
    records: range = range(0)  # by their number among the stored ones
    is_optional: bool = False


STARTING = Step("starting")
WAITING = Step("waiting")


class Compiling(NamedTuple):
    """A kernel is being compiled, so a long step is no hang."""


# From the recorder to the analyser. Of each type, only the newest counts.


class Past(NamedTuple):
    """What a run that is resumed knows of its configs."""

    folder: Path
    sources: list[ConfigSource]  # the last is in force
    goals: list[Goal]


class Named(NamedTuple):
    """Choose the config that the command names."""

    name: str | ConfigSource  # or its text, which may have come through a pipe
    half_width: str | None = None
    claim: str | None = None
    past: Past | None = None


class Settled(NamedTuple):
    """Choose this config. If it is to `succeed` another, the goal may give way to its own."""

    source: ConfigSource
    goal: Goal
    succeeds: ConfigSource | None = None


class Care(NamedTuple):
    """What was learnt from the deaths of earlier analysers."""

    aside: frozenset[int] = frozenset()  # records that are left out
    suspect: range = range(0)  # records that are taken a few at a time
    skipped: frozenset[str] = frozenset()  # optional stages


class Task(NamedTuple):
    """Estimate a run's records from the first on."""

    folder: Path
    since: int = 0  # the first epoch that this config estimates
    stored: int = 0  # how many records wait already
    remembered: tuple[tuple[int, str, int], ...] = ()  # epoch, label and records of the history
    care: Care = Care()


class Head(NamedTuple):
    """How far the journal may be read."""

    point: Point
    is_last: bool = False


class Attention(NamedTuple):
    is_asked: bool = False  # somebody wants each estimate
    is_watched: bool = False  # and the plots too


# From the analyser to the recorder.


class Chosen(NamedTuple):
    """The config has been built."""

    source: ConfigSource
    kind: str
    goals: list[Goal]  # as a run keeps them; the last is in force
    goal_names: GoalNames
    empty: Estimate  # of no records
    shares_history: bool = True  # with the config that it succeeds
    remarks: tuple[str, ...] = ()


class Refusal(NamedTuple):
    """The config cannot be used."""

    reason: str


class Ready(NamedTuple):
    """The kernels are loaded."""


class Remark(NamedTuple):
    """The arguments of `MessageLog.say`."""

    text: str
    topic: str | None = None
    every: float = 5.0


class Report(NamedTuple):
    """The newest estimate with its plots. It is replaced whole, so that those always match."""

    estimate: Estimate
    details: PlotData
    epoch: int = 0
    reached: Point = Point()  # all entries before this are in it
    taken: int = 0  # stored records that have been through the analysis
    points: tuple[HistoryPoint, ...] = ()  # new ones
    rejection: str = ""  # why the latest batch that did not fit the config was refused
    is_current: bool = True  # if not, this is an older estimate, and the latest attempt failed
    is_final: bool = False


class Done(NamedTuple):
    """Nothing more will come."""
