"""From the journal to estimates, as often as they can be afforded."""

import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from typing import NamedTuple

from livetomo.config.loading import Config
from livetomo.config.stop import StopRule
from livetomo.core.batch import Batch
from livetomo.core.clock import Clock
from livetomo.core.cores import core_count
from livetomo.core.grouping import runs
from livetomo.engine.details import Details
from livetomo.engine.plot_data import PlotData
from livetomo.engine.status import MessageLog
from livetomo.estimation.accumulator import Accumulator
from livetomo.maxlike.compiling import compiling_the_estimate
from livetomo.results.estimate import Estimate, with_verdict_withheld
from livetomo.results.notice import ALARMS, Notice
from livetomo.runs.entries import Entry, Ledger, with_ledgers
from livetomo.runs.history import HistoryPoint

_MIN_INTERVAL = 0.035  # seconds between estimates
_COSTLY_SECONDS = 0.1  # such an estimate is followed by a rest as long; a cheaper one, by a part
_REST_WHEN_BEHIND = 10.0  # times an estimate's cost
_HISTORY_GROWTH = 1.04  # between points, so the history grows only as log N
_FIRST_MILESTONE = 16
_LEAP = 8  # from one milestone to the next, where doubling would keep records waiting
_MILESTONE_SECONDS = 1.0  # an estimate that costs more is not made just for the history
_BUSY_CORES = 2  # with storing and a window
_LISTED_SENDERS = 100
_JOINED_BYTES = 2_000_000
_JOINED_RECORDS = 20_000
_COMPARING = "Comparing the records with the model"


class Latest(NamedTuple):
    """The newest estimate with its plots. It is replaced whole, so that those always match."""

    estimate: Estimate
    details: PlotData
    epoch: int


class Analysis:
    """The estimates of a run under one config, from the entries of its journal.

    It belongs to one thread; others may read `latest`, `history` and the counts. It never raises:
    whatever fails here, the records must go on being stored.
    """

    def __init__(
        self,
        config: Config,
        history: list[HistoryPoint],
        log: MessageLog,
        clock: Clock,
        since: int | None = None,
    ) -> None:
        """A config that was applied during the run holds only `since` the start of that epoch."""
        self.config = config
        self._log = log
        self._clock = clock
        self.identity = uuid.uuid4().hex  # by which viewers know that the history begins anew
        self._first_epoch = since or 0
        self._is_applied = since is not None
        self._ledger = Ledger()  # of this epoch
        self.taken = 0  # how many of the stored records have been through here
        self.estimated = 0  # how many of those are in the latest estimate
        self.is_current = True  # the latest attempt at an estimate has succeeded
        self._failure: Notice | None = None  # which spoils every later estimate of the epoch
        self.history = history
        self._last_points = {(point.epoch, point.label): point.records for point in history}
        self._epoch = 0
        self._details = Details(config, clock)
        self._rule = self.wanted_rule = config.stop  # another thread may set the wanted one
        self._warned: set[str] = set()
        self._refreshed = self._cost = self._earlier_cost = 0.0
        self._added = self._rejected = 0
        self._has_spare_cores = False
        self._latest_time = self._clock.date()
        self._begin()
        self.latest = Latest(self._accumulator.estimate(), {}, self._first_epoch)

    def take(self, entries: Iterable[Entry], *, is_behind: bool) -> None:
        """Use these entries, and renew the estimate if that is due."""
        self._has_spare_cores = is_behind or core_count() > _BUSY_CORES
        if self._is_applied:  # the intake may have judged them by another config
            entries = (entry.as_read_by(self.config.model) for entry in entries)
        for alike in runs(entries, _can_be_joined, _share_of_a_joined_batch):
            last = alike[-1]
            self._latest_time = last.time or self._latest_time
            self._is_stale = True
            if last.kind == "records" and last.batch and self._epoch >= self._first_epoch:
                self._add(Batch.join([entry.batch for entry in alike if entry.batch]))
            elif last.kind == "mark":
                self.refresh(final=True)
                self._epoch += 1
                self._begin()
            elif last.kind == "damaged" and last.text:
                self._log.say(last.text, "damaged")
            for entry in alike:
                self._details.notice(entry)
                self._ledger.enter(entry)  # only now: a client takes it that its records are used
                self.taken += entry.number * (entry.kind in ("records", "damaged"))
        if (rule := self.wanted_rule) is not self._rule:
            self._aim_at(rule)
        # One costly estimate among cheap ones calls for no long rest, unless records are waiting.
        usual_cost = min(self._cost, self._earlier_cost)
        rest = usual_cost * min(usual_cost / _COSTLY_SECONDS, 1)
        rest = _REST_WHEN_BEHIND * self._cost if is_behind else rest
        is_rested = self._clock.elapsed() >= self._refreshed + max(_MIN_INTERVAL - self._cost, rest)
        if self._is_stale and is_rested:
            self.refresh()
        elif self._is_stale:
            return
        if self._details.slow.is_due and not is_behind and self.latest.estimate.records:
            with self.doing_without(_COMPARING):
                self._is_stale = self._details.slow.step(self._accumulator, self.latest.estimate)

    def refresh(self, *, final: bool = False) -> None:
        if self._epoch < self._first_epoch:
            return
        started = self._clock.worked()  # a hold-up must not lengthen the rest too
        try:
            estimate = self._estimate(final)
        except Exception as error:
            self.give_up("Estimating or checking", error)
        else:
            with self.doing_without("Keeping the history"):
                for label, part in {"": estimate, **estimate.labels}.items():
                    self._remember(part, label, final)
            if final:
                with self.doing_without(_COMPARING):
                    self._details.slow.renew(self._accumulator, estimate, is_final=True)
            self._publish(estimate, self._plots(estimate))
            self.is_current = True
            self.estimated = self.taken
        self._is_stale = False
        self._refreshed = self._clock.elapsed()
        cost = self._clock.worked() - started
        self._earlier_cost = self._cost
        self._cost = min(cost, max(1.0, 4 * self._cost))  # one of the first may include compiling

    def _plots(self, estimate: Estimate) -> PlotData:
        with self.doing_without("Preparing the plots"):
            return self._details.collect(self._accumulator, estimate, self._latest_time)
        return PlotData(notes=self.latest.details.get("notes", []))

    def _estimate(self, is_final: bool) -> Estimate:
        estimate = self._accumulator.estimate(is_final=is_final)
        if estimate.rejected > self._rejected:
            self._rejected = estimate.rejected
            reasons = (message for code, message in estimate.warnings if code == "rejected")
            self._log.say(" ".join(reasons), "unusable")
        self._announce(estimate)
        if self._failure:
            estimate = replace(estimate, warnings=(self._failure, *estimate.warnings))
            estimate = with_verdict_withheld(estimate, self._rule.label)
        return with_ledgers(estimate, [self._ledger])

    def _publish(self, estimate: Estimate, details: PlotData) -> None:
        details = details.copy()
        details["serial"] = self.latest.details.get("serial", 0) + 1
        details["positions"] = dict(list(self._ledger.positions.items())[-_LISTED_SENDERS:])
        self.latest = Latest(estimate, details, self._epoch)

    def _aim_at(self, rule: StopRule) -> None:
        self._rule = rule
        self._is_stale = True
        self._accumulator.aim_at(rule)

    def _announce(self, estimate: Estimate) -> None:
        """Log each alarm as it comes, but not again and again if it flickers."""
        codes = set()
        for notice in estimate.unforeseen:
            code, message = notice
            if code in (
                *ALARMS,
                "outliers",
                "labels",
                "misfit",
                "scatter",
                "interleave",
                "out-of-reach",
                "second-solution",
                "averages",
            ):
                codes.add(code)
                if code not in self._warned:
                    kind = "Alarm" if code in ALARMS else "Note"
                    self._log.say(f"{kind} {code}: {message}", f"{code} {notice.cause}", every=60.0)
        self._warned = codes

    def _begin(self) -> None:
        self._accumulator = Accumulator(self.config)
        self._accumulator.aim_at(self._rule)
        self._ledger = self._ledger.next_epoch()
        self._failure = None
        self._added = self._rejected = 0
        self._milestone = _FIRST_MILESTONE
        self._is_stale = True

    def _add(self, batch: Batch) -> None:
        """Stop for an estimate as the records double, so that even a fast run has a history."""
        while len(batch):
            room = self._milestone - self._added
            part = batch[:room]
            batch = batch[room:]
            self._filter(part)
            self._added += len(part)
            if self._added == self._milestone:
                is_pressed = self._cost > _MIN_INTERVAL or len(batch) > _LEAP * self._milestone
                self._milestone *= _LEAP if is_pressed else 2
                is_new = self._added > self._last_points.get((self._epoch, ""), 0)
                if is_new and self._cost < _MILESTONE_SECONDS:
                    self.refresh()
                    self._is_stale = True

    def _filter(self, batch: Batch) -> None:
        before = self._accumulator.accounted
        try:
            self._accumulator.add(batch, shares_out=self._has_spare_cores)
        except Exception as error:
            left = len(batch) - (self._accumulator.accounted - before)
            cause = "the analysis failed on them. They are stored."
            self._accumulator.accounts.reject(max(left, 0), cause)
            self._failure = self._report("Filtering", error)

    def give_up(self, stage: str, error: Exception) -> None:
        """Mark the latest estimate as out of date."""
        estimate = self.latest.estimate
        failure = self._report(stage, error)
        others = (notice for notice in estimate.warnings if notice.code != failure.code)
        estimate = replace(estimate, warnings=(failure, *others))
        self._publish(with_verdict_withheld(estimate, self._rule.label), self.latest.details)
        self.is_current = False

    def _report(self, stage: str, error: Exception) -> Notice:
        message = (
            f"{stage} failed ({error!r:.200}), so do not trust this estimate. Every record is "
            "still being stored; `livetomo fit` can use them."
        )
        self._log.say(f"Alarm analysis-failed: {message}", stage, every=60.0)
        return Notice("analysis-failed", message)

    @contextmanager
    def doing_without(self, what: str) -> Iterator[None]:
        """Tell of a failure in something that the estimate does not depend on, and go on."""
        try:
            yield
        except Exception as error:
            text = f"{what} failed ({error!r:.200}). Storing and estimating go on."
            self._log.say(text, what, every=60.0)

    def _remember(self, estimate: Estimate, label: str, final: bool) -> None:
        key = self._epoch, label
        if estimate.records > self._last_points.get(key, 0) * (1 if final else _HISTORY_GROWTH):
            self._last_points[key] = estimate.records
            self.history.append(HistoryPoint.of(estimate, self._latest_time, label, self._epoch))


def _can_be_joined(last: Entry, following: Entry) -> bool:
    """Batches that wait together are joined: the fewer there are, the sooner a backlog is gone."""
    if not (last.kind == following.kind == "records" and last.batch and following.batch):
        return False
    return last.batch.signature == following.batch.signature


def _share_of_a_joined_batch(entry: Entry) -> float:
    if not entry.batch:
        return 1.0
    return max(entry.batch.records.nbytes / _JOINED_BYTES, len(entry.batch) / _JOINED_RECORDS)


def warm_up(config: Config) -> None:
    """Compile or load every kernel now, rather than when the first record comes."""
    model = config.model
    accumulator = Accumulator(config)
    has_effects = not model.filter.tabulation
    with compiling_the_estimate(model.basis) if has_effects else nullcontext():
        for batch in model.examples(4):
            accumulator.add(batch)
    accumulator.estimate()
