"""The [file] table."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, StrictBool

from livetomo.core.file_options import FileOptions, as_names, as_option_text
from livetomo.notation.fields import OneOrMore, Section

_Text = Annotated[str, BeforeValidator(as_option_text)]
_Names = Annotated[list[str], BeforeValidator(as_names)]
_Order = Literal["left", "qiskit"]


class FileTable(Section):
    dataset: Annotated[list[str], OneOrMore] = []  # noqa: RUF012  (pydantic copies it)
    layout: _Text | None = None
    labels: _Names = []  # noqa: RUF012
    labels_from: str | None = None
    settings: dict[str, _Text] = {}  # noqa: RUF012
    sweep: dict[str, _Text] = {}  # noqa: RUF012
    pool: _Names = []  # noqa: RUF012
    herald: str | None = None
    counts: str | None = None
    shots: _Text | None = None
    grid: _Text | None = None
    exposure: _Text | None = None
    accidentals: _Text | None = None
    bit_order: _Order | None = None
    basis_order: _Order | None = None
    bits: _Text | None = None
    units: dict[str, str] = {}  # noqa: RUF012
    keep_zeros: StrictBool = False
    dtype: str | None = None
    header_bytes: Annotated[int, Field(strict=True, ge=0)] = 0
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None

    def options(self) -> FileOptions:
        return FileOptions(**vars(self))
