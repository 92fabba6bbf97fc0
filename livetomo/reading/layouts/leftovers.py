"""Account for all that a reading does not use. What was stepped is pooled only if the user says so.

Errors continue a sentence that begins with the file's name.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from livetomo.core.arrays import Array, Integers, is_whole
from livetomo.core.batch import MAX_SWEPT
from livetomo.core.errors import StorageError, shell_word, suggest
from livetomo.reading.layouts import names
from livetomo.reading.layouts.metadata import LABEL, SETTING, SWEEP, Metadata
from livetomo.reading.layouts.reading import Reading, listed
from livetomo.reading.layouts.selection import as_quantities, axis_names
from livetomo.reading.layouts.stored import Stored, as_texts

OUTCOME = "@outcome"  # of the entries of a table of counts
DATE = re.compile(r"\d+[-./: ]\w+[-./: ]\d+")
_SHOWN = 5


class Step(NamedTuple):
    """A column or an axis that was set to several values, and has no use yet."""

    name: str
    values: Stored


class PoolingError(StorageError):
    """Records that were taken under different conditions would give one estimate."""

    def __init__(self, message: str, steps: Sequence[Step] = ()) -> None:
        super().__init__(message)
        self.steps = steps


def mark_axes(metadata: Metadata, record_axes: Sequence[int]) -> None:
    """Of several axes of records, one holds the shots. Number the others, so that they show."""
    stored = metadata.stored
    dims = axis_names(stored)
    free = [axis for axis in record_axes if axis not in metadata.described_axes]
    shots = [axis for axis in free if names.means(dims[axis], "record", "index", "time")]
    bare = [
        axis
        for axis in free
        if axis not in shots and not any(v.is_coordinate for v in stored.along(axis).values())
    ]
    if not shots:
        bare = sorted(bare, key=stored.shape.__getitem__)[:-1]
    for axis in bare:
        numbers = Stored.evenly(stored.shape[axis], is_coordinate=True)
        stored = stored.with_coordinate(dims[axis], numbers, [axis])
    metadata.stored = stored


def left_out(readings: Sequence[Reading]) -> list[str]:
    """Name all that these readings do not use, with the reason; or ask what it is for."""
    catalogue = readings[0].metadata.catalogue
    _check_pool(readings[0].metadata)
    used = {name for r in readings for name in (*r.metadata.used, *r.metadata.selected.names)}
    reasons = {
        name: "not chosen"
        for name in catalogue.names
        if name not in used
        and not catalogue.plain(name).is_hidden
        and not catalogue.plain(name).columns
    }
    for reading in reversed(readings):
        reasons |= _reasons(reading, used)
    by_reason: dict[str, list[str]] = {}
    for name, reason in reasons.items():
        by_reason.setdefault(reason, []).append(name)
    lines = [f"left out: {listed(items)} ({reason})" for reason, items in by_reason.items()]
    return [*lines, *catalogue.remarks]


def _check_pool(metadata: Metadata) -> None:
    stored = metadata.stored
    titles = [values.title for values in stored.coords.values()]
    known = [*stored.coords, *titles, *axis_names(stored), *metadata.catalogue.aliases]
    known = [name for name in dict.fromkeys(known) if name and not name.startswith("@")]
    for name in metadata.options.pool:
        if name not in known and "pool" not in metadata.options.inherited:
            raise StorageError(f"has no column or axis {name} to pool. {suggest(name, known[:50])}")


def _reasons(reading: Reading, used: set[str]) -> dict[str, str]:
    metadata = reading.metadata
    table = reading.entries or reading.records
    unused = [
        name for name in metadata.unused_coordinates() if name in table.coords and name not in used
    ]
    if not unused or not table.size:
        return {}
    reasons = {}
    samples = {}
    for name in unused:
        if set(table.coords[name].long_axes) - {0}:
            reasons[name] = "changes within a record"
        elif _is_bookkeeping(name, metadata.stored.coords[name]) and not metadata.is_pooled(name):
            reasons[name] = "bookkeeping"
        else:
            samples[name] = _sample(table, name)
    if not samples:
        return reasons
    pooled = [name for name in samples if _is_pooled(reading, name)]
    keys = [key for key in table.coords if key.startswith((LABEL, SETTING, SWEEP, OUTCOME))]
    groups = combinations_of([_sample(table, key) for key in (*keys, *pooled)])
    steps = []
    # The fewest values first: the others may follow from those.
    for name in sorted(samples, key=lambda name: len(np.unique(samples[name]))):
        sample = samples[name]
        values = metadata.stored.coords[name]
        if len(np.unique(sample)) == 1:
            reasons[name] = "never changes"
        elif name in pooled:
            reasons[name] = "pooled, as asked"
        elif _is_clock(reading, name):
            reasons[name] = "a clock"
        elif (finer := combinations_of([groups, sample])).max() == groups.max():
            reasons[name] = "parts no records that are pooled"
        elif _was_set(reading, name, sample):
            steps.append(Step(name, values))
            groups = finer
        elif _repeats(sample) or _is_summary(reading):
            reasons[name] = "pooled, since its values follow no pattern"
            if not metadata.options.datasets:
                reading.doubts.append(
                    f"Records with different values of {name} are pooled. If that is right, say so "
                    f"with --pool {shell_word(name)}."
                )
        else:
            reasons[name] = "differs from shot to shot"
    if steps:
        raise PoolingError(_question(reading, steps), steps)
    return reasons


def _sample(table: Stored, name: str) -> Array:
    values = table.coords[name]
    for axis in range(1, len(values.shape)):
        values = values.taken(axis, range(1))
    return values.reshaped([values.shape[0]]).broadcast([table.shape[0]]).spread()


def combinations_of(columns: Sequence[Array]) -> Integers:
    """Number the combinations of values."""
    groups = np.zeros(1, dtype=np.int64)
    for column in columns:
        codes = np.unique(column, return_inverse=True)[1]
        groups = np.unique(groups * (codes.max() + 1) + codes, return_inverse=True)[1]
    return groups


def _is_pooled(reading: Reading, name: str) -> bool:
    """A layout with several n says so too."""
    metadata = reading.metadata
    is_laid_out = (metadata.options.layout or "").replace(" ", "").split(",").count("n") > 1
    return is_laid_out or metadata.is_pooled(name)


def _is_summary(reading: Reading) -> bool:
    """Tell whether each row stands for many shots, so that a swept value need not come twice."""
    form = reading.metadata.model.form if reading.metadata.model else None
    are_counts = form is not None and reading.records.shape[1:] == (form.effects_per_record,)
    return reading.are_means or (are_counts and not reading.has_bits and reading.count < 10_000)


def _repeats(sample: Array) -> bool:
    return 2 * len(np.unique(sample)) <= len(sample)


def _is_bookkeeping(name: str, values: Stored) -> bool:
    title = values.title or name
    if names.means(title, "record", "index") or name in ("", "#"):
        return True
    if values.is_swept:
        return False
    if values.is_text and DATE.match(values.peek(1).flat[0]):
        return True
    return names.mentions(title, "bookkeeping") and not names.mentions(title, "setting")


def _is_clock(reading: Reading, name: str) -> bool:
    """Tell the time at which shots were taken from a delay, which is held for many of them."""
    stored = reading.metadata.stored
    values = stored.coords[name]
    title = values.title or name
    is_time = names.own_words(title)[-1:] in (["time"], ["t"]) or names.means(
        title, "time", "sample"
    )
    if not is_time or values.is_swept or reading.are_means or names.mentions(title, "setting"):
        return False
    if values.is_text or values.dtype.kind == "c":
        return ":" in str(values.peek(1).flat[0])
    steps = np.diff(values.peek().ravel().astype(float))
    if (steps < 0).any():
        return False
    if steps.all():
        return values.size == max(stored.shape) or not values.is_coordinate
    holds = np.diff(np.flatnonzero(steps), prepend=-1, append=len(steps))
    return len(set(holds.tolist())) > 1


def _was_set(reading: Reading, name: str, sample: Array) -> bool:
    """The file says so, or the name does, or the values come in blocks or in a cycle."""
    values = reading.metadata.stored.coords[name]
    if not (_repeats(sample) or _is_summary(reading)):
        return values.is_coordinate and not values.is_text and not _numbers_rows(values)
    are_words = values.is_text and not all(map(str.isdecimal, sample[:100].tolist()))
    if values.is_coordinate or are_words or names.mentions(name, "setting"):
        return True
    changes = 1 + np.flatnonzero(sample[1:] != sample[:-1])
    if len(changes) + 1 == len(np.unique(sample)):
        return _repeats(sample)
    start = sample[:1000]
    period = next((k for k in changes.tolist() if sample[k] == sample[0]), len(start))
    return 2 * period <= len(start) and bool((start[period:] == start[:-period]).all())


def _numbers_rows(values: Stored) -> bool:
    """Tell whether it runs up in ones, but for the rows that a selection has skipped."""
    numbers = np.sort(values.peek().real.astype(float), axis=None)
    if len(numbers) < 2 or not np.isfinite(numbers).all():
        return False
    steps = np.diff(numbers)
    return bool(steps.min() == 1 and is_whole(steps).all())


def _question(reading: Reading, steps: Sequence[Step]) -> str:
    parts = []
    for step in steps:
        values = as_texts(np.unique(step.values.peek())).tolist()
        shown = ", ".join(text[:20] for text in values[:_SHOWN]) + ", ..." * (len(values) > _SHOWN)
        title = f", called {step.values.title}," if step.values.title not in ("", step.name) else ""
        parts.append(f"{step.name}{title} is {shown}. Add one of:")
        parts += [f"  {option}    ({effect})" for option, effect in _uses(reading, step)]
        if names.mentions(step.values.title or step.name, "setting") and step.values.is_text:
            parts.append(
                "If these are pulses before the readout, give the config readout.rotations."
            )
    return "has records of several conditions, which would be pooled as one state.\n" + "\n".join(
        parts
    )


def _uses(reading: Reading, step: Step) -> list[tuple[str, str]]:
    keys = reading.records.coords
    name = shell_word(step.name)
    uses = []
    is_number = as_quantities(replace(step.values, coords={})).dtype.kind in "iuf"
    swept = [key for key in keys if key.startswith(SWEEP)]
    if is_number and len(swept) < MAX_SWEPT and (reading.metadata.options.sweep or not swept):
        uses.append((f"--sweep {name}", "a curve, with an estimate at each value"))
    if LABEL not in keys:
        uses.append((f"--labels-from {name}", "an estimate for each value"))
    return [*uses, (f"--pool {name}", "they are all of one state")]
