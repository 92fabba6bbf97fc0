"""Decide whether a run has reached its goal, and guess how far off that is."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import erfc

from livetomo.config.stop import StopRule
from livetomo.core.arrays import Reals
from livetomo.maxlike.thresholds import anytime_sigmas
from livetomo.results.budget import Budget
from livetomo.results.estimate import Estimate, Progress
from livetomo.results.notice import Notice
from livetomo.results.tube import Tube

# From an observable's name and the chance of a miss, to its tube at the focus.
TubeAtLevel = Callable[[str, float], Tube | None]
_OBSTACLES = {
    "calibration": (
        "the calibration. Calibrate with about {factor:,} times as many shots, or send references."
    ),
    "drift": "what the apparatus may have done. Send references: shots of known states.",
    "misfit": "a misfit. Calibrate again, or mend what the note misfit names.",
}


class Judgement(NamedTuple):
    progress: Progress
    notices: list[Notice]


def not_begun(rule: StopRule) -> Judgement:
    return Judgement(Progress(_describe(rule), "undecided", 0, None), [])


def judge(
    rule: StopRule,
    estimate: Estimate,
    tube_at_level: TubeAtLevel,
    shots: float,
    *,
    is_sweep_complete: bool,
    has_references: bool,
) -> Judgement:
    """Judge the estimate that a rule is about, which rests on so many `shots`.

    In a sweep, every point must reach an observable's half-width, and a claim needs a curve.
    """
    rule = _as_measured(rule, estimate)
    goal = _describe(rule)
    records = estimate.records
    ways = []  # each of which would end the run
    of_curve = estimate.curve.parameters if estimate.curve else {}
    if (claim := rule.claim) and (claim.observable in of_curve or not estimate.sweep):
        tube = tube_at_level(claim.observable, _anytime_miss(shots, estimate.level))
        # A parameter without a value may still have a bound.
        if tube is not None and (np.isfinite(tube.value[0]) or claim.observable in of_curve):
            if not tube.low[0] <= claim.threshold <= tube.high[0]:
                is_true = (tube.low[0] > claim.threshold) == claim.is_above
                return Judgement(
                    Progress(goal, "accepted" if is_true else "rejected", records, 0), []
                )
            lasting = _lasting(_judged(estimate, claim.observable)[1], has_references)
            ways.append(_gap_to_decide(claim.observable, tube, lasting, claim.threshold))
    if rule.half_widths:
        gaps = []
        for name, half_width in rule.half_widths.items():
            tube, budget = _judged(estimate, name)
            if name in rule.relative:
                half_width *= float(np.abs(tube.value).min())
            gaps.append(_gap_to_reach(name, tube, _lasting(budget, has_references), half_width))
        widest = max(gaps, key=lambda gap: gap.growth)
        if not (is_sweep_complete or rule.half_widths.keys() <= of_curve.keys()):
            widest = widest._replace(growth=max(widest.growth, 2.0))
        if widest.growth <= 1:  # beside a claim, this ends the run but leaves the claim open
            return Judgement(Progress(goal, "reached", records, 0), [])
        ways.append(widest)
    growth = min((way.growth for way in ways), default=math.inf)
    left = max(1, math.ceil(records * (growth - 1))) if growth < 1e9 else None
    is_out_of_reach = ways and all(way.obstacle for way in ways)
    notices = [Notice("out-of-reach", ways[-1].obstacle)] if is_out_of_reach else []
    return Judgement(Progress(goal, "undecided", records, left), notices)


def _describe(rule: StopRule) -> str:
    goals = [str(rule.claim)] if rule.claim else []
    if rule.half_widths:
        widths = (
            f"{name} \N{PLUS-MINUS SIGN} "
            + (f"{100 * w:g}%" if name in rule.relative else f"{w:g}")
            for name, w in rule.half_widths.items()
        )
        goals.append(", ".join(widths))
    return " or ".join(goals) + (f" for {rule.label}" if rule.label else "")


def _as_measured(rule: StopRule, estimate: Estimate) -> StopRule:
    """A half-width with no name leaves out what a sweep does not measure at all."""
    if not (rule.is_for_all and estimate.sweep):
        return rule
    measured = estimate.sweep.measured
    widths = {name: width for name, width in rule.half_widths.items() if name in measured}
    return replace(rule, half_widths=widths or rule.half_widths)


def _judged(estimate: Estimate, name: str) -> tuple[Tube, Budget]:
    """Return a tube and its budget, at every point of a sweep, or else at the focus."""
    if (curve := estimate.curve) and name in curve.parameters:
        return curve.tube(name), curve.budget.get(name, Budget(*np.zeros((len(Budget._fields), 1))))
    if sweep := estimate.sweep:
        return sweep.observables[name], sweep.budget[name]
    process = estimate.process
    owner = process if process and name in process.observables else estimate
    at = slice(estimate.focus, estimate.focus + 1)
    tube = Tube(*(part[at] for part in owner.observables[name]))
    return tube, Budget(*(part[at] for part in owner.budget[name]))


def _lasting(budget: Budget, has_references: bool) -> dict[str, Reals]:
    """Return the shares of the systematic error that more of the same records do not shrink."""
    systematic = np.maximum(sum(budget[1:]), 1e-300)
    parts = {"calibration": budget.calibration, "misfit": budget.misfit}
    if not has_references:
        parts["drift"] = budget.drift
    return {name: part / systematic for name, part in parts.items()}


def _anytime_miss(shots: float, level: float) -> float:
    """Return the chance of a miss at which a tube holds the truth at all times, with `level`."""
    return max(float(erfc(anytime_sigmas(shots, 1 - level) / 2**0.5)), 1e-300)


class _Gap(NamedTuple):
    """What lies between one tube and its goal."""

    growth: float  # the factor in records that would close it
    obstacle: str = ""  # why no records would, and what would


def _gap(
    name: str, whole: Reals, statistical: Reals, lasting: dict[str, Reals], wanted: float
) -> _Gap:
    """The arrays are the widths of a tube's rows, which must all come down to `wanted`."""
    floors = np.maximum(whole**2 - statistical**2, 0.0) * sum(lasting.values())
    if floors.max() < wanted**2:
        return _Gap(float(((whole**2 - floors) / (wanted**2 - floors)).max()))
    row = int(floors.argmax())
    source = max(lasting, key=lambda part: lasting[part][row])
    # Half of the wanted variance is left for the shot noise.
    factor = 2 * floors[row] / max(wanted**2, 1e-300)
    obstacle = (
        f"More records cannot reach the goal: {name} would keep \N{PLUS-MINUS SIGN}"
        f"{floors[row] ** 0.5:.2g}, mostly from "
    )
    return _Gap(math.inf, obstacle + _OBSTACLES[source].format(factor=math.ceil(min(factor, 1e6))))


def _gap_to_reach(name: str, tube: Tube, lasting: dict[str, Reals], half_width: float) -> _Gap:
    if not (half_width and np.isfinite(tube.value + tube.high - tube.low).all()):
        return _Gap(math.inf)
    statistical = (tube.statistical_high - tube.statistical_low) / 2
    return _gap(name, (tube.high - tube.low) / 2, statistical, lasting, half_width)


def _gap_to_decide(name: str, tube: Tube, lasting: dict[str, Reals], threshold: float) -> _Gap:
    if not np.isfinite(tube.value + tube.high - tube.low).all():
        return _Gap(math.inf)
    is_below = tube.value[0] < threshold
    ends = (tube.high, tube.statistical_high) if is_below else (tube.low, tube.statistical_low)
    whole, statistical = np.abs(np.array(ends) - tube.value)
    distance = abs(threshold - float(tube.value[0]))
    gap = _gap(name, whole, statistical, lasting, distance)
    # While shot noise rules, the value may yet move away from the threshold.
    return gap if whole[0] ** 2 > 2 * statistical[0] ** 2 else _Gap(gap.growth)
