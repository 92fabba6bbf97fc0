"""The result of tomography, as arrays and as strict JSON."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from livetomo.arrays import Complexes, Integers, Reals


class Tube(NamedTuple):
    """One observable at each start time.

    `sigma` is the paper's sigma_ML, and `low` and `high` bound the confidence tube. Where the
    records do not determine the observable, `value` and `sigma` are NaN and the tube spans its
    whole spectrum.
    """

    value: Reals
    sigma: Reals
    low: Reals
    high: Reals


class Notice(NamedTuple):
    """A warning: a code for programs, and a message for people."""

    code: str
    message: str


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate:
    """The state at each start time. The first axis of every array runs over `times`."""

    times: Reals
    rho: Complexes
    observables: Mapping[str, Tube]
    rank: Integers
    certificate: Reals  # no state has a log-likelihood higher by more than this
    level: float
    records: int
    rejected: int = 0
    lost: int = 0
    malformed: int = 0  # messages, whose records cannot be counted
    warnings: tuple[Notice, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Return plain lists and numbers, with None for what is undetermined."""
        return {
            "records": self.records,
            "rejected": self.rejected,
            "lost": self.lost,
            "malformed": self.malformed,
            "times": self.times.tolist(),
            "level": self.level,
            "rho": {"re": self.rho.real.tolist(), "im": self.rho.imag.tolist()},
            "rank": self.rank.tolist(),
            "certificate": self.certificate.tolist(),
            "observables": {
                name: {part: _nullable(values) for part, values in tube._asdict().items()}
                for name, tube in self.observables.items()
            },
            "warnings": [notice._asdict() for notice in self.warnings],
        }

    @classmethod
    def from_dict(cls, result: Mapping[str, Any]) -> Self:
        """Undo `to_dict`."""
        return cls(
            times=np.array(result["times"], dtype=float),
            rho=np.array(result["rho"]["re"]) + 1j * np.array(result["rho"]["im"]),
            observables={
                name: Tube(*(np.array(tube[part], dtype=float) for part in Tube._fields))
                for name, tube in result["observables"].items()
            },
            rank=np.array(result["rank"]),
            certificate=np.array(result["certificate"], dtype=float),
            level=result["level"],
            records=result["records"],
            rejected=result["rejected"],
            lost=result["lost"],
            malformed=result["malformed"],
            warnings=tuple(Notice(w["code"], w["message"]) for w in result["warnings"]),
        )


def with_missing(
    estimate: Estimate, *, rejected: int = 0, lost: int = 0, malformed: int = 0
) -> Estimate:
    """Return the estimate with more records counted as rejected or lost, and warnings to match."""
    rejected, lost = estimate.rejected + rejected, estimate.lost + lost
    malformed += estimate.malformed
    notices = [n for n in estimate.warnings if n.code not in ("rejected", "lost", "malformed")]
    if rejected:
        message = (
            f"{rejected:,} of the records were left out: not finite, of the wrong shape or type, "
            "or impossible in the model. Check the apparatus against the config."
        )
        notices.append(Notice("rejected", message))
    if lost:
        message = (
            f"{lost:,} of the records sent never arrived. Start the logger before the apparatus, "
            "or send with livetomo.Publisher, which repeats what was missed."
        )
        notices.append(Notice("lost", message))
    if malformed:
        message = (
            f"{malformed:,} of the messages could not be read. The log says why; check the "
            "sender against the wire format."
        )
        notices.append(Notice("malformed", message))
    return replace(
        estimate, rejected=rejected, lost=lost, malformed=malformed, warnings=tuple(notices)
    )


def _nullable(values: Reals) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.tolist()]
