"""What a user can say about a file, in the [file] table or by the options of the same names."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, StrictBool

from livetomo.notation.fields import OneOrMore, Section


def _as_text(value: Any) -> Any:
    """A list of values is written on the command line as a,b,c."""
    listed = value if isinstance(value, list | tuple) else [value]
    is_plain = all(isinstance(item, str | int | float) for item in listed)
    return ",".join(map(str, listed)) if is_plain else value


def _as_labels(value: Any) -> Any:
    if isinstance(value, str):
        return [label.strip() for label in value.split(",")]
    return [str(label) for label in value] if isinstance(value, list | tuple) else value


_Text = Annotated[str, BeforeValidator(_as_text)]


@dataclass(frozen=True, kw_only=True)
class FileOptions:
    """The options that say how to read a file. docs/files.md explains each."""

    dataset: str | Sequence[str] | None = None  # several are joined
    layout: str | None = None
    labels: Sequence[str] = ()
    labels_from: str | None = None
    settings: Mapping[str, str] = field(default_factory=dict)
    sweep: Mapping[str, str] = field(default_factory=dict)
    herald: str | None = None
    counts: str | None = None
    shots: str | None = None
    grid: str | None = None
    exposure: str | None = None
    accidentals: str | None = None
    bit_order: str | None = None
    units: Mapping[str, str] = field(default_factory=dict)
    keep_zeros: bool = False
    dtype: str | None = None  # makes it raw binary
    header_bytes: int = 0
    decimal: str | None = None
    encoding: str | None = None
    skip_damaged: bool = False
    epoch: int | None = None  # of a run; by default the last

    @property
    def datasets(self) -> list[str]:
        return [self.dataset] if isinstance(self.dataset, str) else list(self.dataset or ())

    def over(self, written: "FileOptions") -> "FileOptions":
        """Return the options of a config, with each of ours in place of its own."""
        given = {item.name: getattr(self, item.name) for item in fields(self)}
        return replace(written, **{k: v for k, v in given.items() if v or k == "epoch"})


class FileTable(Section):
    dataset: Annotated[list[str], OneOrMore] = []  # noqa: RUF012  (pydantic copies it)
    layout: _Text | None = None
    labels: Annotated[list[str], BeforeValidator(_as_labels)] = []  # noqa: RUF012
    labels_from: str | None = None
    settings: dict[str, _Text] = {}  # noqa: RUF012
    sweep: dict[str, _Text] = {}  # noqa: RUF012
    herald: str | None = None
    counts: str | None = None
    shots: _Text | None = None
    grid: _Text | None = None
    exposure: _Text | None = None
    accidentals: _Text | None = None
    bit_order: Literal["left", "qiskit"] | None = None
    units: dict[str, str] = {}  # noqa: RUF012
    keep_zeros: StrictBool = False
    dtype: str | None = None
    header_bytes: Annotated[int, Field(strict=True, ge=0)] = 0
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None

    def options(self) -> FileOptions:
        return FileOptions(**vars(self))
