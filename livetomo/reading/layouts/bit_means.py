"""One column for a bit: its mean P(1), or how often it came beside the number of shots.

Errors continue a sentence that begins with the file's name.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from livetomo.core.arrays import Array, is_whole
from livetomo.core.batch import UNKNOWN
from livetomo.core.errors import StorageError
from livetomo.reading.layouts import names, questions
from livetomo.reading.layouts.candidates import as_numbers, candidates
from livetomo.reading.layouts.catalogue import Catalogue
from livetomo.reading.layouts.metadata import Metadata
from livetomo.reading.layouts.reading import Reading
from livetomo.reading.layouts.request import Request
from livetomo.reading.layouts.selection import Selected
from livetomo.reading.layouts.stored import COLUMN, Stored

if TYPE_CHECKING:
    from livetomo.measurement.model import Model

_TOTALS = {"shots", "nshots", "attempts", "trials", "total", "repetitions", "reps", "averages"}
_OF_ZERO = {"0", "zero", "zeros", "even"}
_OF_ONE = {"1", "one", "ones", "odd"}
_NUMBERED = {"q", "qb", "qubit", "y", "ch", "channel", "ion", "trap", "column", "result"}
_NEARLY = 1.2  # a corrected probability or parity may pass 1


def read_bit_means(asked: Selected | None, request: Request) -> Reading | None:
    """Return None unless the records are the means of one bit."""
    catalogue = request.catalogue
    model = request.model
    options = request.options
    assert model is not None
    if model.averaging.bit_shape not in ((), (1,)) or options.counts or options.layout:
        return None
    totals = [name for name in catalogue.names if _is_total(name, catalogue)]
    if len(totals) == 1 and not options.shots:
        options = replace(options, shots=totals[0])
    taken = {*request.taken, *totals}
    found = [asked] if asked else candidates(catalogue, taken, model.form)
    tried = [each for one in found for each in as_numbers(one, taken, None, options)]
    readings = []
    for selected in tried:
        if _may_be_means(selected.stored, has_shots=bool(options.shots)):
            metadata = Metadata(selected, replace(request, options=options))
            if _is_one_column(metadata) and not _names_outcomes(metadata):
                readings.append(_reading(metadata, model))
    if not readings or (not options.shots and len(readings) < len(tried)):
        return None
    if len(readings) > 1:
        raise questions.which_of(readings)
    if not options.shots:
        raise StorageError(
            "holds fractions, which are means of many shots and say nothing of their error. Give "
            f"the number with --shots N, or the column that holds it. With --shots {UNKNOWN}, "
            "the noise is estimated. If they are analog shots, the config needs a learnt readout."
        )
    return readings[0]


def _is_total(name: str, catalogue: Catalogue) -> bool:
    """A column that only numbers the shots is none, and neither is one that holds them."""
    words = set(names.own_words(name)) - {"n", "num", "number", "of"}
    if not words or not words <= _TOTALS or catalogue.plain(name).dtype.kind not in "iuf":
        return False
    values = catalogue.plain(name).peek().ravel()
    runs_up_in_ones = values.size > 2 and (values[1:] == values[:-1] + 1).all()
    return bool(values.size and values.min() > 1 and not runs_up_in_ones)


def _may_be_means(stored: Stored, *, has_shots: bool) -> bool:
    if stored.dtype.kind not in "iuf" or stored.is_keyed or "digit" in stored.dims:
        return False
    values = _finite(stored)
    if has_shots:
        return bool(((values != 0) & (values != 1)).any())
    return bool(not is_whole(values).all() and np.abs(values).max() < _NEARLY)


def _finite(stored: Stored) -> Array:
    values = stored.peek().astype(float)
    return np.asarray(values[np.isfinite(values)])


def _is_one_column(metadata: Metadata) -> bool:
    """Each long axis must be one of records: the only one, or one that is described."""
    stored = metadata.stored
    if COLUMN in stored.coords and stored.coords[COLUMN].size > 1:
        return False
    others = set(stored.long_axes) - metadata.described_axes
    is_pair = any(stored.shape[axis] == 2 for axis in others) and len(stored.long_axes) > 1
    return not is_pair and (
        len(others) < 2 or bool(metadata.model and metadata.model.system.is_oscillator)
    )


def _names_outcomes(metadata: Metadata) -> bool:
    return any(names.means(name, "outcome") for name in metadata.unused_coordinates())


def _reading(metadata: Metadata, model: Model) -> Reading:
    stored = metadata.stored
    heading = metadata.selected.text
    if COLUMN in stored.coords:
        heading = str(stored.coords[COLUMN].peek().flat[0])
        metadata.used.add(heading)
    records = metadata.attached_to(stored.reshaped([stored.size]))
    reading = Reading(metadata, records, are_means=True)
    if "@shots" not in records.coords:
        return reading
    means, what = _means(reading, heading, model)
    reading.records = replace(Stored.of(means), coords=records.coords)
    reading.lines.append(f"{stored.describe()}: {stored.size:,} means; {heading} is {what}")
    return reading


def named_outcome(heading: str) -> int | None:
    """Return 0 for n0 or "P(even)", and None for q0, which is the name of a qubit."""
    words = names.own_words(heading)
    if len(words) > 1 and words[0] in _NUMBERED and words[1].isdecimal():
        words = words[2:]
    return 0 if _OF_ZERO & set(words) else 1 if _OF_ONE & set(words) else None


def _means(reading: Reading, heading: str, model: Model) -> tuple[Array, str]:
    """Return the means as the model takes them, and what the file's numbers were taken for."""
    values = reading.records.read().astype(float)
    finite = values[np.isfinite(values)]
    words = set(names.own_words(heading))
    if (scale := model.averaging.full_scale) is not None:
        return values, f"the parity times {scale:g}"
    if "parity" in words and finite.min(initial=0) < 0:
        return (1 - values) / 2, "+1 for even, and -1 for odd"
    named = None if reading.records.is_mean else named_outcome(heading)
    outcome = 1 if named is None else named
    what = f"P({outcome})"
    if names.split_unit(heading)[1] == "%" or reading.records.unit == "%":
        values /= 100
    elif is_whole(finite).all():
        shots = reading.column("@shots")
        if shots.dtype.kind == "U":
            raise StorageError(f"has counts as {heading}. Give their total with --shots N.")
        values /= shots
        what = f"the count of {outcome}"
        if named is None:
            message = (
                f"{heading} is taken to count the outcome 1. If it counts the outcome 0, put a 0 "
                "into its name, as in n0."
            )
            reading.doubts.append(message)
    return (values if outcome else 1 - values), what
