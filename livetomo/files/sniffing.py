"""Work out from its first lines how a table of text is laid out."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from livetomo.errors import StorageError
from livetomo.files.text_numbers import clean, decimal_mark, is_number, to_number

_SAMPLED_CELLS = 40
_DELIMITERS = ("\t", ";", "|", " ", ",")  # a comma last, since it may be the decimal mark

Line = tuple[int, str]


@dataclass(frozen=True)
class TableShape:
    """What the first lines say about a table."""

    delimiter: str
    first_line: int
    width: int  # with any empty cells at the end of each row left out
    header: list[str]
    numeric: list[int]
    texts: list[int]
    decimal: str
    is_complex: bool


def split_cells(line: str, delimiter: str) -> list[str]:
    if '"' in line:
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split() if delimiter == " " else line.split(delimiter)
    while cells and not cells[-1].strip():
        cells.pop()
    return cells


def _delimiter(lines: list[Line]) -> str:
    """Return the first one that splits most lines into several cells of numbers."""
    texts = [text for _, text in lines[-20:]]
    for delimiter in _DELIMITERS:
        rows = [split_cells(text, delimiter) for text in texts]
        is_hidden = delimiter == " " and any(
            re.search(r",\s|\s,|^[^ ]*,[^ ]*,", t.strip()) for t in texts[-3:]
        )
        if not is_hidden and 2 * sum(
            len(row) > 1 and any(map(is_number, map(clean, row[:_SAMPLED_CELLS]))) for row in rows
        ) > len(rows):
            return delimiter
    return "\t"


def sniff(lines: list[Line], path: Path, decimal: str | None) -> TableShape:
    delimiter = _delimiter(lines)
    if delimiter == decimal:
        delimiter = "\t"
    rows = [[clean(cell) for cell in split_cells(text, delimiter)] for _, text in lines]
    with_numbers = [row for row in rows if any(map(is_number, row[:_SAMPLED_CELLS]))]
    if not with_numbers:
        raise StorageError(f"{path} holds no table of numbers. If it is raw binary, give --dtype.")
    widths = Counter(map(len, with_numbers))
    width = max(widths, key=lambda w: (widths[w], w))
    typical = [row for row in with_numbers if len(row) == width][-max(2, 2000 // width) :][-20:]
    # A column with even a few numbers is one of numbers: its other cells are faults, not names.
    is_numeric = [
        5 * sum(map(is_number, c)) > sum(map(bool, c)) for c in zip(*typical, strict=True)
    ]
    start = _first_row(rows, is_numeric)
    body = [row for row in rows[start:] if len(row) == width]
    headings = [row for row in rows[max(start - 3, 0) : start] if len(row) == width]
    header = max(
        headings,
        key=lambda row: len({cell for cell in row if cell and not is_number(cell)}),
        default=[],
    )
    if len(body) > 1 and rows[start] is body[0] and _is_numbered_header(body[0], body[1:]):
        header, body, start = body[0], body[1:], start + 1
    numeric = [
        k
        for k in range(width)
        if is_numeric[k] and not _are_outcome_strings([row[k] for row in body], width)
    ]
    cells = [row[k] for row in body for k in numeric[:_SAMPLED_CELLS]]
    decimal = decimal or decimal_mark(cells, ".," if delimiter == ";" else ",")
    if decimal is None:
        example = next(cell for cell in cells if "," in cell or "." in cell)
        raise StorageError(
            f"{path} has numbers such as {example}, whose mark may be for decimals or thousands. "
            "Name the decimal mark, with --decimal , or --decimal ."
        )
    is_complex = any(isinstance(to_number(cell, decimal), complex) for cell in cells)
    texts = sorted(set(range(width)) - set(numeric))
    return TableShape(
        delimiter, lines[start][0], width, header, numeric, texts, decimal, is_complex
    )


def _first_row(rows: list[list[str]], is_numeric: list[bool]) -> int:
    """A title has text where the table has numbers. A damaged first row is no title."""

    def numbers(row: list[str]) -> int:
        return sum(is_number(cell) for cell, wanted in zip(row, is_numeric, strict=False) if wanted)

    def is_plainly_data(row: list[str]) -> bool:
        if len(row) == len(is_numeric):
            return 2 * numbers(row) > sum(is_numeric) or not any(is_numeric)
        return numbers(row) == len(row) > 1 or 2 * numbers(row) > max(len(row), 4)

    start = next((k for k, row in enumerate(rows) if is_plainly_data(row)), None)
    start = next(k for k, row in enumerate(rows) if numbers(row)) if start is None else start
    while start and len(rows[start - 1]) == len(is_numeric) and numbers(rows[start - 1]):
        start -= 1
    return start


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
