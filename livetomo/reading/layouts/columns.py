"""Which columns of a table are the record, and in what order, as their headings tell."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from livetomo.reading.layouts import names
from livetomo.reading.layouts.stored import COLUMN, Stored

if TYPE_CHECKING:
    from livetomo.measurement.form import RecordForm

UNHEADED = re.compile(r"column \d+")
_NUMBER = re.compile(f"({names.NUMBER})")
_FEW = 8  # channels, or rows that may rise evenly by chance
_PEEK = 200


def headed_axis(stored: Stored) -> tuple[int, list[str]] | None:
    """Return the axis that has headings, or the names of I and Q, with those."""
    for axis in reversed(range(len(stored.shape))):
        for name, values in stored.along(axis).items():
            if values.is_text and (name == COLUMN or values.size <= _FEW):
                headings = values.read().tolist()
                if name == COLUMN or pairs(headings, takes_iq=True) or _phased(headings):
                    return axis, headings
    return None


def pairs(headings: list[str], *, takes_iq: bool) -> list[list[int]]:
    """Return each two that are named as I and Q are. Beside I and Q, g and e are states."""
    places = {tuple(names.words(names.split_unit(h)[0])): k for k, h in enumerate(headings)}
    found = []
    for words, k in places.items():
        for first, second in names.CHANNEL_PAIRS[: -1 if takes_iq else None]:
            for at in (at for at, word in enumerate(words) if word == first):
                if (partner := places.get((*words[:at], second, *words[at + 1 :]))) is not None:
                    found.append([k, partner])
    return found


def _phased(headings: list[str]) -> list[int]:
    return [k for k, heading in enumerate(headings) if names.mentions(heading, "phase")]


def with_phase(headings: list[str]) -> list[list[int]]:
    """Return each phase with each column that may be its quadrature."""
    phases = _phased(headings)
    others = [k for k, h in enumerate(headings) if k not in phases and not names.is_side(h)]
    named = [k for k in others if names.mentions(headings[k], "quadrature", "signal")]
    return [[phase, value] for phase in phases for value in named or others]


def takes_phase(form: RecordForm | None) -> bool:
    return form is not None and _phased(list(form.column_names[:1])) == [0]


def record_columns(
    table: Stored, form: RecordForm | None, taken: Collection[str]
) -> list[list[int]]:
    """Return each choice of columns that the headings allow. The `taken` ones have other uses."""
    axis, headings = headed_axis(table) or (0, [])
    free = [k for k, h in enumerate(headings) if h not in taken and h not in table.set_columns]
    kept = [headings[k] for k in free]
    is_pair = form is None or form.takes_iq or len(form.stored_axes) > 1
    named = pairs(kept, takes_iq=bool(form and form.takes_iq)) if is_pair else []
    if takes_phase(form) and (phased := with_phase(kept)):
        named = phased
    elif len(named) > 1 and (order := _numbered([kept[first] for first, _ in named], form)):
        # I0, Q0, I1, Q1 are the samples or the qubits of one record, unless it has just one.
        is_one_record = form is None or max(form.stored_axes.get(axis, 1) for axis in "sq") > 1
        named = [[k for at in order for k in named[at]]] if is_one_record else named
    elif not named and (order := _numbered(kept, form)):
        named = [order]
    if named:
        return [[free[k] for k in choice] for choice in named]
    telling = [k for k in free if not names.is_side(headings[k])]
    if len(telling) > 1 and len(table.shape) == 2 and axis == 1:
        is_signal = form is not None and not form.column_names
        first_rows = table.read(0, slice(_PEEK))
        telling = [k for k in telling if not _is_ramp(first_rows[:, k], headings[k], is_signal)]
    if len(telling) > 1 and (weight := weight_columns([headings[k] for k in telling])):
        is_counted = form is not None and form.effects_per_record > 1
        telling = [k for at, k in enumerate(telling) if (at in weight) == is_counted]
    signals = [k for k in telling if names.means(headings[k], "signal", "outcome")]
    return [telling, signals] if len(signals) == 1 < len(telling) else [telling]


def weight_columns(headings: list[str]) -> list[int]:
    """Return the columns whose heading says most plainly that they hold how often."""
    plain = [(k, names.own_words(h)) for k, h in enumerate(headings) if not names.is_side(h)]
    for word in names.WORDS["weight"]:
        if found := [k for k, own in plain if word in own and (len(word) > 1 or len(own) == 1)]:
            return found
    return []


def _numbered(headings: list[str], form: RecordForm | None) -> list[int]:
    """Return the largest family of headings that differ only in a number, in its order."""
    families: dict[tuple[str, ...], dict[int, list[float]]] = {}
    for k, heading in enumerate(headings):
        parts = _NUMBER.split(heading.removeprefix("-"))
        if (
            len(parts) > 1
            and not UNHEADED.fullmatch(heading)
            and not names.mentions(heading, "side")
        ):
            numbers = list(map(float, parts[1::2]))
            numbers[0] *= -1 if heading.startswith("-") else 1
            families.setdefault(tuple(parts[::2]), {})[k] = numbers
    largest = max(map(len, families.values()), default=0)
    equals = [family for family in families.values() if len(family) == largest]
    if largest < 2 or len(equals) > 1:  # as a0, a1, b0, b1, whose order the names leave open
        return []
    keys = np.array(list(equals[0].values())).T
    samples = form.stored_axes.get("s") if form else None
    slowest_last = sorted(np.flipud(keys), key=lambda key: len(set(key)) == samples)
    return np.array(list(equals[0]))[np.lexsort(slowest_last)].tolist()


def _is_ramp(column: np.ndarray, heading: str, is_signal: bool) -> bool:
    """Tell whether a column only numbers the rows, or without a heading gives their times."""
    steps = np.diff(column.real[: 2 * _FEW].astype(float))
    if len(column) < _FEW or not steps[0] > 0 or (not is_signal and column[0] not in (0, 1)):
        return False
    if (np.diff(column.real.astype(float)) == 1).all() and column[0] in (0, 1):
        return is_signal or not (
            names.mentions(heading, "phase") or names.mentions(heading, "weight")
        )
    return bool(is_signal and UNHEADED.fullmatch(heading) and np.allclose(steps, steps[0], 1e-2, 0))


def only_columns(table: Stored, chosen: list[int]) -> Stored:
    """Take these columns, in the unit of the first. Numbered ones may name their axis."""
    axis, headings = headed_axis(table) or (0, [])
    units = [names.unit_size(names.split_unit(headings[k])[1]) for k in chosen[:_FEW]]
    if chosen != list(range(len(headings))):
        table = table.taken(axis, np.array(chosen, dtype=np.int64))
    if len(chosen) <= _FEW and len({unit and unit[0] for unit in units}) == 1:
        sizes = np.array([unit[1] if unit else 1.0 for unit in units])
        table = table.scaled(axis, sizes / sizes[0])
    stems = {_NUMBER.sub("", headings[k]).strip(" _-") for k in chosen}
    if len(chosen) > 1 and len(stems) == 1 and names.means(min(stems), "record", "sample", "time"):
        table = replace(table, dims=(*table.dims[:axis], min(stems), *table.dims[axis + 1 :]))
    return table
