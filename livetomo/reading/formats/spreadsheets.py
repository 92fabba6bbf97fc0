"""Excel workbooks. Each sheet is read as a table of text is."""

import csv
import warnings
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from livetomo.core.errors import NoTableError, StorageError, optional_import
from livetomo.core.file_options import FileOptions
from livetomo.reading.formats import text
from livetomo.reading.layouts.catalogue import Contents

_AS_WRITTEN = FileOptions(decimal=".", encoding="utf-8")  # by `_as_tables`


def is_workbook(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        return "xl/workbook.xml" in archive.namelist()


def read(path: Path, scratch: Path) -> Contents:
    """If several sheets hold a table, each name begins with that of its sheet, as in Sheet2/I."""
    sheets: dict[str, Contents] = {}
    contents = Contents()
    faults = []
    for title, table in _as_tables(path, scratch).items():
        try:
            sheets[title] = text.read(table, _AS_WRITTEN, table.parent)
        except NoTableError:
            faults.append(f"sheet {title} holds no table of numbers.")
            contents.remarks.append(f"left out: sheet {title} holds no table of numbers")
        except StorageError as error:
            faults.append(str(error).replace(str(table), f"sheet {title}"))
            contents.doubts.append(f"Left out: {faults[-1]}")
    if not sheets:
        raise StorageError(f"{path}: {faults[0] if faults else 'all its sheets are empty.'}")
    for title, sheet in sheets.items():
        prefix = f"{title}/" if len(sheets) > 1 else ""
        for name, stored in sheet.arrays.items():
            if prefix and stored.columns:
                stored = replace(stored, title=title).with_columns(
                    [prefix + c for c in stored.columns]
                )
            contents.arrays[prefix + name] = stored
        contents.remarks += [prefix + remark for remark in sheet.remarks]
        contents.doubts += [prefix + doubt for doubt in sheet.doubts]
    return contents


def _as_tables(path: Path, scratch: Path) -> dict[str, Path]:
    """Write each sheet that is not empty as text. A formula counts by its last value."""
    openpyxl = optional_import("openpyxl")
    tables = {}
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and extensions that it does not know
        workbook = openpyxl.load_workbook(file, read_only=True, data_only=True)
        for number, sheet in enumerate(workbook.worksheets):
            sheet.reset_dimensions()  # some programs state too small a size
            rows = [list(map(_cell, row)) for row in sheet.iter_rows(values_only=True)]
            filled = sorted({k for row in rows for k, cell in enumerate(row) if cell})
            if not filled:
                continue
            table = tables[sheet.title] = scratch / f"sheet{number}" / "table.txt"
            table.parent.mkdir()
            with table.open("w", encoding="utf-8", newline="") as out:
                writer = csv.writer(out, delimiter="\t")
                writer.writerows([row[k] if k < len(row) else "" for k in filled] for row in rows)
    return tables


def _cell(value: Any) -> str:
    return "" if value is None else " ".join(str(value).split())
