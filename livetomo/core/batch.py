"""Records together with what went with each shot: its label, settings and sweep values."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from livetomo.core.arrays import Array, Flags
from livetomo.core.errors import RecordError

MAX_TEXT = 200
MAX_SETTINGS = 32
MAX_SWEPT = 2
SHOTS = "shots"  # the setting that says of how many shots each record is the mean
UNKNOWN = "unknown"  # its value, if the noise is to be estimated
OUTCOMES = "outcomes"  # the setting that names the counts of a record, parted by spaces
FIRST_READOUT = "first readout"  # the setting in which a conformed batch has its heralds
_SWEEP_FIELD = "sweep."  # and the name, in a structured array
_SETTING_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]{0,63}")


@dataclass(frozen=True)
class Batch:
    """Records with what went with each shot. Every array has one row for each of n records.

    Attributes:
        records: (n, ...), as they were sent.
        labels: (n,) texts, or None.
        settings: (n,) numbers or texts, for each setting's name.
        sweep: (n,) real numbers, for each swept parameter's name.

    Example:
        >>> batch = Batch(np.zeros((3, 2)), settings={"rotation": np.arange(3)})
        >>> len(batch[1:]), batch[1:].settings["rotation"].tolist()
        (2, [1, 2])
    """

    records: Array
    labels: Array | None = None
    settings: Mapping[str, Array] = field(default_factory=dict)
    sweep: Mapping[str, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, records: Any, labels: Any = None, settings: Any = None, sweep: Any = None) -> Self:
        """Check what a user gave. A single label or setting holds for all records.

        `records` may be a list of records of different lengths, or a structured array as
        `to_array` makes.
        """
        if isinstance(records, cls):
            return records
        settings, sweep = ({} if given is None else given for given in (settings, sweep))
        if not isinstance(sweep, Mapping):
            raise RecordError('sweep must map names to values, as in {"amplitude": 0.3}.')
        try:
            array = np.asarray(records)
        except ValueError:
            array, lengths = _padded(records)
            settings = {**settings, "length": lengths}
        if array.ndim == 0:
            raise RecordError(f"Records must be an array, but are {type(records).__name__}.")
        if "records" in (names := array.dtype.names or ()):
            labels = array["labels"] if labels is None and "labels" in names else labels
            inside = {name: array[name] for name in names if name not in ("records", "labels")}
            swept = [name for name in inside if name.startswith(_SWEEP_FIELD)]
            sweep = {
                **{name.removeprefix(_SWEEP_FIELD): inside.pop(name) for name in swept},
                **sweep,
            }
            array = array["records"]
            settings = {**inside, **settings}
        if not isinstance(settings, Mapping) or len(settings) > MAX_SETTINGS:
            raise RecordError(f"settings must map at most {MAX_SETTINGS} names to their values.")
        for name in settings:
            if not isinstance(name, str) or not _SETTING_NAME.fullmatch(name):
                raise RecordError(
                    f"A setting's name must be a word of letters, digits and _, not {name!r:.80}."
                )
        count = len(array)
        return cls(
            array,
            None if labels is None else _column(labels, count, "labels").astype(str),
            {name: _column(value, count, f"setting {name}") for name, value in settings.items()},
            _swept(sweep, count),
        )

    @classmethod
    def join(cls, batches: Sequence[Self]) -> Self:
        """Concatenate batches of one `signature`."""
        first = batches[0]
        if len(batches) == 1:
            return first
        labels = [batch.labels for batch in batches if batch.labels is not None]
        return cls(
            np.concatenate([batch.records for batch in batches], dtype=first.records.dtype),
            np.concatenate(labels) if labels else None,
            {name: np.concatenate([b.settings[name] for b in batches]) for name in first.settings},
            {name: np.concatenate([b.sweep[name] for b in batches]) for name in first.sweep},
        )

    def averaged(self, shots: Any) -> Self:
        """Return the records as means of so many shots: one number, one for each, or None."""
        if shots is None:
            return self
        column = _column(shots, len(self), SHOTS)
        is_unknown = column.dtype.kind == "U" and (column == UNKNOWN).all()
        if not (is_unknown or (column.dtype.kind in "iuf" and (column >= 1).all())):
            raise RecordError(
                f'shots must be a number from 1 on, one for each record, or "{UNKNOWN}"; but is '
                f"{shots!r:.60}."
            )
        return replace(self, settings={**self.settings, SHOTS: column})

    def __len__(self) -> int:
        return len(self.records)

    def __getitem__(self, rows: slice | Array) -> Self:
        return type(self)(
            self.records[rows],
            None if self.labels is None else self.labels[rows],
            {name: values[rows] for name, values in self.settings.items()},
            {name: values[rows] for name, values in self.sweep.items()},
        )

    def with_settings_of(self, example: Self) -> Self:
        """Return the records that have the settings of another batch's last one."""
        is_alike = np.ones(len(self), dtype=bool)
        for name in self.settings.keys() & example.settings.keys() - {FIRST_READOUT}:
            is_alike &= self.settings[name] == example.settings[name][-1]
        return self[is_alike]

    @property
    def signature(self) -> tuple[Any, ...]:
        """Equal for batches that can be joined without changing a value."""
        kinds = tuple(sorted((name, values.dtype.kind) for name, values in self.settings.items()))
        form = self.records.dtype.str, self.records.shape[1:]
        return *form, self.labels is None, kinds, tuple(self.sweep)

    layout = signature  # its name in release 0.2

    def describe(self) -> dict[str, Any]:
        """Return, for a JSON header, everything but the records' bytes."""
        header: dict[str, Any] = {"dtype": self.records.dtype.str, "shape": self.records.shape}
        if self.labels is not None:
            header["labels"] = _to_json(self.labels)
        if self.settings:
            header["settings"] = {name: _to_json(values) for name, values in self.settings.items()}
        if self.sweep:
            header["sweep"] = {name: _to_json(values) for name, values in self.sweep.items()}
        return header

    @classmethod
    def from_description(cls, header: Mapping[str, Any], records: Array) -> Self:
        """Undo `describe`, given the records."""
        labels, settings, sweep = map(header.get, ("labels", "settings", "sweep"))
        if labels is None and settings is None and sweep is None:
            return cls(records)
        if isinstance(settings, dict):
            settings = {name: _from_json(value, len(records)) for name, value in settings.items()}
        return cls.of(records, labels, settings, sweep)

    @property
    def columns(self) -> dict[str, Array]:
        """All that goes with the records, under the names of its fields in `to_array`."""
        labels = {} if self.labels is None else {"labels": self.labels}
        swept = {_SWEEP_FIELD + name: values for name, values in self.sweep.items()}
        return {**labels, **self.settings, **swept}

    def to_array(self) -> Array:
        """Return the records; as a structured array, if anything goes with them."""
        if not (columns := self.columns):
            return self.records
        columns = {"records": self.records, **columns}
        array = np.empty(len(self), [(k, v.dtype, v.shape[1:]) for k, v in columns.items()])
        for name, values in columns.items():
            array[name] = values
        return array

    def payload(self) -> Array:
        """Return the records' bytes in C order, without a copy if possible."""
        return np.ascontiguousarray(self.records).reshape(-1).view(np.uint8)


def copied(batch: Batch) -> Batch:
    """Return the batch in memory of its own."""
    return batch[np.arange(len(batch))]


def has_label(batch: Batch, labels: Iterable[str]) -> Flags:
    """Tell which records have any of these labels."""
    found = np.zeros(len(batch), dtype=bool)
    for label in labels if batch.labels is not None else ():
        found |= batch.labels == label
    return found


def newest_records(batches: Sequence[Batch], count: int) -> Batch:
    """Join the last `count` records that have the last batch's `signature`."""
    parts = []
    signature = batches[-1].signature
    for batch in reversed(batches):
        if batch.signature == signature:
            parts.append(batch[-count:])
            if (count := count - len(batch)) <= 0:
                break
    return Batch.join(parts[::-1])


def _padded(records: Any) -> tuple[Array, Array]:
    """Return records that differ in their number of samples as one array, and their lengths."""
    try:
        parts = [np.asarray(record) for record in records]
        lengths = np.array([len(part) for part in parts])
        (rest,) = {part.shape[1:] for part in parts}
        array = np.zeros(
            (len(parts), lengths.max(), *rest), np.result_type(*{p.dtype for p in parts})
        )
    except (TypeError, ValueError):
        raise RecordError("Records may differ in their number of samples only.") from None
    for row, part in zip(array, parts, strict=True):
        row[: len(part)] = part
    return array, lengths


def _swept(sweep: Mapping[Any, Any], count: int) -> dict[str, Array]:
    if len(sweep) > MAX_SWEPT:
        raise RecordError(f"A sweep has at most {MAX_SWEPT} parameters, but this has {len(sweep)}.")
    columns = {}
    for name, values in sweep.items():
        if not isinstance(name, str) or not 0 < len(name) <= MAX_TEXT or not name.isprintable():
            raise RecordError(
                f'A swept parameter needs a name such as "delay (us)", not {name!r:.80}.'
            )
        column = _column(values, count, f"sweep {name}")
        if column.dtype.kind not in "biuf":
            raise RecordError(
                f'sweep {name} must be real numbers. Put a unit in the name: "delay (us)".'
            )
        # Through their shortest digits, so that 0.1 is one point in either precision.
        is_short = column.dtype.kind == "f" and column.itemsize < 8
        distinct, which = (
            np.unique(column, return_inverse=True) if is_short else (column, slice(None))
        )
        columns[name] = (distinct.astype(str) if is_short else distinct).astype(float)[which]
    return columns


def _column(values: Any, count: int, what: str) -> Array:
    # Checked first: numpy would pad every text to the length of the longest.
    listed = values if isinstance(values, list | tuple) else [values]
    kinds = set(map(type, listed))
    if any(issubclass(kind, list | tuple) for kind in kinds):
        raise RecordError(f"{what} must be one value, or a flat list of them.")
    if any(issubclass(kind, str) for kind in kinds):
        texts = listed if kinds == {str} else [value for value in listed if isinstance(value, str)]
        if (longest := max(map(len, texts))) > MAX_TEXT:
            raise RecordError(f"{what} must be text of at most {MAX_TEXT} characters.")
        if kinds == {str}:  # told the length, numpy is several times as fast
            values = np.array(values, f"U{max(longest, 1)}")
    column = np.asarray(values)
    if column.dtype.kind == "O" and all(isinstance(value, str) for value in column.flat):
        column = column.astype(str)
    if column.dtype.kind == "S":
        column = np.char.decode(column, "utf-8", "replace")
    if column.dtype.kind not in "biufcU" or column.shape not in ((), (count,)):
        raise RecordError(
            f"{what} must be one number or text, or one for each of the {count:,} records, but "
            f"has shape {column.shape} and dtype {column.dtype}."
        )
    if (
        column.dtype.kind == "U"
        and column.itemsize > 4 * MAX_TEXT
        and np.char.str_len(column).max(initial=0) > MAX_TEXT
    ):
        raise RecordError(f"{what} must be text of at most {MAX_TEXT} characters.")
    return np.broadcast_to(column, (count,))


def _to_json(column: Array) -> Any:
    if column.dtype.kind == "c":
        return {"re": _to_json(column.real), "im": _to_json(column.imag)}
    is_uniform = len(column) > 0 and (column == column[0]).all()
    return column[0].item() if is_uniform else column.tolist()


def _from_json(value: Any, count: int) -> Any:
    if not isinstance(value, dict):
        return value
    real, imaginary = (
        _column(value.get(part), count, "A complex setting") for part in ("re", "im")
    )
    if "U" in (real.dtype.kind, imaginary.dtype.kind):
        raise RecordError("A complex setting must have numbers as its re and im.")
    column = real.astype(complex)
    column.imag = imaginary
    return column
