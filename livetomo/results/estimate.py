"""The result of tomography, as arrays and as strict JSON."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from livetomo.core.arrays import Complexes, Flags, Integers, Reals
from livetomo.core.errors import blaming
from livetomo.core.subsystems import checked_qubits, partial_trace
from livetomo.core.units import format_time
from livetomo.results import exports, printing
from livetomo.results.answers import Advice, ApparatusHistory, Process, Sweep
from livetomo.results.budget import Budget, budgets_from_dict, budgets_to_dict
from livetomo.results.curve import Curve
from livetomo.results.notice import ALARMS, Notice, is_foreseen
from livetomo.results.tube import Tube, tubes_from_dict, tubes_to_dict


class Progress(NamedTuple):
    """How far a run is from the goal of its stop rule."""

    goal: str
    verdict: Literal["undecided", "reached", "accepted", "rejected"]
    records: int  # in the estimate that gave this verdict
    records_left: int | None  # a guess; none if there is no telling, or no end in sight

    @property
    def is_open(self) -> bool:
        """Whether the goal is not met, or half-widths ended the run with its claim undecided."""
        has_claim = "<" in self.goal or ">" in self.goal  # no stored run keeps more of its goal
        return self.verdict == "undecided" or (self.verdict == "reached" and has_claim)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Estimate:
    """The state at each of T start times, in d dimensions. It prints as a table.

    Attributes:
        times: (T,) in seconds; or in samples, if not `has_clock`.
        rho: (T, d, d), the MaxLike density matrices.
        observables: A tube for each name, with the arrays (T,) `value`, `sigma`, `low` and `high`.
            `statistical_low` and `statistical_high` are from shot noise alone. Where the records do
            not determine an observable, its value is NaN.
        budget: For each name, the arrays (T,) `shot_noise`, `calibration`, `drift`, `scatter` and
            `misfit`. They add up to the tube's half-width.
        unexplained: How many records no state explains, by cause.
        rank: (T,), of each state.
        certificate: (T,). No state has a log-likelihood higher by more than this.
        mismatch: (T,). Whether the model check fails from this start time on.
        prepared: How many start times come before `estimate.prepared_at`.
        level: The confidence level of the tubes.
        records: How many were used, references too. `rejected`, `lost` and `unheralded` count the
            others.
        focus: The index of the start time that `window` and `stop` are about.
        warnings: Pairs of a `code` and a `message`. Some also have a `cause`.
        window: The estimate from the latest records alone.
        labels: An estimate for each label.
        references: The labels of the reference shots, which are not in this state.
        sweep: A `Sweep`, if the records carry swept values. All else is then of their mixture.
        curve: A `Curve`, if the config has a [curve]. With several labels, each has its own.
        process: A `Process`, if the config has a [process].
        apparatus: An `ApparatusHistory`, if the config follows or learns any parameter.
        advice: An `Advice`, if the config has a goal and settings to choose from.
        stop: How far the goal is: `goal`, `verdict`, `records` and `records_left`.
        simulated: Whether a sender said that its records are simulated.
        earlier: How many records were sent before their run began; `earlier_seconds` says how long.

    Example:
        >>> estimate = livetomo.open_run("run1").result
        >>> estimate.rho.shape, list(estimate.observables), estimate.alarms
        ((26, 2, 2), ['x', 'y', 'z'], [])
    """

    times: Reals
    rho: Complexes
    observables: Mapping[str, Tube]
    rank: Integers
    certificate: Reals  # no state has a log-likelihood higher by more than this
    mismatch: Flags  # whether the records from this start time on fail the model check
    level: float
    records: int
    budget: Mapping[str, Budget] = field(default_factory=dict)
    unexplained: Mapping[str, int] = field(default_factory=dict)
    focus: int = 0  # the index of the start time that `window` and `stop` are about
    prepared: int = 0
    has_clock: bool = True  # if not, times are sample numbers
    rejected: int = 0
    lost: int = 0
    unheralded: int = 0  # left out because their first readout did not pass
    malformed: int = 0  # messages, whose records cannot be counted
    warnings: tuple[Notice, ...] = ()
    window: "Estimate | None" = None  # from the latest records alone
    labels: Mapping[str, "Estimate"] = field(default_factory=dict)
    references: tuple[str, ...] = ()
    sweep: Sweep | None = None
    curve: Curve | None = None
    process: Process | None = None
    apparatus: ApparatusHistory | None = None
    advice: Advice | None = None
    stop: Progress | None = None
    simulated: bool = False  # a sender has said that its records are
    earlier: int = 0  # records that were sent before the run began
    earlier_seconds: float | None = None  # how long before, at most; if the sender told
    _causes: Mapping[str, int] = field(default_factory=dict)  # of rejections, where they are known

    @property
    def verdict(self) -> str | None:
        """undecided, reached, accepted or rejected; or None without a stop rule."""
        return self.stop.verdict if self.stop else None

    @property
    def _accounted(self) -> int:
        """How many records were used, or left out for any reason."""
        return self.records + self.rejected + self.lost + self.unheralded

    @property
    def alarms(self) -> list[Notice]:
        """The warnings which mean that the tube cannot be trusted as it stands."""
        return [notice for notice in self.warnings if notice.code in ALARMS]

    @property
    def unforeseen(self) -> list[Notice]:
        """The warnings, less a mismatch that lies wholly before the state is prepared."""
        marks = np.any([part.mismatch for part in (self, *self.labels.values())], axis=0)
        if not is_foreseen(marks, self.prepared):
            return list(self.warnings)
        return [notice for notice in self.warnings if notice.code != "model-mismatch"]

    @property
    def unforeseen_alarms(self) -> list[Notice]:
        """The alarms that call for the operator."""
        return [notice for notice in self.unforeseen if notice.code in ALARMS]

    def alarms_about(self, label: str = "", index: int | None = None) -> list[Notice]:
        """Return the alarms that touch one label's estimate at one start time (the focus).

        A mismatch spares the start times after it, and another label's fault is its own.
        """
        at = self.focus if index is None else index
        found = self.alarms
        parts = list(self.labels.values())
        if label in self.labels:
            # What the whole shows of the noise or the model is so for every label.
            own = "drift", "cutoff", "curve-misfit"
            shared = [notice for notice in found if notice.code not in own]
            found = [*self.labels[label].alarms, *shared]
            parts = [self.labels[label]]
        is_mismatched = any(part.mismatch[at] for part in (self, *parts))
        return [notice for notice in found if is_mismatched or notice.code != "model-mismatch"]

    def describe_time(self, index: int | None = None) -> str:
        """Write one start time (by default the focus) with its unit."""
        return format_time(self.times[self.focus if index is None else index], self.has_clock)

    def to_dict(self) -> dict[str, Any]:
        """Return plain lists and numbers, with None for what is undetermined."""
        return {
            **{name: getattr(self, name) for name in _PLAIN},
            **{name: getattr(self, name) for name in _OPTIONAL},
            "times": self.times.tolist(),
            "rho": {"re": self.rho.real.tolist(), "im": self.rho.imag.tolist()},
            "rank": self.rank.tolist(),
            "certificate": self.certificate.tolist(),
            "mismatch": self.mismatch.tolist(),
            "observables": tubes_to_dict(self.observables),
            "budget": budgets_to_dict(self.budget),
            "unexplained": dict(self.unexplained),
            **{name: part.to_dict() for name in _ANSWERS if (part := getattr(self, name))},
            "warnings": [notice.to_dict() for notice in self.warnings],
            "window": self.window.to_dict() if self.window else None,
            "labels": {label: estimate.to_dict() for label, estimate in self.labels.items()},
            **({"references": list(self.references)} if self.references else {}),
            "verdict": self.verdict,
            "stop": self.stop._asdict() if self.stop else None,
        }

    @classmethod
    def from_dict(cls, result: Mapping[str, Any]) -> "Estimate":
        """Undo `to_dict`."""
        stop = result["stop"]
        return cls(
            **{name: result[name] for name in _PLAIN},
            **{name: result[name] for name in _OPTIONAL if name in result},
            times=np.array(result["times"], dtype=float),
            rho=np.array(result["rho"]["re"]) + 1j * np.array(result["rho"]["im"]),
            rank=np.array(result["rank"]),
            certificate=np.array(result["certificate"], dtype=float),
            mismatch=np.array(result["mismatch"], dtype=bool),
            observables=tubes_from_dict(result["observables"]),
            budget=budgets_from_dict(result.get("budget", {})),
            unexplained=result.get("unexplained", {}),
            **{
                name: kind.from_dict(result[name])
                for name, kind in _ANSWERS.items()
                if name in result
            },
            warnings=tuple(map(Notice.from_dict, result["warnings"])),
            window=cls.from_dict(result["window"]) if result["window"] else None,
            labels={label: cls.from_dict(part) for label, part in result["labels"].items()},
            references=tuple(result.get("references", ())),
            stop=Progress(*(stop[name] for name in Progress._fields)) if stop else None,
        )

    def reduced(self, qubits: Sequence[int]) -> Complexes:
        """Return the state (T, 2^k, 2^k) of k qubits alone, in this order. The first qubit is 0."""
        with blaming("reduced"):
            return partial_trace(self.rho, checked_qubits(qubits, self.rho.shape[-1]))

    def to_qutip(self, index: int | None = None, dims: Sequence[int] | None = None) -> Any:
        """Return the state at one start time (by default the focus) as a `qutip.Qobj`.

        `dims` lists the sizes of the subsystems, as in [2, 2].
        """
        return exports.to_qutip(self, self.focus if index is None else index, dims)

    def to_xarray(self) -> Any:
        """Return everything as an `xarray.Dataset`. For a sweep, that runs over its parameters."""
        return exports.to_xarray(self)

    def plot(self, observables: Sequence[str] | None = None) -> Any:
        """Draw the tubes against the start time or the sweep, and return the matplotlib figure."""
        return exports.plot(self, observables)

    def __repr__(self) -> str:
        return printing.as_text(self)

    def _repr_html_(self) -> str:
        return printing.as_html(self)


_PLAIN = ("records", "rejected", "lost", "malformed", "level", "focus", "has_clock")
_ANSWERS: dict[str, Any] = {
    "sweep": Sweep,
    "curve": Curve,
    "process": Process,
    "apparatus": ApparatusHistory,
    "advice": Advice,
}
# Release 0.1 stored none of these.
_OPTIONAL = ("unheralded", "simulated", "earlier", "earlier_seconds", "prepared")


def first_label(estimate: Estimate) -> str:
    """Return the label that is shown at first. It is never a reference; "" is the whole."""
    return next((label for label in estimate.labels if label not in estimate.references), "")


def with_verdict_withheld(estimate: Estimate, label: str) -> Estimate:
    """Give no verdict while an alarm touches the estimate that the goal is about."""
    alarms = estimate.alarms_about(label)
    if not (estimate.stop and alarms):
        return estimate
    notices = [notice for notice in estimate.warnings if notice.code != "no-verdict"]
    message = f"No verdict is given while the alarm {alarms[0].code} stands."
    return replace(
        estimate,
        stop=estimate.stop._replace(verdict="undecided", records_left=None),
        warnings=(*notices, Notice("no-verdict", message)),
    )


def with_failure(estimate: Estimate, failure: Notice, label: str) -> Estimate:
    """Put an alarm first, in the place of any other with its code. `label` is the goal's."""
    others = (notice for notice in estimate.warnings if notice.code != failure.code)
    return with_verdict_withheld(replace(estimate, warnings=(failure, *others)), label)


def with_missing(
    estimate: Estimate, *, rejected: int = 0, lost: int = 0, malformed: int = 0
) -> Estimate:
    """Return the estimate with more records counted as rejected or lost, and warnings to match."""
    rejected = estimate.rejected + rejected
    lost = estimate.lost + lost
    malformed += estimate.malformed
    notices = [n for n in estimate.warnings if n.code not in ("rejected", "lost", "malformed")]
    causes = dict(estimate._causes)
    if others := rejected - sum(causes.values()):
        cause = (
            "not finite, of the wrong shape or type, with a setting out of range, or impossible in "
            "the model. Check the apparatus against the config."
        )
        causes[cause] = others
    for cause, count in causes.items():
        notices.append(Notice("rejected", f"{count:,} of the records were left out: {cause}"))
    if lost:
        message = (
            f"{lost:,} of the records sent never arrived. Start the logger before the apparatus, "
            "or send with livetomo.Publisher, which repeats what was missed."
        )
        if any(notice.code == "damaged" for notice in notices):
            message = (
                f"{lost:,} of the records sent are missing: damaged on disk, or never arrived."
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
