"""Text, however it was saved: JSON, a table, or a few very long lines."""

import codecs
import itertools
import json
import re
from dataclasses import replace
from pathlib import Path
from typing import TextIO

import numpy as np

from livetomo.core.errors import StorageError
from livetomo.core.file_options import FileOptions
from livetomo.notation.encoding import LEGACY, detect_encoding
from livetomo.reading.formats import headings, scopes
from livetomo.reading.formats.cells import Line, split_cells
from livetomo.reading.formats.long_lines import read_long_lines
from livetomo.reading.formats.rows import Rows, content_lines, is_commented_row, parse_rows
from livetomo.reading.formats.sniffing import sniff
from livetomo.reading.formats.text_numbers import clean, is_number
from livetomo.reading.layouts.catalogue import Contents
from livetomo.reading.layouts.dictionaries import from_nested
from livetomo.reading.layouts.names import means
from livetomo.reading.stacks import laboneq, qiskit

_SAMPLED_LINES = 200
_SAMPLED_CHARACTERS = 150_000
_MAX_PREAMBLE = 20_000  # lines
_LONG_LINE = 1 << 16
_LONGEST_HEADING = 1 << 23
_JSON = re.compile(r'\s*(\{\s*["}]|\[\s*([\[{"]|[^\n]*\]\s*$|[-\d][^\n\]]*,\s*\n))')


def read(path: Path, options: FileOptions, scratch: Path) -> Contents:
    """Return the numbers as `table`, and each column of text under its own name."""
    encoding = _encoding(path, options)
    with path.open(encoding=encoding, errors="replace") as file:
        if _JSON.match(file.read(_LONG_LINE)) or path.suffix.lower() == ".json":
            file.seek(0)
            return _read_json(file.read(), path)
        file.seek(0)
        if start := _skip_to_long_numbers(file):
            table = read_long_lines(file, start, path, options.decimal, scratch)
            return Contents({"table": table}, is_text=True)
        file.seek(0)
        shape = sniff(_sample(file, path), path, options.decimal)
        file.seek(0)
        above = [file.readline() for _ in range(shape.first_line - 1)]
        shape = replace(shape, header=shape.header or headings.in_comments(above, shape))
        rows = parse_rows(file, shape, path, scratch)
    shape, numbers, texts = rows.shape, rows.numbers, rows.texts
    names = _unique(
        [name or ("index" if k == 0 else f"column {k}") for k, name in enumerate(shape.header)]
        or [f"column {k}" for k in range(shape.width)]
    )
    contents = Contents(is_text=True)
    if shape.numeric:
        table = replace(numbers, dims=("row", "column")).with_columns(
            [names[k] for k in shape.numeric]
        )
        preamble = [list(map(clean, split_cells(line, shape.delimiter))) for line in above[-200:]]
        step, length = scopes.clock_of(preamble)
        if not any(means(name, "time") for name in table.columns):
            table = scopes.with_clock(table, step, length)
        elif step or length:  # a scope's times are in seconds
            table = table.with_columns(
                [f"{c} (s)" if c.lower() == "time" else c for c in table.columns]
            )
        contents.arrays["table"] = table
    for k, column in zip(shape.texts, texts, strict=True):
        is_guessed = encoding == LEGACY and not options.encoding
        if (
            is_guessed
            and means(names[k], "label")
            and not "".join(np.unique(column.peek())).isascii()
        ):
            raise StorageError(
                f"{path} has labels in some code page. Name it, as in --encoding cp1252."
            )
        contents.arrays[names[k]] = replace(column, dims=("row",))
    _note_the_rest(contents, above, rows)
    return contents


def _unique(names: list[str]) -> list[str]:
    """Number the headings that come again, as pandas does."""
    seen: dict[str, int] = {}
    for k, name in enumerate(names):
        seen[name] = seen.get(name, -1) + 1
        names[k] = f"{name}.{seen[name]}" if seen[name] else name
    return names


def _read_json(text: str, path: Path) -> Contents:
    def pairs(items: list[tuple[str, object]]) -> dict[str, object]:
        if len(found := dict(items)) < len(items):
            raise StorageError(f"{path} has a key twice in one object, so one value would be lost.")
        return found

    try:
        tree = json.loads(text, object_pairs_hook=pairs)
    except json.JSONDecodeError as error:
        try:  # one object on each line
            tree = [
                json.loads(line, object_pairs_hook=pairs)
                for line in text.splitlines()
                if line.strip()
            ]
        except json.JSONDecodeError:
            raise StorageError(f"{path} is not valid JSON: {error}.") from None
    contents = laboneq.read(tree) or qiskit.read(tree) or from_nested(tree, "open")
    return replace(contents, is_text=True)


def _encoding(path: Path, options: FileOptions) -> str:
    if options.encoding:
        try:
            "".encode(options.encoding)
        except LookupError:
            raise StorageError(f"--encoding {options.encoding} is not known. Try cp1252.") from None
        return codecs.lookup(options.encoding).name
    with path.open("rb") as file:
        return detect_encoding(file.read(1 << 20))


def _skip_to_long_numbers(file: TextIO) -> str:
    """If an early line is very long, and no heading is, stand at it and return its beginning."""
    for _ in range(_SAMPLED_LINES):
        place = file.tell()
        line = file.readline(_LONG_LINE)
        if len(line) == _LONG_LINE and "\0" not in line:
            cells = re.split(r"[\s,;|]+", line[:200].lstrip("[ "))[:3]
            is_heading = not is_number(cells[0]) or cells in (["0", "1", "2"], ["1", "2", "3"])
            if (
                is_heading
                and len(file.readline(_LONGEST_HEADING)) < _LONGEST_HEADING
                and file.read(1)
            ):
                return ""
            file.seek(place)
            return line
        if sum(map(is_number, re.split(r"[\s,;|]+", line[:400]))) > 8:
            break
    return ""


def _sample(file: TextIO, path: Path) -> list[Line]:
    """Return the first lines; after a long preamble, the first that begin with a number too."""
    lines: list[Line] = []
    rows = size = 0
    for line in content_lines(itertools.islice(file, _MAX_PREAMBLE), 1, path):
        lines.append(line)
        rows += bool(re.search(r"\d\W+[-+.\d]|^\W*\d", line[1][:200]))
        size += len(line[1])
        if rows >= _SAMPLED_LINES or (size > _SAMPLED_CHARACTERS and rows > 3):
            break
    return lines[-10 * _SAMPLED_LINES :] if rows > 3 else lines[:_SAMPLED_LINES]


def _note_the_rest(contents: Contents, above: list[str], rows: Rows) -> None:
    """Say which lines are not in the table. One that may belong there is a doubt."""
    shape = rows.shape
    others = [line for line in above if line.strip()]
    if skipped := len(others) - bool(shape.header):
        contents.remarks.append(
            f"The table begins on line {shape.first_line}, after {skipped} of other text."
        )
    if rows.footer:
        contents.remarks.append(f"left out: the lines from {rows.footer} on (text after the table)")
    hidden = [k for k, line in enumerate(above, start=1) if is_commented_row(line, shape)]
    if hidden := [*hidden, *rows.commented]:
        contents.doubts.append(
            f"{len(hidden):,} lines look like rows but begin as comments do, and are left out; the "
            f"first is line {hidden[0]}. To use them, put their first cell in double quotes."
        )
    if others and not shape.header and headings.may_be_headings(others[-1], shape):
        contents.doubts.append(
            f"The line {others[-1].strip()!r:.60} may hold headings, but not one for each of the "
            f"{shape.width} columns. So they are taken in the file's order."
        )
