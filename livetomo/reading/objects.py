"""Records from Python: arrays by their shape; xarray objects, dictionaries and results by names."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from livetomo.core.arrays import Array
from livetomo.core.batch import SHOTS, Batch
from livetomo.core.errors import RecordError, StorageError
from livetomo.core.file_options import FileOptions
from livetomo.reading.layouts.catalogue import Catalogue, Contents
from livetomo.reading.layouts.dictionaries import from_nested
from livetomo.reading.layouts.metadata import LABEL, SETTING, SWEEP
from livetomo.reading.layouts.reading import Reading
from livetomo.reading.layouts.readings import choose_readings
from livetomo.reading.layouts.review import review
from livetomo.reading.layouts.stored import Stored
from livetomo.reading.stacks import laboneq, qibolab, qiskit, quantify

if TYPE_CHECKING:
    from livetomo.measurement.model import Model

_IN_PYTHON = (
    "In Python, give such options to livetomo.as_records, as the keys of [file]: for --pool delay, "
    'write as_records(result, pool="delay").'
)


def as_batch(
    model: Model | None,
    records: Any,
    labels: Any,
    settings: Any,
    sweep: Any = None,
    shots: Any = None,
) -> Batch:
    """For named records, `sweep` may give the name of a coordinate in place of the values."""
    if (contents := _named_arrays(records, are_means=shots is not None)) is None:
        return Batch.of(records, labels, settings, sweep).averaged(shots)
    by_name = {k: v for k, v in (sweep or {}).items() if isinstance(v, str)}
    swept = {k: v for k, v in (sweep or {}).items() if k not in by_name}
    options = FileOptions(sweep=by_name, keep_zeros=True, shots=_shots_option(contents, shots))
    if "basis" in (settings or {}):  # the result's own are not used, so their order is no question
        options = replace(options, basis_order="left", inherited=frozenset({"basis_order"}))
    with _in_python(records):
        (reading,) = choose_readings(Catalogue(contents), model, options, adopts_sweeps=not swept)
        _add_given(reading, Batch.of(np.empty(reading.count), labels, settings, swept))
        warn_of(review([reading]).doubts)
        return reading.batch(slice(None))


def as_records(result: Any, **description: Any) -> Array:
    """Return the records in a result, for when its own names do not say all that is needed.

    `Publisher.send` and `fit` take such results themselves. This needs only numpy.

    Args:
        result: An xarray object, a dictionary, an array, or a result of quantify, LabOne Q or
            Qiskit.
        description: Keys of the [file] table, such as `dataset`, `settings`, `sweep` and `pool`.

    Returns:
        An array (n, ...); structured, as from `simulate`, if anything goes with the records.

    Example:
        >>> result = {"I": np.zeros(6), "Q": np.ones(6), "pulse": [0, 1, 2, 0, 1, 2]}
        >>> shots = livetomo.as_records(result, settings={"rotation": "pulse:x,y,z"})
        >>> shots["records"].shape, shots["rotation"][:3].tolist()
        ((6, 2), ['x', 'y', 'z'])
    """
    contents = _named_arrays(result, are_means="shots" in description)
    return _described(result, contents or from_nested(result, "left"), description)


def from_qibolab(
    results: Mapping[Any, Any],
    sequences: Sequence[Any],
    sweepers: Sequence[Sequence[Any]] | None = None,
    **description: Any,
) -> Array:
    """Return the records in what qibolab's `Platform.execute` has returned.

    Args:
        results: Of `execute`.
        sequences: As it was given them. Their numbers are the coordinate `sequence`. If each has
            several acquisitions, those are the qubits of a record.
        sweepers: As it was given them. Each becomes a sweep, by its parameter's name and unit.
        description: As for `as_records`. Averaged results need `shots`.

    Returns:
        As from `as_records`.

    Example:
        >>> from uuid import uuid4
        >>> livetomo.from_qibolab({uuid4(): np.zeros(100)}, []).shape
        (100,)
    """
    contents = qibolab.read(results, sequences, sweepers or (), are_means="shots" in description)
    return _described(results, contents, description)


def warn_of(doubts: Iterable[str]) -> None:
    for doubt in doubts:
        warnings.warn(doubt, RuntimeWarning, stacklevel=3)


def _described(result: Any, contents: Contents, description: Mapping[str, Any]) -> Array:
    options = FileOptions.of(description)
    with _in_python(result):
        readings = choose_readings(Catalogue(contents), None, options)
        warn_of(review(readings).doubts)
        batches = [batch for reading in readings for batch, _ in reading.batches()]
    if len({batch.signature for batch in batches}) > 1:
        raise RecordError("These records differ in their shape, or in what goes with them.")
    return Batch.join(batches or [readings[0].batch(slice(0))]).to_array()


@contextmanager
def _in_python(result: Any) -> Iterator[None]:
    try:
        yield
    except StorageError as error:
        advice = f"\n{_IN_PYTHON}" if "--" in str(error) else ""
        raise RecordError(f"The {type(result).__name__} {error}{advice}") from None


def _shots_option(contents: Contents, shots: Any) -> str | None:
    """A number for each record joins the arrays, and is then named as one in a file would be."""
    if shots is None:
        return None
    checked = Batch(np.empty(np.size(shots))).averaged(shots).settings[SHOTS]
    if not np.ndim(shots):
        return str(shots)
    contents.arrays["given shots"] = Stored.of(checked)
    return "given shots"


def _add_given(reading: Reading, given: Batch) -> None:
    """Values that are passed as arguments take the place of the result's own."""
    columns = {} if given.labels is None else {LABEL: given.labels}
    columns |= {SETTING + name: values for name, values in given.settings.items()}
    columns |= {SWEEP + name: values for name, values in given.sweep.items()}
    for key, values in columns.items():
        reading.attach(key, Stored.of(values))


def _named_arrays(records: Any, *, are_means: bool) -> Contents | None:
    if hasattr(type(records), "data_vars"):
        arrays = {str(name): _from_xarray(array) for name, array in records.data_vars.items()}
        return Contents(quantify.recognised(arrays))
    if isinstance(records, np.ndarray):
        return from_nested(records, "left") if _is_text(records) else None
    if known := laboneq.read(records) or qiskit.read(records):
        return known
    if hasattr(records, "dims") and hasattr(records, "coords"):
        return Contents(quantify.recognised({"data": _from_xarray(records)}))
    if qibolab.is_result(records):
        return qibolab.read(records, are_means=are_means)
    if isinstance(records, list | tuple) and records and isinstance(records[0], Mapping | str):
        return from_nested(list(records), "left")
    return from_nested(records, "left") if isinstance(records, Mapping) else None


def _is_text(records: np.ndarray) -> bool:
    """Tell whether each record is one string, as of bits."""
    return records.dtype.kind in "SU" and records.ndim > 0 and 0 < records.size == len(records)


def _from_xarray(array: Any) -> Stored:
    def bare(each: Any, **about: Any) -> Stored:
        values = np.asarray(each)
        title = each.attrs.get("name") or each.attrs.get("long_name") or ""
        stored = Stored.of(values, title=str(title), unit=str(each.attrs.get("units", "")), **about)
        return replace(stored, dims=tuple(map(str, each.dims)))

    stored = bare(array)
    for name, values in array.coords.items():
        if values.dtype.kind in "biufcOSU":
            axes = [array.dims.index(dim) for dim in values.dims]
            own = bare(values, is_coordinate=True)
            if values.dims:
                stored = stored.with_coordinate(str(name), own, axes)
            else:
                everywhere = own.reshaped([1] * len(stored.shape))
                stored = replace(stored, coords={**stored.coords, str(name): everywhere})
    return stored
