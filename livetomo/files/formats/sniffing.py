"""Work out from its first lines how a table of text is laid out."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from livetomo.errors import StorageError
from livetomo.files.formats.scopes import side_by_side
from livetomo.files.formats.text_numbers import clean, decimal_mark, is_number, to_number
from livetomo.layouts.names import split_unit, unit_size

COMMENTS = ("#", "%", "//")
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
            re.search(r",\s|\s,|^[^ ]*,[^ ]*,|[^\d],|,[^\d]|[:/.]\d+,", t.strip())
            for t in texts[-3:]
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
    if headings := side_by_side(rows):
        header = [headings.get(k, "") for k in range(max(headings) + 1)]
        return TableShape(
            delimiter, lines[0][0], len(header), header, list(headings), [], ".", False
        )
    with_numbers = [row for row in rows if any(map(is_number, row[:_SAMPLED_CELLS]))]
    if not with_numbers and _are_outcome_names([row[0] for row in rows if len(row) == 1]):
        has_heading = not _are_outcome_names(rows[0])
        return TableShape(
            delimiter, lines[has_heading][0], 1, rows[0] * has_heading, [], [0], ".", False
        )
    if not with_numbers:
        raise StorageError(f"{path} holds no table of numbers. If it is raw binary, give --dtype.")
    width = _width(rows, with_numbers)
    begin = _after_headings(rows, width)
    plain = [
        row
        for row in rows[begin:]
        if len(row) == width and any(map(is_number, row[:_SAMPLED_CELLS]))
    ]
    plain = plain or [row for row in with_numbers if len(row) == width] or with_numbers
    plain = (
        plain[1:]
        if len(plain) > 1
        and not begin
        and not all(map(is_number, plain[0]))
        and sum(map(is_number, plain[0])) < sum(map(is_number, plain[1]))
        else plain
    )
    typical = [row + [""] * (width - len(row)) for row in plain[-max(2, 2000 // width) :][-20:]]
    # A column with even a few numbers is one of numbers: its other cells are faults, not names.
    is_numeric = [
        5 * sum(map(is_number, c)) > sum(map(bool, c)) for c in zip(*typical, strict=True)
    ]
    start = begin + _first_row(rows[begin:], is_numeric)
    body = [row for row in rows[start:] if len(row) == width]
    header = _header(rows[max(start - 3, 0) : start], width)
    is_first = len(body) > 1 and rows[start] is body[0]
    if (is_first and not header and _is_numbered_header(body[0], body[1:])) or (
        is_first and _has_bits_as_headings(body[0], body[1:])
    ):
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


def _width(rows: list[list[str]], with_numbers: list[list[str]]) -> int:
    """That of most rows; or that of the headings, if the last columns are remarks."""
    widths = Counter(map(len, with_numbers[-max(20, len(with_numbers) // 2) :]))
    width = max(widths, key=lambda w: (widths[w], w))
    for row in (row for row in with_numbers[-200:] if len(row) > width):
        is_headed = any(
            len(other) == len(row) and not any(map(is_number, other)) for other in rows[:50]
        )
        if is_headed and not any(map(is_number, row[width:])):
            return len(row)
    return width


def _after_headings(rows: list[list[str]], width: int) -> int:
    """Pass a preamble of names and values, which may be as wide as the table, if headings end it."""
    for k, row in enumerate(rows[:-1]):
        if len(row) == width > 1 and all(row) and not any(map(is_number, row[:_SAMPLED_CELLS])):
            below = [later for later in rows[k + 1 : k + 4] if len(later) == width]
            is_table = (
                below and all(is_number(later[0]) for later in below) and rows[k + 1] is below[0]
            )
            if is_table and not any(
                is_number(earlier[0]) and len(earlier) == width for earlier in rows[:k]
            ):
                return k + 1
    return 0


def _header(above: list[list[str]], width: int) -> list[str]:
    """Choose among the lines above the table. A line of units is added to the headings."""
    if len(above) > 1 and above[-2][width:] == ["Start", "Increment"]:  # as Rigol's scopes write
        return ["index", *above[-2][1:width]]
    rows = [row for row in above if len(row) == width]
    has_units = len(rows) > 1 and all(
        not cell or unit_size(cell.strip("()[]")) or cell in ("a.u.", "-") for cell in rows[-1]
    )
    units = rows.pop() if has_units else [""] * width
    header = max(
        reversed(rows), key=lambda row: len({c for c in row if c and not is_number(c)}), default=[]
    )
    header = rows[-1] if has_units else header
    return [
        f"{name} ({unit.strip('()[]')})" if unit and not split_unit(name)[1] else name
        for name, unit in zip(header, units, strict=False)
    ]


def _is_numbered_header(row: list[str], body: list[list[str]]) -> bool:
    """Tell whether the columns are headed by their numbers or times, in any order."""
    numbers = [to_number(cell, "." if "," not in cell else ",") if cell else None for cell in row]
    values = np.sort([number.real for number in numbers if number is not None])
    steps = np.diff(values)
    if len(values) < 2 or not (steps[0] > 0 and np.allclose(steps, steps[0], rtol=1e-2, atol=0)):
        return False
    # Beside the numbers, a name or a gap stands above a column of numbers.
    is_named = any(n is None and is_number(cell) for n, cell in zip(numbers, body[0], strict=True))
    is_counting = sorted(c for c, n in zip(row, numbers, strict=True) if n is not None) == sorted(
        map(str, range(len(values)))
    )
    cells = [cell for later in body[:5] for cell in later[:5] if is_number(cell)]
    is_unlike = any(re.search("[.,]", cell) for cell in cells) or any(
        len(cell) > 2 for cell in cells
    )
    has_text = len(values) < len(row)
    return (
        len(values) > 10
        or is_named
        or (is_counting and (is_unlike or (has_text and row[0] != body[0][0] and len(row[0]) > 2)))
    )


def _has_bits_as_headings(row: list[str], body: list[list[str]]) -> bool:
    """Tell 00, 01, 10, 11 from a row of counts."""

    def bits(cells: list[str]) -> list[str]:
        return [cell for cell in cells if len(cell) > 1 and set(cell) <= set("012")]

    found = bits(row)
    is_alike = len(set(found)) == len(found) > 1 and len(set(map(len, found))) == 1
    return (
        is_alike
        and any(cell[0] == "0" for cell in found)
        and any(len(bits(later)) < len(found) for later in body)
    )


def _are_outcome_names(cells: list[str]) -> bool:
    """Tell a column of shots such as HV or 0x2 from a page of prose."""
    return bool(cells) and 2 * sum(
        bool(re.fullmatch(r"[A-Z+-]{1,4}|0[xb][\da-f]+", c)) for c in cells
    ) > len(cells)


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
