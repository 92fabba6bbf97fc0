"""Open a run's folder for logging: claim it, and begin the run or resume it."""

import contextlib
import os
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

from livetomo.config.loading import Config, restore_config
from livetomo.core.clock import Clock
from livetomo.core.errors import StorageError
from livetomo.engine import applying
from livetomo.engine.status import MessageLog
from livetomo.results.estimate import Estimate
from livetomo.runs.paths import RunPaths
from livetomo.runs.run_file import RunFile, read_run_file, write_run_file
from livetomo.runs.writer import RunWriter, claim, set_aside_broken_tail
from livetomo.stream.keys import ClientKeys, ServerKeys


@dataclass(frozen=True, kw_only=True)
class Options:
    """What `livetomo log` was asked for."""

    connect: Sequence[str]
    out: Path
    records: int | None = None
    resume: bool = False
    until_end: bool = False
    keeps_records: bool = True
    status_address: str = "tcp://127.0.0.1:*"
    sender_keys: ClientKeys | None = None
    viewer_keys: ServerKeys | None = None
    begin_from: Literal["start", "now"] | None = None
    now: float = field(default_factory=time.time)  # when a new run begins


class OpenRun(NamedTuple):
    """A run that is ready to take records."""

    config: Config  # with which it goes on
    file: RunFile
    writer: RunWriter


def open_for_logging(
    config: Config,
    options: Options,
    empty: Estimate,
    status_address: str,
    resources: contextlib.ExitStack,
    log: MessageLog,
    clock: Clock,
) -> OpenRun:
    """The folder stays claimed until the `resources` are closed."""
    paths = RunPaths(options.out)
    resources.callback(claim(paths, resume=options.resume).release)
    # Before run.h5, which without an address would look like a run that was interrupted.
    resources.callback(paths.status_address.unlink, missing_ok=True)
    address = status_address.replace("//0.0.0.0:", "//127.0.0.1:")
    paths.status_address.write_text(f"{address}\n{os.getpid()}\n")
    if paths.run_file.exists():
        file = read_run_file(paths)
        config = _config_to_resume_with(config, file, paths.folder, options, log)
        if notice := set_aside_broken_tail(paths):
            log.say(notice)
    else:
        file = RunFile(config.source, empty, options.keeps_records, began=options.now)
    parts = max(file.segments, paths.parts_on_disk())
    file.closed = False
    write_run_file(paths, file)
    writer = RunWriter(
        paths, parts, keeps_records=options.keeps_records, identity=file.identity, clock=clock
    )
    if parts:
        log.say(f"Resuming after {writer.ledger.accounted:,} records.")
    log.say(f"Logging to {paths.folder}. Viewers can attach there, or at {status_address}.")
    return OpenRun(config, file, writer)


def _config_to_resume_with(
    config: Config, file: RunFile, folder: Path, options: Options, log: MessageLog
) -> Config:
    if not (file.keeps_records and options.keeps_records):
        raise StorageError(
            f"{folder} cannot be resumed with estimates only: its estimate is rebuilt from "
            "its records. Choose a new folder."
        )
    if not (difference := config.difference_from(file.source)):
        return config
    # A script that restarts the logger still names the config that the run began with.
    if all(config.difference_from(each.source) for each in file.earlier):
        raise StorageError(
            f"{folder} was logged with a different {difference}. Resume it with its own "
            "config, or choose a new folder."
        )
    applied = restore_config(file.source)
    resumed = applying.with_goal(applied, config.stop) if config.stop else applied
    log.say(f"Going on with {applied.source.name}, which was applied during the run.")
    return resumed
