"""Text whose lines are too long to hold: they are parsed in pieces, and may hold only numbers."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

import numpy as np

from livetomo.core.errors import StorageError
from livetomo.reading.formats.text_numbers import decimal_mark, is_number
from livetomo.reading.layouts.stored import Stored

_PIECE = 1 << 20  # characters
_MARGINS = "\r\n\x1a \t[]"


def read_long_lines(
    file: TextIO, start: str, path: Path, decimal: str | None, scratch: Path
) -> Stored:
    """`file` stands at the first long line, which begins with `start`."""
    start = start[:2000].strip(_MARGINS)
    delimiter = next((mark for mark in "\t;|" if mark in start), "")
    delimiter = delimiter or (
        " " if decimal == "," or not re.search(r",\s|^[^ ]*,[^ ]*,", start) else ","
    )
    cells = [cell.strip() for cell in start.split(delimiter)[:-1] if cell.strip()]
    decimal = decimal or decimal_mark(cells, ".," if delimiter == ";" else ",")
    if decimal is None:
        raise StorageError(
            f"{path} has numbers such as {cells[0]}. Name their mark with --decimal."
        )
    dtype = np.dtype(complex if re.search(r"\d[ij]", start) else float)
    widths: list[int] = []
    width = 0
    with (scratch / "numbers").open("wb") as numbers:
        for piece, is_last in _pieces(file, delimiter):
            if piece:
                piece = piece.replace(",", ".") if decimal == "," else piece
                piece = re.sub(r"(?<=\d)i", "j", piece) if dtype.kind == "c" else piece
                try:
                    values = np.loadtxt(
                        [piece], dtype, delimiter=delimiter.strip(" ") or None, ndmin=1
                    )
                except ValueError:
                    odd = next((c for c in piece.split(delimiter) if not is_number(c.strip())), "")
                    raise StorageError(
                        f"{path}: row {len(widths) + 1} has {odd!r:.40} where a number belongs."
                    ) from None
                values.tofile(numbers)
                width += len(values)
            if is_last and width:
                widths.append(width)
                width = 0
    if len(set(widths)) > 1:
        raise StorageError(f"{path} has rows of {min(widths):,} and of {max(widths):,} numbers.")
    return Stored.mapped(scratch / "numbers", dtype, (len(widths), max(widths, default=0)))


def _pieces(file: TextIO, delimiter: str) -> Iterator[tuple[str, bool]]:
    """Give whole cells, and tell whether they end a line."""
    rest = ""
    while True:
        read = file.readline(_PIECE)
        is_last = not read or read.endswith("\n")
        piece, _, rest = (rest + read, "", "") if is_last else (rest + read).rpartition(delimiter)
        if len(rest) > _PIECE:
            piece = rest
            rest = ""
        yield (
            "" if piece.startswith("#") else piece.strip(_MARGINS).removesuffix(delimiter),
            is_last,
        )
        if not read:
            return
