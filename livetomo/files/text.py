"""Tables in text files, however they were saved. They are parsed once, into a scratch file."""

import codecs
import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from livetomo.arrays import Array
from livetomo.errors import StorageError
from livetomo.files.cells import clean, decimal_mark, is_number, to_number
from livetomo.files.options import FileOptions
from livetomo.files.stored import Stored
from livetomo.language.encoding import LEGACY, detect_encoding

_SAMPLED_LINES, _SAMPLED_CELLS = 200, 40
_CHUNK_CELLS = 200_000
_DELIMITERS = ("\t", ";", "|", " ", ",")  # a comma last, since it may be the decimal mark
_COMMENTS = ("#", "%", "//")

Line = tuple[int, str]


@dataclass(frozen=True)
class _Shape:
    """What the first lines say about a table."""

    delimiter: str
    first_line: int
    width: int  # with any empty cells at the end of each row left out
    header: list[str]
    numeric: list[int]
    texts: list[int]
    decimal: str
    is_complex: bool


def read_table(path: Path, options: FileOptions, scratch: Path) -> dict[str, Stored]:
    """Return the numbers as `table`, and each column of text under its own name."""
    encoding = _encoding(path, options)
    shape = _sniff(list(itertools.islice(_lines(path, encoding), _SAMPLED_LINES)), path, options)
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
            if bare and (not bare.startswith(_COMMENTS) or bare.startswith("#N/A")):
                yield (
                    number,
                    line.partition(" #")[0]
                    .rstrip("\r\n\x1a")
                    .lstrip("\N{ZERO WIDTH NO-BREAK SPACE}"),
                )


def _split(line: str, delimiter: str) -> list[str]:
    if '"' in line:
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split() if delimiter == " " else line.split(delimiter)
    while cells and not cells[-1].strip():
        cells.pop()
    return cells


def _is_data(cells: list[str]) -> bool:
    filled = [cell for cell in map(clean, cells[:_SAMPLED_CELLS]) if cell]
    return 2 * sum(map(is_number, filled)) >= len(filled) > 0


def _delimiter(lines: list[Line]) -> str:
    """Return the first one that splits most lines into several cells of numbers."""
    texts = [text for _, text in lines[-20:]]
    for delimiter in _DELIMITERS:
        rows = [_split(text, delimiter) for text in texts]
        is_hidden = delimiter == " " and any(
            re.search(r",\s|\s,|^[^ ]*,[^ ]*,", t.strip()) for t in texts[-3:]
        )
        if not is_hidden and 2 * sum(
            len(row) > 1 and any(map(is_number, map(clean, row[:_SAMPLED_CELLS]))) for row in rows
        ) > len(rows):
            return delimiter
    return "\t"


def _sniff(lines: list[Line], path: Path, options: FileOptions) -> _Shape:
    delimiter = _delimiter(lines)
    if delimiter == "," and options.decimal == ",":
        delimiter = "\t"
    rows = [(number, [clean(cell) for cell in _split(text, delimiter)]) for number, text in lines]
    widths = Counter(len(row) for _, row in rows if _is_data(row))
    if not widths:
        raise StorageError(f"{path} holds no table of numbers. If it is raw binary, give --dtype.")
    width = max(widths, key=lambda w: (widths[w], w))
    typical = [row[:_SAMPLED_CELLS] for _, row in rows if len(row) == width and _is_data(row)][-20:]
    is_numeric = [
        2 * sum(map(is_number, column)) > sum(map(bool, column))
        for column in zip(*typical, strict=True)
    ]
    is_numeric += [
        is_number(cell)
        for cell in next(r for _, r in rows[::-1] if len(r) == width and _is_data(r))[
            _SAMPLED_CELLS:
        ]
    ]
    start = next(k for k, (_, row) in enumerate(rows) if _begins_table(row, is_numeric))
    body = [row for _, row in rows[start:] if len(row) == width]
    header = next((row for _, row in rows[:start][::-1][:2][::-1] if len(row) == width), [])
    if len(body) > 1 and rows[start][1] is body[0] and _is_numbered_header(body[0], body[1:]):
        header, body, start = body[0], body[1:], start + 1
    numeric = [
        k
        for k in range(width)
        if is_numeric[k] and not _are_outcome_strings([row[k] for row in body], width)
    ]
    cells = [row[k] for row in body for k in numeric[:_SAMPLED_CELLS]]
    decimal = options.decimal or decimal_mark(cells)
    if decimal is None:
        example = next(cell for cell in cells if "," in cell)
        raise StorageError(
            f"{path} has numbers such as {example}, whose comma may mark decimals or thousands. "
            "Say which with --decimal , or --decimal ."
        )
    is_complex = any(isinstance(to_number(cell, decimal), complex) for cell in cells)
    texts = [k for k in range(width) if k not in set(numeric)] if len(numeric) < width else []
    return _Shape(delimiter, rows[start][0], width, header, numeric, texts, decimal, is_complex)


def _begins_table(row: list[str], is_numeric: list[bool]) -> bool:
    """A title has text where the table has numbers. A damaged first row is no title."""
    numbers = sum(is_number(cell) for cell, wanted in zip(row, is_numeric, strict=False) if wanted)
    if len(row) == len(is_numeric):
        return 2 * numbers > sum(is_numeric) or numbers == sum(is_numeric)
    return numbers == len(row) > 1 or (numbers > 2 and 2 * numbers > len(row))


def _is_numbered_header(row: list[str], body: list[list[str]]) -> bool:
    """Tell whether the columns are headed by their numbers or times, as pandas does."""
    numbers = [
        to_number(cell, "." if "," not in cell else ",") for cell in (row if row[0] else row[1:])
    ]
    values = np.array([np.nan if number is None else number for number in numbers])
    steps = np.diff(values.real)
    if len(values) < 2 or not (steps[0] > 0 and np.allclose(steps, steps[0], rtol=1e-3, atol=0)):
        return False
    has_fractions = any(re.search("[.,]", cell) for later in body[:5] for cell in later[:5])
    is_counting = [cell for cell in row if cell] == list(map(str, range(len(values))))
    return len(values) > 10 or (is_counting and (has_fractions or not row[0]))


def _are_outcome_strings(cells: list[str], width: int) -> bool:
    """Tell 010 from ten: strings have one length, and some begin with 0 or all are bits."""
    if (
        len({len(cell) for cell in cells}) != 1
        or len(cells[0]) < 2
        or not "".join(cells).isdecimal()
    ):
        return False
    return any(cell[0] == "0" for cell in cells) or (
        width == 1 and set("".join(cells)) <= set("01")
    )


def _rows(lines: Iterable[Line], shape: _Shape, path: Path) -> Iterator[tuple[int, list[str]]]:
    """Give the table's rows. Text after the last row is a footer; within the table, an error."""
    stray: int | None = None
    for number, text in lines:
        row = _split(text, shape.delimiter)
        probed = row[shape.numeric[0]] if len(row) == shape.width and shape.numeric else "x"
        if not probed.lstrip("-+ ")[:1].isdigit():
            cells = list(map(clean, row))
            if cells == shape.header:
                continue
            is_short_text = len(row) < shape.width and cells and not is_number(cells[0])
            if (shape.numeric and not any(map(is_number, cells))) or (
                is_short_text and not _is_data(cells)
            ):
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


def _numbers(
    chunk: list[tuple[int, list[str]]], shape: _Shape, dtype: np.dtype[np.generic], path: Path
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
