"""One logged run, from opening its folder to closing it."""

import contextlib
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

from livetomo.client.status import MessageLog, Phase, Status
from livetomo.config.sources import read_source
from livetomo.core.clock import SYSTEM_CLOCK, Clock
from livetomo.core.errors import ConfigError, LivetomoError, StorageError
from livetomo.logger.messages import Head, Named, Settled
from livetomo.logger.recorder import viewers
from livetomo.logger.recorder.analyses import Analyses
from livetomo.logger.recorder.commands import Commands
from livetomo.logger.recorder.intake import Intake
from livetomo.logger.recorder.opening import Opening
from livetomo.logger.recorder.options import Options
from livetomo.logger.recorder.saving import Saver
from livetomo.logger.recorder.server import StatusServer
from livetomo.logger.recorder.supervisor import Supervisor
from livetomo.logger.worker import Patience
from livetomo.runs.atomic import explain
from livetomo.runs.entries import Entry
from livetomo.runs.paths import RunPaths
from livetomo.stream.run_start import RunStart
from livetomo.stream.subscriber import Subscriber

_TENDING_SECONDS = 0.05
_USUAL_PATIENCE = Patience()


class Recorder:
    """The logger of one run. `close` lets go of its sockets, its folder and its analyser.

    After `start` it receives and stores in a thread of its own, and `run` tends the analysis until
    the end. Or one thread drives it all, with `receive`, `tend` and at last `finish`.
    """

    def __init__(
        self, options: Options, clock: Clock = SYSTEM_CLOCK, patience: Patience = _USUAL_PATIENCE
    ) -> None:
        self._clock = clock
        self._options = options
        self._patience = patience
        self._paths = RunPaths(options.out)
        self._log = MessageLog(clock)
        self._news = threading.Event()
        self._viewers = viewers.Viewers()
        self._end: Phase | None = None
        self._failure: BaseException | None = None
        self._hurry = False
        self._restarts = 0
        self._receiving: threading.Thread | None = None
        with contextlib.ExitStack() as resources:
            try:
                self._open(resources)
            except OSError as error:
                raise explain(error, options.out) from None
            self._resources = resources.pop_all()
        self._tell_head()
        self._server.start(self._answer)

    def _open(self, resources: contextlib.ExitStack) -> None:
        options = self._options
        self._server = StatusServer(options.status_address, options.viewer_keys)
        resources.callback(self._server.close)
        config = options.config if Path(options.config).is_dir() else read_source(options.config)
        opening = Opening(options, resources)
        first = self._supervise(Named(config, options.half_width, options.claim, opening.past))
        resources.callback(first.close)
        while not first.has_chosen:
            self._await_news()
            first.tend(is_awaited=True)
            if first.failure:
                raise ConfigError(first.failure)
        with contextlib.ExitStack() as on_failure:
            self._subscriber = Subscriber(options.connect, options.sender_keys)
            on_failure.callback(self._subscriber.close)
            file, writer = opening.open(first.chosen, self._server.address, self._log, self._clock)
            on_failure.pop_all()
        since = file.earlier[-1].epoch if file.earlier else 0
        first.begin(options.out, writer.head, writer.ledger.stored, since, file.history[:])
        self._file = file
        self._writer = writer
        self._analyses = Analyses(first, options.out, writer, self._log, self._supervise)
        resources.callback(self._analyses.close)
        self._saver = Saver(self._paths, file, writer, first, self._log, self._clock)
        self._intake = Intake(
            self._subscriber,
            writer,
            options,
            self._log,
            RunStart(file.identity or file.created, file.began, options.begin_from),
            self._clock,
            self._tell_head,
        )
        self._commands = Commands(
            self._intake,
            self._analyses,
            self._saver,
            self._log,
            self._clock,
            are_allowed=self._server.allows_control,
            keeps_records=options.keeps_records,
        )

    def _supervise(self, choice: Named | Settled) -> Supervisor:
        return Supervisor(choice, self._log, self._patience, self._news.set)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def start(self) -> None:
        """Begin to receive and store, whatever the caller's thread does."""
        self._receiving = threading.Thread(
            target=self._guarded, args=[self._intake.run], name="livetomo-intake"
        )
        self._receiving.start()

    def run(self, when_ready: "Callable[[Recorder], object] | None" = None) -> Status:
        """Go on until a run that was started ends, and return its final status."""
        over = threading.Event()
        saving = threading.Thread(target=self._saver.keep_saving, args=[over], daemon=True)
        saving.start()  # a slow disk must not hold up the estimate
        while not self._is_analysed:
            self._await_news()
            self._tend_analyses()
            if when_ready and self._analyses.current.is_ready:
                when_ready(self)
                when_ready = None
        over.set()
        saving.join()
        return self.finish()

    def receive(self) -> None:
        """Store what has come, in the caller's thread."""
        if self._intake.is_open:
            self._guarded(lambda: self._intake.take_a_turn(0.0))

    def tend(self) -> None:
        """Hear the analyser, and save run.h5 if that is due, in the caller's thread."""
        self._tend_analyses()
        self._saver.save_if_due()

    def finish(self) -> Status:
        """End the run, and return its final status. A failure is in `error`."""
        self._intake.stop()
        self._await_intake()
        while not self._is_analysed:
            self._await_news()
            self._tend_analyses()
        self._analyses.close()
        self._close_run()
        self._end = "failed" if self._failure else "interrupted" if self._hurry else "finished"
        return self.status()

    def stop(self, *, hurry: bool = False) -> None:
        """End the run. In a `hurry`, stored records are left out of the final estimate."""
        self._hurry |= hurry
        self._intake.stop()

    def close(self) -> None:
        self._intake.stop()
        self._await_intake()
        self._resources.close()

    @property
    def _is_analysed(self) -> bool:
        return not self._intake.is_open and (self._hurry or self._analyses.is_over)

    def _await_news(self) -> None:
        self._news.wait(_TENDING_SECONDS)
        self._news.clear()

    def _tell_head(self) -> None:
        self._analyses.tell(Head(self._writer.head, is_last=not self._intake.is_open))

    def _tend_analyses(self) -> None:
        analyses = self._analyses
        earlier = analyses.current.latest
        analyses.tell(self._viewers.attention)
        analyses.tend(self._hand_over, is_ending=not self._intake.is_open)
        current = analyses.current
        if current.latest is not earlier:
            self._server.announce()
        if not self._options.keeps_records:
            self._drop_analysed_records(current)
        # While a resumed run catches up, it may pass a verdict before a later mark or alarm.
        is_present = current.has_caught_up and current.latest.epoch == self._intake.epoch
        is_decided = current.latest.estimate.verdict not in (None, "undecided")
        if is_decided and is_present and not (analyses.is_applying or self._hurry):
            self._intake.stop(complete=True)

    def _hand_over(self, successor: Supervisor) -> None:
        self._saver.hand_over(successor)
        text = f"Applied {Path(successor.chosen.source.name).name}"
        self._intake.post(Entry("note", self._clock.date(), text=text))

    def _drop_analysed_records(self, analysis: Supervisor) -> None:
        """A new analyser cannot use those, so the last estimate that had them is kept."""
        if analysis.restarts > self._restarts and self._writer.released_parts:
            self._saver.keep_result(analysis.since)
        self._restarts = analysis.restarts
        if not analysis.trouble:
            self._writer.release(analysis.latest.reached.part)
        if analysis.failure:  # nothing would come of any more records
            self._intake.stop()

    def _close_run(self) -> None:
        """A run is closed only if plain h5py finds all its records, and a result from all."""
        writer = self._writer
        is_sealed = writer.sealer.close(writer.head.part, hurry=self._hurry)
        if self._failure and not isinstance(self._failure, LivetomoError):
            raise self._failure
        latest = self._analyses.current.latest
        is_estimated = latest.is_final and latest.is_current
        if not (self._failure or self._hurry or (is_sealed and is_estimated)):
            fault = "The last estimate failed"
            if not is_sealed:
                fault = f"A journal could not be turned into HDF5 ({writer.sealer.error})"
            stored = (
                " Every record is stored: `livetomo fit` and `open_run` read them, and --resume "
                "can close the run."
            )
            self._failure = StorageError(
                f"{fault}, so {self._paths.folder} is not closed.{stored * writer.keeps_records}"
            )
        self._file.closed = not self._hurry and not self._failure
        failure = self._saver.save()
        self._failure = self._failure or failure

    def status(self) -> Status:
        return self._status_of(self._analyses.current)

    def _status_of(self, analysis: Supervisor) -> Status:
        intake = self._intake
        ledger = self._writer.ledger
        analyses = self._analyses
        applied = analyses.applied
        applied = applied if analysis is analyses.current else {}  # replaced this very moment
        latest = analysis.latest
        successor = analyses.successor
        taken = latest.taken
        if successor:
            taken = successor.latest.taken if successor.has_begun else 0
        phase: Phase = "running" if analysis.is_ready else "starting"
        return Status(
            name=analysis.chosen.source.name,
            folder=str(self._paths.folder.absolute()),
            phase=self._end or (phase if intake.is_open or phase == "starting" else "finishing"),
            estimate=latest.estimate,
            connection=intake.connection,
            addresses=[link.address for link in self._subscriber.links],
            accounted=ledger.accounted,
            link_faults=intake.link_faults,
            backlog=max(0, ledger.stored - taken),
            repeats=self._subscriber.repeats,
            rate=intake.rate,
            silence=intake.last_record and self._clock.elapsed() - intake.last_record,
            record_limit=self._options.records,
            epoch=latest.epoch,
            marks=ledger.counts["mark"],
            error=str(self._failure or ""),
            rejection=latest.rejection,
            messages=self._log.lines(),
            details=latest.details,
            is_reestimating=analyses.is_applying and not self._end,
            applied=applied,
            analyser_pid=analysis.pid,
            analyser_trouble=analysis.trouble,
            compiled=analysis.compiled,
            knows_instances=True,
        )

    def _guarded(self, receive: Callable[[], None]) -> None:
        """A failure of the intake has closed it, and ends the run."""
        try:
            receive()
        except OSError as error:
            self._failure = explain(error, self._paths.folder)
        except BaseException as error:
            self._failure = error

    def _await_intake(self) -> None:
        if self._receiving:
            self._receiving.join()
        while self._intake.is_open:
            self.receive()

    def _answer(self, request: dict[str, Any], may_wait: bool) -> dict[str, Any] | None:
        self._viewers.hear(request)
        self._analyses.tell(self._viewers.attention)
        if "command" in request:
            self._commands.obey(request)
        analysis = self._analyses.current
        version = viewers.version_of(analysis.identity, analysis.latest.details.get("serial"))
        if may_wait and "command" not in request and request.get("version") == version:
            return None
        answer = viewers.answer(
            request, self._status_of(analysis), analysis.identity, analysis.history
        )
        return answer | {"controllable": self._server.allows_control}
