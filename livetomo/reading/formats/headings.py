"""Tell the headings of a table of text from its preamble and from its rows."""

import re

import numpy as np

from livetomo.reading.formats.cells import COMMENTS, TableShape, split_cells
from livetomo.reading.formats.text_numbers import clean, is_number, to_number
from livetomo.reading.layouts.names import is_pair, split_unit, unit_size

Row = list[str]
SAMPLED_CELLS = 40
_ANNOUNCED = re.compile(r"(?:columns?|fields?|head(?:er|ing)s?)\s*[=:]", re.IGNORECASE)
_COMMENTS_TRIED = 50


def has_numbers(row: Row) -> bool:
    return any(map(is_number, row[:SAMPLED_CELLS]))


def after_preamble(rows: list[Row], width: int) -> int:
    """Pass names and values, which may be as wide as the table, if headings end them."""
    for k, row in enumerate(rows[:-1]):
        if len(row) == width and is_number(row[0]):
            break
        is_heading = len(row) == width > 1 and all(row) and not has_numbers(row)
        if is_heading and len(rows[k + 1]) == width and is_number(rows[k + 1][0]):
            return k + 1
    return 0


def headings_among(above: list[Row], width: int) -> Row:
    """Choose among the lines above the table. A line of units is added to the headings."""
    if len(above) > 1 and above[-2][width:] == ["Start", "Increment"]:  # as Rigol's scopes write
        return ["index", *above[-2][1:width]]
    rows = [["time" if c == "x-axis" else c for c in row] for row in above if len(row) == width]
    units = [cell.strip("()[]") for cell in rows[-1]] if len(rows) > 1 else []
    if not units or 2 * sum(bool(unit_size(unit)) for unit in units) < sum(map(bool, units)):
        return max(reversed(rows), key=_distinct_words, default=[])
    return [
        f"{name} ({unit})" if unit and not split_unit(name)[1] else name
        for name, unit in zip(rows[-2], units, strict=True)
    ]


def lack_the_index(row: Row, body: list[Row]) -> bool:
    """Tell whether words head all but a first column that numbers the rows, as R writes them."""
    if len(body) < 3 or len(row) != len(body[0]) - 1 or len(row) < 2 or has_numbers(row):
        return False
    firsts = [each[0] for each in body]
    return all(map(str.isdecimal, firsts)) and (np.diff(list(map(int, firsts))) == 1).all().item()


def in_comments(above: list[str], shape: TableShape) -> Row:
    """Return the headings in the last comment, as from numpy.savetxt, or in one that says so.

    A comment may name the numbers only, as pyGSTi's "## Columns = 0 count, 1 count" does.
    """
    comments = [line.lstrip("#%/ ").strip() for line in above if line.startswith(COMMENTS)]
    worded = [text for text in comments[-_COMMENTS_TRIED:] if any(map(str.isalpha, text))]
    announced = [_ANNOUNCED.sub("", text, 1) for text in worded if _ANNOUNCED.match(text)]
    for text in (*announced[::-1], *worded[-1:]):
        for delimiter in (",", shape.delimiter, " "):
            cells = list(map(clean, split_cells(text, delimiter)))
            if not cells or any(map(is_number, cells)):
                continue
            if len(cells) == shape.width:
                return cells
            if text in announced and len(cells) == len(shape.numeric):
                named = dict(zip(shape.numeric, cells, strict=True))
                return [named.get(k, f"column {k}") for k in range(shape.width)]
    return []


def may_be_headings(line: str, shape: TableShape) -> bool:
    """Tell whether a line that is not used has words such as I and Q, which would tell an order."""
    cells = re.split(r"[\s,;|]+", line.lstrip("#%/ ").strip())
    return shape.width > 1 and any(
        is_pair(a, b) for a in cells[:SAMPLED_CELLS] for b in cells[:SAMPLED_CELLS]
    )


def _distinct_words(row: Row) -> int:
    return len({cell for cell in row if cell and not is_number(cell)})


def are_numbered_headings(row: Row, body: list[Row]) -> bool:
    """Tell whether the columns are headed by their numbers or times, in any order."""
    numbers = [to_number(cell, "." if "," not in cell else ",") if cell else None for cell in row]
    values = np.sort([number.real for number in numbers if number is not None])
    if len(values) < 2 or not np.isfinite(values).all():
        return False
    steps = np.diff(values)
    if not (steps[0] > 0 and np.allclose(steps, steps[0], rtol=1e-2, atol=0)):
        return False
    # Beside the numbers, a name or a gap stands above a column of numbers.
    is_named = any(n is None and is_number(cell) for n, cell in zip(numbers, body[0], strict=True))
    written = {cell for cell, number in zip(row, numbers, strict=True) if number is not None}
    is_counting = written == set(map(str, range(len(values))))
    below = [cell for later in body[:5] for cell in later[:5] if is_number(cell)]
    are_no_outcomes = any(len(cell) > 1 for cell in below)
    is_unlike = are_no_outcomes and not _has_small_counts(body)
    return len(values) > 10 or is_named or (is_counting and is_unlike)


def _has_small_counts(body: list[Row]) -> bool:
    """A first row of 0 and 1 is like any other, if small whole numbers follow."""
    cells = [cell for later in body[:50] for cell in later if is_number(cell)]
    return all(cell.isdecimal() for cell in cells) and any(
        all(len(cell) < 2 for cell in later if is_number(cell)) for later in body[:50]
    )


def are_bit_headings(row: Row, body: list[Row]) -> bool:
    """Tell 00, 01, 10, 11 from a row of counts."""

    def bits(cells: Row) -> Row:
        return [cell for cell in cells if len(cell) > 1 and set(cell) <= set("012")]

    found = bits(row)
    is_alike = len(set(found)) == len(found) > 1 and len(set(map(len, found))) == 1
    is_padded = any(cell[0] == "0" for cell in found)
    return is_alike and is_padded and any(len(bits(later)) < len(found) for later in body)


def are_outcome_names(cells: Row) -> bool:
    """Tell a column of shots such as HV or 0x2 from a page of prose."""
    named = sum(bool(re.fullmatch(r"[A-Z+-]{1,4}|0[xb][\da-f]+", cell)) for cell in cells)
    return 2 * named > len(cells)
