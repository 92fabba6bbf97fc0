"""The lines and cells of a table of text."""

import csv
from dataclasses import dataclass

COMMENTS = ("#", "%", "//")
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
