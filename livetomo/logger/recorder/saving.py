"""Keep run.h5 up to date. If that fails the records are still safe, so the run goes on."""

import threading

from livetomo.client.status import MessageLog
from livetomo.config.stop import Goal
from livetomo.core.clock import Clock
from livetomo.core.errors import StorageError
from livetomo.logger.recorder.supervisor import Supervisor
from livetomo.runs.atomic import explain
from livetomo.runs.paths import RunPaths
from livetomo.runs.run_file import EarlierConfig, RunFile, write_run_file
from livetomo.runs.writer import RunWriter

_SAVE_SECONDS = 5.0


class Saver:
    """The writer of run.h5, every few seconds and whenever it is asked to."""

    def __init__(
        self,
        paths: RunPaths,
        file: RunFile,
        writer: RunWriter,
        analysis: Supervisor,
        log: MessageLog,
        clock: Clock,
    ) -> None:
        self._paths = paths
        self._file = file
        self._writer = writer
        self._log = log
        self._analysis = analysis
        self._clock = clock
        self._due = clock.elapsed() + _SAVE_SECONDS
        self._lock = threading.RLock()  # no file may pair one config with another's result

    def keep_saving(self, over: threading.Event) -> None:
        while not over.wait(max(self._due - self._clock.elapsed(), 0.0)):
            self.save_if_due()

    def save_if_due(self) -> None:
        if self._clock.elapsed() < self._due:
            return
        self.save()
        self._due = self._clock.elapsed() + _SAVE_SECONDS
        if error := self._writer.sealer.error:
            text = f"A journal could not be turned into HDF5 ({error!r}). Its records are safe."
            self._log.say(text, "seal", every=600.0)

    def hand_over(self, analysis: Supervisor) -> None:
        """Follow the analysis of another config, and keep the old one with its last result."""
        with self._lock:
            self.keep_result(analysis.since)
            self._file.source = analysis.chosen.source
            self._analysis = analysis
            self.keep_goal(analysis.goal)

    def keep_result(self, epoch: int) -> None:
        """Put the config with its last result among the earlier ones. That ends before an epoch."""
        with self._lock:
            self._renew_result()
            file = self._file
            ended = EarlierConfig(file.source, file.result, self._clock.date(), epoch)
            file.earlier = [*file.earlier, ended]

    def keep_goal(self, goal: Goal) -> None:
        with self._lock:
            self._file.goals = [*self._file.goals, goal]
            self.save()

    def _renew_result(self) -> None:
        """While stored records are estimated again, the saved result is the better one."""
        analysis = self._analysis
        self._file.history = analysis.history[:]
        if analysis.has_caught_up or (analysis.failure and not self._file.result.records):
            latest = analysis.latest
            self._file.result = latest.estimate
            self._file.details = latest.details

    def save(self) -> StorageError | None:
        paths = self._paths
        file = self._file
        try:
            with self._lock:
                self._renew_result()
                file.segments = self._writer.durable_parts
                is_in_place = write_run_file(paths, file)
        except Exception as error:
            failure = StorageError(
                f"{paths.run_file} could not be renewed ({error!r:.200}). Every record is stored."
            )
            failure = explain(error, paths.folder) if isinstance(error, OSError) else failure
            self._log.say(str(failure), "save", every=60.0)
            return failure
        if not is_in_place:
            text = (
                f"Another program holds {paths.run_file}, so the newer one waits beside it as "
                f"{paths.next_run_file.name}. livetomo reads that, and moves it once it can."
            )
            self._log.say(text, None if file.closed else "held", every=600.0)
        return None
