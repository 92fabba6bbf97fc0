"""Records from a file or a run, a chunk at a time."""

import tempfile
from abc import ABC, abstractmethod
from collections.abc import Iterator
from pathlib import Path
from typing import Self

import numpy as np

from livetomo.arrays import Array
from livetomo.batch import Batch
from livetomo.errors import RecordError, StorageError
from livetomo.files.candidates import find, named_columns
from livetomo.files.containers import list_arrays, reading
from livetomo.files.options import FileOptions
from livetomo.files.readings import choose_reading
from livetomo.files.stored import Stored
from livetomo.models.model import Model
from livetomo.runs.entries import Ledger
from livetomo.runs.reader import RunReader, is_run

_CHUNK_BYTES = 1 << 23
_MAX_CHUNK = 100_000
_USUAL_SETTINGS = ("rotation", "final", "length", "displacement", "ramsey_phase")


class Source(ABC):
    """`count` records. The others, which a run knows of but cannot give, are in the `ledger`."""

    count: int
    how = ""  # the reading that was chosen, if it is not plain

    def __init__(self) -> None:
        self.ledger = Ledger()

    @abstractmethod
    def batches(self) -> Iterator[Batch]: ...

    def close(self) -> None:  # noqa: B027
        """Remove what was unpacked."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()


class FileSource(Source):
    def __init__(self, path: Path, model: Model | None, options: FileOptions) -> None:
        super().__init__()
        self._path, self._model, self._cycle = path, model, np.array(options.labels)
        self._scratch = tempfile.TemporaryDirectory(prefix="livetomo-", ignore_cleanup_errors=True)
        try:
            arrays = list_arrays(path, options, Path(self._scratch.name))
            with reading(path):
                self._choose(arrays, options)
        except BaseException:
            self.close()
            raise

    def _choose(self, arrays: dict[str, Stored], options: FileOptions) -> None:
        wanted = self._model.known_settings if self._model else _USUAL_SETTINGS
        present = {name.lower(): name for name in named_columns(arrays)}
        names = {name: present[name] for name in wanted if name in present} | dict(
            options.settings_from
        )
        labels = options.labels_from or present.get("labels") or present.get("label")
        try:
            self._reading = choose_reading(
                arrays, {*names.values(), labels or ""}, self._model, options
            )
            self.count = self._reading.count
            self._labels = (
                self._companion(labels, arrays) if labels and not options.labels else None
            )
            self._settings = {name: self._companion(key, arrays) for name, key in names.items()}
        except StorageError as error:
            raise StorageError(f"{self._path} {error}") from None
        if self._reading.layout or len(arrays) > 1 + len(names) + bool(labels):
            self.how = str(self._reading)

    def _companion(self, name: str, arrays: dict[str, Stored]) -> Stored:
        stored = find(name, arrays)
        if np.prod(stored.shape) != self.count or self.count not in stored.shape:
            raise StorageError(
                f"has {self.count:,} records, but its {name} is {stored.describe()}."
            )
        return stored

    def batches(self) -> Iterator[Batch]:
        stored = self._reading.stored
        record_bytes = max(
            1, int(np.prod(stored.shape)) * stored.dtype.itemsize // max(self.count, 1)
        )
        step = min(max(1, _CHUNK_BYTES // record_bytes), _MAX_CHUNK)
        for first in range(0, self.count, step):
            part = slice(first, min(first + step, self.count))
            with reading(self._path):
                records = self._reading.read(part)
                labels = (
                    None if self._labels is None else _label_texts(self._column(self._labels, part))
                )
                settings = {
                    name: self._column(stored, part) for name, stored in self._settings.items()
                }
            if len(self._cycle):
                labels = self._cycle[np.arange(part.start, part.stop) % len(self._cycle)]
            try:
                batch = Batch.of(records, labels, settings)
                if self._model:
                    self._model.conform(batch[:1])
            except RecordError as error:
                raise RecordError(f"{self._path}: {error}") from None
            yield batch

    def _column(self, stored: Stored, part: slice) -> Array:
        column = stored.read(stored.shape.index(self.count), part).ravel()
        if column.dtype.kind == "O":
            return np.array(
                [v.decode(errors="replace") if isinstance(v, bytes) else v for v in column]
            )
        return column

    def close(self) -> None:
        self._scratch.cleanup()


def _label_texts(column: Array) -> Array:
    """Write 1.0, as a table holds a whole number, as 1."""
    is_whole = (
        column.dtype.kind == "f"
        and (np.abs(column) < 1e15).all()
        and (column == column.round()).all()
    )
    return column.astype(np.int64) if is_whole else column


class RunSource(Source):
    """One epoch of a run: the records since a new estimate was begun. Without a model, all."""

    def __init__(self, path: Path, model: Model | None, options: FileOptions) -> None:
        super().__init__()
        self._path, self._model = path, model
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
        self.ledger = epochs[self._epoch]
        counts = self.ledger.counts
        self.count = counts["records"] + counts["rejected"]

    def batches(self) -> Iterator[Batch]:
        """Records that the logger rejected are tried again: this config may be the right one."""
        ledger, epoch, given, rejected, fault = Ledger(), 0, 0, 0, None
        for entry in self._run.entries():
            if entry.kind == "mark" and self._has_epochs:
                if epoch == self._epoch:
                    break
                ledger, epoch = ledger.next_epoch(), epoch + 1
            ledger.enter(entry)
            if epoch != self._epoch or not entry.batch or entry.kind not in ("records", "rejected"):
                continue
            try:
                if self._model:
                    self._model.conform(entry.batch[:1])
                elif entry.batch.records.dtype.kind not in "biufc":
                    continue
            except RecordError as error:
                rejected, fault = rejected + entry.number, error
                continue
            given += entry.number
            yield entry.batch
        if fault and not given:
            raise RecordError(f"{self._path}: {fault}")
        ledger.counts["records"], ledger.counts["rejected"] = given, rejected
        self.ledger = ledger


def open_source(path: Path, model: Model | None, options: FileOptions) -> Source:
    return RunSource(path, model, options) if is_run(path) else FileSource(path, model, options)
