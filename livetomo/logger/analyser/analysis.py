"""From a run's entries to estimates, under one config."""

from collections.abc import Iterable

from livetomo.client.plot_data import PlotData
from livetomo.config.loading import Config
from livetomo.config.stop import Goal
from livetomo.core.batch import Batch
from livetomo.core.clock import Clock
from livetomo.core.errors import printable
from livetomo.estimation.accumulator import Accumulator
from livetomo.logger.analyser.pacing import Pacing
from livetomo.logger.analyser.plotting import Plotting
from livetomo.logger.analyser.portions import joined
from livetomo.logger.analyser.stages import Stages
from livetomo.logger.messages import Report, Step, Task
from livetomo.logger.plots.details import Details
from livetomo.results.estimate import Estimate, with_failure
from livetomo.results.notice import ALARMS, Notice
from livetomo.runs.entries import Entry, Ledger, with_ledgers
from livetomo.runs.history import HistoryPoint
from livetomo.runs.tail import Point

_HISTORY_GROWTH = 1.04  # between points, so the history grows only as log N
_LISTED_SENDERS = 100
_NOTED = (
    "outliers",
    "labels",
    "misfit",
    "scatter",
    "interleave",
    "out-of-reach",
    "second-solution",
    "averages",
)
_FILTERING = "filtering"
_ESTIMATING = "estimating or checking"
_FAILED = "the analysis failed on them. They are stored."
_SET_ASIDE = "they made the analysis crash or hang. They are stored, and the log names them."
_NOT_KEPT = (
    "the analysis had to start again, and --estimates-only had not kept them. The estimate that "
    "had them is in run.h5, under earlier_configs."
)


class Analysis:
    """The estimates of a run, each of which is sent as a `Report`. No failure is raised."""

    def __init__(
        self, config: Config, task: Task, stages: Stages, plotting: Plotting, clock: Clock
    ) -> None:
        self._config = config
        self._task = task
        self._stages = stages
        self._plotting = plotting
        self.pacing = Pacing(clock, task.stored)
        self._details = Details(config)
        self._goal = config.goal
        self._rule = config.stop
        self._ledger = Ledger()  # of this epoch
        self._epoch = 0
        self._reached = Point()
        self.taken = 0  # how many of the stored records have been through here
        self.is_stale = True  # the latest report is out of date
        self._last_points = {(epoch, label): n for epoch, label, n in task.remembered}
        self._latest_time = clock.date()
        self._warned: set[str] = set()
        self._rejection = ""
        self._added = self._rejected = 0  # of this epoch
        self._begin()
        self._latest = Report(self._accumulator.estimate(), {}, task.since)

    def take(self, portion: list[Entry], *, shares_out: bool = False) -> None:
        """Use one of the `portions` of the run's entries."""
        last = portion[-1]
        self._latest_time = last.time or self._latest_time
        self.is_stale = True
        self._details.notice(last)
        if last.kind == "mark":
            self.refresh(is_final=True)
            self._epoch += 1
            self._begin()
        elif last.kind == "damaged" and last.text:
            self._stages.say(last.text, "damaged")
        elif last.kind in ("records", "rejected") and self._epoch >= self._task.since:
            portion = self._take_records(portion, shares_out)
        for entry in portion:
            self._ledger.enter(entry)  # only now: a client takes it that its records are used
            self.taken += entry.stored
        if self.pacing.is_due_for_the_past(self.taken, self._latest_time):
            self.refresh()

    def reach(self, point: Point) -> None:
        """All entries before this point have been taken."""
        self.is_stale |= point != self._reached
        self._reached = point

    def aim_at(self, goal: Goal) -> None:
        if goal != self._goal:
            self._goal = goal
            self._rule = self._config.with_stop(**goal._asdict()).stop
            self._accumulator.aim_at(self._rule)
            self.is_stale = True

    def refresh(self, *, is_final: bool = False, is_last: bool = False) -> None:
        """Report an estimate. It `is_final` at an epoch's end, and `is_last` at the run's."""
        self.is_stale = False
        if self._epoch < self._task.since:
            return
        with self.pacing.estimating(self.taken, self._latest_time):
            self._stages.send(Step(_ESTIMATING))
            try:
                estimate = self._estimate(is_final)
            except Exception as error:
                failure = self._stages.alarm(_ESTIMATING, error)
                spoilt = with_failure(self._latest.estimate, failure, self._rule.label)
                self._report(Report(spoilt, self._latest.details, is_current=False), is_last)
                return
            points = self._stages.optional(
                "keeping the history", lambda: tuple(self._new_points(estimate, is_final))
            )
            self._report(Report(estimate, self._plots(estimate), points=points or ()), is_last)

    def tend_plots(self, *, is_watched: bool) -> None:
        """Keep the plots that need a simulation going, if they are wanted."""
        estimate = self._latest.estimate if self._is_drawable else None
        if self._plotting.tend(self._accumulator, estimate, is_watched=is_watched):
            self._report_plots()

    def finish_plots(self) -> None:
        if self._is_drawable:
            self._plotting.finish(self._accumulator, self._latest.estimate)
            self._report_plots()

    @property
    def _is_drawable(self) -> bool:
        latest = self._latest
        return latest.is_current and latest.epoch == self._epoch and latest.estimate.records > 0

    def _report_plots(self) -> None:
        details = self._plotting.added_to(self._latest.details)
        self._latest = self._latest._replace(details=details, points=())
        self._stages.send(self._latest)

    def _report(self, report: Report, is_last: bool) -> None:
        details = report.details.copy()
        details["positions"] = dict(list(self._ledger.positions.items())[-_LISTED_SENDERS:])
        self._latest = report._replace(
            details=details,
            epoch=self._epoch,
            reached=self._reached,
            taken=self.taken,
            rejection=self._rejection,
            is_final=is_last,
        )
        self._stages.send(self._latest)

    def _plots(self, estimate: Estimate) -> PlotData:
        details = self._stages.optional(
            "preparing the plots",
            lambda: self._details.collect(self._accumulator, estimate, self._latest_time),
        )
        return self._plotting.added_to(details) if details else PlotData(notes=self._details.notes)

    def _estimate(self, is_final: bool) -> Estimate:
        estimate = self._accumulator.estimate(is_final=is_final)
        if estimate.rejected > self._rejected:
            self._rejected = estimate.rejected
            reasons = (message for code, message in estimate.warnings if code == "rejected")
            self._stages.say(" ".join(reasons), "unusable")
        self._announce(estimate)
        if self._failure:
            estimate = with_failure(estimate, self._failure, self._rule.label)
        return with_ledgers(estimate, [self._ledger])

    def _announce(self, estimate: Estimate) -> None:
        """Log each alarm as it comes, but not again and again if it flickers."""
        told = [notice for notice in estimate.unforeseen if notice.code in (*ALARMS, *_NOTED)]
        for notice in told:
            code, message = notice
            if code not in self._warned:
                kind = "Alarm" if code in ALARMS else "Note"
                self._stages.say(f"{kind} {code}: {message}", f"{code} {notice.cause}", every=60.0)
        self._warned = {notice.code for notice in told}

    def _begin(self) -> None:
        self._accumulator = Accumulator(self._config)
        self._accumulator.aim_at(self._rule)
        self._ledger = self._ledger.next_epoch()
        self._failure: Notice | None = None  # which spoils every later estimate of the epoch
        self._added = self._rejected = 0
        self.pacing.begin_epoch()
        self._plotting.begin_epoch()
        self.is_stale = True

    def _take_records(self, portion: list[Entry], shares_out: bool) -> list[Entry]:
        """Return the entries with the kind "records" or "rejected", as they fit the model."""
        count = sum(entry.number for entry in portion)
        if self.taken in self._task.care.aside or portion[0].batch is None:
            self._accumulator.accounts.reject(count, _SET_ASIDE if portion[0].batch else _NOT_KEPT)
            return [entry._replace(kind="records") for entry in portion]
        step = Step(_FILTERING, range(self.taken, self.taken + count))
        self._stages.send(step)
        judged = [entry.as_read_by(self._config.model) for entry in portion]
        for entry in (entry for entry in judged if entry.kind == "rejected"):
            self._rejection = printable(f"Rejected {entry.number:,} of the records. {entry.text}")
            self._stages.say(self._rejection, "rejected")
        used = (e for e in judged if e.kind == "records" and not self._ledger.is_outdated(e))
        if batches := [entry.batch for entry in used if entry.batch]:
            self._add(joined(batches), step, shares_out)
        return judged

    def _add(self, batch: Batch, step: Step, shares_out: bool) -> None:
        """Stop for an estimate at each milestone, so that even a fast run has a history."""
        while len(batch):
            room = self.pacing.milestone - self._added
            part = batch[:room]
            batch = batch[room:]
            self._filter(part, shares_out)
            self._added += len(part)
            if self._added == self.pacing.milestone:
                is_new = self._added > self._last_points.get((self._epoch, ""), 0)
                if self.pacing.pass_milestone(waiting=len(batch)) and is_new:
                    self.refresh()
                    self.is_stale = True
                    self._stages.send(step)

    def _filter(self, batch: Batch, shares_out: bool) -> None:
        before = self._accumulator.accounted
        try:
            self._accumulator.add(batch, shares_out=shares_out)
        except Exception as error:
            left = len(batch) - (self._accumulator.accounted - before)
            self._accumulator.accounts.reject(max(left, 0), _FAILED)
            self._failure = self._stages.alarm(_FILTERING, error)
        self._details.show(batch)
        self._plotting.sample.add(batch)

    def _new_points(self, estimate: Estimate, is_final: bool) -> Iterable[HistoryPoint]:
        growth = 1 if is_final else _HISTORY_GROWTH
        for label, part in {"": estimate, **estimate.labels}.items():
            key = self._epoch, label
            if part.records > growth * self._last_points.get(key, 0):
                self._last_points[key] = part.records
                yield HistoryPoint.of(part, self._latest_time, label, self._epoch)
