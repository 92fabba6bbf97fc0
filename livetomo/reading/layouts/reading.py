"""One way to take records from a file, and the account of it that the user is given.

Errors continue a sentence that begins with the file's name.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from livetomo.core.arrays import Array, Reals
from livetomo.core.batch import SHOTS, Batch
from livetomo.core.errors import StorageError, shell_word
from livetomo.reading.layouts.metadata import HERALD, LABEL, SETTING, SWEEP, Metadata
from livetomo.reading.layouts.names import split_unit
from livetomo.reading.layouts.stored import Stored, as_texts

RECORD = "@record"  # of each of the entries: the number of its record
_CHUNK_BYTES = 1 << 23
_MAX_CHUNK = 100_000
_LISTED = 12


@dataclass
class Reading:
    metadata: Metadata
    records: Stored  # (n, ...)
    layout: str = ""  # as an option that would give it again
    lines: list[str] = field(default_factory=list)  # what was done, in words
    unfilled: int = 0  # rows of zeros that were cut off the end
    are_means: bool = False  # of as many shots as its coordinate says
    # Of counts that were gathered into records: each by itself, with all that goes with it.
    entries: Stored | None = None
    has_bits: bool = False  # which were spelt or packed, and so have an order
    # Of counts: the sums, for each outcome, of its counts, exposures and accidentals.
    totals: dict[str, Reals] = field(default_factory=dict)

    @property
    def count(self) -> int:
        return self.records.shape[0]

    def __str__(self) -> str:
        layout = f" --layout {shell_word(self.layout)}" if self.layout else ""
        return f"--dataset {shell_word(self.metadata.selected.text)}{layout}"

    @property
    def doubts(self) -> list[str]:
        """What the estimate must repeat."""
        return self.metadata.doubts

    def attach(self, key: str, values: Stored) -> None:
        """Add a label, a setting or a sweep that has one value for each record."""
        self.records = self.records.with_coordinate(key, values, [0])
        if self.entries:
            rows = self.entries.coords[RECORD].read()
            self.entries = self.entries.with_coordinate(key, values.taken(0, rows), [0])

    def column(self, key: str, part: slice = slice(None)) -> Array:
        """Return a companion's value for each of some records."""
        values = self.records.coords[key]
        block = values.broadcast([self.count, *values.shape[1:]]).read(0, part)
        block = block.reshape(len(block), math.prod(values.shape[1:]))
        if block.shape[1] > 1 and (block != block[:, :1]).any():
            raise StorageError(
                f"has a {self.metadata.origins[key]} that changes within a record. Check the "
                "model's samples, or give the --layout."
            )
        return block[:, 0]

    def batch(self, part: slice) -> Batch:
        def gathered(prefix: str) -> dict[str, Array]:
            keys = [key for key in self.records.coords if key.startswith(prefix)]
            return {key.removeprefix(prefix): self.column(key, part) for key in keys}

        labels = as_texts(self.column(LABEL, part)) if LABEL in self.records.coords else None
        records = np.ascontiguousarray(self.records.read(0, part))
        units = {k.removeprefix(SWEEP): v.unit for k, v in self.records.coords.items()}
        sweep = {_with_unit(name, units[name]): values for name, values in gathered(SWEEP).items()}
        settings = gathered(SETTING)
        if self.are_means:
            settings[SHOTS] = self.column("@shots", part)
        return Batch.of(records, labels, settings, sweep)

    def batches(self, most: int = _MAX_CHUNK) -> Iterator[tuple[Batch, int]]:
        """Give chunks of at `most` so many records, each with the number that failed the herald."""
        record_bytes = max(1, math.prod(self.records.shape[1:]) * self.records.dtype.itemsize)
        step = min(max(1, _CHUNK_BYTES // record_bytes), most)
        for first in range(0, self.count, step):
            batch = self.batch(part := slice(first, first + step))
            if heralds := [key for key in self.records.coords if key.startswith(HERALD)]:
                passed = np.all([self.column(key, part) for key in heralds], axis=0)
                yield batch[passed], int(np.count_nonzero(~passed))
            else:
                yield batch, 0

    def account(self) -> list[str]:
        """Say what each axis and column was taken for."""
        origins = self.metadata.origins.items()
        return [*self.lines, *(f"{key[1:]}: {origin}" for key, origin in origins)]


def _with_unit(name: str, unit: str) -> str:
    """A whole heading has its unit already."""
    bare, own = split_unit(name)
    if unit and own == unit and name.endswith((")", "]")):
        name = bare
    return f"{name} ({unit})" if unit else name


def listed(items: list[str]) -> str:
    more = f" and {len(items) - _LISTED:,} more" if len(items) > _LISTED else ""
    return ", ".join(items[:_LISTED]) + more
