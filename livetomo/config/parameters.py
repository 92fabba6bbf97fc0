"""Single numbers of a config, found by name, to be calibrated or given an error."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

from livetomo.core.arrays import Reals
from livetomo.core.errors import ConfigError
from livetomo.core.units import TIME_UNITS, UNITS, is_number, split_quantity
from livetomo.measurement.learning import Changes
from livetomo.measurement.model import Model

_TABLES = ("model", "signal", "parameters", "readout")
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
    "bin",
}
_MAX_PARAMETERS = 40  # the electronics of eight qubits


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

    def takes(self, unit: str) -> bool:
        """Tell whether a change may be written in this unit. A time never goes without one."""
        return (unit in TIME_UNITS) == self.is_time

    @property
    def is_scale(self) -> bool:
        """Whether it changes by factors, unlike an offset or an angle, which may pass zero."""
        return self.key == "gain" or self.is_time

    def written(self, value: float, digits: int = 17) -> float | str:
        """Return a value as the config would hold it."""
        text = f"{value / self.unit_size:.{digits}g}"
        return f"{text} {self.unit}" if self.unit else float(text)


def with_defaults(tables: Mapping[str, Any], model: Model) -> dict[str, Any]:
    """Return the tables with the keys that can be calibrated although they were not written."""
    whole = dict(tables)
    if knobs := model.electronics.knobs():
        signal = {key: knob.default for key, knob in knobs.items()} | tables.get("signal", {})
        for key, knob in knobs.items():
            is_single = not isinstance(signal[key], list) and quantities(signal[key])
            if isinstance(knob.default, list) and is_single:
                signal[key] = [signal[key]] * len(knob.default)
        whole["signal"] = signal
    has_pulses = model.rotations or "final_rotation" in model.choices
    if has_pulses and "readout" in tables and "over_rotation" not in tables.get("parameters", {}):
        whole["readout"] = {"over_rotation": 0.0, **tables["readout"]}
    return whole


def find_parameters(
    tables: Mapping[str, Any], names: Sequence[str], *, short: bool = False, noise: str = "signal"
) -> list[Parameter]:
    """A name is a key such as t1, signal.gain or offset[0]. A list gives all its entries.

    If `short`, names lose their table wherever the key alone is clear. Where the model has a key
    `noise` too, that name is of this table.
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
        paths = _paths_of(match[1], known, noise) if match else []
        if len(paths) != 1 or not match:
            keys = [path.partition(".")[2] for path, w in known.items() if quantities(w)]
            advice = _choices(name, list(dict.fromkeys(keys)))
            if paths:
                advice = f"Write one of {', '.join(paths)}."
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
        if short and _paths_of(key, known, noise) == paths:
            name = name.removeprefix(f"{table}.")
        for index in indices:
            position = index if isinstance(written, list) else None
            found.append(Parameter(table, key, position, *numbers[index], name))
    if len({p.place for p in found}) < len(found) or len(found) > _MAX_PARAMETERS:
        raise ConfigError(f"Name each parameter once, and at most {_MAX_PARAMETERS} of them.")
    return found


def _paths_of(name: str, known: Mapping[str, Any], noise: str) -> list[str]:
    """Return each table.key that a name could mean."""
    paths = [path for path in known if name in (path, path.partition(".")[2])]
    if len(paths) < 2:
        return paths
    # Keys that are there by default give way to the user's own parameters.
    if f"parameters.{name}" in paths and known.get(f"signal.{name}") in (0, 1, [0], [0, 0]):
        paths = [path for path in paths if path != f"signal.{name}"]
    if paths == ["model.noise", "signal.noise"]:
        is_of_register = isinstance(known["signal.noise"], list)  # whose own only draws plots
        is_number_of_model = quantities(known["model.noise"]) is not None
        is_of_model = noise == "model" and is_number_of_model and not is_of_register
        return paths[:1] if is_of_model else paths[1:]
    return paths


def _choices(name: str, keys: list[str]) -> str:
    if not keys:
        return "It has none: put the number that is meant under [parameters], and name that."
    listed = f"The choices are {', '.join(keys)}."
    close = get_close_matches(name, keys, n=1)
    return f"Did you mean {close[0]}? {listed}" if close else listed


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
