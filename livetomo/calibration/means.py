"""Named parameters from the means of analog shots, by generalised least squares."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from livetomo.calibration.objective import Information
from livetomo.config.loading import Config
from livetomo.config.parameters import Parameter
from livetomo.core.arrays import Reals
from livetomo.core.batch import SHOTS, Batch
from livetomo.core.errors import ConfigError, RecordError
from livetomo.measurement.mean_frames import Frame, MeanFrames

_ROUNDS = 3  # each weighs the records by the noise of the last one's model
_STEP = 1e-6
_FAR = 1e8  # the residual where the values make no model


class MeansSolution(NamedTuple):
    values: Reals
    information: Information
    records: int
    fits_states: bool


class _Squares:
    """The residuals of the mean of each label and rotation, in standard errors."""

    def __init__(
        self, config: Config, parameters: list[Parameter], batch: Batch, known: Mapping[str, Reals]
    ) -> None:
        self._config = config
        self._parameters = parameters
        self._known = known
        self._basis = config.model.basis
        labels = np.full(len(batch), "") if batch.labels is None or "" in known else batch.labels
        turns = batch.settings.get("rotation", np.zeros(len(batch))).real.astype(int)
        self._cells: dict[str, list[tuple[int, float, Reals]]] = {}
        for label, turn in sorted(set(zip(labels.tolist(), turns.tolist(), strict=True))):
            rows = (labels == label) & (turns == turn)
            shots = batch.settings[SHOTS][rows]
            mean = np.tensordot(shots / shots.sum(), batch.records[rows], 1)
            self._cells.setdefault(label, []).append((turn, shots.sum() ** 0.5, mean))
        self.fits_states = any(label not in known for label in self._cells)

    def at(
        self, values: Reals, frame: Frame, held: Mapping[str, Reals] = {}
    ) -> tuple[Reals, dict[str, Reals]]:
        """Return the residuals and the states. Those that are not known or `held` are fitted."""
        basis = self._basis
        model = self._config.with_values(self._parameters, values).model
        means = model.averaging.mean_records(0)
        assert means is not None
        operators = frame.operators(means, basis.identity).T
        maps = list(model.rotations.values()) or [np.eye(basis.size)]
        mixed = basis.identity / basis.dimension
        states = {**held, **self._known}
        residuals = []
        for label, cells in self._cells.items():
            design = np.vstack([root * operators @ maps[turn] for turn, root, _ in cells])
            seen = np.hstack([root * frame.features(mean[None])[0] for _, root, mean in cells])
            if label not in states:
                free = np.linalg.lstsq(design @ basis.traceless, seen - design @ mixed, 1e-7)[0]
                states[label] = mixed + free
            residuals.append(seen - design @ states[label])
        return np.concatenate(residuals), states


def solve_means(
    config: Config, parameters: list[Parameter], batch: Batch, known: Mapping[str, Reals]
) -> MeansSolution:
    """Where the residuals are larger than the shots allow, the errors grow with them."""
    values = np.array([parameter.value for parameter in parameters])
    sizes = np.array([abs(each.value) or each.unit_size for each in parameters])
    features = _frame_of(config).features(batch.records)
    batch = batch[np.asarray(np.isfinite(features).all(axis=1))]
    if not len(batch):
        raise RecordError("No record is finite, so nothing can be calibrated.")
    squares = _Squares(config, parameters, batch, known)
    for _ in range(_ROUNDS):
        frame = _frame_of(config.with_values(parameters, values))
        count = len(squares.at(values, frame)[0])

        def residuals(scaled: Reals, frame: Frame = frame, count: int = count) -> Reals:
            try:
                return squares.at(scaled * sizes, frame)[0]
            except ConfigError:
                return np.full(count, _FAR)

        values = sizes * least_squares(residuals, values / sizes, x_scale="jac", max_nfev=60).x
    here, states = squares.at(values, frame)
    ratio = max(here @ here / max(len(here) - len(values), 1), 1.0)
    matrices = []
    for held in (states, {}):
        slopes = []
        for step in np.diag(_STEP * sizes):
            try:
                slopes.append((squares.at(values + step, frame, held)[0] - here) / step.sum())
            except ConfigError:
                slopes.append((here - squares.at(values - step, frame, held)[0]) / step.sum())
        matrices.append(np.inner(slopes, slopes) / ratio)
    alone, marginal = matrices
    information = Information(np.zeros(len(values)), alone, marginal, marginal)
    return MeansSolution(values, information, len(batch), squares.fits_states)


def _frame_of(config: Config) -> Frame:
    if (frame := MeanFrames(config.model, [0]).frames[0]) is None:
        raise RecordError("In this model a mean says nothing, so nothing can be calibrated.")
    return frame
