"""What the plots need beyond the estimate, worked out here so that a viewer needs no model."""

import base64
from collections import deque
from functools import cached_property

import numpy as np

from livetomo.client.plot_data import LabelPlots, PlotData, RawTraces, StateView, Way
from livetomo.config.loading import Config
from livetomo.config.stop import StopRule
from livetomo.core.arrays import Reals
from livetomo.core.batch import Batch, newest_records
from livetomo.core.errors import ConfigError
from livetomo.estimation.accumulator import Accumulator
from livetomo.estimation.following.follower import Follower
from livetomo.estimation.hypotheses.free import FreeState
from livetomo.logger.plots.reductions import describe_settings
from livetomo.maxlike.functions import linear_vectors
from livetomo.measurement.raw_plots import RawView
from livetomo.notation.operators import SIGMA_X, SIGMA_Y, SIGMA_Z
from livetomo.results.estimate import Estimate
from livetomo.runs.entries import Entry

_WINDOW_POINTS = 240
_FIRST_WINDOW_SECONDS = 0.1
_RAW_RECORDS = 2000
_RAW_BATCHES = 200
_RAW_BYTES = 100_000
_TELLING_RECORDS = 20  # which have not shown a coherence
_TRAIL_POINTS = 16
_KEPT_NOTES = 200
_MAX_POINT_NUMBERS = 200_000  # in the states of a sweep
_MAX_VARIANCE = 4.0  # of a Bloch component: the whole sphere


class Details:
    """The source of one run's `PlotData`."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._model = config.model
        self._basis = config.model.basis
        self._vectors = linear_vectors(self._basis, config.observables)
        self._windows: dict[str, list[list[float]]] = {}
        self._spacing = _FIRST_WINDOW_SECONDS
        self._notes: deque[tuple[float, str]] = deque(maxlen=_KEPT_NOTES)
        self._latest: deque[Batch] = deque(maxlen=_RAW_BATCHES)

    @property
    def notes(self) -> list[tuple[float, str]]:
        return list(self._notes)

    def notice(self, entry: Entry) -> None:
        if entry.kind in ("note", "mark"):
            self._notes.append((entry.time, entry.text or "A new estimate was begun."))

    def show(self, batch: Batch) -> None:
        """These are the newest records."""
        if batch.records.nbytes > _RAW_BYTES or len(batch) >= _RAW_RECORDS:
            self._latest.clear()
        self._latest.append(batch)

    def collect(self, accumulator: Accumulator, estimate: Estimate, time: float) -> PlotData:
        """Return plain lists and numbers. `time` is when the newest record was logged."""
        estimates = {"": estimate, **estimate.labels}
        labels = {
            label: self._of_state(accumulator.state_of(label), part)
            | {"window": self._window(label, part, time)}
            for label, part in estimates.items()
        }
        return {
            "view": "levels" if self._is_blind(accumulator.state_of("")) else self._view(),
            "population": self._population,
            "levels": list(self._config.level_names),
            "meanings": self._model.meanings,
            "newest": time,
            "targets": {accumulator.rule.label: _absolute_widths(accumulator.rule)},
            "notes": self.notes,
            "raw": self._raw(accumulator),
            "form": self._form,
            "has_final": bool(self._model.filter.predicted_names),
            "are_means": bool(self._latest) and self._model.are_means(self._latest[-1]),
            "calibration": self._calibration,
            "may_follow": self._may_follow,
            "units": self._units,
            "labels": labels,
        }

    @cached_property
    def _population(self) -> tuple[str, float, float] | None:
        for name, vector in self._vectors.items() if self._basis.dimension == 2 else ():
            first, second = vector[:2].tolist()
            if first != second and not vector[2:].any():
                return name, 1 / (first - second), second / (second - first)
        return None

    @cached_property
    def _form(self) -> str:
        example = self._model.conform(self._model.examples(2)[0])
        return self._model.raw_plots.raw_view(example).axis

    @cached_property
    def _crosstalk(self) -> Reals | None:
        return self._model.raw_plots.crosstalk()

    @cached_property
    def _calibration(self) -> list[Way]:
        def allows(*, has_free: bool) -> bool:
            try:
                self._model.learner.check_learning(has_free=has_free)
            except ConfigError:
                return False
            return True

        ways: dict[Way, bool] = {
            "learn": allows(has_free=False),
            "name": allows(has_free=True),
            "signal": self._model.form.signal is not None,
        }
        return [way for way, is_open in ways.items() if is_open]

    @cached_property
    def _may_follow(self) -> bool:
        model = self._model
        is_suited = model.electronics.is_followed_by_default and bool(model.electronics.knobs())
        return is_suited and not (model.filter.tabulation or self._config.following.drifts.any())

    @cached_property
    def _units(self) -> dict[str, str]:
        parameters = (each.parameter for each in self._config.following.tracked)
        units = {p.name: p.unit or ("deg" if p.key == "phase" else "") for p in parameters}
        return {name: unit for name, unit in units.items() if unit}

    def _is_blind(self, state: FreeState) -> bool:
        """Tell whether the records have shown nothing of any coherence."""
        if state.fit is None or state.fit.information is None or self._basis.diagonal:
            return False
        information = np.abs(state.fit.information.diagonal(0, -2, -1))
        is_blind = information[:, self._basis.dimension :].max() < 1e-12 * information.max()
        return bool(is_blind) and state.group.records >= _TELLING_RECORDS

    def _view(self) -> StateView:
        if self._basis.diagonal:
            return "photons"
        if self._model.system.is_oscillator:
            return "wigner"
        return "bloch" if self._basis.dimension == 2 else "matrix"

    def _of_state(self, state: FreeState, estimate: Estimate) -> LabelPlots:
        details: LabelPlots = {"gauges": [(*gauge,) for gauge in state.gauges]}
        sweep = estimate.sweep
        if sweep and len(sweep.records) * self._basis.dimension**2 <= _MAX_POINT_NUMBERS:
            states = state.point_states().astype("<c8")
            details["point_states"] = base64.b64encode(states.tobytes()).decode()
        if state.fit is None or state.fit.information is None:
            return details
        focus = self._config.focus
        if len(estimate.times) > focus + 1:
            states = self._propagators @ self._basis.vectors(estimate.rho[focus])
            details["prediction"] = {
                name: [np.nan] * focus + (states @ vector).tolist()
                for name, vector in self._vectors.items()
                if np.isfinite(estimate.observables[name].value[focus])
            }
        direct = {} if self._model.rotations else self._vectors
        if state.group.tallies and (averages := state.group.tallies.averages(direct)) is not None:
            details["average"] = {name: curve.tolist() for name, curve in averages.items()}
        if self._view() == "bloch" and self._model.filter.acceptance is None:
            axes = self._basis.vectors(np.array([SIGMA_X, SIGMA_Y, SIGMA_Z])) / 2
            information = axes @ state.fit.information @ axes.T
            details["covariance"] = np.linalg.inv(information + np.eye(3) / _MAX_VARIANCE).tolist()
        return details

    @cached_property
    def _propagators(self) -> Reals:
        """Return the unread maps from the focus to each later start time."""
        starts = self._config.start_steps[self._config.focus :]
        propagator = np.eye(self._basis.size)
        propagators = []
        for step in range(starts[0], starts[-1] + 1):
            if step in starts:
                propagators.append(propagator)
            propagator = self._model.system.unread(step) @ propagator
        return np.array(propagators)

    def _window(self, label: str, estimate: Estimate, time: float) -> list[list[float]]:
        """Return rows of (time, then value, low, high of each observable), thinned as they grow."""
        rows = self._windows.setdefault(label, [])
        if estimate.window and (not rows or time - rows[-1][0] >= self._spacing):
            tubes = estimate.window.observables.values()
            rows.append(
                [time, *(round(float(p[0]), 6) for t in tubes for p in (t.value, t.low, t.high))]
            )
        if len(rows) > _WINDOW_POINTS:
            self._spacing = 2 * (rows[-1][0] - rows[0][0]) / _WINDOW_POINTS
            del rows[1::2]
        return list(rows)

    def _raw(self, accumulator: Accumulator) -> RawTraces:
        if not self._latest:
            return {}
        last = self._latest[-1].records
        count = min(max(len(last), _RAW_BYTES // max(last[:1].nbytes, 1) + 1), _RAW_RECORDS)
        if not (latest := self._model.screen(newest_records(self._latest, count)).sound):
            return {}
        is_of_bits = self._model.are_means(latest) and self._model.averaging.bit_shape is not None
        if is_of_bits and not self._model.system.is_oscillator:  # only a map of them tells anything
            return {}
        view = self._model.raw_plots.raw_view(latest)
        caption = describe_settings(self._model, latest) if view.axis == "bars" else ""
        levels = accumulator.present_model().raw_plots.level_places()
        raw = as_plain(view) | {"levels": levels, "caption": caption}
        if self._crosstalk is not None:
            raw["crosstalk"] = self._crosstalk.tolist()
        if levels and accumulator.follower:
            raw["trails"] = _trails(accumulator.follower, list(levels))
        return raw


def _trails(follower: Follower, names: list[str]) -> dict[str, list[list[float]]]:
    count = len(follower.path.records) if follower.path else 0
    stretches = np.linspace(0, count - 1, min(count, _TRAIL_POINTS)).round().astype(int)
    places = [follower.model_in(k).raw_plots.level_places() for k in stretches]
    return {name: [levels[name][:2] for levels in places] for name in names}


def as_plain(view: RawView) -> RawTraces:
    traces = np.where(np.abs(view.traces) < 1e30, view.traces, np.nan)
    return RawTraces(axis=view.axis, step=view.step, channels=view.channels, traces=traces.tolist())


def _absolute_widths(rule: StopRule) -> dict[str, float]:
    return {name: width for name, width in rule.half_widths.items() if name not in rule.relative}
