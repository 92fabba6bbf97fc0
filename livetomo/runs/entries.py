"""A run is a sequence of entries: the records, and everything else that happened."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from livetomo.batch import Batch

Kind = Literal["records", "rejected", "lost", "malformed", "restart", "note", "mark"]


class Entry(NamedTuple):
    """One event. Fields that a kind has no use for keep their defaults."""

    kind: Kind
    time: float  # when it was logged, in seconds since 1970
    sender: str = ""
    seq: int = 0
    number: int = 0  # of records; for "malformed", of messages
    late: bool = False  # these records were counted as lost before
    text: str = ""
    batch: Batch | None = None

    def describe(self) -> dict[str, Any]:
        """Return, for JSON, the fields that are set, without the batch."""
        defaults = self._field_defaults
        return {
            name: value
            for name, value in self._asdict().items()
            if name != "batch" and value != defaults.get(name)
        }

    @classmethod
    def from_description(cls, fields: dict[str, Any], batch: Batch | None = None) -> "Entry":
        return cls(**{name: fields[name] for name in cls._fields if name in fields}, batch=batch)


@dataclass
class Ledger:
    """The totals of a run's entries."""

    counts: Counter[str] = field(default_factory=Counter)
    positions: dict[str, int] = field(default_factory=dict)  # each sender's next seq

    def enter(self, entry: Entry) -> None:
        self.counts[entry.kind] += entry.number
        if entry.late:
            self.counts["lost"] -= entry.number
        elif entry.kind in ("records", "rejected", "lost", "restart"):
            self.positions[entry.sender] = entry.seq + entry.number

    @property
    def accounted(self) -> int:
        """How many records were stored, rejected or lost."""
        return self.counts["records"] + self.counts["rejected"] + self.counts["lost"]
