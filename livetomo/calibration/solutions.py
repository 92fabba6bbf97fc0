"""Fit from the config's side and from its mirror image, and test the states that were stated."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from livetomo.arrays import Reals
from livetomo.batch import Batch
from livetomo.calibration.climbing import best_start, climb
from livetomo.calibration.first_guess import first_guess, tame_records
from livetomo.calibration.objective import Information, Objective, Point
from livetomo.config.loading import Config
from livetomo.config.parameters import Parameter
from livetomo.errors import ConfigError, RecordError
from livetomo.models.learning import Lesson, Progress
from livetomo.result.estimate import Notice

_DECISIVE = 8.0  # log-likelihood by which one solution must beat another
_RIVAL_STEPS = 8
_FALSE_WARNINGS = 1e-4


class Solution(NamedTuple):
    objective: Objective
    point: Point
    information: Information
    notices: list[Notice]

    @property
    def fits_states(self) -> bool:
        return self.objective.fits_states


def solve(
    config: Config,
    parameters: list[Parameter],
    batch: Batch,
    known: Mapping[str, Reals],
    lesson: Lesson,
    progress: Progress,
    *,
    is_proposed: bool,
) -> Solution:
    """Return the best solution, and add to the lesson what there is to say of it.

    Parameters that a measurement has proposed are near their values, and any key may change.
    """
    values = np.array([parameter.value for parameter in parameters])
    values = values if is_proposed else first_guess(config, parameters, batch)
    objective = Objective(config, parameters, batch, known, lesson.priors)
    objective.keep(tame_records(config.with_values(parameters, values), batch))
    objective.drop_impossible(values)
    best = Solution(
        objective, *climb(objective, best_start(objective, parameters, values), progress)
    )
    best = _against_mirror_image(config, parameters, best, lesson, progress, is_proposed)
    lesson.warnings += best.notices
    if not any(notice.code == "state-mismatch" for notice in lesson.warnings):
        lesson.warnings += _check_stated_states(best, config)
    return best


def _against_mirror_image(
    config: Config,
    parameters: list[Parameter],
    ours: Solution,
    lesson: Lesson,
    progress: Progress,
    may_switch: bool,
) -> Solution:
    signal, objective = config.model.measurement.signal, ours.objective
    if signal is None or not len(signal.gain):
        return ours
    table, values = config.tables["signal"], ours.point.values
    is_free = {
        p.key: np.array([q.place[:2] == p.place[:2] for q in parameters]) for p in parameters
    }
    if len(signal.gain) % 2 == 0:
        key, value, fault, free = "q_sign", -table.get("q_sign", 1), "Q mirrored", "phase"
    else:
        key, value, fault, free = "gain", (-signal.gain).tolist(), "the levels swapped", "gain"
        values = np.where(is_free.get("gain", False), -values, values)
    try:
        other = objective.of(config.with_changes({"signal": {key: value}}, errors=False))
        start = best_start(other, parameters, values)
        is_same = abs(start.total - ours.point.total) < 1e-3
        progress(f"Trying it with {fault}")
        rival = ours if is_same else Solution(other, *climb(other, start, progress, _RIVAL_STEPS))
    except (ConfigError, RecordError):
        return ours
    lead = rival.point.total - ours.point.total
    remedy = f"signal.q_sign = {value}" if key == "q_sign" else "the opposite sign of signal.gain"
    if lead > _DECISIVE and (may_switch or (key == "gain" and key in is_free)):
        lesson.changes.setdefault("signal", {})[key] = value
        lesson.notes.append(f"The records fit only with {fault}, so the config has {remedy}.")
        return Solution(other, *climb(other, rival.point, progress))
    if lead > _DECISIVE:
        what = "stated states do" if objective.has_stated_states else "model does"
        message = (
            f"The {what} not fit the records. With {fault} the log-likelihood is {lead:,.0f} "
            f"higher. Set {remedy}, and calibrate again."
        )
        lesson.warnings.append(Notice("state-mismatch", message))
    elif lead > -_DECISIVE and objective.has_stated_states and free in is_free:
        message = (
            f"A second solution fits as well: {fault}, with {remedy}. Records of two known states "
            f"tell them apart, such as {'+x and +y' if key == 'q_sign' else 'g and e'}."
        )
        lesson.warnings.append(Notice("ambiguous", message))
    elif lead > -_DECISIVE and may_switch:
        unseen = "whether Q is mirrored or turned" if key == "q_sign" else "the signal's sign"
        lesson.notes.append(
            f"These records do not tell {unseen}, nor the efficiency: those are the config's. "
            "Check them with a known state."
        )
    return ours


def _check_stated_states(solution: Solution, config: Config) -> list[Notice]:
    basis, notices = config.model.basis, []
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
