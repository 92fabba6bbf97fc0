"""A herald: each record holds a first readout, which must show a given level for it to count."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from livetomo.core.arrays import Array, Flags, Integers, Reals
from livetomo.core.errors import suggest
from livetomo.measurement.readout import HeraldTable

_FAILURES = 0.1  # of simulated shots


class Verdicts(NamedTuple):
    """A first readout that cannot be read has neither passed nor failed."""

    passed: Flags
    failed: Flags


@dataclass(frozen=True)
class Herald:
    """Both readouts have one form. They lie along the samples, or else along a new first axis."""

    level: int
    levels: int  # how many there are
    confidence: float

    @classmethod
    def read(cls, table: HeraldTable | None, names: Sequence[str]) -> Self | None:
        if table is None:
            return None
        if table.level not in names:
            raise ValueError(f"readout.herald names no level. {suggest(table.level, names)}")
        return cls(names.index(table.level), len(names), table.confidence)

    def verdicts(self, chances: Reals) -> Verdicts:
        return Verdicts(chances >= self.confidence, chances < self.confidence)

    def draw_levels(self, rng: np.random.Generator, count: int) -> Integers:
        """Return the levels of simulated first readouts."""
        steps = rng.integers(1, self.levels, count) * (rng.random(count) < _FAILURES)
        return (self.level + steps) % self.levels


def doubled(axes: dict[str, int]) -> dict[str, int]:
    """Return the axes of two readouts, given those of one."""
    return axes | {"s": 2 * axes["s"]} if "s" in axes else {"s": 2} | axes


def split(records: Array, axes: dict[str, int]) -> tuple[Array, Array]:
    """Return the first and the second readouts, each of which has these axes."""
    if "s" not in axes:
        return records[:, 0], records[:, 1]
    first, second = np.split(records, 2, axis=1 + list(axes).index("s"))
    return first, second


def joined(first: Array, second: Array, axes: dict[str, int]) -> Array:
    if "s" not in axes:
        return np.stack([first, second], axis=1)
    return np.concatenate([first, second], axis=1 + list(axes).index("s"))
