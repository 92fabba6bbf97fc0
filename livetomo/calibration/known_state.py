"""Check a config on shots of a known state.

No alarm can tell a mirrored or turned answer from a true one, since it fits the records as well.
A real preparation is not exact, so this looks for gross faults only.
"""

from typing import NamedTuple

import numpy as np

from livetomo.config.loading import Config
from livetomo.results.estimate import Estimate
from livetomo.results.printing import rounded
from livetomo.simulation.simulator import Simulator

_TOLERANCE = 0.2  # beyond the tube
_WIDEST = 0.35  # half-width that can still tell 1 from 0
_TELLING = 0.5  # size of a value that marks the state
_SHOWN = 4


class Finding(NamedTuple):
    has_passed: bool
    text: str


def states_to_check(config: Config) -> list[str]:
    """Both +x and +y are needed: each alone passes with the other's sign wrong."""
    model = config.model
    levels = list(config.tables["model"].get("levels", ()))
    if levels and not model.rotations:
        return levels
    return ["+x", "+y"] if model.basis.dimension == 2 else [""]


def true_values(config: Config, state: str) -> dict[str, float]:
    truth = Simulator(config, state).truth()[""]
    return {name: float(curve[config.focus]) for name, curve in truth.items()}


def judge(estimate: Estimate, truth: dict[str, float]) -> Finding:
    at = estimate.focus
    tubes = {name: t for name, t in estimate.observables.items() if np.isfinite(t.value[at])}
    seen = ", ".join(f"{name} = {rounded(t, at)}" for name, t in list(tubes.items())[:_SHOWN])
    if estimate.alarms:
        return Finding(False, estimate.alarms[0].message)
    misses = [max(t.low[at] - truth[name], truth[name] - t.high[at]) for name, t in tubes.items()]
    if max(misses, default=0) > _TOLERANCE:
        values = {name: float(tube.value[at]) for name, tube in tubes.items()}
        return Finding(False, f"This is another state: {seen}. {_cause(truth, values)}".strip())
    telling = [name for name in truth if abs(truth[name]) > _TELLING]
    if not telling:
        return Finding(False, "No observable marks this state. Check with another one.")
    if missing := [name for name in telling if name not in tubes]:
        return Finding(False, f"These records do not show {missing[0]}. Check with another state.")
    if any(tubes[name].high[at] - tubes[name].low[at] > 2 * _WIDEST for name in telling):
        return Finding(False, f"The tube is too wide to tell: {seen}. Take more shots.")
    return Finding(True, f"As prepared: {seen}")


def _cause(truth: dict[str, float], values: dict[str, float]) -> str:
    axes = [name for name in "xyz" if name in truth and name in values]
    if not axes:
        return ""
    meant, found = (max(axes, key=lambda name: abs(each[name])) for each in (truth, values))
    if abs(values[found]) < _TELLING:
        return "It is nearly mixed: check the preparation, the efficiency and the rotations."
    if {meant, found} == {"x", "y"}:
        return "I and Q seem swapped, or the phase is off by a quarter turn."
    if meant == found and truth[meant] * values[found] < 0:
        if meant == "z":
            return "The levels seem swapped."
        return f"{meant} is mirrored: a channel has the wrong sign, or a rotation the wrong sense."
    return "Check the preparation, the phase and the rotations."
