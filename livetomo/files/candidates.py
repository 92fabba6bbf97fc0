"""What in a file could be the records: single arrays, pairs of I and Q, and strings of outcomes."""

import re
from collections.abc import Collection, Iterator, Mapping
from itertools import permutations

import numpy as np

from livetomo.arrays import Array
from livetomo.errors import StorageError, suggest
from livetomo.files.stored import Stored

_PAIRS = (("i", "q"), ("re", "im"), ("real", "imag"), ("g", "e"))
_INDEX_NAMES = re.compile(r"|(unnamed: 0|index|shots?|record|row|id|no\.?|nr\.?|#)( .*)?")
_PHASE_NAMES = {"phase", "theta", "phi", "angle"}
_PEEK = 200


def named_columns(arrays: Mapping[str, Stored]) -> dict[str, Stored]:
    """Return the arrays, and each column of a table under its heading."""
    columns = {
        name: table.column(k)
        for table in arrays.values()
        if len(table.shape) == 2 and len(table.columns) == table.shape[1]
        for k, name in enumerate(table.columns)
    }
    return columns | dict(arrays)


def find(name: str, arrays: Mapping[str, Stored]) -> Stored:
    known = named_columns(arrays)
    for key in (name, name.strip(), name.strip().lstrip("/")):
        if key in known:
            return known[key]
    raise StorageError(f"has no array or column {name}. {suggest(name, list(known)[:50])}")


def chosen(dataset: str, arrays: Mapping[str, Stored], taken: Collection[str]) -> Stored:
    """Return what --dataset names: one array, or several that are the channels."""
    if "," not in dataset or dataset in arrays:
        return _as_numbers(find(dataset, arrays), taken)
    parts = [find(name, arrays) for name in dataset.split(",")]
    if len({part.shape for part in parts}) > 1:
        raise StorageError(f"has arrays {dataset} of different shapes, so they are not channels.")
    return _stacked(parts)


def candidates(
    arrays: Mapping[str, Stored], taken: Collection[str]
) -> Iterator[tuple[str, Stored]]:
    """Give each possibility under its name for --dataset. What is `taken` has another use."""
    free = {name: stored for name, stored in arrays.items() if name not in taken}
    if "records" in free:
        free = {"records": free["records"]}
    alike: dict[tuple[int, ...], list[str]] = {}
    for name, stored in free.items():
        if stored.dtype.kind in "biuf":
            alike.setdefault(stored.shape, []).append(name)
        if (numbers := _as_numbers(stored, taken)).dtype.kind in "biufc" and 0 not in numbers.shape[
            1:
        ]:
            yield name, numbers
    for a, b in (pair for names in alike.values() for pair in permutations(names[:100], 2)):
        if _is_pair(a, b) or _is_pair(free[a].title, free[b].title):
            yield f"{a},{b}", _stacked([free[a], free[b]])


def _stacked(parts: list[Stored]) -> Stored:
    def fetch(index: tuple[slice, ...]) -> Array:
        return np.stack([part.fetch(index[:-1]) for part in parts[index[-1]]], axis=-1)

    dtype = np.result_type(*(part.dtype for part in parts))
    return Stored((*parts[0].shape, len(parts)), dtype, fetch)


def _words(name: str) -> list[str]:
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+", name)]


def _is_pair(a: str, b: str) -> bool:
    first, second = _words(a), _words(b)
    differences = [pair for pair in zip(first, second, strict=False) if pair[0] != pair[1]]
    return len(first) == len(second) and len(differences) == 1 and differences[0] in _PAIRS


def channel_order(columns: list[str]) -> list[int] | None:
    """Return the columns in the order I, Q, I, Q..., if their headings tell them apart."""
    if [bool(_PHASE_NAMES & set(_words(name))) for name in columns] == [False, True]:
        return [1, 0]
    for pair in _PAIRS:
        first, second = (
            [k for k, name in enumerate(columns) if word in _words(name)] for word in pair
        )
        if (
            len(first) == len(second)
            and sorted(first + second) == list(range(len(columns)))
            and first
        ):
            return [k for both in zip(first, second, strict=True) for k in both]
    return None


def _as_numbers(stored: Stored, taken: Collection[str]) -> Stored:
    if stored.dtype.kind in "OSU":
        return _outcome_strings(stored)
    if len(stored.shape) != 2 or not stored.columns:
        return stored
    kept = [k for k, name in enumerate(stored.columns) if name not in taken]
    table = (
        stored.only_columns(kept) if len(kept) < len(stored.columns) == stored.shape[1] else stored
    )
    if table.shape[1] > 1 and _counts_rows(table):
        table = table.only_columns(list(range(1, table.shape[1])))
    numbered = [re.fullmatch(r"(\D+)(\d+)", name) for name in table.columns]
    if all(numbered) and len({match[1] for match in numbered if match}) == 1:  # s0, s1, ...
        order: list[int] | None = np.argsort(
            [int(match[2]) for match in numbered if match]
        ).tolist()
    else:
        order = channel_order(table.columns)
    return table.only_columns(order) if order and order != sorted(order) else table


def _counts_rows(table: Stored) -> bool:
    """Tell whether the first column only numbers the rows."""
    column = table.read(0, slice(_PEEK))[:, 0]
    is_named = bool(_INDEX_NAMES.fullmatch(table.columns[0].lower()))
    is_counting = len(column) > 0 and column[0] in (0, 1) and (np.diff(column) == 1).all()
    return bool(is_counting and (is_named or len(column) >= 8))


def _outcome_strings(stored: Stored) -> Stored:
    """Read "010" as the outcomes 0, 1, 0, from the left. Other text is returned as it is."""
    if len(stored.shape) != 1 or not stored.shape[0]:
        return stored
    peek = stored.read(0, slice(_PEEK))
    if not all(
        isinstance(item, str | bytes) and item.isascii() and item.strip().isdigit()
        for item in peek.tolist()
    ):
        return stored
    length = len(peek[0].strip())

    def digits(strings: Array) -> Array:
        texts = [
            item.decode(errors="replace") if isinstance(item, bytes) else item
            for item in strings.tolist()
        ]
        # A string of another length becomes an outcome that no model has, and is rejected.
        joined = "".join(t if len(t) == length else "~" * length for t in map(str.strip, texts))
        return np.frombuffer(joined.encode("ascii", "replace"), np.uint8).reshape(-1, length) - ord(
            "0"
        )

    return stored.with_last_axis(digits, (length,), np.uint8)
