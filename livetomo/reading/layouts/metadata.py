"""What goes with each record: its label, settings, sweep values, herald, and how it was counted.

Each becomes a coordinate whose key begins with @. Errors continue a sentence that begins with the
file's name.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from livetomo.core.arrays import Array
from livetomo.core.batch import SHOTS, UNKNOWN
from livetomo.core.errors import StorageError, shell_word
from livetomo.core.file_options import FileOptions
from livetomo.reading.layouts import heralds, names, sweeps
from livetomo.reading.layouts.catalogue import Catalogue, shared_axes
from livetomo.reading.layouts.indexing import as_array
from livetomo.reading.layouts.request import COUNTING, Request, is_called, known_settings
from livetomo.reading.layouts.selection import (
    Selected,
    as_quantities,
    axis_names,
    coordinate_name,
    in_unit,
    select,
)
from livetomo.reading.layouts.stored import COLUMN, Stored

if TYPE_CHECKING:
    from livetomo.measurement.model import Model

LABEL = "@label"
SETTING = "@setting "
SWEEP = "@sweep "
HERALD = "@herald"


@dataclass
class Metadata:
    """The labels, settings and swept values of one selection."""

    selected: Selected
    request: Request
    stored: Stored = field(init=False)
    by_count: dict[str, Stored] = field(default_factory=dict)  # one value for each record
    in_turn: dict[str, Array] = field(default_factory=dict)
    origins: dict[str, str] = field(default_factory=dict)  # in words
    used: set[str] = field(default_factory=set)  # arrays, columns and axes
    units_used: set[str] = field(default_factory=set)  # among the keys of --units
    doubts: list[str] = field(default_factory=list)  # which the estimate must repeat

    def __post_init__(self) -> None:
        self.stored = self.selected.stored
        options = self.options
        self._find_labels()
        for name in dict.fromkeys([*options.settings, *known_settings(self.model)]):
            if source := options.settings.get(name) or self._own_setting(name):
                self._find_values(SETTING + name, source)
                self._check_numbering(name, source)
        # As `simulate` writes them.
        own = {n.removeprefix("sweep."): n for n in self.catalogue.names if n.startswith("sweep.")}
        for name, source in (options.sweep or (own if self.request.adopts_sweeps else {})).items():
            self._find_values(SWEEP + name, source)
        for key in COUNTING:
            if (source := getattr(options, key)) == UNKNOWN and key == "shots":
                self._turn("@shots", [source])
            elif source:
                self._find_values(f"@{key}", source)
        if self.selected.text == "records" and SHOTS in self.catalogue.arrays and not options.shots:
            self._find_values("@shots", SHOTS)  # as a run's means are exported
        if options.grid:
            self._find_grid(options.grid)
        self._find_heralds()
        self._adopt_sweeps()

    @property
    def catalogue(self) -> Catalogue:
        return self.request.catalogue

    @property
    def model(self) -> Model | None:
        return self.request.model

    @property
    def options(self) -> FileOptions:
        return self.request.options

    @property
    def described_axes(self) -> set[int]:
        """The axes along which a label, a setting or a sweep changes."""
        per_record = (LABEL, SETTING, SWEEP, HERALD)
        found = (v.long_axes for key, v in self.stored.coords.items() if key.startswith(per_record))
        return {axis for axes in found for axis in axes}

    def adopt(self, key: str, name: str) -> None:
        """Use a coordinate whose name tells its purpose."""
        self._attach(key, name, ())

    def attached_to(self, records: Stored) -> Stored:
        """Add those that go by the number of each record."""
        count = records.shape[0]
        for key, values in self.by_count.items():
            if values.size != count:
                raise StorageError(
                    f"has {count:,} records, but its {self.origins[key]} is {values.describe()}."
                )
            records = records.with_coordinate(key, values, [0])
        for key, cycle in self.in_turn.items():
            turns = Stored((count,), cycle.dtype, lambda at, c=cycle: c[as_array(at[0]) % len(c)])  # type: ignore[misc]
            records = records.with_coordinate(key, turns, [0])
        return records

    def _described(self) -> dict[str, Stored | None]:
        """Return the axes and coordinates by name; then other arrays, as None."""
        axes = {dim: Stored.of(0, is_coordinate=True) for dim in self.stored.dims if dim}
        beside = [name for name in self.catalogue.names if "/" not in name]
        found = dict.fromkeys(beside) | dict(self.stored.coords) | axes
        ordered = sorted(found, key=lambda name: (name not in axes, found[name] is None))
        return {name: found[name] for name in ordered if name not in self.selected.names}

    def _find_labels(self) -> None:
        labels = self.options.labels
        if source := self.options.labels_from:
            name, _, listed = source.rpartition(":")
            if self._is_name(name) and not self._is_name(source):
                source = name
                labels = listed.split(",")
            self._attach_named(LABEL, source, labels)
            return
        for name, values in self._described().items():
            # A measured "state" is an outcome. Only one that was set names a preparation.
            was_set = values is not None and values.is_coordinate
            texts = (name, values.title) if values and was_set else ()
            if names.means(name, "label") or any(names.means(text, "prepared") for text in texts):
                source = name
                break
        if source in self.options.pool:
            source = None
        if not (source and self._attach(LABEL, source, labels)) and labels:
            self._turn(LABEL, labels)

    def _own_setting(self, setting: str) -> str | None:
        """Find a setting by its name, or by values that are all among the config's."""
        described = self._described()
        if named := [name for name in described if is_called(name, setting)]:
            return named[0]
        coords = self.stored.coords
        if titled := [n for n, v in coords.items() if v.title and is_called(v.title, setting)]:
            return titled[0]
        texts = {n: v for n, v in coords.items() if v.is_text and not n.startswith("@")}
        if self.model is None and setting == "basis" and self.stored.is_keyed:
            spelt = (n for n, v in texts.items() if set("".join(v.peek().flat)) <= set("XYZ"))
            return next(spelt, None)
        choices = self.model.choices.get(setting) if self.model else None
        if not choices or not self.model or setting not in self.model.required_settings:
            return None
        fitting = [name for name, values in texts.items() if np.isin(values.peek(), choices).all()]
        fitting += ["array_name"] if self.selected.array_name in choices and not fitting else []
        return fitting[0] if len(fitting) == 1 else None

    def _find_values(self, key: str, text: str) -> None:
        """Take NAME, or NAME:a,b,c for what its positions stand for, or a,b,c in turn."""
        source, _, listed = text.rpartition(":")
        if self._is_name(text) or (
            not self._is_name(source) and re.search(r"[\[(]|\.(real|imag|T)$", text)
        ):
            self._attach(key, text, ())
        elif self._is_name(source):
            self._attach_named(key, source, listed.split(","))
        else:
            values = [value.strip() for value in text.split(",")]
            choices = self.model.choices.get(key.removeprefix(SETTING)) if self.model else None
            is_word = len(values) == 1 and _typed(values).dtype.kind == "U"
            # Without a model, the logger must judge the value of a setting.
            may_be_value = text in (choices or ()) if self.model else key.startswith(SETTING)
            if is_word and not may_be_value:
                self.catalogue.own_name(text)
            self._turn(key, values)

    def _attach_named(self, key: str, source: str, listed: Sequence[str]) -> None:
        if not self._attach(key, source, listed):
            raise StorageError(
                f"has a {source} that is not 0, 1, ..., one for each of {','.join(listed)}. Give "
                "a name for each of its values, or none."
            )

    def values_of(self, key: str) -> Stored | None:
        """Return a label, setting or sweep, unless it is given in turn."""
        return self.by_count.get(key) or self.stored.coords.get(key)

    def _check_numbering(self, setting: str, source: str) -> None:
        """A config numbers its choices from 0, and many programs from 1."""
        choices = self.model.choices.get(setting) if self.model else None
        values = self.values_of(SETTING + setting)
        if not choices or not values or not values.size or values.dtype.kind not in "iuf":
            return
        found = np.unique(values.spread())
        if not np.isin(found, np.arange(1, len(choices) + 1)).all():
            return
        if found[-1] == len(choices):
            named = shell_word(f"{setting}={source}:{','.join(choices)}")
            raise StorageError(
                f"has a {source} that reaches {len(choices)} and is never 0, but the config counts "
                f"from 0. If the file counts from 1, in the config's order, add:"
                f"\n  --setting {named}"
            )
        if len(found) > 1:
            self.doubts.append(
                f"The {source} is never 0. It is taken to count from 0, so 1 is {choices[1]}."
            )

    def _adopt_sweeps(self) -> None:
        spare = {n: v for n, v in self.unused_coordinates().items() if not self.is_pooled(n)}
        for name, values in sweeps.adopted(spare, self.stored, self.request).items():
            self.adopt(SWEEP + (values.title or name), name)

    def is_pooled(self, name: str) -> bool:
        """Tell whether the user has said to pool a coordinate, or the axis that it lies along."""
        values = self.stored.coords[name]
        axes = [axis_names(self.stored)[axis] for axis in values.long_axes]
        spellings = {name, values.title, names.split_unit(name)[0], name.rsplit("/", 1)[-1]}
        pool = set(self.options.pool)
        return bool(spellings & pool) or (bool(axes) and set(axes) <= pool)

    def _is_name(self, name: str) -> bool:
        return bool(name) and (
            name in self.catalogue.aliases
            or name in axis_names(self.stored)
            or name in self._own_names()
            or coordinate_name(self.stored, name, self.catalogue) is not None
        )

    def _own_names(self) -> dict[str, tuple[str, int]]:
        """Return the names of the array and of the file, each with its position."""
        array = self.selected.array_name
        file = self.catalogue.file_name
        found = {
            "array_name": (array, self.request.position),
            "file_name": (file, self.catalogue.position),
        }
        for what, (name, position) in list(found.items()):
            numbers = re.findall(r"(?:(?<![A-Za-z\d])-)?\d+(?:\.\d+)?", name)
            found[what.replace("name", "number")] = numbers[-1] if numbers else name, position
        return {key: value for key, value in found.items() if key not in self.catalogue.aliases}

    def _turn(self, key: str, values: Sequence[str]) -> None:
        self.in_turn[key] = self._typed_for(key, values)
        self.origins[key] = _in_short(values) + (" in turn" if len(values) > 1 else "")

    def _typed_for(self, key: str, values: Sequence[str]) -> Array:
        choices = self.model.choices.get(key.removeprefix(SETTING), ()) if self.model else ()
        return np.array(values) if key == LABEL or set(values) <= set(choices) else _typed(values)

    def _attach(self, key: str, source: str, listed: Sequence[str]) -> bool:
        """Return False if `listed` cannot rename the values of the source."""
        stored = self.stored
        axes = axis_names(self.stored)
        given = self._typed_for(key, listed)
        everywhere = [1] * len(self.stored.shape)
        self.origins[key] = source + (f", as {_in_short(listed)}" if listed else "")
        if source in (own := self._own_names()) and source not in axes:
            name, position = own[source]
            if listed and position >= len(listed):
                raise StorageError(f"is number {position + 1}, but {len(listed)} values are given.")
            value = given[position] if listed else self._typed_for(key, [name])[0]
            values = Stored.of(value).reshaped(everywhere)
            self.origins[key] = source
        elif source in axes and (listed or source not in stored.coords):
            values = self._along_axis(axes.index(source), given)
            self.used.add(source)
        elif found := coordinate_name(stored, source, self.catalogue):
            values = stored.coords[found]
            if listed and not (values := _renamed(values, given)).size:
                return False
            self.used.add(found)
        else:
            other, *more = select(source, self.catalogue)
            if 0 < self.request.position <= len(more):
                other = more[self.request.position - 1]
            values = _renamed(other.stored, given) if listed else other.stored
            if listed and not values.size:
                return False
            self.used.update(other.names)
            if values.size == 1:
                values = values.reshaped(everywhere)
            elif places := shared_axes(replace(values, dims=(), coords={}), stored):
                values = stored.with_coordinate(key, values, places).coords[key]
            else:
                self.by_count[key] = self.in_own_unit(key, source, values)
                return True
        values = replace(self.in_own_unit(key, source, values), coords={})
        self.stored = replace(stored, coords={**stored.coords, key: values})
        return True

    def in_own_unit(self, key: str, source: str, values: Stored) -> Stored:
        if key.startswith((SWEEP, "@exposure")):
            values = as_quantities(values)
        spellings = (source, names.split_unit(source)[0], key.partition(" ")[2])
        for name in [name for name in spellings if name in self.options.units][:1]:
            values = replace(values, unit=self.options.units[name])
            self.units_used.add(name)
        return in_unit(values, "rad") if key.startswith(SETTING) else values

    def _along_axis(self, axis: int, given: Array) -> Stored:
        length = self.stored.shape[axis]
        if len(given) not in (0, length):
            raise StorageError(
                f"has {length:,} positions along {axis_names(self.stored)[axis]}, but "
                f"{len(given)} values are given for them."
            )
        texts = {n: v for n, v in self.stored.along(axis).items() if v.is_text and n[0] != "@"}
        values = Stored.of(given) if len(given) else Stored.evenly(length)
        if len(texts) == 1 and not len(given):
            ((name, values),) = texts.items()
            self.used.add(name)
        return self.stored.with_coordinate("", values, [axis]).coords[""]

    def _find_grid(self, text: str) -> None:
        """W(x + iy) is the parity after a displacement by minus that."""
        parts = [self.catalogue.own_name(name) for name in text.split(",")]
        x, y = (self.catalogue.plain(name).read().ravel() for name in parts)
        shape = self.stored.shape
        places = x + 1j * y[:, None]
        is_turned = shape[-2:] != places.shape
        places = places.T if is_turned else places
        if shape[-2:] != places.shape:
            raise StorageError(
                f"has {self.stored.describe()}, but the grid has {len(x)} by {len(y)} places."
            )
        key = SETTING + "displacement"
        axes = [len(shape) - 2, len(shape) - 1]
        self.stored = self.stored.with_coordinate(key, Stored.of(-places), axes)
        along = "from row to row" if is_turned else "along each row"
        self.origins[key] = f"-(x + iy), where x is {parts[0]}, {along}, and y is {parts[1]}"
        self.used.update(parts)

    def _find_heralds(self) -> None:
        known = {*self.catalogue.aliases, *self.stored.coords}
        for number, condition in enumerate(heralds.conditions(self.options.herald, known)):
            key = f"{HERALD} {number + 1}" if number else HERALD
            self._attach(key, condition.source, ())
            values = self.values_of(key)
            assert values is not None
            self.replace_values(key, condition.passed_by(values))
            self.origins[key] = str(condition)
            self.doubts += condition.doubts(values)

    def replace_values(self, key: str, values: Stored) -> None:
        if key in self.by_count:
            self.by_count[key] = values
        else:
            self.stored = replace(self.stored, coords={**self.stored.coords, key: values})

    def unused_coordinates(self) -> dict[str, Stored]:
        return {
            name: values
            for name, values in self.stored.coords.items()
            if not name.startswith("@") and name not in {*self.used, *self.selected.names, COLUMN}
        }


def _in_short(values: Sequence[str]) -> str:
    return ", ".join(values[:8]) + (", ..." if len(values) > 8 else "")


def _typed(values: Sequence[str]) -> Array:
    """Return numbers, if all are."""
    for kind in (int, float, complex):
        try:
            return np.array([kind(value) for value in values], dtype=kind)
        except (ValueError, OverflowError):
            continue
    return np.array(values)


def _renamed(values: Stored, given: Array) -> Stored:
    """Let 0, 1, ... stand for the `given` values. Return an empty array if they are others."""
    if values.is_text:
        return Stored.of([])
    seen = values.spread()
    # As many names as the highest number leave no doubt that it counts from 1.
    first = int(len(given) in seen and 0 not in seen)
    numbers = first + np.arange(len(given))
    if not np.isin(seen, numbers).all():
        return Stored.of([])

    def rename(found: Array) -> Array:
        if not np.isin(found, numbers).all():
            raise StorageError(f"has a number beyond the {len(given)} for which names are given.")
        return given[found.real.astype(int) - first]

    return values.converted(rename, given.dtype)
