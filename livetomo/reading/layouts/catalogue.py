"""The arrays of one file: found by any of their names, each with the others that describe it."""

from dataclasses import dataclass, field, replace

import numpy as np

from livetomo.core.errors import StorageError, suggest
from livetomo.reading.layouts.names import is_side, split_unit
from livetomo.reading.layouts.stored import COLUMN, Stored

_MAX_BESIDE = 64  # arrays or columns that may describe another
_MAX_NAMES = 50_000


@dataclass
class Contents:
    """What a file or a result holds."""

    arrays: dict[str, Stored] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)  # on what is not among them, and why
    doubts: list[str] = field(default_factory=list)  # remarks that the estimate must repeat
    is_text: bool = False


class Catalogue:
    """The named arrays of one file.

    Its errors continue a sentence that begins with the file's name.
    """

    file_name = ""
    position = 0  # of the file, among those that are read together

    def __init__(self, contents: Contents) -> None:
        self.arrays = dict(contents.arrays)
        self.remarks = contents.remarks
        self.doubts = contents.doubts
        self.is_text = contents.is_text
        self._columns: dict[str, tuple[str, int]] = {}
        for name, table in self.arrays.items():
            for k, heading in enumerate(table.columns[:_MAX_NAMES]):
                self._columns.setdefault(heading, (name, k))
        others: dict[str, set[str]] = {}
        hidden = {name for name, stored in self.arrays.items() if stored.is_hidden}
        for name in self.names:
            title = self.arrays[name].title if name in self.arrays else ""
            for other in {title, split_unit(name)[0], name.rsplit("/", 1)[-1]} - {""}:
                others.setdefault(other, set()).add(name)
        meant = {other: names - hidden or names for other, names in others.items()}
        self.aliases = {other: min(names) for other, names in meant.items() if len(names) == 1}
        self.aliases |= {name: name for name in self.names}

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys([*self.arrays, *self._columns]))

    def plain(self, name: str) -> Stored:
        """Return an array or a column, by its own name."""
        if name in self.arrays:
            return self.arrays[name]
        owner, position = self._columns[name]
        table = self.arrays[owner]
        column = table.at(1, position)
        coords = {key: values for key, values in column.coords.items() if key != COLUMN}
        is_set = name in table.set_columns
        return replace(
            column, coords=coords, unit=split_unit(name)[1] or table.unit, is_coordinate=is_set
        )

    def own_name(self, name: str) -> str:
        for key in (name, name.strip(), name.strip().lstrip("/")):
            if key in self.aliases:
                return self.aliases[key]
        remarks = "".join(f" {remark}" for remark in self.remarks)
        raise StorageError(
            f"has no array or column {name}. {suggest(name, self.names[:50])}{remarks}"
        )

    def find(self, name: str) -> Stored:
        """Return it, with all that lies along its axes as its coordinates."""
        name = self.own_name(name)
        stored = self.plain(name)
        for other in self._beside(name):
            values = self.plain(other)
            if other not in stored.coords and (axes := shared_axes(values, stored)):
                stored = stored.with_coordinate(other, values, axes)
        return stored

    def _beside(self, name: str) -> list[str]:
        """List the arrays of its group or of those above, and the columns of its table."""
        owner = name if name in self.arrays else self._columns[name][0]
        near = [
            other
            for other in self.arrays
            if other != owner and owner.startswith(other[: other.rfind("/") + 1])
        ]
        columns = [
            heading for heading, (table, _) in self._columns.items() if table in (owner, *near)
        ]
        if len(columns) > _MAX_BESIDE:  # most are samples, and those are numbered
            columns = [c for c in columns if is_side(c) or not any(map(str.isdigit, c))]
        if len(near) > _MAX_BESIDE:
            near = [other for other in near if self.arrays[other].is_coordinate or is_side(other)]
        return [other for other in (*near[:_MAX_BESIDE], *columns[:_MAX_BESIDE]) if other != name]


def shared_axes(values: Stored, stored: Stored) -> list[int]:
    """Return the axes of `stored` along which `values` lie: by name, or else by length."""
    if not stored.size or values.size > stored.size or values.columns:
        return []
    if all(values.dims) and any(stored.dims):
        if not set(values.dims) <= set(stored.dims) or len(set(values.dims)) < len(values.dims):
            return []
        axes = [stored.dims.index(dim) for dim in values.dims]
        return axes if values.shape == tuple(stored.shape[k] for k in axes) else []
    lengths = [values.shape[k] for k in values.long_axes]
    leading = stored.long_axes[: len(lengths)]
    if len(lengths) > 1:
        return leading if [stored.shape[k] for k in leading] == lengths else []
    fitting = np.flatnonzero(np.equal(stored.shape, lengths[0])).tolist() if lengths else []
    return fitting if len(fitting) == 1 else []
