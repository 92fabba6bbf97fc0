"""Decide whether a run has reached its goal, and guess how far off that is."""

import math

import numpy as np
from scipy.special import erfc

from livetomo.config.stop import StopRule
from livetomo.estimation.ensemble import Ensemble
from livetomo.estimation.gates.estimator import GateEstimator
from livetomo.estimation.tables.ensemble import TabulatedEnsemble
from livetomo.maxlike.thresholds import anytime_sigmas
from livetomo.results.estimate import Estimate, Progress, Tube


def judge(
    rule: StopRule,
    ensemble: Ensemble | TabulatedEnsemble | None,
    estimate: Estimate | None,
    gate: GateEstimator | None = None,
) -> Progress:
    """`estimate` is the ensemble's latest; both are None if the rule's label has not come yet.

    In a sweep, every point must reach the half-widths, and a claim gets no verdict.
    """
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
    of_gate = estimate.process.observables if estimate.process else {}
    if (claim := rule.claim) and (claim.observable in of_gate or not estimate.sweep):
        source = gate if gate and claim.observable in of_gate else ensemble
        tube = source.tube_at_focus(claim.observable, _anytime_miss(ensemble.shots, estimate.level))
        if tube is not None and np.isfinite(tube.value[0]):
            if not tube.low[0] <= claim.threshold <= tube.high[0]:
                is_true = (tube.low[0] > claim.threshold) == claim.is_above
                return Progress(goal, "accepted" if is_true else "rejected", records, 0)
            growth = _growth_to_decide(tube, claim.threshold)
    if rule.half_widths:
        at = slice(estimate.focus, estimate.focus + 1)
        tubes = {
            k: Tube(*(p[at] for p in t)) for k, t in {**estimate.observables, **of_gate}.items()
        }
        tubes |= estimate.sweep.observables if estimate.sweep else {}
        needed = max(_growth_to_reach(tubes[k], w) for k, w in rule.half_widths.items())
        needed = needed if ensemble.is_sweep_complete else max(needed, 2.0)
        if needed <= 1:  # beside a claim, this ends the run but leaves the claim open
            return Progress(goal, "reached", records, 0)
        growth = min(growth, needed)
    left = max(1, math.ceil(records * (growth - 1))) if growth < 1e9 else None
    return Progress(goal, "undecided", records, left)


def _anytime_miss(shots: float, level: float) -> float:
    """Return the level of a tube that holds the truth at all times at once, with `level`."""
    return max(float(erfc(anytime_sigmas(shots, 1 - level) / 2**0.5)), 1e-300)


def _growth(whole: float, statistical: float, wanted: float) -> float:
    """Return the factor in records that brings a width to `wanted`; only one part shrinks."""
    room = wanted**2 - max(whole**2 - statistical**2, 0.0)
    return statistical**2 / room if room > 0 else math.inf


def _growth_to_reach(tube: Tube, half_width: float) -> float:
    if np.isnan(tube.value).any():
        return math.inf
    whole, statistical = (
        (tube.high - tube.low) / 2,
        (tube.statistical_high - tube.statistical_low) / 2,
    )
    return max(
        _growth(*pair, half_width)
        for pair in zip(whole.tolist(), statistical.tolist(), strict=True)
    )


def _growth_to_decide(tube: Tube, threshold: float) -> float:
    value, _, low, high, statistical_low, statistical_high = (float(part[0]) for part in tube)
    whole, statistical = (high, statistical_high) if threshold > value else (low, statistical_low)
    return _growth(whole - value, statistical - value, threshold - value)
