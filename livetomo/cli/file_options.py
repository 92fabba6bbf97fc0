"""The options that describe a file. Each is also a key of the config's [file] table."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

from livetomo.cli.options import option
from livetomo.core.errors import ConfigError
from livetomo.core.file_options import FileOptions, as_names, flag


def _option(kind: Any, text: str, metavar: str | None = None, *names: str, **more: Any) -> Any:
    return Annotated[kind, option(text, *names, metavar=metavar, **more)]


_OPTIONS = {
    "dataset": _option(
        list[str] | None,
        "The array, with any slices: data[:,1:]. I,Q for channels, shots_* to join.",
        "NAME",
    ),
    "layout": _option(
        list[str] | None, "Its axes, as n,s,c or label,n: records, samples, channels.", "AXES"
    ),
    "labels": _option(
        list[str] | None, "Labels that the records take in turn, or names for 0,1,...", "A,B"
    ),
    "labels_from": _option(
        list[str] | None, "The array, column or axis that tells each record's label.", "NAME"
    ),
    "settings": _option(
        list[str] | None,
        "Where a setting is, as rotation=pulse; or rotation=x,y,z in turn.",
        "SETTING=NAME",
        "--setting",
    ),
    "sweep": _option(list[str] | None, "The array, column or axis that is swept.", "[AS=]NAME"),
    "pool": _option(
        list[str] | None, "A column or axis whose values all belong to one state.", "NAME"
    ),
    "herald": _option(
        list[str] | None, "Use only the records for which this holds, as 'first < 0.5'.", "TEST"
    ),
    "counts": _option(list[str] | None, "The column that says how often each row came.", "NAME"),
    "shots": _option(
        list[str] | None, "Of how many shots each record is the mean; or unknown.", "N|NAME"
    ),
    "grid": _option(
        list[str] | None, "The axes of a Wigner map: two arrays, or files beside it.", "X,Y"
    ),
    "exposure": _option(list[str] | None, "For how long each count was taken.", "T|NAME"),
    "accidentals": _option(list[str] | None, "How many of each count are accidental.", "N|NAME"),
    "bit_order": _option(
        list[str] | None, "Where a string of bits begins: left, or qiskit for right.", "ORDER"
    ),
    "basis_order": _option(list[str] | None, "The same for a basis such as XZ.", "ORDER"),
    "bits": _option(list[str] | None, "Use only these bits of each string, from 0.", "K,K"),
    "units": _option(
        list[str] | None, "A unit that the file does not give, as phase=deg.", "NAME=UNIT"
    ),
    "keep_zeros": _option(bool, "Rows of zeros are records too.", None, "--keep-zeros"),
    "dtype": _option(
        list[str] | None, "Read raw binary of this number type, such as int16.", "TYPE"
    ),
    "header_bytes": _option(
        list[int] | None, "Skip this many bytes of a raw binary file.", "N", min=0
    ),
    "decimal": _option(list[str] | None, "The decimal mark of a text file: . or ,", "MARK"),
    "encoding": _option(list[str] | None, "The code page of a text file, such as cp1252.", "NAME"),
    "skip_damaged": _option(bool, "Use what is whole of a damaged run.", None, "--skip-damaged"),
    "epoch": _option(
        list[int] | None, "Which estimate of a run, from 0. By default the last.", "K"
    ),
}
_DEFAULTS = {"keep_zeros": False, "skip_damaged": False}
_PAIRS = {"settings": "rotation=pulse", "units": "phase=deg", "sweep": "delay=wait"}


def reads_files(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command these options. It gets them as its argument `options`, a `FileOptions`."""

    @functools.wraps(command)
    def with_options(**given: Any) -> None:
        options = _collected({name: given.pop(name) for name in _OPTIONS})
        command(**given, options=options)

    own = [p for p in inspect.signature(command).parameters.values() if p.name != "options"]
    kind = inspect.Parameter.KEYWORD_ONLY
    own += (
        inspect.Parameter(n, kind, default=_DEFAULTS.get(n), annotation=a)
        for n, a in _OPTIONS.items()
    )
    with_options.__signature__ = inspect.Signature(own)  # type: ignore[attr-defined]
    with_options.__annotations__ = {parameter.name: parameter.annotation for parameter in own}
    return with_options


def _collected(given: dict[str, Any]) -> FileOptions:
    """Each option comes as a list, so that none which is given twice is lost."""
    collected: dict[str, Any] = {}
    for key, values in given.items():
        if not values:
            continue
        if key in (*_DEFAULTS, "dataset", "pool"):
            collected[key] = values
        elif key == "herald":
            collected[key] = " and ".join(values)
        elif key in _PAIRS:
            collected[key] = _named(key, values)
        else:
            collected[key] = _only(flag(key), values)
    if "labels" in collected:
        collected["labels"] = as_names(collected["labels"])
    return FileOptions(**collected)


def _named(key: str, texts: list[str]) -> dict[str, str]:
    values: dict[str, list[str]] = {}
    for name, _, value in (text.partition("=") for text in texts):
        if not value and key != "sweep":
            raise ConfigError(f"{flag(key)} is written with =, as in {flag(key)} {_PAIRS[key]}.")
        values.setdefault(name, []).append(value or name)
    return {name: _only(f"{flag(key)} {name}", each) for name, each in values.items()}


def _only(option_name: str, values: list[Any]) -> Any:
    first, *others = dict.fromkeys(values)
    if others:
        raise ConfigError(f"{option_name} is given twice, as {first} and {others[0]}. Give one.")
    return first
