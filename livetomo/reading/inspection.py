"""Say what is inside a file, and how a config would read it."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from livetomo.config.loading import Config
from livetomo.config.sources import create_text
from livetomo.core.errors import LivetomoError, StorageError
from livetomo.core.file_options import FileOptions
from livetomo.reading.containers import list_arrays, reading
from livetomo.reading.layouts.reading import listed
from livetomo.reading.layouts.selection import axis_names
from livetomo.reading.layouts.stored import COLUMN, Stored, as_texts
from livetomo.reading.proposals import propose
from livetomo.reading.record_sources import open_source
from livetomo.runs.reader import RunReader, is_run

_LISTED = 40


def inspect(
    path: Path, config: Config | None, options: FileOptions, out: Path | None = None
) -> Iterator[str]:
    """Give lines of text. They end with a config, which is also written to `out`."""
    if out and (config or is_run(path)):
        raise StorageError("--out writes a proposed config, so it needs a file and no --config.")
    if is_run(path):
        run = RunReader(path).file
        yield f"{path}: a run, begun {run.created}, {'closed' if run.closed else 'not closed'}"
        yield from repr(run.result).splitlines()
        yield from ["", f"Its config, {run.source.name}:", *run.source.text.splitlines()]
        return
    options = options.over(config.file) if config else options
    with tempfile.TemporaryDirectory(prefix="livetomo-") as scratch:
        catalogue = list_arrays(path, options, Path(scratch))
        with reading(path):
            yield f"{path}:"
            shown = [item for item in catalogue.arrays.items() if not item[1].is_hidden]
            for name, stored in sorted(shown, key=lambda item: -item[1].size)[:_LISTED]:
                yield from _described(name, stored)
            if len(shown) > _LISTED:
                yield f"  and {len(shown) - _LISTED} smaller arrays"
            yield from (f"  {remark}" for remark in catalogue.remarks)
            text = None if config else propose(path, catalogue, options, out or Path("first.toml"))
    if config is not None:
        try:
            with open_source(path, config.model, options) as source:
                said = f"{config.source.name} reads {source.count:,} records from it, with "
                said += source.how
        except LivetomoError as error:
            said = str(error)
        yield from said.splitlines()
    elif text is None:
        if out:
            raise StorageError(
                f"No config can be proposed for {path}. Choose an array with --dataset."
            )
        yield from ["", "No config can be proposed. Choose an array with --dataset."]
    else:
        yield from ["", *text.splitlines()]
        if out:
            create_text(out, text)


def _described(name: str, stored: Stored) -> Iterator[str]:
    title = f", called {stored.title}" if stored.title and stored.title != name else ""
    role = ", a coordinate" if stored.is_coordinate else ""
    yield f"  {name}: {stored.describe()}{title}{role}{_values(stored)}"
    for key, values in stored.coords.items():
        along = " and ".join(axis_names(stored)[axis] for axis in values.long_axes)
        if key == COLUMN:
            yield f"    columns: {listed(values.read().ravel().tolist())}"
        else:
            yield f"    {key}{f', along {along}' if along else ''}{_values(values)}"


def _values(stored: Stored) -> str:
    try:
        values = stored.peek().ravel()
    except StorageError as error:
        return f". It {error}"
    if values.dtype.kind not in "biufc":
        distinct = dict.fromkeys(as_texts(values[:1000]).tolist())
        return f", as in {listed([text[:40] for text in distinct])}"
    values = np.abs(values) if values.dtype.kind == "c" else values.astype(float)
    values = values[np.isfinite(values)]
    return (
        f", from {values.min():.4g} to {values.max():.4g} {stored.unit}".rstrip()
        if len(values)
        else ""
    )
