"""The [stop] table: when a run has what it was for."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from livetomo.core.errors import ConfigError, suggest
from livetomo.core.units import NAME, NUMBER, is_number, plain

_CLAIM = re.compile(rf"\s*({NAME})\s*([<>])=?\s*([-+]?{NUMBER})\s*")
_PERCENT = re.compile(rf"\s*({NUMBER})\s*%\s*")


class Goal(NamedTuple):
    """The table's keys, as they were written."""

    half_width: Any = None
    claim: str | None = None
    label: str = ""

    @property
    def aims(self) -> list[str]:
        """The names of the observables that it mentions."""
        match = _CLAIM.fullmatch(plain(self.claim or ""))
        widths = self.half_width if isinstance(self.half_width, dict) else ()
        return [*map(str, widths), *([match[1]] if match else [])]


class GoalNames(NamedTuple):
    """All that a goal may be about."""

    observables: Sequence[str]
    of_gate: Sequence[str] = ()  # if there are any, a plain half-width is about these
    of_curve: Sequence[str] = ()

    def lacking(self, goal: Goal) -> list[str]:
        """Return the goal's aims that are not among them."""
        return [aim for aim in goal.aims if not any(aim in names for names in self)]


class Claim(NamedTuple):
    observable: str
    is_above: bool
    threshold: float

    def __str__(self) -> str:
        return f"{self.observable} {'>' if self.is_above else '<'} {self.threshold:.12g}"


@dataclass(frozen=True)
class StopRule:
    """A run ends when its claim is decided, or when every half-width is reached."""

    half_widths: Mapping[str, float] = field(default_factory=dict)
    claim: Claim | None = None
    label: str = ""  # whose estimate is meant
    relative: frozenset[str] = frozenset()  # the names whose half-widths are shares of the value
    is_for_all: bool = False  # one half-width was given, with no name

    def __bool__(self) -> bool:
        return bool(self.half_widths or self.claim)

    @property
    def aims(self) -> list[str]:
        return [*self.half_widths, *([self.claim.observable] if self.claim else [])]

    @property
    def widths_to_reach(self) -> Mapping[str, float]:
        """The observables that more shots should narrow, each with a width to measure it in."""
        return {self.claim.observable: 1.0} if self.claim else self.half_widths

    @classmethod
    def read(
        cls,
        goal: Goal,
        names: GoalNames,
    ) -> Self:
        observables, of_gate, of_curve = names
        written = goal.half_width
        is_for_all = is_number(written) or _share(written) is not None
        written = dict.fromkeys(of_gate or observables, written) if is_for_all else written or {}
        is_table = isinstance(written, dict)
        widths = {name: _share(w) or w for name, w in written.items()} if is_table else {}
        if not is_table or not all(is_number(w) and w > 0 for w in widths.values()):
            raise ConfigError(
                'stop.half_width must be a number above zero, or as in { x = 0.02, time = "2%" }.'
            )
        claim = None
        observables = [*observables, *([] if goal.label else of_gate), *of_curve]
        if goal.claim is not None:
            if not (match := _CLAIM.fullmatch(plain(goal.claim))) or not is_number(float(match[3])):
                raise ConfigError(
                    f'stop.claim must be as in "fidelity > 0.98", but is {goal.claim!r:.80}.'
                )
            claim = Claim(match[1], match[2] == ">", float(match[3]))
        for name in [*widths, *([claim.observable] if claim else [])]:
            if name not in observables:
                raise ConfigError(
                    f"stop names {name}, which is no observable, and no parameter of a [curve]. "
                    + suggest(name, observables)
                )
        relative = frozenset(name for name, width in written.items() if _share(width))
        widths = {name: float(width) for name, width in widths.items()}
        return cls(widths, claim, goal.label, relative, is_for_all)


def _share(width: Any) -> float | None:
    """Return 0.02 for "2%"."""
    match = _PERCENT.fullmatch(plain(width)) if isinstance(width, str) else None
    return float(match[1]) / 100 if match else None


def parse_half_widths(text: str) -> float | str | dict[str, float | str]:
    """Read "0.02" or "x=0.02,time=2%", as an option or a field has them."""

    def one(width: str) -> float | str:
        return width.strip() if _share(width) else float(width)

    try:
        if "=" not in text:
            return one(text)
        return {name.strip(): one(width) for name, width in (p.split("=") for p in text.split(","))}
    except ValueError:
        raise ConfigError(
            f"A half-width is written as 0.02, x=0.02,z=0.1 or time=2%, not {text!r:.80}."
        ) from None


def parse_goal(text: str, label: str = "") -> Goal:
    """Read a claim, or half-widths; or no text, for no goal at all."""
    if "<" in text or ">" in text:
        return Goal(claim=text, label=label)
    return Goal(parse_half_widths(text) if text.strip() else None, label=label)
