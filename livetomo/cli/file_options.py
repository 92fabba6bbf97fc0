"""The options that describe a file. Each is also a key of the config's [file] table."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

from livetomo.cli.options import option
from livetomo.core.errors import ConfigError


def _option(kind: Any, text: str, metavar: str | None = None, *names: str, **more: Any) -> Any:
    return Annotated[kind, option(text, *names, metavar=metavar, **more)]


_OPTIONS = {
    "dataset": _option(
        list[str] | None,
        "The array, with any slices: data[:,1:]. I,Q for channels, shots_* to join.",
        "NAME",
    ),
    "layout": _option(
        str | None, "Its axes, as n,s,c or label,n: records, samples, channels.", "AXES"
    ),
    "labels": _option(
        str | None, "Labels that the records take in turn, or names for 0,1,...", "A,B"
    ),
    "labels_from": _option(
        str | None, "The array, column or axis that tells each record's label.", "NAME"
    ),
    "settings": _option(
        list[str] | None,
        "Where a setting is, as rotation=pulse; or rotation=x,y,z in turn.",
        "SETTING=NAME",
        "--setting",
    ),
    "sweep": _option(list[str] | None, "The array, column or axis that is swept.", "[AS=]NAME"),
    "herald": _option(
        str | None, "Use only the records for which this holds, as 'first < 0.5'.", "TEST"
    ),
    "counts": _option(str | None, "The column that says how often each row came.", "NAME"),
    "shots": _option(
        str | None, "Of how many shots each record is the mean; or unknown.", "N|NAME"
    ),
    "grid": _option(str | None, "The axes of a Wigner map: two arrays, or files beside it.", "X,Y"),
    "exposure": _option(str | None, "For how long each count was taken.", "T|NAME"),
    "accidentals": _option(str | None, "How many of each count are accidental.", "N|NAME"),
    "bit_order": _option(
        str | None, "Where a string of bits begins: left, or qiskit for right.", "ORDER"
    ),
    "units": _option(
        list[str] | None, "A unit that the file does not give, as phase=deg.", "NAME=UNIT"
    ),
    "keep_zeros": _option(bool, "Rows of zeros are records too.", None, "--keep-zeros"),
    "dtype": _option(str | None, "Read raw binary of this number type, such as int16.", "TYPE"),
    "header_bytes": _option(int, "Skip this many bytes of a raw binary file.", "N", min=0),
    "decimal": _option(str | None, "The decimal mark of a text file: . or ,", "MARK"),
    "encoding": _option(str | None, "The code page of a text file, such as cp1252.", "NAME"),
    "skip_damaged": _option(bool, "Use what is whole of a damaged run.", None, "--skip-damaged"),
    "epoch": _option(int | None, "Which estimate of a run, from 0. By default the last.", "K"),
}
_DEFAULTS = {"keep_zeros": False, "skip_damaged": False, "header_bytes": 0}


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


def _collected(given: dict[str, Any]) -> Any:
    from livetomo.config.file_table import FileOptions

    if given["decimal"] not in (None, ".", ","):
        raise ConfigError("--decimal must be . or ,")
    if given["bit_order"] not in (None, "left", "qiskit"):
        raise ConfigError("--bit-order must be left or qiskit.")
    for key, example in (("settings", "--setting rotation=pulse"), ("units", "--units phase=deg")):
        pairs = [text.partition("=") for text in given[key] or ()]
        if not all(value for _, _, value in pairs):
            raise ConfigError(f"{example.split()[0]} is written with =, as in {example}.")
        given[key] = {name: value for name, _, value in pairs}
    swept = (text.partition("=") for text in given["sweep"] or ())
    given["sweep"] = {name: source or name for name, _, source in swept}
    given["labels"] = (
        [label.strip() for label in given["labels"].split(",")] if given["labels"] else ()
    )
    return FileOptions(**given)
