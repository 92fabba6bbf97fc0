"""Open a run's folder for logging: claim it, and begin the run or resume it."""

import contextlib
import os

from livetomo.client.status import MessageLog
from livetomo.core.clock import Clock
from livetomo.core.errors import StorageError
from livetomo.logger.messages import Chosen, Past
from livetomo.logger.recorder.options import Options
from livetomo.runs.claiming import claim
from livetomo.runs.paths import RunPaths
from livetomo.runs.run_file import EarlierConfig, RunFile, read_run_file, write_run_file
from livetomo.runs.writer import RunWriter, set_aside_broken_tail


class Opening:
    """A folder on its way to being a run. It stays claimed until the `resources` are closed.

    A new one is made only by `open`, so that a bad config or address leaves nothing behind.
    """

    def __init__(self, options: Options, resources: contextlib.ExitStack) -> None:
        self._options = options
        self._resources = resources
        self._paths = paths = RunPaths(options.out)
        self._stored: RunFile | None = None
        if not paths.run_file.exists():
            return
        self._claim(resume=options.resume)
        self._stored = read_run_file(paths)
        if not (self._stored.keeps_records and options.keeps_records):
            raise StorageError(
                f"{paths.folder} cannot be resumed with estimates only: its estimate is rebuilt "
                "from its records. Choose a new folder."
            )

    @property
    def past(self) -> Past | None:
        if (file := self._stored) is None:
            return None
        return Past(self._paths.folder, [source for _, source in file.sources()], file.goals)

    def open(
        self, chosen: Chosen, status_address: str, log: MessageLog, clock: Clock
    ) -> tuple[RunFile, RunWriter]:
        paths = self._paths
        options = self._options
        if self._stored is None:
            self._claim(resume=False)
        # Before run.h5, which without an address would look like a run that was interrupted.
        address = status_address.replace("//0.0.0.0:", "//127.0.0.1:")
        paths.status_address.write_text(f"{address}\n{os.getpid()}\n")
        file = self._stored or RunFile(
            chosen.source, chosen.empty, options.keeps_records, began=options.now
        )
        if notice := set_aside_broken_tail(paths):
            log.say(notice)
        parts = max(file.segments, paths.parts_on_disk())
        file.closed = False
        file.goals = chosen.goals
        write_run_file(paths, file)
        writer = RunWriter(
            paths, parts, keeps_records=options.keeps_records, identity=file.identity, clock=clock
        )
        if not chosen.source.is_like(file.source):
            epoch = writer.ledger.counts["mark"]
            file.earlier.append(EarlierConfig(file.source, file.result, clock.date(), epoch))
            file.source = chosen.source
            write_run_file(paths, file)
            log.say(f"{chosen.source.name} differs from the run's config, and takes its place.")
        for remark in chosen.remarks:
            log.say(remark)
        if parts:
            log.say(f"Resuming after {writer.ledger.accounted:,} records.")
        log.say(f"Logging to {paths.folder}. Viewers can attach there, or at {status_address}.")
        return file, writer

    def _claim(self, *, resume: bool) -> None:
        address = self._paths.status_address
        self._resources.callback(claim(self._paths, resume=resume).release)
        self._resources.callback(address.unlink, missing_ok=True)
        address.unlink(missing_ok=True)  # that of a logger which was killed
