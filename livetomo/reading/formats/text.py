"""Text, however it was saved: JSON, a table, or a few very long lines."""

import codecs
import itertools
import json
import re
from dataclasses import replace
from pathlib import Path
from typing import TextIO

import numpy as np

from livetomo.config.file_table import FileOptions
from livetomo.core.errors import StorageError
from livetomo.notation.encoding import LEGACY, detect_encoding
from livetomo.reading.formats import Contents, scopes
from livetomo.reading.formats.long_lines import read_long_lines
from livetomo.reading.formats.rows import content_lines, parse_rows
from livetomo.reading.formats.sniffing import COMMENTS, Line, TableShape, sniff, split_cells
from livetomo.reading.formats.text_numbers import clean, is_number
from livetomo.reading.layouts.dictionaries import from_nested
from livetomo.reading.layouts.names import means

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
            return Contents({"table": read_long_lines(file, start, path, options.decimal, scratch)})
        file.seek(0)
        shape = sniff(_sample(file, path), path, options.decimal)
        file.seek(0)
        above = [file.readline() for _ in range(shape.first_line - 1)]
        shape = replace(shape, header=shape.header or _commented_header(above, shape))
        numbers, texts = parse_rows(file, shape, path, scratch)
    names = _unique(
        [name or "index" for name in shape.header] or [f"column {k}" for k in range(shape.width)]
    )
    contents = Contents()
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
    if skipped := sum(bool(line.strip()) for line in above) - bool(shape.header):
        contents.remarks.append(
            f"The table begins on line {shape.first_line}, after {skipped} of other text."
        )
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
    return Contents(from_nested(tree, "open"))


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


def _commented_header(above: list[str], shape: TableShape) -> list[str]:
    """Return the headings in a comment just above the table, where numpy.savetxt puts them."""
    if not above or not above[-1].startswith(COMMENTS):
        return []
    for delimiter in (shape.delimiter, ",", " "):
        cells = list(map(clean, split_cells(above[-1].lstrip("#%/ "), delimiter)))
        if len(cells) == shape.width and not any(map(is_number, cells)):
            return cells
    return []
