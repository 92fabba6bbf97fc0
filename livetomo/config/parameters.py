"""Single numbers of a config, found by name, to be calibrated or given an error."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from livetomo.core.arrays import Reals
from livetomo.core.errors import ConfigError, suggest
from livetomo.core.units import TIME_UNITS, UNITS, split_quantity
from livetomo.measurement.learning import Changes
from livetomo.measurement.signal import Signal
from livetomo.notation.fields import is_number

_TABLES = ("model", "signal", "parameters")
_STRUCTURE = {
    "kind",
    "samples",
    "max_photons",
    "dimension",
    "shots",
    "dt",
    "first_sample",
    "q_sign",
    "response_dt",
    "segment",
}
_MAX_PARAMETERS = 24


@dataclass(frozen=True)
class Parameter:
    table: str
    key: str
    index: int | None  # in a list
    value: float  # in SI units
    unit: str  # in which it was written
    group: str  # the name by which it, or its list, was asked for

    @property
    def name(self) -> str:
        is_entry = self.index is not None and not self.group.endswith("]")
        return f"{self.group}[{self.index}]" if is_entry else self.group

    @property
    def place(self) -> tuple[str, str, int | None]:
        return self.table, self.key, self.index

    @property
    def unit_size(self) -> float:
        return float(UNITS.get(self.unit, 1))

    @property
    def is_time(self) -> bool:
        return self.unit in TIME_UNITS

    @property
    def is_scale(self) -> bool:
        """Whether it changes by factors, unlike an offset or an angle, which may pass zero."""
        return self.key == "gain" or self.is_time

    def written(self, value: float, digits: int = 17) -> float | str:
        """Return a value as the config would hold it."""
        text = f"{value / self.unit_size:.{digits}g}"
        return f"{text} {self.unit}" if self.unit else float(text)


def with_signal_defaults(tables: Mapping[str, Any], built: Signal | None) -> dict[str, Any]:
    """Return the tables with every key of the signal that can be calibrated."""
    if built is None or not (channels := len(built.gain)):
        return dict(tables)
    signal = {"gain": 1.0, "offset": 0.0, **tables.get("signal", {})}
    if channels % 2 == 0:
        signal.setdefault("phase", 0.0)
    if not isinstance(signal["offset"], list):
        signal["offset"] = [signal["offset"]] * len(built.offset)
    return {**tables, "signal": signal}


def find_parameters(
    tables: Mapping[str, Any], names: Sequence[str], *, short: bool = False
) -> list[Parameter]:
    """A name is a key such as t1, signal.gain or offset[0]. A list gives all its entries.

    If `short`, names lose their table wherever the key alone is clear.
    """
    known = {
        f"{table}.{key}": written
        for table in _TABLES
        for key, written in tables.get(table, {}).items()
        if key not in _STRUCTURE or table == "parameters"
    }
    found = []
    for name in names:
        match = re.fullmatch(r"([\w.]+)(?:\[(\d{1,4})\])?", name)
        paths = [path for path in known if match and match[1] in (path, path.partition(".")[2])]
        if len(paths) != 1 or not match:
            keys = [
                path.partition(".")[2] for path, w in known.items() if quantities(w) is not None
            ]
            advice = f"Write one of {', '.join(paths)}." if paths else suggest(name, keys)
            raise ConfigError(f"{name} is not one parameter of this config. {advice}")
        written = known[paths[0]]
        table, _, key = paths[0].partition(".")
        if (numbers := quantities(written)) is None:
            raise ConfigError(
                f"{name} is not a plain number or quantity. Put the number that is meant under "
                "[parameters], and name that."
            )
        indices: Sequence[int] = range(len(numbers)) if match[2] is None else [int(match[2])]
        if match[2] is not None and not (isinstance(written, list) and indices[0] < len(numbers)):
            raise ConfigError(f"{name} is not an entry of {match[1]}.")
        if short and sum(path.partition(".")[2] == key for path in known) == 1:
            name = name.removeprefix(f"{table}.")
        for index in indices:
            position = index if isinstance(written, list) else None
            found.append(Parameter(table, key, position, *numbers[index], name))
    if len({p.place for p in found}) < len(found) or len(found) > _MAX_PARAMETERS:
        raise ConfigError(f"Name each parameter once, and at most {_MAX_PARAMETERS} of them.")
    return found


def quantities(written: Any) -> list[tuple[float, str]] | None:
    """Return each value in SI units, with the unit as written; or None if any is no number."""
    numbers = []
    for item in written if isinstance(written, list) else [written]:
        if quantity := split_quantity(item):
            numbers.append((float(quantity[0] * UNITS[quantity[1]]), quantity[1]))
        elif is_number(item):
            numbers.append((float(item), ""))
        else:
            return None
    return numbers


def value_changes(
    tables: Mapping[str, Any], parameters: Sequence[Parameter], values: Reals, digits: int = 17
) -> Changes:
    """Return the keys that hold these parameters, as they are written with new values."""
    changes: Changes = {}
    for parameter, value in zip(parameters, values.tolist(), strict=True):
        table, key, index = parameter.place
        keys = changes.setdefault(table, {})
        if index is None:
            keys[key] = parameter.written(value, digits)
        else:
            keys.setdefault(key, list(tables[table][key]))[index] = parameter.written(value, digits)
    return changes
