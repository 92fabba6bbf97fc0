"""Numbers as people and spreadsheets write them."""

import re
from collections.abc import Sequence

from livetomo.core.units import plain

_MISSING = {"", "na", "n/a", "#n/a", "null", "none"}
_TRUTHS = {"true": 1.0, "false": 0.0}
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+(?:[{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
_PLAIN = re.compile(r"[-+]?\d+(?:[.,]\d*)?(?:[eE][-+]?\d+)?")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # a thousand and more, or one and a bit?


def clean(cell: str) -> str:
    if cell.isascii():
        return cell.strip()
    return plain(cell).strip().strip("\N{ZERO WIDTH NO-BREAK SPACE}\N{ZERO WIDTH SPACE}").strip()


def to_number(cell: str, decimal: str) -> complex | None:
    """Return the number in a cleaned cell, NaN if it is marked as missing, or None for text."""
    if cell.lower() in _MISSING:
        return float("nan")
    if _GROUPED[decimal].fullmatch(cell):
        cell = re.sub(rf"[^-+\d{decimal}]", "", cell)
    elif ("," if decimal == "." else ".") in cell or "_" in cell:
        return None
    cell = cell.replace(",", ".")
    try:
        return float(cell)
    except ValueError:
        if cell.startswith("(") and not re.search("[ijIJ]", cell):
            return None  # a spreadsheet's negative number, which complex() would take as positive
    try:
        has_digit = any(map(str.isdigit, cell)) and cell[0] not in "ijIJ"
        return (
            complex(re.sub(r"i(?=\)?$)", "j", cell.replace(" ", "")))
            if has_digit
            else _TRUTHS.get(cell.lower())
        )
    except ValueError:
        return None


def is_number(cell: str) -> bool:
    """Tell whether a cell holds a number, with either decimal mark."""
    return bool(_PLAIN.fullmatch(cell)) or (
        cell.lower() not in _MISSING and any(to_number(cell, mark) is not None for mark in ".,")
    )


def decimal_mark(cells: Sequence[str], doubtful: str) -> str | None:
    """Return the mark that these numbers use, or None if it is `doubtful`, as in "1,234"."""
    for cell in cells:
        fits = [mark for mark in ".," if to_number(cell, mark) is not None]
        if len(fits) == 1:
            return fits[0]
    return None if any(_EITHER.fullmatch(cell) and cell[-4] in doubtful for cell in cells) else "."
