"""Climb the likelihood by Fisher scoring, and say what the data can and cannot tell apart."""

import numpy as np

from livetomo.calibration.objective import Information, Objective, Point
from livetomo.config.parameters import Parameter
from livetomo.core.arrays import Flags, Reals
from livetomo.core.errors import RecordError
from livetomo.measurement.learning import Reporter
from livetomo.results.estimate import Notice

_MAX_STEPS = 60
_CONVERGED = 1e-3  # log-likelihood left to gain: about a twentieth of a sigma
_NEAR = 0.1
_FLAT = 1e-10  # share of a parameter's information below which it counts as none


def best_start(objective: Objective, parameters: list[Parameter], values: Reals) -> Point:
    """A free phase may be anywhere on the circle, so try each quadrant."""
    is_phase = np.array([(p.table, p.key) == ("signal", "phase") for p in parameters])
    turns = (0, 1, -1, 2) if is_phase.any() else (0,)
    points = [point for k in turns if (point := objective.at(values + is_phase * k * np.pi / 2))]
    if not points:
        raise RecordError(
            "The records are impossible at the config's values. Start from better ones."
        )
    return max(points, key=lambda point: point.total + (point is points[0]))  # ties stay put


def _inverse(matrix: Reals, alone: Reals) -> tuple[Reals, Reals]:
    """Return the inverse where there is one, and the directions in which there is none."""
    scales = np.sqrt(np.where(np.diag(alone) > 0, np.diag(alone), 1.0))
    shares, axes = np.linalg.eigh(matrix / np.outer(scales, scales))
    kept = shares > _FLAT
    inverse = (axes[:, kept] / shares[kept]) @ axes[:, kept].T / np.outer(scales, scales)
    return inverse, axes[:, ~kept]


def climb(
    objective: Objective, point: Point, progress: Reporter, most_steps: int = _MAX_STEPS
) -> tuple[Point, Information, list[Notice]]:
    for number in range(most_steps):
        information = objective.information(point)
        free = np.ones(len(point.values), dtype=bool)
        step, promised = _step(information, free)
        progress(f"Step {number + 1}: the log-likelihood can rise by about {promised:,.2f}")
        if promised < _CONVERGED:
            return point, information, []
        better = _search(objective, point, step, promised)
        if better is None or better.total - point.total < 0.01 * min(promised, 1):
            # Some parameter may sit at the edge of its range, as efficiency 1 does: hold those.
            free = np.array(
                [
                    objective.at(point.values + 1e-3 * step * e) is not None
                    for e in np.eye(len(step))
                ]
            )
            step, promised = _step(information, free)
            if promised < _CONVERGED:
                return point, information, []
            better = _search(objective, point, step, promised)
        if better is None:
            break
        gain, point = better.total - point.total, better
        if promised < _NEAR and gain < _CONVERGED:  # on a curved ridge, well within a sigma
            break
    message = "The fit did not settle, so do not trust it. Free fewer parameters, or start nearer."
    return point, information, [Notice("unconverged", message)] if promised > _NEAR else []


def _step(information: Information, free: Flags) -> tuple[Reals, float]:
    step = (
        _inverse(information.profile * np.outer(free, free), information.alone)[0]
        @ information.gradient
    )
    return step * free, float(information.gradient @ (step * free) / 2)


def _search(objective: Objective, point: Point, step: Reals, promised: float) -> Point | None:
    """Return a better point along the step; the outer products only approximate the curvature."""
    length = 1.0
    for _ in range(30):
        trial = objective.at(point.values + length * step)
        if trial is not None and trial.total > point.total:
            bend = 2 * promised * length - (trial.total - point.total)
            best = length * min(promised * length / bend if bend > 0 else 4.0, 4.0)
            other = (
                objective.at(point.values + best * step) if abs(best / length - 1) > 0.2 else None
            )
            return other if other is not None and other.total > trial.total else trial
        length /= 2
    return None


def covariance_of(
    information: Information, names: list[str], fits_state: bool
) -> tuple[Reals, list[Notice]]:
    covariance, flat = _inverse(information.marginal, information.alone)
    is_lost = (flat**2).sum(axis=1) > 1e-6
    if not is_lost.any():
        return covariance, []
    covariance[is_lost] = covariance[:, is_lost] = np.nan
    among_themselves = _inverse(information.alone, information.alone)[1]
    is_tangled = (among_themselves**2).sum(axis=1) > 1e-6
    sentences = []
    if tangled := [name for name, flag in zip(names, is_tangled, strict=True) if flag]:
        sentences.append(
            f"The data cannot separate {' from '.join(tangled)}. Fix one of them."
            if len(tangled) > 1
            else f"The records do not depend on {tangled[0]}."
        )
    if fits_state and (like_state := np.array(names)[is_lost & ~is_tangled].tolist()):
        sentences.append(
            f"The data cannot separate {' or '.join(like_state)} from the state. Calibrate on a "
            "known prepared state, given with --state."
        )
    return covariance, [Notice("inseparable", " ".join(sentences))]
