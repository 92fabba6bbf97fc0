"""A run is a sequence of entries: the records, and everything else that happened."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, Protocol

from livetomo.core.batch import Batch
from livetomo.core.errors import RecordError
from livetomo.results.estimate import Estimate, with_missing
from livetomo.results.notice import Notice
from livetomo.stream.wire import Sender

Kind = Literal[
    "records", "rejected", "lost", "malformed", "begin", "restart", "note", "mark", "damaged"
]
_TYPES: dict[str, tuple[type, ...]] = {
    **dict.fromkeys(("kind", "sender", "text", "instance"), (str,)),
    **dict.fromkeys(("seq", "number"), (int,)),
    **dict.fromkeys(("time", "lead"), (float, int)),
    **dict.fromkeys(("late", "simulated"), (bool,)),
}
_LISTED_DAMAGE = 10
_NUMBERED = ("records", "rejected", "lost")


class Judge(Protocol):
    """As much of a model as tells whether a batch fits it."""

    def conform(self, batch: Batch) -> Batch: ...


class Entry(NamedTuple):
    """One event. Fields that a kind has no use for keep their defaults."""

    kind: Kind
    time: float  # when it was logged, in seconds since 1970
    sender: str = ""
    seq: int = 0
    number: int = 0  # of records; for "malformed", of messages; for "begin", of earlier records
    late: bool = False  # these records were counted as lost before
    text: str = ""
    batch: Batch | None = None
    instance: str = ""  # of the sender, if several have had its name
    simulated: bool = False
    lead: float | None = None  # for "begin": seconds by which the first earlier record led the run

    @property
    def key(self) -> str:
        """Under which its sender's position is kept."""
        return Sender(self.sender, self.instance).key

    @property
    def stored(self) -> int:
        """How many records it was written with."""
        return self.number if self.kind in ("records", "rejected", "damaged") else 0

    def as_read_by(self, model: Judge) -> "Entry":
        """Return it with the kind "records" or "rejected", as its batch fits this model."""
        if self.batch is None or self.kind not in ("records", "rejected"):
            return self
        try:
            model.conform(self.batch[:1])
        except RecordError as error:
            return self._replace(kind="rejected", text=str(error))
        except Exception:  # a fault of the model's own: the analysis meets it again, and tells
            pass
        return self if self.kind == "records" else self._replace(kind="records", text="")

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
        """Undo `describe`. Fields of the wrong type are a TypeError."""
        for name, kinds in _TYPES.items():
            if not isinstance(fields, dict) or (name in fields and type(fields[name]) not in kinds):
                raise TypeError(f"An entry has a wrong {name}.")
        return cls(
            **{name: fields[name] for name in cls._fields if name in fields and name != "batch"},
            batch=batch,
        )


@dataclass
class Ledger:
    """The totals of a run's entries."""

    counts: Counter[str] = field(default_factory=Counter)
    positions: dict[str, int] = field(default_factory=dict)  # each sender's next seq
    lost: Counter[str] = field(default_factory=Counter)  # by sender
    damage: list[str] = field(default_factory=list)
    is_simulated: bool = False
    lead: float | None = 0.0  # the longest of any "begin"; None if one is not known
    # Records of damaged entries. They count as lost, unless their sender repeats them.
    _owed: Counter[str] = field(default_factory=Counter)
    _starts: dict[str, int] = field(default_factory=dict)  # the positions when this epoch began

    def is_outdated(self, entry: Entry) -> bool:
        """Tell whether these records were sent in an earlier epoch, and have come only now."""
        return entry.late and entry.seq < self._starts.get(entry.key, 0)

    def enter(self, entry: Entry) -> None:
        if self.is_outdated(entry):
            return
        key = entry.key
        if entry.kind == "lost":
            self._lose(key, entry.number)
        else:
            self.counts[entry.kind] += entry.number
        self.is_simulated |= entry.simulated
        position = self.positions.get(key, 0)
        if entry.kind == "damaged":
            self.damage += [entry.text] if entry.text else []
            # Its header may be wrong too, so it must go on where the last entry ended.
            if entry.seq == position + self._owed[key]:
                self._owed[key] += entry.number
                self._lose(key, entry.number)
        elif entry.late:
            self._lose(key, -entry.number)
        elif entry.kind in _NUMBERED:
            # Only damage leaves a gap that has no entry of its own.
            self._lose(key, max(entry.seq - position, 0) - self._owed.pop(key, 0))
            self.positions[key] = entry.seq + entry.number
        elif entry.kind in ("begin", "restart"):
            for by_sender in (self._owed, self.lost, self._starts):
                by_sender.pop(key, 0)
            self.positions[key] = entry.seq
            if entry.number:
                is_known = self.lead is not None and entry.lead is not None
                self.lead = max(self.lead or 0.0, entry.lead or 0.0) if is_known else None

    def _lose(self, key: str, count: int) -> None:
        self.counts["lost"] += count
        self.lost[key] += count

    def next_epoch(self) -> "Ledger":
        """Return one that counts from zero, and goes on at these positions."""
        positions = {key: stop + self._owed[key] for key, stop in self.positions.items()}
        return Ledger(
            positions=positions,
            damage=self.damage[:],
            is_simulated=self.is_simulated,
            _starts=dict(positions),
        )

    @property
    def stored(self) -> int:
        """The sum of its entries' `stored`."""
        return self.counts["records"] + self.counts["rejected"] + self.counts["damaged"]

    @property
    def accounted(self) -> int:
        """How many records were stored, rejected or lost."""
        return self.counts["records"] + self.counts["rejected"] + self.counts["lost"]


def with_ledgers(estimate: Estimate, ledgers: Sequence[Ledger]) -> Estimate:
    """Add to an estimate what only the runs know: what is missing, and whence the rest came."""
    counts = {
        kind: sum(max(ledger.counts[kind], 0) for ledger in ledgers)
        for kind in ("rejected", "lost", "malformed")
    }
    earlier = sum(min(ledger.counts["begin"], ledger.accounted) for ledger in ledgers)
    leads = [ledger.lead for ledger in ledgers if ledger.lead is not None]
    is_lead_known = earlier and len(leads) == len(ledgers)
    damage = [text for ledger in ledgers for text in ledger.damage]
    notices = [Notice("damaged", text) for text in damage[:_LISTED_DAMAGE]]
    if len(damage) > _LISTED_DAMAGE:
        notices.append(Notice("damaged", f"So are {len(damage) - _LISTED_DAMAGE:,} more places."))
    estimate = replace(
        estimate,
        warnings=(*notices, *estimate.warnings),
        simulated=any(ledger.is_simulated for ledger in ledgers),
        earlier=earlier,
        earlier_seconds=max(leads) if is_lead_known else None,
    )
    return with_missing(estimate, **counts)
