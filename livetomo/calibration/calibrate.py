"""Climb the likelihood by Fisher scoring, and say what the data can and cannot tell apart."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from livetomo.arrays import Flags, Reals
from livetomo.batch import Batch
from livetomo.calibration.first_guess import first_guess, tame_records
from livetomo.calibration.objective import Information, Objective, Point
from livetomo.config.loading import Config, ConfigLike, load_config
from livetomo.config.parameters import Parameter, find_parameters
from livetomo.config.rewriting import write_calibrated
from livetomo.config.scenario import read_states
from livetomo.config.sources import folder_reader
from livetomo.errors import ConfigError, RecordError, blaming
from livetomo.language.expressions import Scope
from livetomo.result.estimate import Notice
from livetomo.tomography.pool import Pool

_MAX_STEPS = 60
_CONVERGED = 1e-3  # log-likelihood left to gain: about a twentieth of a sigma
_FLAT = 1e-8  # share of a parameter's information below which it counts as none
_MIN_RECORDS = 10


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """Values in SI units. What the data cannot separate has NaN in `covariance`."""

    names: list[str]
    values: Reals
    covariance: Reals
    records: int
    warnings: tuple[Notice, ...]
    _config: Config
    _parameters: list[Parameter]

    def to_dict(self) -> dict[str, Any]:
        """A parameter that is a list, such as the channels' offsets, has lists as its parts."""
        sigmas = np.sqrt(np.diag(self.covariance))
        parameters: dict[str, Any] = {}
        for parameter, value, sigma in zip(
            self._parameters, self.values.tolist(), sigmas.tolist(), strict=True
        ):
            parts = (
                {"value": None, "sigma": None}
                if np.isnan(sigma)
                else {"value": value, "sigma": sigma}
            )
            if parameter.name == parameter.group:
                parameters[parameter.group] = parts
            else:
                for key, part in parts.items():
                    parameters.setdefault(parameter.group, {}).setdefault(key, []).append(part)
        return {
            "records": self.records,
            "parameters": parameters,
            "names": self.names,
            "covariance": np.where(np.isnan(self.covariance), None, self.covariance).tolist(),  # type: ignore[call-overload]
            "warnings": [notice._asdict() for notice in self.warnings],
        }

    def write_config(self, path: str | Path) -> None:
        """Write the config with the new values and their [uncertainty], to a file that is new."""
        write_calibrated(self._config, self._parameters, self.values, self.covariance, Path(path))

    def __repr__(self) -> str:
        lines = [f"{self.records:,} records"]
        for parameter, value, variance in zip(
            self._parameters, self.values, np.diag(self.covariance), strict=True
        ):
            text = "cannot be separated"
            if np.isfinite(variance):
                digits = int(np.clip(np.log10(abs(value) / variance**0.5 + 1e-9) + 2.5, 1, 12))
                text = (
                    f"{parameter.written(value, digits)} \N{PLUS-MINUS SIGN} "
                    f"{parameter.written(variance**0.5, 2)}"
                )
            lines.append(f"{parameter.name} = {text}")
        return "\n".join([*lines, *(f"{code}: {message}" for code, message in self.warnings)])


def calibrate(
    config: ConfigLike,
    records: ArrayLike,
    free: Sequence[str] | str,
    *,
    state: Any = None,
    labels: ArrayLike | None = None,
    settings: Mapping[str, ArrayLike] | None = None,
) -> Calibration:
    """Fit the parameters named in `free`, by MaxLike.

    `state` is the known state at the start of each record, or a dict of them by label, in any form
    that `simulate` takes. Without it, each label's state is fitted too.
    """
    config, given = load_config(config), Batch.of(records, labels, settings)
    names = [name.strip() for name in (free.split(",") if isinstance(free, str) else free)]
    parameters = find_parameters(config.tables, [name for name in names if name])
    if not parameters:
        raise ConfigError("Name at least one parameter to calibrate, such as gain or t1.")
    batch = config.model.conform(given)
    if len(batch) < _MIN_RECORDS and config.model.measurement.effects_per_record == 1:
        raise RecordError(
            f"Calibration needs at least {_MIN_RECORDS} records, but has {len(batch)}."
        )
    objective = Objective(config, parameters, batch, _known_states(config, state))
    values = first_guess(config, parameters, batch)
    objective.keep(tame_records(config.with_values(parameters, values), batch))
    objective.drop_impossible(values)
    point, information, notices = _climb(objective, _best_start(objective, parameters, values))
    covariance, inseparable = _covariance(information, [p.name for p in parameters], state is None)
    pool = Pool(config.with_values(parameters, point.values))
    pool.add(given)
    warnings = (*inseparable, *notices, *pool.estimate().alarms)
    names = [parameter.name for parameter in parameters]
    return Calibration(
        names, point.values, covariance, objective.records, warnings, config, parameters
    )


def _known_states(config: Config, state: Any) -> dict[str, Reals] | None:
    if state is None:
        return None
    if config.model.measurement.acceptance is not None:
        raise ConfigError("Known states need operators that sum to a multiple of the identity.")
    with blaming("The known state"):
        scope = Scope(config.tables.get("parameters", {}), folder_reader(Path()))
        return read_states(state, config.model.basis, scope)


def _best_start(objective: Objective, parameters: list[Parameter], values: Reals) -> Point:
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
    return (axes[:, kept] / shares[kept]) @ axes[:, kept].T / np.outer(scales, scales), axes[
        :, ~kept
    ]


def _climb(objective: Objective, point: Point) -> tuple[Point, Information, list[Notice]]:
    for _ in range(_MAX_STEPS):
        information = objective.information(point)
        free = np.ones(len(point.values), dtype=bool)
        step, promised = _step(information, free)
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
        point = better
    message = "The fit did not settle, so do not trust it. Free fewer parameters, or start nearer."
    return point, information, [Notice("unconverged", message)] if promised > 0.1 else []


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


def _covariance(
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
