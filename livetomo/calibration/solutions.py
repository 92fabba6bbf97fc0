"""Fit from the config's side and from its mirror image, and test the states that were stated."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri

from livetomo.calibration.first_guess import first_guess, tame_records
from livetomo.calibration.objective import Information, Objective, Point
from livetomo.calibration.priors import Prior
from livetomo.config.loading import Config
from livetomo.config.parameters import Parameter
from livetomo.core.arrays import Reals
from livetomo.core.batch import Batch
from livetomo.core.errors import ConfigError, RecordError
from livetomo.maxlike.climbing import NEAR, Summit, climb
from livetomo.measurement.learning import Learnt, Reporter
from livetomo.results.notice import Notice

_DECISIVE = 8.0  # log-likelihood by which one solution must beat another
_MAX_STEPS = 60
_RIVAL_STEPS = 8
_CONVERGED = 1e-3  # log-likelihood left to gain: about a twentieth of a sigma
_FALSE_WARNINGS = 1e-4


class Solution(NamedTuple):
    """A maximum of the likelihood, and what there is to say of the climb to it."""

    objective: Objective
    summit: Summit[Point, Information]
    notices: list[Notice]

    @property
    def point(self) -> Point:
        return self.summit.point

    def information(self) -> Information:
        """Return it at the point itself: a narrow valley has turned even after a small step."""
        if self.summit.last_start is self.point:
            return self.summit.slopes
        return self.objective.slopes(self.point)

    @property
    def fits_states(self) -> bool:
        return self.objective.fits_states


def solve(
    config: Config,
    parameters: list[Parameter],
    batch: Batch,
    known: Mapping[str, Reals],
    learnt: Learnt,
    progress: Reporter,
    *,
    is_proposed: bool,
) -> Solution:
    """Return the best solution, and add to `learnt` what there is to say of it.

    Parameters that a measurement has proposed are near their values, and any key may change.
    """
    values = np.array([parameter.value for parameter in parameters])
    values = values if is_proposed else first_guess(config, parameters, batch)
    prior = Prior(parameters, learnt.priors)
    values = prior.start_near(values)
    objective = Objective(config, parameters, batch, known, prior)
    objective.keep(tame_records(config.with_values(parameters, values), batch))
    objective.drop_impossible(values)
    start = best_start(objective, parameters, values)
    mirror = _mirror_image(config, parameters, objective, values)
    if (
        mirror
        and mirror.start.total > start.total + _DECISIVE
        and (is_proposed or mirror.is_fitted)
    ):
        learnt.changes.setdefault("signal", {}).update(mirror.keys)
        learnt.notes.append(
            f"The records fit with {mirror.fault}, so the config has {mirror.remedy}."
        )
        best = _climbed(mirror.objective, mirror.start, progress)
    else:
        best = _climbed(objective, start, progress)
        if mirror:
            is_same = abs(mirror.start.total - start.total) < 1e-3
            progress(f"Trying it with {mirror.fault}")
            rival = (
                best.point
                if is_same
                else _climbed(mirror.objective, mirror.start, progress, _RIVAL_STEPS).point
            )
            _report(mirror, rival.total - best.point.total, learnt, is_proposed)
    learnt.warnings += best.notices + _check_half_turn(best, parameters)
    if not any(notice.code == "state-mismatch" for notice in learnt.warnings):
        learnt.warnings += _check_stated_states(best, config)
    return best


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


def _climbed(
    objective: Objective, start: Point, progress: Reporter, most_steps: int = _MAX_STEPS
) -> Solution:
    def report(number: int, left: float) -> None:
        progress(f"Step {number}: the log-likelihood can rise by about {left:,.2f}")

    summit = climb(objective, start, most_steps=most_steps, tolerance=_CONVERGED, report=report)
    notices = []
    if summit.left > NEAR:
        message = (
            "The fit did not settle, so do not trust it. Free fewer parameters, or start nearer."
        )
        notices.append(Notice("unconverged", message))
    return Solution(objective, summit, notices)


class _Mirror(NamedTuple):
    objective: Objective
    start: Point
    keys: dict[str, Any]  # of [signal]
    fault: str
    remedy: str
    is_fitted: bool  # the keys are among the parameters
    is_open: bool  # a parameter is fitted that could hide the difference


def _mirror_image(
    config: Config, parameters: list[Parameter], objective: Objective, values: Reals
) -> _Mirror | None:
    """Return the start with Q mirrored or, where there is no Q, with the signal's sign turned."""
    signal = config.model.form.signal
    if signal is None or not len(signal.gain):
        return None
    is_gain, is_phase = (
        np.array([p.place[:2] == ("signal", key) for p in parameters]) for key in ("gain", "phase")
    )
    if is_pair := len(signal.gain) % 2 == 0:
        keys = {"q_sign": -config.tables["signal"].get("q_sign", 1)}
        texts = "Q mirrored", f"signal.q_sign = {keys['q_sign']}"
    else:
        keys = {} if is_gain.any() else {"gain": (-signal.gain).tolist()}
        texts = "the levels swapped", "the opposite sign of signal.gain"
        values = np.where(is_gain, -values, values)
    try:
        other = objective.of(config.with_changes({"signal": keys}, errors=False))
        start = best_start(other, parameters, values)
    except (ConfigError, RecordError):
        return None
    return _Mirror(
        other, start, keys, *texts, not keys, bool((is_phase if is_pair else is_gain).any())
    )


def _report(mirror: _Mirror, lead: float, learnt: Learnt, is_proposed: bool) -> None:
    """`lead` is by how much the mirror image is likelier."""
    is_stated = mirror.objective.has_stated_states
    is_pair = "q_sign" in mirror.keys
    if lead > _DECISIVE:
        message = (
            f"The {'stated states do' if is_stated else 'model does'} not fit the records. With "
            f"{mirror.fault} the log-likelihood is {lead:,.0f} higher. Set {mirror.remedy}, and "
            "calibrate again."
        )
        learnt.warnings.append(Notice("state-mismatch", message))
    elif lead > -_DECISIVE and mirror.is_open:
        message = (
            f"A second solution fits as well: {mirror.fault}, with {mirror.remedy}. Records of two "
            f"known states tell them apart, such as {'+x and +y' if is_pair else 'g and e'}."
        )
        learnt.warnings.append(Notice("ambiguous", message))
    elif lead > -_DECISIVE and is_proposed:
        unseen = "whether Q is mirrored or turned" if is_pair else "the signal's sign"
        learnt.notes.append(
            f"These records do not tell {unseen}, nor the efficiency: those are the config's. "
            "Check them with a known state."
        )


def _check_half_turn(solution: Solution, parameters: list[Parameter]) -> list[Notice]:
    """Where I and Q read two levels, half a turn of the phase swaps them."""
    objective = solution.objective
    point = solution.point
    is_phase = np.array([p.place[:2] == ("signal", "phase") for p in parameters])
    if not is_phase.any() or objective.has_stated_states:
        return []
    quarter, half = (objective.at(point.values + is_phase * turn) for turn in (np.pi / 2, np.pi))
    fits = [each is not None and each.total > point.total - _DECISIVE for each in (quarter, half)]
    if fits != [False, True]:  # if any phase fits, it is inseparable from the state
        return []
    message = (
        "A second solution fits as well: the levels swapped, with signal.phase turned by pi. "
        "Give a known state with --state to tell them apart."
    )
    return [Notice("ambiguous", message)]


def _check_stated_states(solution: Solution, config: Config) -> list[Notice]:
    basis = config.model.basis
    notices = []
    threshold = chdtri(basis.size - 1, _FALSE_WARNINGS) / 2
    for label, gain, difference in solution.objective.free_stated_states(solution.point):
        if gain > threshold:
            distance = np.abs(np.linalg.eigvalsh(basis.matrices(difference))).sum() / 2
            whose = f" of {label!r}" if label else ""
            message = (
                f"The stated state{whose} does not fit the records: one at a trace distance of "
                f"{distance:.2g} has a log-likelihood {gain:,.0f} higher. Check the preparation "
                "and the model, or leave that state to be fitted."
            )
            notices.append(Notice("state-mismatch", message))
    return notices
