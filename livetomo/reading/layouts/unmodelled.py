"""Records by their names alone, where no model tells their shape: as for a sender.

Errors continue a sentence that begins with the file's name.
"""

import math
from dataclasses import replace

import numpy as np

from livetomo.core.batch import MAX_TEXT, OUTCOMES
from livetomo.core.errors import StorageError
from livetomo.core.spelling import spelling
from livetomo.reading.layouts import axes as ax
from livetomo.reading.layouts import columns, counting, names, plausibility, questions
from livetomo.reading.layouts.bit_means import named_outcome
from livetomo.reading.layouts.bits import order_bases
from livetomo.reading.layouts.candidates import as_numbers, candidates
from livetomo.reading.layouts.leftovers import mark_axes
from livetomo.reading.layouts.metadata import LABEL, SETTING, SWEEP, Metadata
from livetomo.reading.layouts.reading import Reading
from livetomo.reading.layouts.request import Request
from livetomo.reading.layouts.selection import Selected, axis_names
from livetomo.reading.layouts.stored import Stored, as_texts

_ORDER = "nqs?c"  # of a batch's axes; ? is one whose name tells nothing


def read_by_names(asked: Selected | None, request: Request) -> Reading:
    catalogue = request.catalogue
    options = request.options
    taken = request.taken
    found = [asked] if asked else _likeliest(candidates(catalogue, taken, None))
    readings = []
    for numbers in (each for one in found for each in as_numbers(one, taken, None, options)):
        metadata = Metadata(numbers, request)
        order_bases(metadata)
        readings.append(_named_counts(metadata) or _arranged(metadata))
    if not readings:
        raise questions.why_none(catalogue, [], None, options)
    if len(readings) > 1:
        raise questions.which_of(readings)
    return readings[0]


def _likeliest(found: list[Selected]) -> list[Selected]:
    """A named pair is the record. A histogram of bits is read as the shots that it counts."""
    pairs = [each for each in found if len(each.names) > 1]
    if pairs and all(each.stored.size <= pairs[0].stored.size for each in found):
        return pairs
    keys = [each for each in found if each.stored.is_keyed and each.stored.is_text]
    if keys and all(_are_bits(each.stored) for each in keys):
        return keys
    return [each for each in found if not any(each is key for key in keys)]


def _are_bits(keys: Stored) -> bool:
    texts = np.unique(keys.read()).tolist()
    return len(set(map(len, texts))) == 1 and set("".join(texts)) <= set("01 ")


def _arranged(metadata: Metadata) -> Reading:
    letters = _letters(metadata)
    record_axes = [axis for axis, letter in enumerate(letters) if letter == "n"]
    if not metadata.options.layout:
        mark_axes(metadata, [axis for axis in record_axes if metadata.stored.shape[axis] > 1])
    stored = metadata.stored
    metadata.used.update(stored.columns)
    order = sorted(range(len(letters)), key=lambda axis: _ORDER.index(letters[axis]))
    own = order[len(record_axes) :]
    count = math.prod(stored.shape[axis] for axis in record_axes)
    records = stored.transposed(order).reshaped([count, *(stored.shape[axis] for axis in own)])
    axes = {"s" if letters[axis] == "s" else str(axis): stored.shape[axis] for axis in own}
    records, times = ax.in_order_of_time(metadata.attached_to(records), axes)
    reading = Reading(metadata, records, has_bits="digit" in stored.dims)
    if times:
        metadata.used.add(times.title)
    if (headed := columns.headed_axis(stored)) and metadata.selected.is_ordered:
        if columns.with_phase(headed[1]) == [[0, 1]] and records.shape[1:] == (2,):
            plausibility.phase_in_rad(reading)
    elif headed:
        metadata.used.update(stored.along(headed[0]))
    if reading.has_bits:
        counting.spell_out(reading)
    reading.are_means = "@shots" in records.coords and "@counts" not in reading.records.coords
    if reading.are_means and not stored.is_mean and named_outcome(metadata.selected.text) == 0:
        raise StorageError(f"has {metadata.selected.text}, but the mean of a bit is sent as P(1).")
    return reading


def _letters(metadata: Metadata) -> list[str]:
    """Tell what each axis is, by the layout or else by its name."""
    stored = metadata.stored
    if layout := metadata.options.layout:
        letters = [group.strip() for group in layout.split(",")]
        if len(letters) != len(stored.shape) or not set(letters) <= set("nqsc"):
            raise StorageError(
                f"is {stored.describe()}. Without a config, a layout has one of n, s, c and q for "
                "each axis."
            )
        return letters
    pool = metadata.options.pool
    letters = [_letter(metadata, axis) for axis in range(len(stored.shape))]
    # An axis such as `label` or `delay` has shots for each of its values, along another axis.
    has_shots = stored.is_mean or any(
        names.means(name, "record", "index") or name.startswith("dim_") or name in pool
        for name, letter in zip(axis_names(stored), letters, strict=True)
        if letter == "n"
    )
    if "?" in letters and not has_shots:
        letters[letters.index("?")] = "n"
    elif "n" not in letters and names.means(stored.dims[0], "time"):
        letters[0] = "n"  # the time at which each shot was taken
    return letters


def _letter(metadata: Metadata, axis: int) -> str:
    stored = metadata.stored
    dim = stored.dims[axis]
    if axis in metadata.described_axes or axis_names(stored)[axis] in metadata.options.pool:
        return "n"
    if dim == "digit" or names.means(dim, "sample", "time"):
        return "s"
    if "qubit" in dim:
        return "q"
    headed = columns.headed_axis(stored)
    if names.means(dim, "channel", "outcome") or (headed and headed[0] == axis):
        return "c"
    is_stepped = any(values.is_coordinate for values in stored.along(axis).values())
    return "n" if is_stepped or names.means(dim, "record", "index") else "?"


def _named_counts(metadata: Metadata) -> Reading | None:
    """Counts keep their names, since only the logger knows the order of its outcomes."""
    stored = metadata.stored
    texts = {name: v for name, v in metadata.unused_coordinates().items() if v.is_text}
    if "digit" in stored.dims or not any(names.means(name, "outcome") for name in texts):
        return None
    flat = metadata.attached_to(stored.reshaped([stored.size]))

    def column(key: str) -> list[str]:
        return as_texts(flat.coords[key].broadcast(flat.shape).read()).tolist()

    parts = sorted(texts, key=lambda name: names.means(name, "outcome"))
    keys = [spelling("".join(each)) for each in zip(*map(column, parts), strict=True)]
    outcomes = list(dict.fromkeys(keys))
    if len(" ".join(outcomes)) > MAX_TEXT or stored.bit_order == "qiskit":
        raise StorageError(
            "has counts whose names cannot be sent. Give them as strings of bits, or as an array "
            "in the config's order."
        )
    # A record for each label, setting and other coordinate.
    parting = [key for key in flat.coords if key.startswith((LABEL, SETTING, SWEEP))]
    parting += [name for name in metadata.unused_coordinates() if name not in texts]
    marks = list(zip(*map(column, parting), strict=True)) or [()] * len(keys)
    rows = {mark: row for row, mark in enumerate(dict.fromkeys(marks))}
    places = np.array([rows[mark] for mark in marks])
    counts = np.zeros((len(rows), len(outcomes)))
    np.add.at(counts, (places, np.array(list(map(outcomes.index, keys)))), flat.read())
    firsts = flat.taken(0, np.unique(places, return_index=True)[1]).reshaped([len(rows), 1])
    named = Stored.of(" ".join(outcomes)).reshaped([1, 1])
    records = replace(Stored.of(counts), coords={**firsts.coords, SETTING + OUTCOMES: named})
    metadata.used.update(texts)
    return Reading(metadata, records, are_means="@shots" in records.coords)
