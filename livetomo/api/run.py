"""A stored run, for scripts and notebooks."""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from livetomo.config.loading import Config, ConfigLike, load_config, restore_config
from livetomo.core.arrays import Array
from livetomo.core.batch import Batch
from livetomo.core.errors import ConfigError, RecordError
from livetomo.core.file_options import FileOptions
from livetomo.measurement.model import Model
from livetomo.reading.full_fit import fit_files
from livetomo.results.estimate import Estimate
from livetomo.results.tube import Tube
from livetomo.runs.entries import Entry
from livetomo.runs.reader import RunReader


class Run:
    """A stored run, made by `open_run`. It may be closed, crashed, or still being written.

    Example:
        >>> run = livetomo.open_run("run1")
        >>> run.records().shape, run.fit().records
        ((2000, 47, 2), 2000)
    """

    def __init__(self, path: Path) -> None:
        self._reader = RunReader(path)

    @cached_property
    def config(self) -> Config:
        """The config that its `result` is from."""
        return restore_config(self._reader.file.source)

    @property
    def configs(self) -> list[tuple[float, Config]]:
        """Every config of the run, each after the time from which it applied (s since 1970)."""
        return [(since, restore_config(source)) for since, source in self._reader.file.sources()]

    @property
    def closed(self) -> bool:
        """Whether the logger ended cleanly, so that `result` is from all records."""
        return self._reader.file.closed

    @property
    def result(self) -> Estimate:
        """The live estimate, as the logger last saved it."""
        return self._reader.file.result

    @property
    def notes(self) -> list[tuple[float, str]]:
        """The operator's notes, each with its time in seconds since 1970."""
        entries = self._reader.entries(with_data=False)
        return [(entry.time, entry.text) for entry in entries if entry.kind == "note"]

    def history(self, label: str = "") -> dict[str, Any]:
        """Return how the estimate of one label, or of the whole, went as the records came in.

        Returns:
            For H estimates: the arrays (H,) `records`, `wall_time` (seconds since 1970) and
            `epoch`; and `observables`, whose tubes hold arrays (H, start times).
        """
        points = [point for point in self._reader.file.history if point.label == label]
        result = self.result
        shape = len(points), len(result.observables), len(Tube._fields), len(result.times)
        tubes = np.array([point.tubes for point in points]).reshape(shape).transpose(1, 2, 0, 3)
        return {
            "records": np.array([point.records for point in points]),
            "wall_time": np.array([point.time for point in points]),
            "epoch": np.array([point.epoch for point in points]),
            "observables": {
                name: Tube(*parts) for name, parts in zip(result.observables, tubes, strict=True)
            },
        }

    def batches(self) -> Iterator[Array]:
        """Give the raw records a part at a time, in the form that `Tomograph.add` takes."""
        return (batch.to_array() for batch in self._batches())

    def records(self) -> Array:
        """Return all raw records; as a structured array, if labels or settings went with them."""
        batches = list(self._batches())
        if any(batch.labels is not None for batch in batches):
            batches = [
                b if b.labels is not None else Batch.of(b.records, "", b.settings, b.sweep)
                for b in batches
            ]
        if len({batch.signature[1:] for batch in batches}) > 1:
            raise RecordError(
                "This run's records differ in shape or settings. Read them with batches()."
            )
        return (
            np.concatenate([b.to_array() for b in batches])
            if batches
            else np.empty((0, *self.config.model.record_shape))
        )

    def fit(self, config: ConfigLike | None = None, *, epoch: int | None = None) -> Estimate:
        """Return the full MaxLike of one epoch (by default the last), with its config or any."""
        own = self._reader.file.source_of(epoch)
        chosen = restore_config(own) if config is None else load_config(config)
        return fit_files(chosen, [self._reader.paths.folder], FileOptions(epoch=epoch))

    def _batches(self) -> Iterator[Batch]:
        for entry in self._reader.entries():
            if entry.batch is not None and self._fits(entry):
                yield entry.batch

    def _fits(self, entry: Entry) -> bool:
        """Tell whether an entry has records of the config of its time, or of the latest."""
        if not (models := self._models):
            return entry.kind == "records"
        of_its_time = [model for since, model in models if since <= entry.time][-1:]
        judges = [*of_its_time, models[-1][1]]
        return any(entry.as_read_by(model).kind == "records" for model in judges)

    @cached_property
    def _models(self) -> list[tuple[float, Model]]:
        try:
            return [(since, config.model) for since, config in self.configs]
        except ConfigError:  # a plug-in is missing, and the records must open all the same
            return []

    def __repr__(self) -> str:
        return f"{self._reader.paths.folder}: {self.result!r}"

    def _repr_html_(self) -> str:
        return self.result._repr_html_()


def open_run(path: str | Path) -> Run:
    """Open a stored run. Its records are read only when asked for.

    Args:
        path: The folder that `livetomo log --out` made.

    Returns:
        A `Run`.

    Example:
        >>> livetomo.open_run("run1").closed
        True
    """
    return Run(Path(path))
