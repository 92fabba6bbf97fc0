"""Selections such as "data[:, 1:].reshape(6, -1, 2)". They are parsed, never run.

Errors continue a sentence that begins with the file's name.
"""

import ast
import math
import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from livetomo.core.arrays import Array
from livetomo.core.errors import StorageError, suggest
from livetomo.reading.layouts.catalogue import Catalogue
from livetomo.reading.layouts.names import natural_key, split_quantity, split_unit, unit_size
from livetomo.reading.layouts.stored import Stored, as_texts, stacked

_METHODS = "T|real|imag|reshape|transpose|sel|isel|sortby"
_NAME_END = re.compile(rf"\s*(?:$|[,)\[]|\.(?:{_METHODS})\b)")
_STEP = re.compile(rf"\s*(?:\[|\.({_METHODS})\b)")
_QUOTED = re.compile(r"""\s*(?:"([^"]*)"|'([^']*)')""")
_MAX_DEPTH = 20


class Selected(NamedTuple):
    text: str
    stored: Stored
    names: tuple[str, ...]  # of the arrays and columns that it is made of
    array_name: str  # what a * stood for, or else its first name
    is_ordered: bool = False  # the user chose the order of the channels


def select(text: str, catalogue: Catalogue) -> list[Selected]:
    """Return one selection for each array that a name with * matches, or else just one."""
    try:
        return [_Parser(text, catalogue, None).whole()]
    except _PatternError as found:
        pattern = re.compile("(.*)".join(map(re.escape, found.args[0].split("*"))), re.DOTALL)
    names = [name for name in catalogue.names if pattern.fullmatch(name)]
    names = [name for name in names if name in catalogue.arrays] or names
    names = [name for name in names if not catalogue.plain(name).is_hidden] or names
    if not names:
        raise StorageError(f"has no array whose name is like {text}. See `livetomo inspect`.")
    matches = (pattern.fullmatch(name) for name in sorted(names, key=natural_key))
    return [_Parser(text, catalogue, match.groups()).whole() for match in matches if match]


def written(name: str) -> str:
    """Return a name as it must stand in a selection, beside other names."""
    if not re.search(r"""[,*\[\]]|^[\s("']""", name):
        return name
    return f"'{name}'" if '"' in name else f'"{name}"'


def axis_names(stored: Stored) -> list[str]:
    """An axis without a name is called as xarray would."""
    return [dim or f"dim_{axis}" for axis, dim in enumerate(stored.dims)]


def coordinate_name(stored: Stored, name: str, catalogue: Catalogue) -> str | None:
    """Return the key of the coordinate that has this name or title."""
    titles = [key for key, values in stored.coords.items() if values.title == name]
    keys = (name, catalogue.aliases.get(name), *titles[:1])
    return next((key for key in keys if key in stored.coords), None)


class _PatternError(Exception):
    """A name holds a *, and what that stands for is not yet known."""


class _Parser:
    def __init__(self, text: str, catalogue: Catalogue, stars: tuple[str, ...] | None) -> None:
        self._text = text
        self._catalogue = catalogue
        self._stars = stars
        self._rest = text
        self._is_ordered = False
        self._names: list[str] = []

    def whole(self) -> Selected:
        try:
            stored = self._channels(0)
            if self._rest.strip():
                raise ValueError(f"{self._rest.strip()!r:.40} is neither a slice nor a method")
        except (ValueError, TypeError, IndexError, OverflowError) as error:
            raise StorageError(f"cannot give {self._text}: {str(error).rstrip('.')}.") from None
        name = "".join(self._stars) if self._stars else self._names[0]
        return Selected(self._text, stored, tuple(self._names), name, self._is_ordered)

    def _skip(self, mark: str) -> bool:
        if is_there := self._rest.lstrip().startswith(mark):
            self._rest = self._rest.lstrip()[len(mark) :]
        return is_there

    def _channels(self, depth: int) -> Stored:
        parts: list[Stored] = []
        names = []
        texts = []
        while not parts or self._skip(","):
            before = self._rest
            parts.append(self._item(depth))
            names.append(self._names[-1])
            texts.append(before.removesuffix(self._rest).strip())
        if len(parts) == 1:
            return parts[0]
        if len(set(texts)) < len(texts):
            raise ValueError("one array is named for two channels")
        self._is_ordered = True
        return as_channels(parts, names)

    def _item(self, depth: int) -> Stored:
        stored = self._atom(depth)
        while step := _STEP.match(self._rest):
            method = step[1]
            self._rest = self._rest[step.end() - (method is None) :]
            if method in ("T", "real", "imag"):
                stored = _property(stored, method)
            elif method:
                call = self._bracketed(")")
                assert isinstance(call, ast.Call)
                keywords = {str(k.arg): _literal(k.value) for k in call.keywords}
                stored = self._call(stored, method, [_literal(a) for a in call.args], keywords)
            else:
                subscript = self._bracketed("]")
                assert isinstance(subscript, ast.Subscript)
                stored = self._indexed(stored, _literal(subscript.slice))
        return stored

    def _atom(self, depth: int) -> Stored:
        rest = self._rest.lstrip()
        ends = [k for k in range(1, len(rest) + 1) if _NAME_END.match(rest, k)]
        known = [k for k in ends if rest[:k].strip().lstrip("/") in self._catalogue.aliases]
        known = [k for k in ends if rest[:k] in self._catalogue.aliases] or known
        if known:
            name = rest[: known[-1]]
            self._rest = rest[known[-1] :]
        elif quoted := _QUOTED.match(rest):
            name = quoted[1] or quoted[2] or ""
            self._rest = rest[quoted.end() :]
        elif depth < _MAX_DEPTH and self._skip("("):
            stored = self._channels(depth + 1)
            if not self._skip(")"):
                raise ValueError("a bracket is left open")
            return stored
        else:
            whole = [k for k in ends if rest[:k].count("(") == rest[:k].count(")")]
            end = (whole or ends or [0])[0]
            name = rest[:end]
            self._rest = rest[end:]
        if "*" in name and name not in self._catalogue.aliases:
            if self._stars is None:
                raise _PatternError(name)
            for star in self._stars:
                name = name.replace("*", star, 1)
        self._names.append(self._catalogue.own_name(name))
        return self._catalogue.find(name)

    def _bracketed(self, close: str) -> ast.expr:
        """Parse up to the first closing bracket that makes a whole expression."""
        for end in (k + 1 for k, mark in enumerate(self._rest[:2000]) if mark == close):
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    tree = ast.parse("x" + self._rest[:end].strip(), mode="eval").body
            except (SyntaxError, RecursionError, MemoryError):
                continue
            if isinstance(tree, ast.Call if close == ")" else ast.Subscript):
                self._rest = self._rest[end:]
                return tree
        raise ValueError("a bracket is left open, or holds what NumPy would not take")

    def _indexed(self, stored: Stored, key: Any) -> Stored:
        keys = list(key) if isinstance(key, tuple) else [key]
        spare = len(stored.shape) - len(keys) + keys.count(...)
        if spare < 0 or keys.count(...) > 1:
            raise ValueError(f"the array is {stored.describe()}, so that is too many indices")
        if ... in keys:
            keys[keys.index(...) : keys.index(...) + 1] = [slice(None)] * spare
        for axis, each in reversed(list(enumerate(keys))):
            stored = self._along(stored, axis, each)
        return stored

    def _along(self, stored: Stored, axis: int, key: Any) -> Stored:
        every = range(stored.shape[axis])
        if isinstance(key, slice) and every[key].step == 1:
            return stored.taken(axis, every[key])
        listed = key if isinstance(key, list | tuple) else [key]
        if isinstance(key, slice):
            positions = np.arange(*key.indices(len(every)))
        elif all(isinstance(k, int) and -len(every) <= k < len(every) for k in listed):
            positions = np.array([every[k] for k in listed], dtype=np.int64)
        else:
            raise ValueError(f"axis {axis} has the positions 0 to {len(every) - 1}, and no {key!r}")
        if isinstance(key, int):
            return stored.at(axis, every[key])
        self._is_ordered |= axis == len(stored.shape) - 1 and bool((np.diff(positions) < 0).any())
        return stored.taken(axis, positions)

    def _call(self, stored: Stored, method: str, given: list[Any], named: dict[str, Any]) -> Stored:
        if len(given) == 1 and isinstance(given[0], dict):  # for names with spaces, as in xarray
            given, named = [], given[0]
        elif len(given) == 1 and isinstance(given[0], list | tuple):
            given = list(given[0])
        if bool(named) != (method in ("sel", "isel")) or (given and named):
            raise ValueError("write it as in .reshape(6, -1), .sel(drive=1) or .isel(shot=0)")
        if method == "reshape":
            return _reshaped(stored, given)
        if method == "transpose":
            order = [_axis(stored, key) for key in given] or list(range(len(stored.shape)))[::-1]
            if sorted(order) != list(range(len(stored.shape))):
                raise ValueError(f"transpose needs each of the {len(stored.shape)} axes once")
            return stored.transposed(order)
        if method == "sortby":
            axes, keys = zip(*(self._coordinate(stored, name) for name in given), strict=True)
            if len(set(axes)) > 1:
                raise ValueError("sortby needs coordinates of one axis")
            return stored.taken(axes[0], np.lexsort(keys[::-1]))
        for name, key in named.items():
            if method == "isel":
                stored = self._along(stored, _axis(stored, name), key)
            else:
                axis, values = self._coordinate(stored, name)
                stored = stored.taken(axis, _matching(values, key, name))
        return stored

    def _coordinate(self, stored: Stored, name: str) -> tuple[int, Any]:
        key = coordinate_name(stored, name, self._catalogue)
        if key is None:
            advice = suggest(name, stored.coords) if stored.coords else "It has none."
            raise ValueError(f"it has no coordinate {name}. {advice}")
        axes = stored.coords[key].long_axes or [0]
        if len(axes) > 1:
            raise ValueError(f"{name} varies along more than one axis")
        return axes[0], np.resize(stored.coords[key].read(), stored.shape[axes[0]])


def as_channels(parts: list[Stored], names: list[str]) -> Stored:
    """Stack arrays along a last axis, in the order of the first one's axes and in its unit."""
    first = parts[0]
    aligned = []
    for part in parts:
        if all(part.dims) and sorted(part.dims) == sorted(first.dims):
            part = part.transposed([part.dims.index(dim) for dim in first.dims])
        if part.shape != first.shape or part.is_text:
            raise ValueError("arrays that differ in shape, or hold text, are not channels")
        aligned.append(in_unit(part, first.unit))
    units = (part.unit for part in aligned)
    headings = [f"{split_unit(n)[0]} ({u})" if u else n for n, u in zip(names, units, strict=True)]
    return replace(stacked(aligned), unit="", set_columns=()).with_columns(headings)


def in_unit(stored: Stored, unit: str) -> Stored:
    """Convert it, if both units are known and measure the same."""
    old = unit_size(stored.unit)
    new = unit_size(unit)
    if not old or not new or old[0] != new[0]:
        return stored
    if old[1] == new[1]:
        return replace(stored, unit=unit)
    factor = old[1] / new[1]
    dtype = np.result_type(stored.dtype, float)
    return replace(stored.converted(lambda a: a.astype(dtype) * factor, dtype), unit=unit)


def as_quantities(stored: Stored) -> Stored:
    """Read texts such as "10 s" as numbers, in the unit of the first. Leave other texts alone."""
    if not stored.is_text:
        return stored
    texts = [text for text in np.unique(stored.peek()).tolist() if text]
    found = [split_quantity(text) for text in texts]
    if not found or not all(found) or len({each.measures for each in found if each}) > 1:
        return stored
    first = found[0]
    assert first is not None

    def number(text: str) -> float:
        each = split_quantity(text)
        is_alike = each is not None and each.measures == first.measures
        return each.number * (each.size / first.size) if each and is_alike else math.nan

    def numbers(values: Array) -> Array:
        distinct, which = np.unique(as_texts(values), return_inverse=True)
        return np.array(list(map(number, distinct.tolist())))[which].reshape(values.shape)

    return replace(stored.converted(numbers, float), unit=first.unit)


def _property(stored: Stored, name: str) -> Stored:
    if name == "T":
        return stored.transposed(range(len(stored.shape))[::-1])
    part: Callable[[Any], Any] = np.real if name == "real" else np.imag
    return stored.converted(part, part(np.zeros(1, stored.dtype)).dtype)


def _literal(node: ast.expr | None) -> Any:
    match node:
        case None:
            return None
        case ast.Slice():
            return slice(*map(_literal, (node.lower, node.upper, node.step)))
        case ast.Call(func=ast.Name(id="slice")):
            return slice(*map(_literal, node.args))
        case ast.Tuple():
            return tuple(map(_literal, node.elts))
        case ast.Name():  # a shell has taken the quotes
            return node.id
    try:
        return ast.literal_eval(node)
    except ValueError:
        raise ValueError(f"{ast.unparse(node)!r:.40} is no number, name, list or slice") from None


def _axis(stored: Stored, key: Any) -> int:
    names = axis_names(stored)
    if isinstance(key, int) and -len(names) <= key < len(names):
        return key % len(names)
    if key not in names:
        raise ValueError(f"it has no axis {key}. {suggest(str(key), names)}")
    return names.index(key)


def _reshaped(stored: Stored, shape: list[Any]) -> Stored:
    if not shape or not all(isinstance(n, int) and (n > 0 or n == -1) for n in shape):
        raise ValueError("reshape needs lengths above zero, of which one may be -1")
    known = math.prod(n for n in shape if n != -1)
    shape = (
        [stored.size // known if n == -1 else n for n in shape] if shape.count(-1) == 1 else shape
    )
    if -1 in shape or math.prod(shape) != stored.size:
        raise ValueError(
            f"the {stored.size:,} numbers of {stored.describe()} do not fill that shape. Slice off "
            "any spare rows first"
        )
    return stored.reshaped(shape)


def _matching(values: Any, key: Any, name: str) -> Any:
    if isinstance(key, slice):  # both ends are inside, as in xarray
        low, high = (
            end if end is not None else side
            for end, side in ((key.start, -np.inf), (key.stop, np.inf))
        )
        is_wanted = (values >= low) & (values <= high)
    else:
        keys = list(key) if isinstance(key, list | tuple) else [key]
        if values.dtype.kind == "U":
            is_wanted = np.isin(values, list(map(str, keys)))
        else:
            is_wanted = np.isclose(values[:, None], np.array(keys, float), 1e-9, 0).any(axis=1)
    if not is_wanted.any():
        held = ", ".join(as_texts(np.unique(values)[:12]))
        raise ValueError(f"{name} is nowhere {key!r}. Among its values are {held}")
    return np.flatnonzero(is_wanted)
