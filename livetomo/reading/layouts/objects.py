"""Records from Python: arrays by their shape, xarray objects and dictionaries by their names."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from livetomo.config.file_table import FileOptions
from livetomo.core.batch import Batch
from livetomo.core.errors import RecordError, StorageError
from livetomo.measurement.model import Model
from livetomo.reading.layouts.catalogue import Catalogue
from livetomo.reading.layouts.dictionaries import from_nested
from livetomo.reading.layouts.readings import choose_readings
from livetomo.reading.layouts.stored import Stored


def as_batch(
    model: Model, records: Any, labels: Any, settings: Any, sweep: Any = None, shots: Any = None
) -> Batch:
    """For named records, `sweep` may give the name of a coordinate in place of the values."""
    if (arrays := _named_arrays(records)) is None:
        return Batch.of(records, labels, settings, sweep).averaged(shots)
    by_name = {k: v for k, v in (sweep or {}).items() if isinstance(v, str)}
    for_all = None if shots is None or np.ndim(shots) else str(shots)
    options = FileOptions(sweep=by_name, keep_zeros=True, shots=for_all)
    try:
        (reading,) = choose_readings(Catalogue(arrays), model, options)
        found = reading.batch(slice(None))
    except StorageError as error:
        raise RecordError(
            f"The {type(records).__name__} {error}\nThose options are for files. In Python, select "
            "and rename first, so that the axes are shot, time, channel, label or a setting."
        ) from None
    given = {k: v for k, v in (sweep or {}).items() if k not in by_name}
    return Batch.of(
        found.records,
        found.labels if labels is None else labels,
        {**found.settings, **(settings or {})},
        {**found.sweep, **given},
    ).averaged(None if for_all else shots)


def _named_arrays(records: Any) -> dict[str, Stored] | None:
    if hasattr(records, "data_vars"):
        return {str(name): _from_xarray(array) for name, array in records.data_vars.items()}
    if hasattr(records, "dims") and hasattr(records, "coords"):
        return {"data": _from_xarray(records)}
    is_listed = isinstance(records, list | tuple) and records and isinstance(records[0], Mapping)
    if is_listed or isinstance(records, Mapping):
        return from_nested(list(records) if is_listed else records, "left")
    return None


def _from_xarray(array: Any) -> Stored:
    def bare(each: Any, **about: Any) -> Stored:
        values = np.asarray(each)
        title = each.attrs.get("name") or each.attrs.get("long_name") or ""
        stored = Stored.of(values, title=str(title), unit=str(each.attrs.get("units", "")), **about)
        return replace(stored, dims=tuple(map(str, each.dims)))

    stored = bare(array)
    for name, values in array.coords.items():
        if values.dtype.kind in "biufcOSU":
            axes = [array.dims.index(dim) for dim in values.dims] or [0]
            own = bare(values, is_coordinate=True)
            own = own if values.dims else own.broadcast([stored.shape[0]])
            stored = stored.with_coordinate(str(name), own, axes)
    return stored
