"""Labber's logs. Each log channel is one array over all appended logs, with the stepped channels
as its coordinates. A trace is (x, real and imaginary part, entry)."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from livetomo.reading.formats.conventions import attribute_text
from livetomo.reading.layouts.catalogue import Contents
from livetomo.reading.layouts.names import natural_key
from livetomo.reading.layouts.stored import Stored, as_text, joined

_PARTS = {"Real": "re", "Imaginary": "im"}


def join_logs(file: Any, contents: Contents) -> None:
    """The file's own arrays stay within reach by their paths."""
    raw = contents.arrays
    logs = [
        "",
        *(f"{key}/" for key in sorted(file, key=natural_key) if re.fullmatch(r"Log_\d+", key)),
    ]
    units = {as_text(row["name"]): as_text(row["unitPhys"]) for row in file.get("Channels", ())}
    found: dict[str, list[Stored]] = {}
    contents.arrays = {name: replace(stored, is_hidden=True) for name, stored in raw.items()}
    for number, log in enumerate(logs, start=1):
        if f"{log}Data/Data" not in raw:
            continue
        table = raw[f"{log}Data/Data"]
        steps: dict[str, Stored] = {}
        values: dict[str, Stored] = {}
        stepped = {as_text(row[0]) for row in file.get(f"{log}Step list", ())}
        for k, (channel, part) in enumerate(file[f"{log}Data/Channel names"][()].tolist()):
            name = f"{as_text(channel)} {_PARTS.get(as_text(part), '')}".strip()
            column = replace(table.at(1, k), unit=units.get(as_text(channel), ""))  # (point, entry)
            (steps if name in stepped else values)[name] = column
        steps["log"] = Stored.of([[number]]).broadcast([table.shape[0], table.shape[2]])
        steps = {name: replace(step, is_coordinate=True) for name, step in steps.items()}
        for name, column in values.items():
            for step, coordinate in steps.items():
                column = column.with_coordinate(step, coordinate, [0, 1])
            found.setdefault(name, []).append(column)
        for name in (n for n in raw if n.startswith(f"{log}Traces/") and len(raw[n].shape) == 3):
            trace = _trace(file, name, raw[name], steps)
            contents.arrays[name] = replace(trace, is_hidden=True)
            found.setdefault(name.removeprefix(f"{log}Traces/"), []).append(trace)
    for name, parts in found.items():
        if len({part.shape[:-1] for part in parts}) == 1:
            contents.arrays[name] = joined(parts, len(parts[0].shape) - 1)
        else:  # the logs differ in their lengths
            contents.arrays |= {f"{name}, log {k}": part for k, part in enumerate(parts, start=1)}


def _trace(file: Any, name: str, stored: Stored, steps: dict[str, Stored]) -> Stored:
    attributes = file[name].attrs
    axis = attribute_text(attributes, "x, name")
    unit = attribute_text(attributes, "x, unit")
    lengths = np.ravel(file[f"{name}_N"][()]) if f"{name}_N" in file else [stored.shape[0]]
    stored = stored.taken(0, range(min(int(max(lengths)), stored.shape[0])))
    has_clock = f"{name}_t0dt" in file
    is_complex = attributes.get("complex", stored.shape[1] > 1)
    parts = 2 if is_complex else 1
    x = None
    if stored.shape[1] > parts:  # a last column holds x, where its steps are not even
        x = stored.at(1, stored.shape[1] - 1).taken(1, range(min(1, stored.shape[2])))
    elif has_clock:
        x = Stored.evenly(stored.shape[0], *np.ravel(file[f"{name}_t0dt"][()])[:2].tolist())
    stored = replace(
        stored.taken(1, range(parts)), dims=("time" if unit == "s" else axis, "ReIm", "entry")
    )
    if len(lengths) == stored.shape[2] and len(set(lengths)) > 1:
        stored = stored.with_coordinate("length", Stored.of(lengths), [2])
    if x and x.size:
        stored = stored.with_coordinate(axis or "x", replace(x, unit=unit, is_coordinate=True), [0])
    is_varied = False
    for step, values in steps.items():
        each = values.read().T.ravel()[: stored.shape[2]]
        if len(each) == stored.shape[2]:
            own = Stored.of(each, unit=values.unit, is_coordinate=True)
            stored = stored.with_coordinate(step, own, [2])
            is_varied |= len(np.unique(each)) > 1
    return replace(stored, dims=(*stored.dims[:2], "step" if is_varied else "entry"))
