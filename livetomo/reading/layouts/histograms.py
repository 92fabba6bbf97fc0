"""Counts whose outcomes are named, by keys, headings or both, in whatever order they come.

Errors continue a sentence that begins with the file's name.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import combinations, permutations
from typing import TYPE_CHECKING

import numpy as np

from livetomo.core.arrays import Array, Integers
from livetomo.core.errors import StorageError
from livetomo.core.file_options import FileOptions
from livetomo.core.spelling import spelling
from livetomo.reading.layouts import columns, names
from livetomo.reading.layouts.bits import (
    chosen_places,
    from_hex,
    is_reversed,
    order_bases,
    too_many_bits,
)
from livetomo.reading.layouts.candidates import free_arrays
from livetomo.reading.layouts.catalogue import Catalogue
from livetomo.reading.layouts.counting import adopt_counting
from livetomo.reading.layouts.leftovers import DATE, OUTCOME, combinations_of
from livetomo.reading.layouts.metadata import Metadata
from livetomo.reading.layouts.reading import RECORD, Reading, listed
from livetomo.reading.layouts.request import COUNTING, Request
from livetomo.reading.layouts.selection import Selected, as_channels, written
from livetomo.reading.layouts.stored import COLUMN, Stored, as_texts

if TYPE_CHECKING:
    from livetomo.measurement.model import Model
    from livetomo.measurement.outcomes import Naming, Outcomes

_MAX_KEYS = 4
_OWN_TEXT = "their text"
_COUNTING_KEYS = [f"@{key}" for key in COUNTING]


def count_candidates(
    catalogue: Catalogue, taken: Collection[str], outcomes: Outcomes
) -> list[Selected]:
    """List the arrays that may hold counts. Those named after outcomes come as one table."""
    free = free_arrays(catalogue, taken)
    named = [
        n
        for n in free
        if outcomes.match([n.rsplit("/", 1)[-1]]) and not catalogue.arrays[n].is_text
    ]
    if len(named) > 1 and len({catalogue.arrays[name].shape for name in named}) == 1:
        table = as_channels(list(map(catalogue.find, named)), [n.rsplit("/", 1)[-1] for n in named])
        return [Selected(",".join(map(written, named)), table, tuple(named), named[0])]
    numbers = [name for name in free if not catalogue.arrays[name].is_text]
    weights = [numbers[k] for k in columns.weight_columns(numbers)]
    keyed = [name for name in numbers if catalogue.arrays[name].is_keyed]
    chosen = dict.fromkeys([*weights, *keyed]) or free
    return [Selected(name, catalogue.find(name), (name,), name) for name in chosen]


def tabulated(selected: Selected, request: Request) -> Reading | None:
    """Return the counts as rows in the model's order, or None if no names tell that order."""
    model = request.model
    options = request.options
    assert model is not None
    outcomes = model.form.outcomes
    assert outcomes is not None
    strange: list[str] = []
    for values in _count_columns(selected, request.taken, outcomes, options):
        metadata = Metadata(selected._replace(stored=values), request)
        order_bases(metadata)
        keys = {name: _Key(v, values.shape) for name, v in _key_coordinates(metadata).items()}
        for size in range(len(keys), 0, -1):
            for order in (p for c in combinations(keys, size) for p in permutations(c)):
                texts, which = _joined([keys[name] for name in order])
                has_bits = _is_register(model, texts)
                if has_bits:
                    texts = _in_order(texts, selected.stored, outcomes.size, options)
                if matches := outcomes.match(texts):
                    positions, naming = matches[0]
                    _check_settled(metadata, keys, order, matches, positions[which])
                    reading = _pivoted(metadata, outcomes, order, positions[which], naming)
                    return replace(reading, has_bits=has_bits)
                if has_bits and size == 1 and order != (COLUMN,):
                    _check_width(texts, outcomes.size)
                strange = strange or (outcomes.unknown(texts) if size == 1 else [])
        if values.is_keyed and keys:
            strange = strange or _joined(list(keys.values()))[0]
    if strange:
        known = f"It has {listed(list(outcomes.names))}." if outcomes.names else ""
        advice = "Name them in model.outcomes."
        if _is_register(model, ["0"]):
            advice = f"Those are strings of {outcomes.size.bit_length() - 1} bits."
        raise StorageError(
            f"has counts of {listed(strange)}, which are no outcomes of the config. "
            + (known or advice)
        )
    return None


def _count_columns(
    selected: Selected, taken: Collection[str], outcomes: Outcomes, options: FileOptions
) -> Iterator[Stored]:
    """Give what may be the counts, the likeliest first."""
    stored = selected.stored
    if stored.is_text:  # the outcome of each shot, or of each row of a histogram
        beside = [name for name, values in stored.coords.items() if not values.is_text]
        are_shots = len(np.unique(stored.peek())) < stored.size
        if options.counts or (are_shots and not columns.weight_columns(beside)):
            ones = stored.converted(lambda a: np.ones(a.shape), float)
            coords = {**stored.coords, _OWN_TEXT: replace(stored, coords={})}
            yield replace(ones, coords=coords)
        return
    if "ReIm" in stored.dims:
        return
    axis, headings = columns.headed_axis(stored) or (0, [])
    if not headings or stored.dtype.kind == "c":
        yield from ([stored] if stored.dtype.kind != "c" else [])
        return
    free = [k for k, h in enumerate(headings) if h not in taken and not names.is_side(h)]
    named = [k for k in free if outcomes.match([headings[k]])]
    # Columns 1 to 4 are not the outcomes 1 to 3 and another.
    is_shifted = any(spelling(headings[k]).isdecimal() for k in free if k not in named)
    plain = [k for k in free if not names.means(headings[k], "outcome")]
    weights = [plain[k] for k in columns.weight_columns([headings[k] for k in plain])]
    for chosen in (named * (len(named) > 1 and not is_shifted), weights, plain):
        if chosen:
            yield stored.taken(axis, np.array(chosen))
    if len(plain) == 2 and all(columns.UNHEADED.fullmatch(headings[k]) for k in plain):
        outcome = replace(stored.taken(axis, range(plain[0], plain[0] + 1)), coords={})
        if len(np.unique(outcome.read())) == outcome.size and outcomes.size != 2:
            counts = stored.taken(axis, range(plain[1], plain[1] + 1))
            yield replace(counts, coords={**counts.coords, "outcome": outcome})


def _key_coordinates(metadata: Metadata) -> dict[str, Stored]:
    """Return what may name the outcomes: texts, and numbers that are called so."""
    coords = metadata.unused_coordinates()
    texts = {
        name: values
        for name, values in coords.items()
        if values.is_text and not DATE.match(values.peek(1).flat[0])
        if not metadata.is_pooled(name)
        if names.means(name, "prepared") or not names.is_side(name)
    }
    meanings = ("outcome",) if texts else ("outcome", "prepared")
    keys = {n: v for n, v in coords.items() if n in texts or names.means(n, *meanings)}
    headings = metadata.stored.coords.get(COLUMN)
    if headings and headings.size > 1 and not columns.UNHEADED.fullmatch(headings.peek(1).flat[0]):
        keys[COLUMN] = headings
    # The headings "qubit 2, qubit 1" tell their own order; others keep that of the file.
    stems = {tuple(names.words(name)[:-1]) for name in keys if name != COLUMN}
    ordered = sorted(keys, key=names.natural_key) if len(stems) == 1 and all(stems) else list(keys)
    return {name: keys[name] for name in sorted(ordered, key=COLUMN.__eq__)[:_MAX_KEYS]}


class _Key:
    """A coordinate's different values, and which of them each cell has."""

    def __init__(self, values: Stored, shape: tuple[int, ...]) -> None:
        self.texts, codes = np.unique(as_texts(values.read()), return_inverse=True)
        self.codes = np.broadcast_to(codes.reshape(values.shape), shape).ravel()


def _grouped(codes: list[Integers], size: int) -> tuple[Integers, Integers]:
    """Number the combinations as they first come. Return a cell of each, and each cell's number."""
    combined = np.broadcast_to(combinations_of(codes), size)
    firsts = np.unique(combined, return_index=True)[1]
    return np.sort(firsts), firsts.argsort().argsort()[combined]


def _joined(keys: list[_Key]) -> tuple[list[str], Integers]:
    cells, which = _grouped([key.codes for key in keys], len(keys[0].codes))
    parts = (map(spelling, key.texts[key.codes[cells]]) for key in keys)
    return ["".join(each) for each in zip(*parts, strict=True)], which


def _is_register(model: Model, texts: list[str]) -> bool:
    """Only there do bits belong to qubits. Elsewhere they are a name, as written."""
    return any(each.form.is_spelt for each in model.in_each_form()) and texts[0][:1] in ("0", "1")


def _in_order(texts: list[str], stored: Stored, size: int, options: FileOptions) -> list[str]:
    """Let each string begin with the first qubit, and keep the bits that are asked for."""
    bits = size.bit_length() - 1
    is_one_bit = bits == 1 and (max(map(len, texts)) == 1 or texts[0].startswith("0x"))
    if not is_one_bit and is_reversed(stored, options):
        texts = [_mirrored(text, bits) for text in texts]
    return ["".join(text[k] for k in chosen_places(len(text), options)) for text in texts]


def _mirrored(text: str, bits: int) -> str:
    text = from_hex(text, bits)
    return text.zfill(bits)[::-1] if set(text) <= set("01") else text


def _check_width(texts: list[str], size: int) -> None:
    bits = size.bit_length() - 1
    if set("".join(texts)) <= set("01") and min(map(len, texts)) > bits:
        raise too_many_bits(min(map(len, texts)), bits)


def _check_settled(
    metadata: Metadata,
    keys: dict[str, _Key],
    order: tuple[str, ...],
    matches: list[tuple[Integers, Naming]],
    cells: Integers,
) -> None:
    if len(matches) > 1:
        raise StorageError(
            "has outcomes such as 10, which may be bits that lost their leading zeros, or numbers. "
            "Name the outcomes in the config's model.outcomes as the file writes them."
        )
    stored = metadata.stored
    parting = [
        _Key(v, stored.shape).codes
        for k, v in stored.coords.items()
        if k[0] == "@" and k not in _COUNTING_KEYS
    ]
    comes_again = len(_grouped([cells, *parting], len(cells))[0]) < len(cells)
    for name, key in keys.items():
        if name in order or len(key.texts) == 1 or not comes_again:
            continue
        texts = key.texts.tolist()
        if name == COLUMN and len({"".join(filter(str.isalpha, text)) for text in texts}) > 1:
            raise StorageError(
                f"has the columns {listed(texts)}. Name that of the counts with --dataset."
            )
    metadata.used.update(order)


def _pivoted(
    metadata: Metadata,
    outcomes: Outcomes,
    order: tuple[str, ...],
    cells: Integers,
    naming: Naming,
) -> Reading:
    """A record for each label and setting. An outcome that comes again begins another."""
    adopt_counting(metadata)
    stored = metadata.stored
    flat = {
        k: v.broadcast(stored.shape).read().ravel() for k, v in stored.coords.items() if k[0] == "@"
    }
    for key in _COUNTING_KEYS:
        if key in metadata.in_turn and key not in flat:
            flat[key] = np.resize(metadata.in_turn.pop(key), len(cells))
    is_single = _OWN_TEXT in stored.coords and "@counts" not in flat
    counts = flat.pop("@counts", stored.read().ravel()).astype(float)
    parting = {key: values for key, values in flat.items() if key not in _COUNTING_KEYS}
    codes = [np.unique(values, return_inverse=True)[1] for values in parting.values()]
    again = [] if is_single else [_occurrences(_grouped([*codes, cells], len(cells))[1])]
    firsts, rows = _grouped([*codes, *again], len(cells))
    shape = (len(firsts), outcomes.size)

    def table(values: Array, empty: float) -> Array:
        whole = np.full(shape, empty)
        whole[rows, cells] = 0
        np.add.at(whole, (rows, cells), values)
        return whole

    if not naming.omits_unseen and (is_missing := np.isnan(table(0 * rows, np.nan))).any():
        missing = [outcomes.name(k) for k in np.flatnonzero(is_missing.any(axis=0)).tolist()]
        if not is_single:
            raise StorageError(
                f"lacks a count of {listed(missing)}. Write 0 if none came. If it was not "
                "measured, leave it out of the config."
            )
    heading = (
        stored.coords[COLUMN].peek().flat[0] if COLUMN in stored.coords else metadata.selected.text
    )
    records = Stored.of(table(counts, 0.0), title=heading, unit=names.split_unit(heading)[1])
    for key, values in flat.items():
        if key == "@exposure" and values.dtype.kind == "U":
            raise StorageError(f"has an exposure that is no number or time: {values[0]!r:.40}.")
        if key not in parting and np.isnan(values.astype(float)[np.isfinite(counts)]).any():
            raise StorageError(f"lacks the {key[1:]} of a count, in {metadata.origins[key]}.")
        each = values[firsts] if key in parting else table(values.astype(float), np.nan)
        unit = stored.coords[key].unit if key in stored.coords else ""
        records = records.with_coordinate(key, Stored.of(each, unit=unit), range(each.ndim))
    if COLUMN in stored.coords:
        metadata.used.update(stored.coords[COLUMN].read().ravel().tolist())
    records = metadata.attached_to(records)
    by = " and ".join("the headings" if name == COLUMN else name for name in order)
    what = "shots" if is_single else "counts"
    line = f"{len(cells):,} {what} are matched to the {outcomes.size:,} outcomes by {by}"
    lines = [line, naming.remark] if naming.remark else [line]
    return Reading(metadata, records, lines=lines, entries=_entries(metadata, records, rows, cells))


def _entries(metadata: Metadata, records: Stored, rows: Integers, cells: Integers) -> Stored:
    """Return the file's counts in one row, each with its outcome and all that stands beside it."""
    stored = metadata.stored
    entries = stored.reshaped([stored.size]).with_coordinate(OUTCOME, Stored.of(cells), [0])
    entries = entries.with_coordinate(RECORD, Stored.of(rows), [0])
    for key in (*metadata.by_count, *metadata.in_turn):
        values = records.coords[key].reshaped([records.shape[0]]).taken(0, rows)
        entries = entries.with_coordinate(key, values, [0])
    return entries


def _occurrences(groups: Integers) -> Integers:
    """Count, for each cell, the earlier ones of its group."""
    order = np.argsort(groups, kind="stable")
    counts = np.empty_like(groups)
    counts[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return counts
