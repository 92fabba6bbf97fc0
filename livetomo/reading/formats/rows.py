"""The rows of a table of text. They are parsed once, a block at a time, into scratch files."""

import contextlib
import re
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np

from livetomo.core.arrays import Array
from livetomo.core.errors import StorageError
from livetomo.reading.formats.cells import COMMENTS, Line, TableShape, split_cells
from livetomo.reading.formats.text_numbers import clean, is_number, to_number
from livetomo.reading.layouts import names
from livetomo.reading.layouts.stored import Stored, joined

_BLOCK = 1 << 21  # characters
_MAX_CELL = 1000
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")
_QUOTED = re.compile(r'"[^"]*"[\s,;|]+"?[-+.\w]')  # a first cell, with more after it
# In "run #3,0.1" the mark belongs to a cell.
_REMARK = re.compile(r" #(?!\w+\"?[,;|\t]\s*[-+.\w]).*", re.DOTALL)
_NAMED = ("label", "prepared", "setting", "bookkeeping")  # columns that may mix numbers and words
_TOTALS = ("total", "sum", "mean", "average")


def content_lines(lines: Iterable[str], first: int, path: Path) -> Iterator[Line]:
    """Give the lines that are neither blank nor comments, with their numbers."""
    for number, line in enumerate(lines, start=first):
        if "\0" in line:
            raise StorageError(
                f"{path} is in no format that is known. If it is raw binary, give its number "
                "type, as in --dtype int16."
            )
        bare = line.strip('\t\n\r\x1a ,;|"\N{NO-BREAK SPACE}\N{ZERO WIDTH NO-BREAK SPACE}')
        if bare and not _is_comment(line, bare):
            text = _REMARK.sub("", line) if " #" in line else line
            yield number, text.rstrip("\r\n\x1a").lstrip("\N{ZERO WIDTH NO-BREAK SPACE}")


def _is_comment(line: str, bare: str) -> bool:
    return bare.startswith(COMMENTS) and not (_SPREADSHEET_ERROR.match(bare) or _QUOTED.match(line))


def is_commented_row(line: str, shape: TableShape) -> bool:
    """Tell whether a comment would be a row, if its mark were a part of its first cell."""
    text = line.strip()
    if not text.startswith(COMMENTS) or 0 not in shape.texts or not shape.numeric:
        return False
    cells = split_cells(text, shape.delimiter) if text.count('"') % 2 == 0 else []
    if not max(shape.numeric) < len(cells) <= shape.width or cells[0] in COMMENTS:
        return False
    return all(is_number(clean(cells[k])) for k in shape.numeric)


class Rows(NamedTuple):
    shape: TableShape  # with any column that turned out to hold names
    numbers: Stored
    texts: list[Stored]
    footer: int | None  # the first line of text after the table
    commented: list[int]  # the lines that are comments, but look like rows


class _NamesError(Exception):
    """A column of labels or notes began with numbers, and goes on with text."""


def parse_rows(file: TextIO, shape: TableShape, path: Path, scratch: Path) -> Rows:
    start = file.tell()
    while True:
        try:
            return _parse_rows(file, shape, path, scratch)
        except _NamesError as found:
            numeric = [k for k in shape.numeric if k not in found.args]
            shape = replace(shape, numeric=numeric, texts=sorted([*shape.texts, *found.args]))
            file.seek(start)


def _parse_rows(file: TextIO, shape: TableShape, path: Path, scratch: Path) -> Rows:
    dtype = np.dtype(complex if shape.is_complex else float)
    careful = _CarefulParser(shape, dtype, path)
    first = shape.first_line
    count = 0
    columns: list[list[Stored]] = [[] for _ in shape.texts]
    with (scratch / "numbers").open("wb") as numbers, (scratch / "texts").open("wb") as texts:
        while block := file.readlines(_BLOCK):
            parsed = None if careful.stray else _parse_quickly(block, shape, dtype)
            values, words = parsed or careful.parse(block, first)
            values.tofile(numbers)
            for parts, column in zip(columns, words, strict=True):
                parts.append(
                    Stored.mapped(scratch / "texts", column.dtype, column.shape, texts.tell())
                )
                texts.write(column.tobytes())
            first = first + len(block)
            count = count + len(values)
    table = Stored.mapped(scratch / "numbers", dtype, (count, len(shape.numeric)))
    whole = [joined([part for part in parts if part.size] or parts[:1]) for parts in columns]
    return Rows(shape, table, whole, careful.stray, careful.commented)


def _as_words(cells: Iterable[str]) -> Array:
    words = list(map(str.strip, cells))
    return np.array(words, f"U{min(max(map(len, words), default=0), _MAX_CELL) or 1}")


def _parse_quickly(
    block: list[str], shape: TableShape, dtype: np.dtype[np.generic]
) -> tuple[Array, list[Array]] | None:
    """Let numpy parse a block that holds nothing but whole rows of plain numbers."""
    delimiter = shape.delimiter
    text = "".join(block)
    if "#" in text or "%" in text or "//" in text or "\0" in text or not shape.numeric:
        return None
    if '"' in text and any(line.count('"') % 2 for line in block):
        return None
    if shape.decimal == ",":
        if "." in text or delimiter == "," or shape.texts:
            return _parse_by_columns(block, shape, dtype)
        block = text.replace(",", ".").splitlines()
    elif shape.is_complex and "i" in text and not shape.texts:
        block = text.replace("i", "j").splitlines()
    kinds = dict.fromkeys(shape.numeric, dtype) | dict.fromkeys(shape.texts, np.dtype(object))
    cells = (
        len(block[0].split(delimiter)) if delimiter != " " and '"' not in block[0] else shape.width
    )
    is_plain = len(shape.numeric) == cells
    fields = [(str(k), kinds.get(k, np.dtype("U1"))) for k in range(max(cells, shape.width))]
    with contextlib.suppress(ValueError), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of a block of blank lines
        table = np.loadtxt(
            block,
            dtype if is_plain else fields,
            None,
            delimiter.strip(" ") or None,
            quotechar='"',
            ndmin=2 if is_plain else 1,
        )
        if is_plain:
            return (table, []) if table.shape[1] == shape.width else None
        if not any(table[str(k)].astype(bool).any() for k in range(shape.width, cells)):
            words = [_as_words(table[str(k)].tolist()) for k in shape.texts]
            is_total = (
                len(table) and 0 in shape.texts and words[0][-1].lower().rstrip(":") in _TOTALS
            )
            if not is_total:
                return np.stack([table[str(k)] for k in shape.numeric], axis=1), words
    return None


def _parse_by_columns(
    block: list[str], shape: TableShape, dtype: np.dtype[np.generic]
) -> tuple[Array, list[Array]] | None:
    """With decimal commas beside text, whose own commas and points must stay."""
    with contextlib.suppress(ValueError, IndexError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        cells = np.loadtxt(
            block, object, None, shape.delimiter.strip(" ") or None, quotechar='"', ndmin=2
        )
        joined_numbers = " ".join(cells[:, shape.numeric].ravel().tolist())
        words = [_as_words(cells[:, k].tolist()) for k in shape.texts]
        is_total = cells[-1, 0].lower().rstrip(":") in _TOTALS
        if cells.shape[1] == shape.width and "." not in joined_numbers and not is_total:
            numbers = np.loadtxt([joined_numbers.replace(",", ".")], dtype, None)
            return numbers.reshape(len(cells), len(shape.numeric)), words
    return None


class _CarefulParser:
    """A parser of single cells. Text after the last row is a footer; between rows, an error."""

    def __init__(self, shape: TableShape, dtype: np.dtype[np.generic], path: Path) -> None:
        self._shape = shape
        self._dtype = dtype
        self._path = path
        self.stray: int | None = None  # the first line of what may be a footer
        self.commented: list[int] = []

    def parse(self, block: list[str], first: int) -> tuple[Array, list[Array]]:
        shape = self._shape
        self.commented += [
            k for k, line in enumerate(block, first) if is_commented_row(line, shape)
        ]
        rows = list(self._rows(content_lines(block, first, self._path)))
        words = [_as_words(row[k] for _, row in rows) for k in shape.texts]
        table = [[row[k] for k in shape.numeric] for _, row in rows]
        if shape.decimal == ".":
            with contextlib.suppress(ValueError):
                return np.array(table, self._dtype).reshape(len(rows), len(shape.numeric)), words
        numbers = np.empty((len(table), len(shape.numeric)), self._dtype)
        for (line, _), cells, out in zip(rows, table, numbers, strict=True):
            out[:] = [
                self._number(cell, k, line) for k, cell in zip(shape.numeric, cells, strict=True)
            ]
        return numbers, words

    def _number(self, cell: str, column: int, line: int) -> complex:
        number = to_number(clean(cell), self._shape.decimal)
        if number is None or (isinstance(number, complex) and not self._shape.is_complex):
            if self._shape.header and names.mentions(self._shape.header[column], *_NAMED):
                raise _NamesError(column)
            advice = "Mend or remove that line."
            if re.fullmatch(r"\([\d.,]+\)|[\d.,]+-", cell.strip()):
                advice = "Write a negative number with its minus sign in front."
            raise StorageError(
                f"{self._path}: line {line} has {cell.strip()!r:.40} where a number with the "
                f"decimal mark {self._shape.decimal!r} belongs. {advice}"
            )
        return number

    def _rows(self, lines: Iterable[Line]) -> Iterator[tuple[int, list[str]]]:
        shape = self._shape
        path = self._path
        for number, text in lines:
            if text.count('"') % 2:
                raise StorageError(
                    f"{path}: line {number} leaves a quote open. A cell cannot span lines."
                )
            row = split_cells(text, shape.delimiter)
            if len(row) != shape.width or not row[0].lstrip("-+ ")[:1].isdigit():
                cells = list(map(clean, row))
                if cells == shape.header:
                    continue
                if _is_footer(cells, shape):
                    self.stray = self.stray or number
                    continue
            if self.stray:
                raise StorageError(
                    f"{path}: line {self.stray} is text within the table. Remove it, or begin it "
                    "with #."
                )
            is_whole = shape.delimiter != " " and text.count(shape.delimiter) + 1 >= shape.width
            if is_whole or max(shape.numeric, default=0) < len(row):  # its last cells are empty
                row += [""] * (shape.width - len(row))
            if len(row) != shape.width:
                raise StorageError(
                    f"{path}: line {number} has {len(row)} cells, but the table has {shape.width} "
                    "columns. Mend or remove that line."
                )
            yield number, row


def _is_footer(cells: list[str], shape: TableShape) -> bool:
    if not cells or cells[0].lower().rstrip(":") in _TOTALS:
        return True
    if len(cells) == shape.width:  # a row whose values are all missing is still a row
        return (
            bool(shape.numeric)
            and all(to_number(cells[k], shape.decimal) is None for k in shape.numeric)
            and not shape.texts
        )
    return (
        not is_number(cells[0])
        and sum(map(is_number, cells)) < 2
        and (len(cells) == 1 or not shape.texts)
    )
