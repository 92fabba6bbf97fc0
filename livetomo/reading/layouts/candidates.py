"""What in a file could be the records: an array, some columns, I and Q, or strings of outcomes.

Errors continue a sentence that begins with the file's name.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from livetomo.core.arrays import real_or_nan
from livetomo.core.file_options import FileOptions
from livetomo.reading.layouts import columns, names
from livetomo.reading.layouts.bits import as_digits
from livetomo.reading.layouts.catalogue import Catalogue
from livetomo.reading.layouts.selection import Selected, as_channels, written
from livetomo.reading.layouts.stored import COLUMN

if TYPE_CHECKING:
    from livetomo.measurement.form import RecordForm

_MAX_ALIKE = 200


def free_arrays(catalogue: Catalogue, taken: Collection[str]) -> list[str]:
    """List the arrays that have no other use."""
    free = [
        name
        for name, stored in catalogue.arrays.items()
        if name not in taken and not stored.is_hidden and not stored.is_coordinate
    ]
    if "records" in free:
        return ["records"]
    # "samples" and "shots" may be the data, but "time" and "timestamp" are not.
    sides = [n for n in free if names.means(n, "time", "index") or names.mentions(n, "side")]
    flat = [name for name in sides if len(catalogue.arrays[name].long_axes) < 2]
    return [name for name in free if name not in flat] or free


def candidates(
    catalogue: Catalogue, taken: Collection[str], form: RecordForm | None
) -> list[Selected]:
    """Where arrays are named like I and Q, and the model takes both, they come only as a pair."""
    free = free_arrays(catalogue, taken)
    alike: dict[tuple[int, ...], list[str]] = {}
    for name in free:
        if catalogue.arrays[name].dtype.kind in "biuf":
            alike.setdefault(tuple(sorted(catalogue.arrays[name].shape)), []).append(name)
    found: dict[str, Selected] = {}
    for group in (group[:_MAX_ALIKE] for group in alike.values() if len(group) > 1):
        for headings in (group, [catalogue.arrays[name].title for name in group]):
            chosen = columns.pairs(headings, takes_iq=bool(form and form.takes_iq))
            if columns.takes_phase(form):
                chosen = columns.with_phase(headings)
            elif form is None and not chosen:
                phased = columns.with_phase(headings)
                chosen = [both for both in phased if names.means(headings[both[1]], "quadrature")]
            for pair in ([group[k] for k in both] for both in chosen):
                text = ",".join(map(written, pair))
                try:
                    stored = as_channels([catalogue.find(name) for name in pair], pair)
                except ValueError:
                    continue
                found[text] = Selected(text, stored, tuple(pair), pair[0], True)
    takes_both = form is None or form.takes_iq
    paired = {name for pair in found.values() for name in pair.names if takes_both}
    alone = [Selected(n, catalogue.find(n), (n,), n) for n in free if n not in paired]
    return [*alone, *found.values()]


def as_numbers(
    selected: Selected,
    taken: Collection[str],
    form: RecordForm | None,
    options: FileOptions,
) -> Iterator[Selected]:
    """Give each way in which a selection holds the numbers of records."""
    stored = selected.stored
    if stored.dtype.kind == "c" and form and form.is_discrete and not stored.peek().imag.any():
        stored = stored.converted(real_or_nan, float)  # as LabOne Q gives its bits
    headed = None if selected.is_ordered or stored.is_text else columns.headed_axis(stored)
    length = _spelt_length(form)
    if headed and length > 1 and all(len(h) == length and set(h) <= set("012") for h in headed[1]):
        # A histogram that lies on its side.
        outcomes = stored.coords[COLUMN].broadcast(stored.shape)
        coords = {**stored.coords, "counts": replace(stored, coords={})}
        stored = replace(outcomes, coords=coords).reshaped([stored.size])
        headed = None
    choices = columns.record_columns(stored, form, taken) if headed else [None]
    for chosen in choices:
        numbers = stored
        text = selected.text
        if headed and chosen is not None:
            if not chosen:
                continue
            numbers = columns.only_columns(stored, chosen)
            if len(choices) > 1:
                text = ",".join(written(headed[1][k]) for k in chosen)
        numbers = as_digits(numbers, length, options)
        if numbers.dtype.kind in "biufc" and 0 not in numbers.shape[1:]:
            yield selected._replace(text=text, stored=numbers)


def _spelt_length(form: RecordForm | None) -> int:
    return form.stored_shape[0] if form and form.is_spelt else 0
