"""One logged run, from opening its folder to its final estimate."""

import contextlib
import threading
from collections.abc import Callable
from pathlib import Path
from queue import SimpleQueue
from typing import Any, Self

from livetomo.config.loading import Config
from livetomo.config.sources import ConfigSource
from livetomo.config.stop import parse_goal
from livetomo.core.clock import SYSTEM_CLOCK, Clock
from livetomo.core.errors import LivetomoError, StorageError, StreamError
from livetomo.engine import applying
from livetomo.engine.analysis import Analysis, Latest, warm_up
from livetomo.engine.intake import Intake
from livetomo.engine.opening import Options, open_for_logging
from livetomo.engine.saving import Saver
from livetomo.engine.server import StatusServer
from livetomo.engine.status import MessageLog, Phase, Status
from livetomo.estimation.accumulator import Accumulator
from livetomo.runs.atomic import explain
from livetomo.runs.entries import Entry
from livetomo.runs.paths import RunPaths
from livetomo.stream.run_start import RunStart
from livetomo.stream.subscriber import Subscriber

_PATIENCE_SECONDS = 0.02
_HISTORY_NUMBERS = 100_000  # in one answer, so that a late viewer catches up without a stall
_MAX_NOTE = 10_000
_KEPT_REQUESTS = 8


class Engine:
    """The logger of one run. `close` lets go of its sockets and its folder.

    After `start` it receives and stores in a thread of its own, and `run` analyses until the end.
    Or one thread drives it all, with `receive`, `analyse` and at last `finish`.
    """

    def __init__(self, config: Config, options: Options, clock: Clock = SYSTEM_CLOCK) -> None:
        self._clock = clock
        self._options = options
        self._paths = RunPaths(options.out)
        self._log = MessageLog(clock)
        self._phase: Phase = "starting"
        self._failure: BaseException | None = None
        self._hurry = False
        self._to_apply: SimpleQueue[tuple[str, ConfigSource]] = SimpleQueue()
        self._applied: dict[str, str] = {}
        self._is_reestimating = self._is_analysed = self._has_given_up = False
        # First, since it may still find fault with the config.
        empty = Accumulator(config).estimate()
        with contextlib.ExitStack() as resources, contextlib.ExitStack() as on_failure:
            # Sockets first: a bad address must not leave a folder behind.
            self._subscriber = Subscriber(options.connect, options.sender_keys)
            on_failure.callback(self._subscriber.close)
            self._server = StatusServer(options.status_address, options.viewer_keys)
            resources.callback(self._server.close)
            try:
                self._config, self._file, self._writer = open_for_logging(
                    config, options, empty, self._server.address, resources, self._log, clock
                )
            except OSError as error:
                raise explain(error, options.out) from None
            on_failure.pop_all()
            self._resources = resources.pop_all()
        # No verdict counts until the estimate is of so many records.
        self._resumed_at = self._writer.ledger.counts["records"]
        self._intake = Intake(
            self._config,
            self._subscriber,
            self._writer,
            self._paths,
            self._log,
            RunStart(
                self._file.identity or self._file.created, self._file.began, options.begin_from
            ),
            clock,
            record_limit=options.records,
            until_end=options.until_end,
        )
        since = self._file.earlier[-1].epoch if self._file.earlier else None
        self._analysis = Analysis(self._config, self._file.history, self._log, clock, since)
        self._saver = Saver(self._paths, self._file, self._writer, self._analysis, self._log, clock)
        self._entries = self._writer.follow(_PATIENCE_SECONDS)
        self._receiving: threading.Thread | None = None
        self._server.start(self._answer)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    @property
    def status_address(self) -> str:
        return self._server.address

    def start(self) -> None:
        """Begin to receive and store, whatever the caller's thread does."""
        self._receiving = threading.Thread(
            target=self._guarded, args=[self._intake.run], name="livetomo-intake"
        )
        self._receiving.start()

    def run(self, when_ready: "Callable[[Engine], object] | None" = None) -> Status:
        """Analyse until a run that was started ends, and return its final status."""
        self.prepare()
        if when_ready:
            when_ready(self)
        over = threading.Event()
        saving = threading.Thread(target=self._saver.keep_saving, args=[over], daemon=True)
        saving.start()  # a slow disk must not hold up the estimate
        while self._analyse_next():
            pass
        self._await_intake()
        over.set()
        saving.join()
        return self.finish()

    def prepare(self) -> None:
        """Compile the kernels, so that the first records need not wait for that."""
        with self._analysis.doing_without("Compiling ahead"):
            warm_up(self._config)

    def receive(self) -> None:
        """Store what has come, in the caller's thread."""
        if self._intake.is_open:
            self._guarded(lambda: self._intake.take_a_turn(0.0))

    def analyse(self) -> None:
        """Use the next stored entries, and save run.h5 if that is due, in the caller's thread."""
        self._analyse_next()
        self._saver.save_if_due()

    def finish(self) -> Status:
        """End the run, and return its final status. A failure is in `error`."""
        self._intake.stop()
        self._await_intake()
        while self._analyse_next():
            pass
        self._close_run()
        if self._failure:
            self._phase = "failed"
        else:
            self._phase = "interrupted" if self._hurry else "finished"
        return self.status()

    def _analyse_next(self) -> bool:
        """Tell whether more may follow. After the last entries comes the final estimate."""
        if self._is_analysed:
            return False
        self._phase = "running" if self._intake.is_open else "finishing"
        try:
            entries = next(self._entries, None)
            if entries is not None:
                self._analyse(entries)
            if entries is None or self._hurry:
                self._is_analysed = True
                self._analysis.refresh(final=True)
        except Exception as error:
            self._analysis.give_up("Reading the records back", error)
            self._is_analysed = self._has_given_up = True
        return not self._is_analysed

    def _analyse(self, entries: list[Entry]) -> None:
        self._take(entries, is_behind=self._writer.parts_behind > 1)
        while not self._to_apply.empty():
            request, source = self._to_apply.get()
            fault = "The stored records could not be read back."
            try:
                fault = self._apply(source)
            finally:
                self._applied = dict([*self._applied.items(), (request, fault)][-_KEPT_REQUESTS:])
        # While a resumed run catches up, it may pass a verdict before a later mark or alarm.
        latest = self._analysis.latest
        has_caught_up = self._analysis.estimated >= self._resumed_at
        is_decided = has_caught_up and latest.estimate.verdict not in (None, "undecided")
        if is_decided and latest.epoch == self._writer.ledger.counts["mark"] and not self._hurry:
            self._intake.stop(complete=True)

    def _take(self, entries: list[Entry], *, is_behind: bool) -> None:
        earlier = self._analysis.latest
        self._analysis.take(entries, is_behind=is_behind)
        if self._analysis.latest is not earlier:
            self._server.announce()

    def _apply(self, source: ConfigSource) -> str:
        """Estimate this epoch again with another config, or say why not. New records wait."""
        old = self._analysis
        epoch = self._writer.ledger.counts["mark"]
        old.refresh()
        try:
            config = applying.successor(source, old.config, old.wanted_rule)
            history = old.history if applying.shares_history(config, old.config) else []
            earlier = [point for point in history if point.epoch < epoch]
            new = Analysis(config, earlier, self._log, self._clock, epoch)
        except Exception as error:
            cause = str(error) if isinstance(error, LivetomoError) else f"{error!r:.200}"
            self._log.say(fault := f"The run keeps its config. {cause}")
            return fault
        self._saver.hand_over(new)
        self._analysis = new
        self._intake.model = config.model
        self._is_reestimating = True
        self._resumed_at = max(self._resumed_at, old.taken)
        self._intake.post(
            Entry("note", self._clock.date(), text=f"Applied {Path(source.name).name}")
        )
        self._log.say(f"Applying {source.name} to the stored records.")
        for entries in self._writer.followed():
            if not self._hurry:
                self._take(entries, is_behind=True)
        new.refresh()
        self._is_reestimating = False
        return ""

    def _close_run(self) -> None:
        """A run is closed only if plain h5py finds all its records, and a result from all."""
        is_sealed = self._writer.close(hurry=self._hurry)
        if self._failure and not isinstance(self._failure, LivetomoError):
            raise self._failure
        if not (self._failure or self._hurry or (is_sealed and self._analysis.is_current)):
            fault = "The last estimate failed"
            if not is_sealed:
                fault = f"A journal could not be turned into HDF5 ({self._writer.sealing_error})"
            self._failure = StorageError(
                f"{fault}, so {self._paths.folder} is not closed. Every record is stored: "
                "`livetomo fit` and `open_run` read them, and --resume can close the run."
            )
        self._file.closed = not self._hurry and not self._failure
        failure = self._saver.save()
        self._failure = self._failure or failure

    def stop(self, *, hurry: bool = False) -> None:
        """End the run. In a `hurry`, stored records are left out of the final estimate."""
        self._hurry |= hurry
        self._intake.stop()

    def close(self) -> None:
        self._intake.stop()
        self._await_intake()
        self._resources.close()

    def status(self) -> Status:
        return self._status_of(self._analysis)

    def _status_of(self, analysis: Analysis) -> Status:
        intake = self._intake
        ledger = self._writer.ledger
        applied = self._applied
        applied = applied if analysis is self._analysis else {}  # replaced this very moment
        latest = analysis.latest
        return Status(
            name=analysis.config.source.name,
            folder=str(self._paths.folder.absolute()),
            phase=self._phase,
            estimate=latest.estimate,
            connection=intake.connection,
            addresses=[link.address for link in self._subscriber.links],
            accounted=ledger.accounted,
            link_faults=intake.link_faults,
            backlog=max(0, ledger.counts["records"] + ledger.counts["damaged"] - analysis.taken),
            repeats=self._subscriber.repeats,
            rate=intake.rate,
            silence=intake.last_record and self._clock.elapsed() - intake.last_record,
            record_limit=self._options.records,
            epoch=latest.epoch,
            error=str(self._failure or ""),
            rejection=intake.rejection,
            messages=self._log.lines(),
            details=latest.details,
            is_reestimating=self._is_reestimating,
            applied=applied,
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
        if "command" in request:
            self._obey(request)
        elif may_wait and request.get("version") == _version(self._analysis, self._analysis.latest):
            return None
        analysis = self._analysis
        status = self._status_of(analysis)
        version = _version(analysis, status)
        answer: dict[str, Any] = {
            "status": status.to_dict(brief=request.get("version") == version),
            "version": version,
            "started": analysis.identity,
            "controllable": self._server.allows_control,
        }
        if "history" in request:
            history = analysis.history
            first = int(request["history"])
            count = max(1, _HISTORY_NUMBERS // history[0].tubes.size) if history else 0
            points = history[first : first + count]
            answer["history"] = [point._replace(tubes=point.tubes.tolist()) for point in points]
            answer["history_first"] = first
            answer["history_size"] = len(history)
        return answer

    def _obey(self, request: dict[str, Any]) -> None:
        command = request["command"]
        text = request.get("text", "")
        label = request.get("label", "")
        if not self._server.allows_control:
            raise StreamError(
                "This logger can be reached from other machines, so it takes commands only with "
                "keys. Start it with --key and --allow."
            )
        if not isinstance(text, str) or len(text) > _MAX_NOTE:
            raise StreamError(f"A command's text must have at most {_MAX_NOTE:,} characters.")
        if not self._intake.is_open and command != "stop":
            raise StreamError("The run is over, so it takes no more commands.")
        match command:
            case "stop":
                self.stop()
            case "note":
                self._intake.post(Entry("note", self._clock.date(), text=text))
                self._log.say(f"Note: {text}")
            case "mark":
                self._intake.post(Entry("mark", self._clock.date(), number=1))
                self._log.say("A new estimate begins. The earlier records stay in the run.")
            case "target":
                analysis = self._analysis
                analysis.wanted_rule = analysis.config.with_stop(
                    **parse_goal(text), label=label
                ).stop
                self._intake.post(
                    Entry("note", self._clock.date(), text=f"Target: {text or 'none'}")
                )
            case "apply" if not self._options.keeps_records:
                raise StreamError(
                    "This run keeps only estimates, so no other config can be applied to its "
                    "records. Begin a new run."
                )
            case "apply" if self._has_given_up:
                raise StreamError("The logger cannot read its records back. Use `livetomo fit`.")
            case "apply":
                self._to_apply.put((text, ConfigSource.from_dict(request.get("config"))))
            case _:
                raise StreamError(f"The logger does not know the command {command!r:.60}.")


def _version(analysis: Analysis, newest: Latest | Status) -> str:
    return f"{analysis.identity} {newest.details.get('serial')}"
