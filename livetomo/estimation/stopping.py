"""Decide whether a run has reached its goal, and guess how far off that is."""

import math

import numpy as np
from scipy.special import erfc

from livetomo.checks.thresholds import anytime_sigmas
from livetomo.config.stop import Claim, StopRule
from livetomo.estimation.ensemble import Ensemble
from livetomo.estimation.estimate import Estimate, Progress, Tube


def judge(rule: StopRule, ensemble: Ensemble | None, estimate: Estimate | None) -> Progress:
    """`estimate` is the ensemble's latest; both are None if the rule's label has not come yet."""
    goals = [str(rule.claim)] if rule.claim else []
    if rule.half_widths:
        widths = ", ".join(
            f"{name} \N{PLUS-MINUS SIGN} {w:g}" for name, w in rule.half_widths.items()
        )
        goals.append(widths)
    goal = " or ".join(goals) + (f" for {rule.label}" if rule.label else "")
    if ensemble is None or estimate is None or not estimate.records:
        return Progress(goal, "undecided", 0, None)
    records, growth = estimate.records, math.inf
    if claim := rule.claim:
        tube = _anytime_tube(claim, ensemble, estimate.level)
        if tube is not None and np.isfinite(tube.value[0]):
            if not tube.low[0] <= claim.threshold <= tube.high[0]:
                is_true = (tube.low[0] > claim.threshold) == claim.is_above
                return Progress(goal, "accepted" if is_true else "rejected", records, 0)
            growth = _growth_to_decide(tube, claim.threshold)
    if rule.half_widths:
        tubes, focus = estimate.observables, estimate.focus
        needed = max(_growth_to_reach(tubes[k], focus, w) for k, w in rule.half_widths.items())
        if needed <= 1:  # beside a claim, this ends the run but leaves the claim open
            return Progress(goal, "reached", records, 0)
        growth = min(growth, needed)
    left = max(1, math.ceil(records * (growth - 1))) if growth < 1e9 else None
    return Progress(goal, "undecided", records, left)


def _anytime_tube(claim: Claim, ensemble: Ensemble, level: float) -> Tube | None:
    """Return a tube that holds the truth at all times at once, with probability `level`."""
    if ensemble.profile is None:
        return None
    sigmas = float(anytime_sigmas(ensemble.profile.optimum.records, 1 - level))
    return ensemble.tube_at_focus(claim.observable, max(float(erfc(sigmas / 2**0.5)), 1e-300))


def _growth(whole: float, statistical: float, wanted: float) -> float:
    """Return the factor in records that brings a width to `wanted`; only one part shrinks."""
    room = wanted**2 - max(whole**2 - statistical**2, 0.0)
    return statistical**2 / room if room > 0 else math.inf


def _growth_to_reach(tube: Tube, index: int, half_width: float) -> float:
    if np.isnan(tube.value[index]):
        return math.inf
    whole = (tube.high - tube.low)[index] / 2
    statistical = (tube.statistical_high - tube.statistical_low)[index] / 2
    return _growth(float(whole), float(statistical), half_width)


def _growth_to_decide(tube: Tube, threshold: float) -> float:
    value, _, low, high, statistical_low, statistical_high = (float(part[0]) for part in tube)
    whole, statistical = (high, statistical_high) if threshold > value else (low, statistical_low)
    return _growth(whole - value, statistical - value, threshold - value)
