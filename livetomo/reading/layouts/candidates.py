"""What in a file could be the records: an array, some columns, I and Q, or strings of outcomes.

Errors continue a sentence that begins with the file's name.
"""

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from livetomo.core.arrays import Array
from livetomo.core.errors import StorageError
from livetomo.measurement.form import RecordForm
from livetomo.reading.layouts import columns, names
from livetomo.reading.layouts.catalogue import Catalogue
from livetomo.reading.layouts.selection import Selected, as_channels, written
from livetomo.reading.layouts.stored import COLUMN, Stored, as_texts

_PEEK = 200
_MAX_ALIKE = 200
_MAX_DIGITS = 15  # that a table's numbers keep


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
    bit_order: str | None,
) -> Iterator[Selected]:
    """Give each way in which a selection holds the numbers of records."""
    stored = selected.stored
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
        numbers = _outcome_strings(numbers, length, bit_order)
        if numbers.dtype.kind in "biufc" and 0 not in numbers.shape[1:]:
            yield selected._replace(text=text, stored=numbers)


def _spelt_length(form: RecordForm | None) -> int:
    return form.stored_shape[0] if form and form.is_spelt else 0


def is_reversed(stored: Stored, bit_order: str | None) -> bool:
    """Tell whether the first qubit or sample is the rightmost bit of a string."""
    if (bit_order or stored.bit_order) == "open":
        raise StorageError(
            "has strings of bits, but does not say at which end they begin. Give --bit-order "
            "qiskit if the first is the rightmost, as in Qiskit's counts, or else --bit-order left."
        )
    return (bit_order or stored.bit_order) == "qiskit"


def _outcome_strings(stored: Stored, length: int, bit_order: str | None) -> Stored:
    """Read "010" as the outcomes 0, 1, 0. Given their `length`, also 10 and 0x2."""
    if not stored.size or stored.dtype.kind == "c":
        return stored
    if not stored.is_text:
        peek = stored.peek(50 * _PEEK) if len(stored.long_axes) == 1 else np.zeros(1)
        if not 1 < length <= _MAX_DIGITS or not 10 <= peek.max() < 10**length:
            return stored
        if not set("".join(as_texts(peek).ravel())) <= set("01"):
            return stored
    texts = _digit_texts(stored.peek(_PEEK), length)
    if not all(text.isascii() and text.isdigit() for text in texts):
        return stored
    # Strings of one length are whole. Others have lost their leading zeros.
    has_one_length = stored.is_text and len(set(map(len, texts))) == 1
    width = len(texts[0]) if has_one_length or not length else length
    step = -1 if width > 1 and is_reversed(stored, bit_order) else 1

    def digits(strings: Array) -> Array:
        texts = _digit_texts(strings, length)
        texts = texts if has_one_length else [text and text.zfill(width) for text in texts]
        # A string of another length becomes an outcome that no model has, and is rejected.
        whole = "".join(text[::step] if len(text) == width else "~" * width for text in texts)
        codes = np.frombuffer(whole.encode("ascii", "replace"), np.uint8)
        return (codes - ord("0")).reshape(*strings.shape, width)

    spelt = stored.with_last_axes(digits, (width,), np.uint8)
    return replace(spelt, dims=(*stored.dims, "digit"))


def _digit_texts(strings: Array, length: int) -> list[str]:
    texts = [text.strip("|<> '\"").replace(" ", "") for text in as_texts(strings).ravel().tolist()]
    for k, text in enumerate(texts):
        if length and text[:2] == "0x" and set(text[2:].lower() or "?") <= set("0123456789abcdef"):
            texts[k] = format(int(text, 16), f"0{length}b")
        elif text[:2] == "0b":
            texts[k] = text[2:].zfill(length)
    return texts
