"""Keep an analyser at work on one config, and hold what it has found."""

import threading
import time
import uuid
from collections.abc import Callable
from pathlib import Path

from livetomo.client.status import MessageLog
from livetomo.config.stop import Goal
from livetomo.logger.messages import (
    WAITING,
    Chosen,
    Done,
    Head,
    Named,
    Ready,
    Refusal,
    Remark,
    Report,
    Settled,
    Task,
)
from livetomo.logger.recorder.faults import Faults
from livetomo.logger.worker import Ending, Patience, Worker
from livetomo.results.estimate import with_failure
from livetomo.results.notice import Notice
from livetomo.runs.history import HistoryPoint
from livetomo.runs.tail import Point


class Supervisor:
    """The analysis of a run under one config, through any number of analysers.

    One thread must `tend` it. Others may `tell` it things, and read its attributes.
    """

    def __init__(
        self, choice: Named | Settled, log: MessageLog, patience: Patience, wake: Callable[[], None]
    ) -> None:
        self._choice = choice
        self._log = log
        self._wake = wake
        self._faults = Faults(patience)
        self._told: dict[type, object] = {}
        self._telling = threading.Lock()  # an older message must not overtake a newer one
        self._task: Task | None = None
        self._target = Point()
        self._worker: Worker | None = None
        self._next_start = 0.0
        self._catching_up = 0  # how many records a new analyser has been through
        self._death = ""  # until a new analyser has got as far as the last one
        self._reports = 0
        self._chosen: Chosen | None = None
        self._latest: Report | None = None
        self.identity = uuid.uuid4().hex  # by which viewers know that the history begins anew
        self.history: list[HistoryPoint] = []
        self.failure = ""  # why no analyser is started any more
        self.is_ready = False
        self.is_done = False
        self.restarts = 0
        self._start(is_awaited=True)

    @property
    def has_chosen(self) -> bool:
        return self._chosen is not None

    @property
    def chosen(self) -> Chosen:
        assert self._chosen is not None
        return self._chosen

    @property
    def latest(self) -> Report:
        assert self._latest is not None
        return self._latest

    @property
    def goal(self) -> Goal:
        told = self._told.get(Goal)
        return told if isinstance(told, Goal) else self.chosen.goals[-1]

    @property
    def has_begun(self) -> bool:
        return self._task is not None

    @property
    def since(self) -> int:
        """The first epoch that it estimates."""
        return self._task.since if self._task else 0

    @property
    def has_caught_up(self) -> bool:
        """Whether the estimate has all that was stored at the beginning."""
        return self._reports > 0 and self.latest.reached >= self._target

    @property
    def pid(self) -> int | None:
        worker = self._worker
        return worker.pid if worker else None

    @property
    def compiled(self) -> int:
        """How many functions the present analyser has had to compile."""
        worker = self._worker
        return worker.compiled if worker else 0

    @property
    def trouble(self) -> str:
        """Why the estimate stands still, while another analyser takes over."""
        if not self._death or self.failure:
            return ""
        then = f"A new one has been through {self._catching_up:,} of the stored records."
        if (pause := self._next_start - time.monotonic()) > 1:
            then = f"A new one starts in {pause:.0f} s."
        return f"{self._death} {then} Every record is still being stored."

    def begin(
        self, folder: Path, head: Point, stored: int, since: int, history: list[HistoryPoint]
    ) -> None:
        """Have a run analysed, whose `stored` records reach to the `head`, from an epoch on."""
        self.history = history
        self._target = head
        self._latest = Report(self.chosen.empty, {"serial": 0}, since)
        self._task = Task(folder.absolute(), since, stored)
        self._send_task()

    def tell(self, message: object) -> None:
        """It holds for every later analyser too."""
        with self._telling:
            if self._told.get(type(message)) != message:
                self._told[type(message)] = message
                if worker := self._worker:
                    worker.send(message)

    def tend(self, *, is_awaited: bool) -> None:
        """If somebody waits for the result, it rather gives up than pauses."""
        if self._worker is None:
            is_due = is_awaited or time.monotonic() >= self._next_start
            if is_due and not (self.failure or self.is_done):
                self._start(is_awaited)
            return
        ending = self._worker.ending()
        for message in self._worker.received():
            self._hear(message)
        if ending or self.failure or self.is_done:
            self.close()
        if ending and not (self.failure or self.is_done):
            self._bury(ending, is_awaited)

    def close(self) -> None:
        if self._worker:
            self._worker.close()
        self._worker = None

    def _start(self, is_awaited: bool) -> None:
        choice = Settled(self.chosen.source, self.goal) if self._chosen else self._choice
        self._catching_up = 0
        patience = self._faults.patience
        if isinstance(choice, Named):
            # It is the first to load the libraries, perhaps past a virus scanner.
            patience = patience._replace(silence=patience.other)
        try:
            self._worker = worker = Worker("analyser", patience, self._wake)
        except OSError as error:
            ending = Ending(WAITING, f"could not be started ({error})", is_from_outside=True)
            self._bury(ending, is_awaited)
            return
        worker.send(choice)
        self._send_task()
        with self._telling:
            for message in self._told.values():
                worker.send(message)

    def _send_task(self) -> None:
        if self._task and self._worker:
            last = {(point.epoch, point.label): point.records for point in self.history}
            task = self._task._replace(
                stored=max(self._task.stored, self.latest.taken),
                remembered=tuple((*key, records) for key, records in last.items()),
                care=self._faults.care,
            )
            self._worker.send(task)

    def _hear(self, message: object) -> None:
        match message:
            case Chosen() if self._worker:
                self._chosen = self._chosen or message
                self._worker.patience = self._faults.patience
            case Refusal(reason) if self._chosen:
                self._give_up(f"A new analyser could not load the config. {reason}")
            case Refusal(reason):
                self.failure = reason
            case Ready():
                self.is_ready = True
            case Remark() if self._catching_up >= self.latest.taken or not self._death:
                self._log.say(*message)
            case Report():
                self._take(message)
            case Done():
                self.is_done = True

    def _take(self, report: Report) -> None:
        """A new analyser's estimates are not shown until they have all that the old one's had."""
        self._catching_up = report.taken
        self.history += report.points
        known = self.latest
        is_behind = (report.taken, report.epoch) < (known.taken, known.epoch)
        if self._death and (is_behind or report.reached < known.reached):
            return
        if report.taken > known.taken or report.reached >= self._head:
            self._faults.note_progress(report.taken)
        if self._death:
            self._log.say("The estimate is up to date again.", "recovered")
        self._death = ""
        self._publish(report)

    @property
    def _head(self) -> Point:
        told = self._told.get(Head)
        return told.point if isinstance(told, Head) else Point()

    def _publish(self, report: Report) -> None:
        self._reports += 1
        self._latest = report._replace(details=report.details | {"serial": self._reports})

    def _bury(self, ending: Ending, is_awaited: bool) -> None:
        death = f"The analyser {ending}."
        if self._latest and self._latest.is_final:
            self._log.say(f"{death} The last estimate is safe.")
            self.is_done = True
            return
        lesson = self._faults.learn(ending, self._catching_up)
        if self._faults.is_hopeless(is_awaited=is_awaited):
            model = f" The model is of the kind {self.chosen.kind}." if self._chosen else ""
            self._give_up(f"{death} That happens again and again, so no other is started.{model}")
            return
        self.restarts += 1
        self._death = death
        self._next_start = time.monotonic() + self._faults.pause
        text = " ".join(filter(None, [death, lesson, "Another is started."]))
        self._log.say(text, None if lesson else "death", every=1.0)

    def _give_up(self, cause: str) -> None:
        self.failure = cause
        self.is_ready = True
        if self._latest:
            message = f"{cause} This estimate is out of date, but every record is still stored."
            self._log.say(f"Alarm analysis-failed: {message}")
            notice = Notice("analysis-failed", message)
            estimate = with_failure(self._latest.estimate, notice, self.goal.label)
            self._latest = self._latest._replace(
                estimate=estimate,
                details=self._latest.details | {"serial": self._reports + 1},
                is_current=False,
            )
