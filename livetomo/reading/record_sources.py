"""Records from a file or a run, a chunk at a time."""

import tempfile
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Self

from livetomo.checks.zeros import ZeroCheck
from livetomo.core.batch import SHOTS, Batch
from livetomo.core.errors import RecordError, StorageError
from livetomo.core.file_options import FileOptions
from livetomo.measurement.model import Model
from livetomo.reading.containers import list_arrays, reading
from livetomo.reading.layouts.counting import count_changes
from livetomo.reading.layouts.reading import Reading
from livetomo.reading.layouts.readings import choose_readings
from livetomo.reading.layouts.review import review, without_effect
from livetomo.runs.entries import Ledger
from livetomo.runs.reader import RunReader, is_run


class Source(ABC):
    """A source of `count` records. Those that a run knows of but cannot give are in `ledger`."""

    count: int
    how = ""  # the reading that was chosen: its options, and a line for all that it does
    unheralded = unfilled = 0  # left out in the latest pass of `batches`

    def __init__(self) -> None:
        self.ledger = Ledger()
        self.readings: list[Reading] = []
        self.doubts: list[str] = []  # which the estimate must repeat

    @abstractmethod
    def batches(self) -> Iterator[Batch]: ...

    def close(self) -> None:  # noqa: B027
        """Remove what was unpacked."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()


class FileSource(Source):
    def __init__(
        self, path: Path, model: Model | None, options: FileOptions, position: int
    ) -> None:
        super().__init__()
        self._path = path
        self._model = model
        self._drops_zeros = bool(model and model.form.is_analog and not options.keep_zeros)
        self._scratch = tempfile.TemporaryDirectory(prefix="livetomo-", ignore_cleanup_errors=True)
        try:
            catalogue = list_arrays(path, options, Path(self._scratch.name))
            catalogue.position = position
            with self._naming_the_file():
                self.readings = choose_readings(catalogue, model, options)
                lines, self.doubts = review(self.readings)
                self.how = "\n  ".join([str(self.readings[0]), *lines, *self.doubts])
        except BaseException:
            self.close()
            raise
        self.count = sum(each.count for each in self.readings)

    @contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        with reading(self._path):
            try:
                yield
            except StorageError as error:
                is_named = str(error).startswith(str(self._path))
                raise error if is_named else StorageError(f"{self._path} {error}") from None
            except RecordError as error:
                raise RecordError(f"{self._path}: {error}") from None

    def batches(self) -> Iterator[Batch]:
        self.unheralded = 0
        zeros = ZeroCheck()
        self.unfilled = sum(each.unfilled for each in self.readings)
        with self._naming_the_file():
            for batch, failed in (pair for each in self.readings for pair in each.batches()):
                if self._model:
                    self._model.conform(batch[:1])
                self.unheralded += failed
                drops_zeros = self._drops_zeros and SHOTS not in batch.settings
                if drops_zeros and (is_zero := zeros.find(batch.records)).any():
                    self.unfilled += int(is_zero.sum())
                    batch = batch[~is_zero]
                yield batch

    def close(self) -> None:
        self._scratch.cleanup()


class RunSource(Source):
    """One epoch of a run: the records since a new estimate was begun. Without a model, all."""

    def __init__(self, path: Path, model: Model | None, options: FileOptions) -> None:
        super().__init__()
        self._path = path
        self._model = model
        self._run = RunReader(path, skip_damaged=options.skip_damaged)
        epochs = [Ledger()]
        for entry in self._run.entries(with_data=False):
            if entry.kind == "mark" and (model or options.epoch is not None):
                epochs.append(epochs[-1].next_epoch())
            epochs[-1].enter(entry)
        self._epoch = len(epochs) - 1 if options.epoch is None else options.epoch
        if not 0 <= self._epoch < len(epochs):
            raise StorageError(
                f"{path} has the epochs 0 to {len(epochs) - 1}, and no --epoch {self._epoch}."
            )
        self._has_epochs = len(epochs) > 1
        if self._has_epochs:
            self.how = f"--epoch {self._epoch} (a new estimate was begun {len(epochs) - 1} times)"
        for_files = options.given.keys() - {"epoch", "skip_damaged", "keep_zeros"}
        self.doubts = without_effect(options, dict.fromkeys(sorted(for_files), "it is for files"))
        self.how = (
            "\n  ".join([self.how or "all its records", *self.doubts]) if self.doubts else self.how
        )
        self.ledger = epochs[self._epoch]
        counts = self.ledger.counts
        self.count = counts["records"] + counts["rejected"]

    def batches(self) -> Iterator[Batch]:
        """Records that the logger rejected are tried again: this config may be the right one."""
        ledger = Ledger()
        epoch = 0
        given = 0
        rejected = 0
        fault = None
        for entry in self._run.entries():
            if entry.kind == "mark" and self._has_epochs:
                if epoch == self._epoch:
                    break
                ledger = ledger.next_epoch()
                epoch = epoch + 1
            ledger.enter(entry)
            if epoch != self._epoch or not entry.batch or entry.kind not in ("records", "rejected"):
                continue
            if ledger.is_outdated(entry):
                continue
            try:
                if self._model:
                    self._model.conform(entry.batch[:1])
                elif entry.batch.records.dtype.kind not in "biufc":
                    continue
            except RecordError as error:
                rejected = rejected + entry.number
                fault = error
                continue
            given += entry.number
            yield entry.batch
        if fault and not given:
            raise RecordError(f"{self._path}: {fault}")
        ledger.counts["records"] = given
        ledger.counts["rejected"] = rejected
        self.ledger = ledger


def open_source(path: Path, model: Model | None, options: FileOptions, position: int = 0) -> Source:
    """`position` is that of the file among those which are read together."""
    if is_run(path):
        return RunSource(path, model, options)
    return FileSource(path, model, options, position)


def refuse_repeats(paths: Sequence[Path]) -> None:
    """Records that count twice would make the tube too narrow."""
    seen: dict[object, Path] = {}
    for path in (path for path in paths if path.exists()):
        status = path.stat()
        identity = (status.st_dev, status.st_ino) if status.st_ino else path.resolve()
        if identity in seen:
            also = f", once as {seen[identity]}" if seen[identity] != path else ""
            raise StorageError(f"{path} is named twice{also}. Name each file once.")
        seen[identity] = path


def refuse_count_changes(path: Path, source: Source) -> None:
    """Only `fit` can put a file's exposures and accidentals into the model."""
    if keys := count_changes(source.readings).get("model"):
        written = "; ".join(f"{key} = {values.round(6).tolist()}" for key, values in keys.items())
        raise StorageError(
            f"{path} has exposures or accidentals, which only `fit` takes from a file. Put them "
            f"into the config's [model], as {written}. Then read it with --exposure 1."
        )
