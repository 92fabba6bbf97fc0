"""Decide whether a run has reached its goal, and guess how far off that is."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import erfc

from livetomo.config.stop import StopRule
from livetomo.maxlike.thresholds import anytime_sigmas
from livetomo.results.estimate import Estimate, Progress
from livetomo.results.tube import Tube

# From an observable's name and the chance of a miss, to its tube at the focus.
TubeAtLevel = Callable[[str, float], Tube | None]


def not_begun(rule: StopRule) -> Progress:
    return Progress(_describe(rule), "undecided", 0, None)


def judge(
    rule: StopRule,
    estimate: Estimate,
    tube_at_level: TubeAtLevel,
    shots: float,
    *,
    is_sweep_complete: bool,
) -> Progress:
    """Judge the estimate that a rule is about, which rests on so many `shots`.

    In a sweep, every point must reach the half-widths, and a claim gets no verdict.
    """
    goal = _describe(rule)
    records = estimate.records
    growth = math.inf
    if (claim := rule.claim) and not estimate.sweep:
        tube = tube_at_level(claim.observable, _anytime_miss(shots, estimate.level))
        if tube is not None and np.isfinite(tube.value[0]):
            if not tube.low[0] <= claim.threshold <= tube.high[0]:
                is_true = (tube.low[0] > claim.threshold) == claim.is_above
                return Progress(goal, "accepted" if is_true else "rejected", records, 0)
            growth = _growth_to_decide(tube, claim.threshold)
    if rule.half_widths:
        tubes = _judged_tubes(estimate)
        needed = max(_growth_to_reach(tubes[k], width) for k, width in rule.half_widths.items())
        if not is_sweep_complete:
            needed = max(needed, 2.0)
        if needed <= 1:  # beside a claim, this ends the run but leaves the claim open
            return Progress(goal, "reached", records, 0)
        growth = min(growth, needed)
    left = max(1, math.ceil(records * (growth - 1))) if growth < 1e9 else None
    return Progress(goal, "undecided", records, left)


def _describe(rule: StopRule) -> str:
    goals = [str(rule.claim)] if rule.claim else []
    if rule.half_widths:
        widths = (f"{name} \N{PLUS-MINUS SIGN} {w:g}" for name, w in rule.half_widths.items())
        goals.append(", ".join(widths))
    return " or ".join(goals) + (f" for {rule.label}" if rule.label else "")


def _judged_tubes(estimate: Estimate) -> dict[str, Tube]:
    """Return the tubes at every point of a sweep, or else at the focus."""
    if estimate.sweep:
        return dict(estimate.sweep.observables)
    tubes = dict(estimate.observables)
    if estimate.process:
        tubes |= estimate.process.observables
    at = slice(estimate.focus, estimate.focus + 1)
    return {name: Tube(*(part[at] for part in tube)) for name, tube in tubes.items()}


def _anytime_miss(shots: float, level: float) -> float:
    """Return the chance of a miss at which a tube holds the truth at all times, with `level`."""
    return max(float(erfc(anytime_sigmas(shots, 1 - level) / 2**0.5)), 1e-300)


def _growth(whole: float, statistical: float, wanted: float) -> float:
    """Return the factor in records that brings a width to `wanted`; only one part shrinks."""
    room = wanted**2 - max(whole**2 - statistical**2, 0.0)
    return statistical**2 / room if room > 0 else math.inf


def _growth_to_reach(tube: Tube, half_width: float) -> float:
    if np.isnan(tube.value).any():
        return math.inf
    whole = (tube.high - tube.low) / 2
    statistical = (tube.statistical_high - tube.statistical_low) / 2
    pairs = zip(whole.tolist(), statistical.tolist(), strict=True)
    return max(_growth(*pair, half_width) for pair in pairs)


def _growth_to_decide(tube: Tube, threshold: float) -> float:
    value, _, low, high, statistical_low, statistical_high = (float(part[0]) for part in tube)
    if threshold > value:
        return _growth(high - value, statistical_high - value, threshold - value)
    return _growth(low - value, statistical_low - value, threshold - value)
