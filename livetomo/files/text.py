"""Tables in text files, however they were saved. They are parsed once, into a scratch file."""

import codecs
import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from livetomo.arrays import Array
from livetomo.config.encoding import LEGACY, detect_encoding
from livetomo.errors import StorageError
from livetomo.files.options import FileOptions
from livetomo.files.sniffing import Line, TableShape, sniff, split_cells
from livetomo.files.stored import Stored
from livetomo.files.text_numbers import clean, is_number, to_number

_SAMPLED_LINES = 200
_CHUNK_CELLS = 200_000
_COMMENTS = ("#", "%", "//")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")
_TOTALS = ("total", "sum", "mean", "average")


def read_table(path: Path, options: FileOptions, scratch: Path) -> dict[str, Stored]:
    """Return the numbers as `table`, and each column of text under its own name."""
    encoding = _encoding(path, options)
    shape = sniff(
        list(itertools.islice(_lines(path, encoding), _SAMPLED_LINES)), path, options.decimal
    )
    shape = replace(shape, header=shape.header or _commented_header(path, encoding, shape))
    dtype = np.dtype(complex if shape.is_complex else float)
    lines = (line for line in _lines(path, encoding) if line[0] >= shape.first_line)
    rows, count = _rows(lines, shape, path), 0
    vocabularies: list[dict[str, int]] = [{} for _ in shape.texts]
    with (scratch / "numbers").open("wb") as numbers, (scratch / "texts").open("wb") as texts:
        while chunk := list(itertools.islice(rows, max(1, _CHUNK_CELLS // shape.width))):
            _numbers(chunk, shape, dtype, path).tofile(numbers)
            codes = [
                [
                    words.setdefault(row[k].strip(), len(words))
                    for k, words in zip(shape.texts, vocabularies, strict=True)
                ]
                for _, row in chunk
            ]
            np.array(codes, dtype=np.int32).tofile(texts)
            count += len(chunk)
    names = [name or "index" for name in shape.header] or [
        f"column {k}" for k in range(shape.width)
    ]
    arrays = {}
    if shape.numeric:
        table = Stored.mapped(scratch / "numbers", dtype, (count, len(shape.numeric)))
        arrays["table"] = replace(table, columns=[names[k] for k in shape.numeric])
    coded = Stored.mapped(scratch / "texts", np.dtype(np.int32), (count, len(shape.texts)))
    for position, (k, vocabulary) in enumerate(zip(shape.texts, vocabularies, strict=True)):
        words = np.array([word[:1000] for word in vocabulary])
        is_guessed = encoding == LEGACY and not options.encoding
        if (
            is_guessed
            and names[k].lower() in ("label", "labels")
            and not "".join(vocabulary).isascii()
        ):
            raise StorageError(
                f"{path} has labels in some code page. Name it, as in --encoding cp1252."
            )
        arrays[names[k]] = coded.column(position).converted(words.__getitem__, words.dtype)
    return arrays


def _commented_header(path: Path, encoding: str, shape: TableShape) -> list[str]:
    """Return the headings in a comment just above the table, where numpy.savetxt puts them."""
    with path.open(encoding=encoding, errors="replace") as file:
        above = list(itertools.islice(file, shape.first_line - 1))[-1:]
    if not above or not above[0].startswith(_COMMENTS):
        return []
    cells = list(map(clean, split_cells(above[0].lstrip("#%/ "), shape.delimiter)))
    return cells if len(cells) == shape.width and not any(map(is_number, cells)) else []


def _encoding(path: Path, options: FileOptions) -> str:
    if options.encoding:
        try:
            "".encode(options.encoding)
        except LookupError:
            raise StorageError(f"--encoding {options.encoding} is not known. Try cp1252.") from None
        return codecs.lookup(options.encoding).name
    with path.open("rb") as file:
        return detect_encoding(file.read(1 << 20))


def _lines(path: Path, encoding: str) -> Iterator[Line]:
    """Give the lines that are neither blank nor comments, with their numbers."""
    with path.open(encoding=encoding, errors="replace") as file:
        for number, line in enumerate(file, start=1):
            if "\0" in line:
                raise StorageError(
                    f"{path} is in no format that is known. If it is raw binary, give its number "
                    "type, as in --dtype int16."
                )
            bare = line.strip('\t\n\r\x1a ,;|"\N{NO-BREAK SPACE}\N{ZERO WIDTH NO-BREAK SPACE}')
            if bare and (not bare.startswith(_COMMENTS) or _SPREADSHEET_ERROR.match(bare)):
                yield (
                    number,
                    line.partition(" #")[0]
                    .rstrip("\r\n\x1a")
                    .lstrip("\N{ZERO WIDTH NO-BREAK SPACE}"),
                )


def _rows(lines: Iterable[Line], shape: TableShape, path: Path) -> Iterator[tuple[int, list[str]]]:
    """Give the table's rows. Text after the last row is a footer; within the table, an error."""
    stray: int | None = None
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
                stray = stray or number
                continue
        if stray:
            raise StorageError(
                f"{path}: line {stray} is text within the table. Remove it, or begin it with #."
            )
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


def _numbers(
    chunk: list[tuple[int, list[str]]], shape: TableShape, dtype: np.dtype[np.generic], path: Path
) -> Array:
    table = [[row[k] for k in shape.numeric] if shape.texts else row for _, row in chunk]
    if shape.decimal == ".":
        try:
            return np.array(table, dtype=dtype)
        except ValueError:
            pass
    numbers = np.empty((len(table), len(shape.numeric)), dtype)
    for (line, _), cells, out in zip(chunk, table, numbers, strict=True):
        for k, cell in enumerate(cells):
            number = to_number(clean(cell), shape.decimal)
            if number is None or (isinstance(number, complex) and not shape.is_complex):
                raise StorageError(
                    f"{path}: line {line} has {cell.strip()!r:.40} where a number with the decimal "
                    f"mark {shape.decimal!r} belongs. Mend or remove that line."
                )
            out[k] = number
    return numbers
