"""The surface that programs are written against: names, arguments, flags, config and result keys.

`python -m tests.released.surface` prints it. Each release saves that beside this file.
"""

import inspect
import json
import typing
from importlib import import_module
from importlib.metadata import entry_points

import numpy as np
import typer
from pydantic import BaseModel

import livetomo
from livetomo.cli.app import app
from livetomo.config.loading import Document
from tests.support import variant

# Each public module, with the package that it needs beyond the default install.
MODULES = {
    "livetomo": None,
    "livetomo.plugin": None,
    "livetomo.integrations.qcodes": "qcodes",
    "livetomo.integrations.bluesky": "bluesky",
}
_PUBLIC_OF_CONFIG = ("times", "tables")
_MADE_BY_LIVETOMO = ("Calibration", "Config", "DataFile", "Run")  # never by a user's call


def parameters_of(function):
    """Return each parameter as [name, kind, default]. A default of None means "required"."""
    found = []
    for parameter in inspect.signature(function).parameters.values():
        default = None
        if parameter.default is not parameter.empty:
            is_plain = isinstance(parameter.default, bool | int | float | str | tuple | None)
            default = repr(parameter.default) if is_plain else "..."
        found.append([parameter.name, parameter.kind.name, default])
    return found


def _members(cls):
    """Return the public members that livetomo gives a class, each with its parameters or None."""
    names = set()
    for base in cls.__mro__:
        if base.__module__.startswith("livetomo"):
            names |= vars(base).keys() | vars(base).get("__annotations__", {}).keys()
    if issubclass(cls, BaseModel):
        names -= set(dir(BaseModel))
    if cls is livetomo.Config:
        names &= set(_PUBLIC_OF_CONFIG)
    members = {}
    for name in sorted(names):
        if name.startswith("_") and name != "__init__":
            continue
        member = getattr(cls, name, None)
        is_function = inspect.isfunction(member) or inspect.ismethod(member)
        members[name] = parameters_of(member) if is_function else None
    if cls.__name__ in _MADE_BY_LIVETOMO:
        members.pop("__init__", None)
    return members


def names_in(module_name):
    """Return every public name of a module, and of its classes, with its parameters or None."""
    module = import_module(module_name)
    names = {}
    for name in module.__all__:
        thing = getattr(module, name)
        names[name] = parameters_of(thing) if inspect.isfunction(thing) else None
        if inspect.isclass(thing):
            for member, parameters in _members(thing).items():
                names[f"{name}.{member}"] = parameters
    return names


def flags():
    """Return each command's arguments in order, and every spelling of its options."""
    commands = {}
    for name, command in typer.main.get_command(app).commands.items():
        arguments = []
        options = []
        for parameter in command.params:
            if parameter.param_type_name == "argument":
                arguments.append(parameter.name)
            elif not parameter.hidden:
                options += parameter.opts + parameter.secondary_opts
        commands[name] = {"arguments": arguments, "options": sorted(options)}
    return commands


def _sections_in(annotation):
    if inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _sections_in(argument)


def _keys(section, prefix):
    section.model_rebuild()
    for name, field in section.model_fields.items():
        yield prefix + name
        for inner in _sections_in(field.annotation):
            yield from _keys(inner, f"{prefix}{name}.")


def config_keys():
    """Return the dotted keys that every config takes, then those of each kind."""
    keys = list(_keys(Document, ""))
    for entry in entry_points(group="livetomo.models"):
        if entry.value.startswith("livetomo."):
            kind = entry.load()
            keys += _keys(kind, f"{entry.name}: model.")
            keys += _keys(kind.simulation, f"{entry.name}: simulate.")
    return sorted(set(keys))


def _paths(plain, prefix):
    if isinstance(plain, list):
        for item in plain:
            yield from _paths(item, prefix)
    elif isinstance(plain, dict):
        for key, value in plain.items():
            yield prefix + key
            yield from _paths(value, f"{prefix}{key}.")


def result_keys():
    """Return the dotted keys of results that have every optional part between them."""
    aimed = variant("iq", stop={"half_width": {"x": 0.01}})
    shots = livetomo.simulate(aimed, 300, seed=1)
    shots[0]["records"] = np.nan  # for a warning
    ground = livetomo.simulate("heterodyne", 2000, state="g", seed=1)
    results = {
        "estimate": livetomo.fit(aimed, shots, labels="a"),
        "sweep": livetomo.fit("rabi", livetomo.simulate("rabi", 630, seed=1)).sweep,
        "process": livetomo.fit("gate", livetomo.simulate("gate", 1200, seed=1)).process,
        "calibration": livetomo.calibrate("heterodyne", ground, ["t1"], state="+x"),
    }
    paths = set()
    for name, result in results.items():
        paths.update(_paths(result.to_dict(), f"{name}: "))
    return sorted(paths)


if __name__ == "__main__":
    surface = {
        "names": {module: names_in(module) for module in MODULES},
        "flags": flags(),
        "config keys": config_keys(),
        "result keys": result_keys(),
    }
    print(json.dumps(surface, indent=1))
