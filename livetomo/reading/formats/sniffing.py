"""Work out from its first lines how a table of text is laid out."""

import re
from collections import Counter
from itertools import groupby, pairwise
from pathlib import Path

from livetomo.core.errors import NoTableError, StorageError
from livetomo.reading.formats import headings
from livetomo.reading.formats.cells import Line, TableShape, split_cells
from livetomo.reading.formats.headings import SAMPLED_CELLS, Row, has_numbers
from livetomo.reading.formats.scopes import side_by_side
from livetomo.reading.formats.text_numbers import clean, decimal_mark, is_number, to_number

_COMMA_BETWEEN_CELLS = re.compile(r",\s|\s,|,[^ ]*,|\D,|,\D|[:/.]\d+,")
_DELIMITERS = ("\t", ";", "|", " ", ",")  # a comma last, since it may be the decimal mark


def _delimiter(lines: list[Line]) -> str:
    """Return the first one that splits most lines into numbers; or else a row as its headings."""
    texts = [text for _, text in lines[-20:]]
    tables = {mark: [list(map(clean, split_cells(t, mark))) for t in texts] for mark in _DELIMITERS}
    if any(_COMMA_BETWEEN_CELLS.search(text.strip()) for text in texts[-3:]) or (
        _has_headings(lines, ",") and not _has_headings(lines, " ")
    ):
        del tables[" "]
    for delimiter, rows in tables.items():
        if 2 * sum(len(row) > 1 and has_numbers(row) for row in rows) > len(rows):
            return delimiter
    for delimiter, rows in tables.items():
        if any(len(a) == len(b) > 1 and has_numbers(b) for a, b in pairwise(rows)):
            return delimiter
    return "\t"


def _has_headings(lines: list[Line], delimiter: str) -> bool:
    """Tell whether a line of words has as many cells as the last row."""
    width = len(split_cells(lines[-1][1], delimiter)) if lines else 0
    rows = (split_cells(text, delimiter) for _, text in lines[:-1])
    return width > 1 and any(len(row) == width and not has_numbers(row) for row in rows)


def sniff(lines: list[Line], path: Path, decimal: str | None) -> TableShape:
    delimiter = _delimiter(lines)
    if delimiter == decimal:
        delimiter = "\t"
    rows = [[clean(cell) for cell in split_cells(text, delimiter)] for _, text in lines]
    if named := side_by_side(rows):
        header = [named.get(k, "") for k in range(max(named) + 1)]
        return TableShape(delimiter, lines[0][0], len(header), header, list(named), [], ".", False)
    if not any(map(has_numbers, rows)):
        if not headings.are_outcome_names([" ".join(row) for row in rows]):
            raise NoTableError(
                f"{path} holds no table of numbers. If it is raw binary, give --dtype."
            )
        is_headed = len(rows) > 1 and not headings.are_outcome_names(rows[0])
        return TableShape("\t", lines[is_headed][0], 1, rows[0][:is_headed], [], [0], ".", False)
    written = [text.count(delimiter) + 1 for _, text in lines] if delimiter != " " else None
    rows, width = _with_empty_cells(rows, written)
    begin = headings.after_preamble(rows, width)
    is_numeric = _numeric_columns(rows[begin:], width)
    start = begin + _first_row(rows[begin:], is_numeric)
    body = [row for row in rows[start:] if len(row) == width]
    header = headings.headings_among(rows[max(start - 3, 0) : start], width)
    if not header and start and headings.lack_the_index(rows[start - 1], body):
        header = ["", *rows[start - 1]]
    if len(body) > 1 and rows[start] is body[0]:
        is_numbered = not header and headings.are_numbered_headings(body[0], body[1:])
        if is_numbered or headings.are_bit_headings(body[0], body[1:]):
            header = body[0]
            body = body[1:]
            start = start + 1
    numeric = [
        k
        for k in range(width)
        if is_numeric[k] and not _are_outcome_strings([row[k] for row in body], width)
    ]
    cells = [row[k] for row in body for k in numeric[:SAMPLED_CELLS]]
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


def _with_empty_cells(rows: list[Row], written: list[int] | None) -> tuple[list[Row], int]:
    """Return the table's width, and fill its rows up to that where the last cells are empty.

    `written` is the number of cells in each line, with the empty ones; None if spaces part them.
    """
    usual = _usual_width(rows)
    runs = groupby(range(len(rows)), key=lambda k: has_numbers(rows[k]))
    body = max((list(run) for is_body, run in runs if is_body), key=len)
    above = rows[body[0] - 1] if body[0] else []
    if written is None:
        has_remarks = any(
            len(rows[k]) == len(above) and not has_numbers(rows[k][usual:]) for k in body
        )
        width = len(above) if has_remarks and len(above) > usual else usual
    else:
        typical = Counter(written[k] for k in body).most_common(1)[0][0]
        alike = (len(rows[k]) for k in body if written[k] == typical)
        width = max(usual, len(above), *alike)
        if body[0] > 1 and written[body[0] - 2] == written[body[0] - 1] == typical:
            width = max(width, len(rows[body[0] - 2]))  # a line of units follows the headings
    filled = list(rows)
    if written and usual <= len(above) < width:
        filled[body[0] - 1] = above + [""] * (width - len(above))
    for k in body:
        # A name and its value may be padded too, above a table that begins with a number.
        is_row = is_number(rows[k][0]) == is_number(rows[body[-1]][0])
        if len(rows[k]) >= usual or (is_row and written and written[k] >= width):
            filled[k] = rows[k] + [""] * (width - len(rows[k]))
    return filled, width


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


def _usual_width(rows: list[Row]) -> int:
    with_numbers = [row for row in rows if has_numbers(row)]
    widths = Counter(map(len, with_numbers[-max(20, len(with_numbers) // 2) :]))
    return max(widths, key=lambda w: (widths[w], w))


def _numeric_columns(rows: list[list[str]], width: int) -> list[bool]:
    """A column with even a few numbers is one of numbers: its other cells are faults, not names."""
    whole = [row for row in rows if len(row) == width and has_numbers(row)]
    typical = whole[-max(2, 2000 // width) :][-20:]
    columns = [
        column if any(column) else tuple(row[k] for row in whole[1:])  # a sparse one
        for k, column in enumerate(zip(*typical, strict=True))
    ]
    return [5 * sum(map(is_number, c)) > sum(map(bool, c)) for c in columns]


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
