"""The full MaxLike of files and runs: here, on all local cores, or on a Dask cluster.

Workers read their own files and send back summaries, never records.
"""

import contextlib
import multiprocessing
import signal
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from livetomo.config.loading import Config, restore_config
from livetomo.config.sources import ConfigSource
from livetomo.core.blas import one_blas_thread
from livetomo.core.cores import core_count
from livetomo.core.errors import RecordError, StorageError, StreamError, optional_import
from livetomo.core.file_options import FileOptions
from livetomo.estimation.accumulator import Accumulator
from livetomo.estimation.passes import Anchors, empty_accumulator, fit_in_passes
from livetomo.reading.layouts.counting import count_changes
from livetomo.reading.record_sources import Source, open_source, refuse_repeats
from livetomo.results.estimate import Estimate
from livetomo.results.notice import Notice
from livetomo.runs.entries import Ledger, with_ledgers

_WORTH_PROCESSES = 50_000_000  # bytes; below this, starting them takes longer than the work
_SCHEDULER_SECONDS = 10


class Watcher:
    """A listener that hears how a fit goes. This one says nothing."""

    def reading(self, path: Path, how: str) -> None:
        """How a file is read: its options, and a line for all that is done with it."""

    def begin_pass(self, total: int, unit: str) -> None: ...

    def advance(self, amount: int) -> None: ...


class _Outcome(NamedTuple):
    exported: bytes
    ledger: Ledger
    how: str


@one_blas_thread()
def fit_files(
    config: Config,
    paths: Sequence[Path],
    options: FileOptions,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    watcher: Watcher | None = None,
) -> Estimate:
    """Return the estimate from all the records, taken in the order of `paths`."""
    refuse_repeats(paths)
    watcher = watcher or Watcher()
    options = options.over(config.file)
    if any(each.form.outcomes for each in config.model.in_each_form()):
        workers, scheduler = 1, None  # counts are few, and all files must agree on their exposures
    if config.following.tracked:
        workers, scheduler = 1, None  # the apparatus is followed from each file into the next
    if workers is None:
        workers = (
            core_count() if len(paths) > 1 and sum(map(_size, paths)) > _WORTH_PROCESSES else 1
        )
    workers = min(workers, len(paths))
    parts: Sequence[Source | _Outcome]
    if scheduler is None and workers == 1:
        estimate, parts = _fit_here(config, paths, options, watcher)
    else:
        with _executor(workers, scheduler) as (submit, ahead):
            estimate, parts = _fit_on_workers(config, paths, options, watcher, submit, ahead)
    estimate = with_ledgers(estimate, [part.ledger for part in parts])
    if estimate.rejected and not estimate.records:
        reasons = " ".join(message for code, message in estimate.warnings if code == "rejected")
        raise RecordError(f"{paths[0]} has no record that can be used. {reasons}")
    return estimate


def _size(path: Path) -> int:
    return sum(file.stat().st_size for file in [path, *path.glob("records/*")] if file.is_file())


def _fit_here(
    config: Config, paths: Sequence[Path], options: FileOptions, watcher: Watcher
) -> tuple[Estimate, Sequence[Source]]:
    with contextlib.ExitStack() as stack:
        sources = [
            stack.enter_context(open_source(path, config.model, options, position))
            for position, path in enumerate(paths)
        ]
        for path, source in zip(paths, sources, strict=True):
            if source.how:
                watcher.reading(path, source.how)
        try:
            config = config.with_changes(count_changes([r for s in sources for r in s.readings]))
        except StorageError as error:
            raise StorageError(f"{paths[-1]} {error}") from None

        config = replace(config, file=options)

        def read(anchors: Anchors) -> Accumulator:
            count = sum(source.count for source in sources)
            watcher.begin_pass(count, "records")
            accumulator = empty_accumulator(config, anchors, count)
            for source in sources:
                _take_in(accumulator, source, watcher)
            return accumulator

        return fit_in_passes(read), sources


def _take_in(accumulator: Accumulator, source: Source, watcher: Watcher) -> None:
    for batch in source.batches():
        accumulator.add(batch)
        watcher.advance(len(batch))
    accumulator.accounts.unheralded += source.unheralded
    accumulator.accounts.reject_unfilled(source.unfilled)
    accumulator.accounts.remark(Notice("reading", doubt) for doubt in source.doubts)


def _fit_on_workers(
    config: Config,
    paths: Sequence[Path],
    options: FileOptions,
    watcher: Watcher,
    submit: Callable[..., Any],
    ahead: int,
) -> tuple[Estimate, Sequence[_Outcome]]:
    outcomes: list[_Outcome] = []

    def read(anchors: Anchors) -> Accumulator:
        watcher.begin_pass(len(paths), "files")
        outcomes.clear()
        accumulator = empty_accumulator(config, anchors)
        waiting = deque(enumerate(paths))
        running = deque[Any]()
        for path in paths:  # in order, for the drift check; a few ahead, for bounded memory
            while waiting and len(running) < ahead:
                position, following = waiting.popleft()
                work = config.source, following.absolute(), position, options, anchors
                running.append(submit(_summarise, *work))
            outcome: _Outcome = running.popleft().result()
            accumulator.absorb(outcome.exported)
            outcomes.append(outcome._replace(exported=b""))
            if outcome.how and anchors is None:
                watcher.reading(path, outcome.how)
            watcher.advance(1)
        return accumulator

    return fit_in_passes(read), outcomes


@one_blas_thread()
def _summarise(
    source: ConfigSource, path: Path, position: int, options: FileOptions, anchors: Anchors
) -> _Outcome:
    config = replace(restore_config(source), file=options)
    accumulator = empty_accumulator(config, anchors)
    with open_source(path, config.model, options, position) as records:
        _take_in(accumulator, records, Watcher())
    return _Outcome(accumulator.export(), records.ledger, records.how)


@contextlib.contextmanager
def _executor(workers: int, scheduler: str | None) -> Iterator[tuple[Callable[..., Any], int]]:
    """Give a function that submits work, and how much may be under way."""
    if scheduler is None:
        context = multiprocessing.get_context("spawn")
        ignore_interrupts = (signal.SIGINT, signal.SIG_IGN)  # the parent speaks for all
        executor = ProcessPoolExecutor(workers, context, signal.signal, ignore_interrupts)
        try:
            yield executor.submit, 2 * workers
        finally:
            executor.shutdown(cancel_futures=True)
        return
    distributed = optional_import("distributed")
    try:
        client = distributed.Client(scheduler, timeout=_SCHEDULER_SECONDS)
    except (OSError, ValueError) as error:
        raise StreamError(
            f"No Dask scheduler answers at {scheduler} ({error}). Check the address."
        ) from None
    with client:
        threads = sum(client.nthreads().values())
        yield (lambda *call: client.submit(*call, pure=False)), max(4, 2 * threads)
