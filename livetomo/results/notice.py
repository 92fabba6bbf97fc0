"""A warning about an estimate or a calibration, and which warnings are alarms."""

from collections.abc import Mapping
from typing import NamedTuple, Self

from livetomo.core.arrays import Flags

ALARMS = (
    "noise-level",
    "noise-colour",
    "model-mismatch",
    "leakage",
    "drift",
    "cutoff",
    "analysis-failed",
    "apparatus-moved",
    "ambiguous-jump",
    "reference-mismatch",
    "curve-misfit",
)
FOLLOW_ADVICE = "If the apparatus drifts, let livetomo follow it: set follow = true in [apparatus]."


class _CodeAndMessage(NamedTuple):
    code: str
    message: str


class Notice(_CodeAndMessage):
    """A warning: a code for programs, and a message for people. It unpacks as that pair.

    Where one code has several remedies, `cause` tells which fault was found.
    """

    cause = ""

    def __new__(cls, code: str, message: str, cause: str = "") -> Self:
        notice = super().__new__(cls, code, message)
        notice.cause = cause
        return notice

    def reworded(self, message: str) -> Self:
        return type(self)(self.code, message, self.cause)

    def to_dict(self) -> dict[str, str]:
        plain = self._asdict()
        if self.cause:
            plain["cause"] = self.cause
        return plain

    @classmethod
    def from_dict(cls, plain: Mapping[str, str]) -> Self:
        return cls(plain["code"], plain["message"], plain.get("cause", ""))


def is_foreseen(mismatch: Flags, prepared: int) -> bool:
    """Tell whether the model fails only at start times before the state is prepared."""
    return bool(mismatch.any() and not mismatch[prepared:].any())
