"""The check of analog means: how far they lie from all that the model's states give."""

from typing import Self

import numpy as np
from scipy.special import chdtrc

from livetomo.core.arrays import Reals
from livetomo.core.basis import Basis
from livetomo.core.batch import SHOTS, Batch
from livetomo.measurement.mean_frames import Frame
from livetomo.measurement.misfits import Misfit, any_direction
from livetomo.results.notice import Notice

_FALSE_ALARMS = 1e-6  # at one look
_SLACK = 1.15  # on the variances, which were simulated for one state only
_MOST_BEYOND = 0.02  # of the records
_ADVICE = "Check their unit and the number of shots, or calibrate again."


class MeanCheck:
    """Sums of the features that are no component, each record weighted by its shots."""

    def __init__(self) -> None:
        self.frame: Frame | None = None
        self._clear()

    def _clear(self) -> None:
        self._sum: Reals | float = 0.0
        self._squares = 0.0
        self._shots = 0.0
        self._records = 0
        self._beyond = 0

    def add(self, frame: Frame, batch: Batch) -> None:
        """A new frame is of an apparatus that has moved, and begins the sums anew."""
        if self.frame and not np.array_equal(frame.origin, self.frame.origin):
            self._clear()
        self.frame = frame
        shots = batch.settings[SHOTS]
        aside = _aside(frame, frame.features(batch.records))
        is_beyond = np.abs(frame.components(batch.records)) > frame.limits(shots)
        self._sum = self._sum + shots @ aside
        self._squares += float(shots @ (aside**2).sum(axis=1))
        self._shots += float(shots.sum())
        self._records += len(batch)
        self._beyond += int(is_beyond.any(axis=1).sum())

    def absorb(self, later: Self) -> None:
        self.frame = self.frame or later.frame
        self._sum = self._sum + later._sum
        self._squares += later._squares
        self._shots += later._shots
        self._records += later._records
        self._beyond += later._beyond

    def misfits(self, basis: Basis, times: int, errors: Reals, learnt_from: float) -> list[Misfit]:
        """A calibration, `learnt_from` so many shots, may move the features by `errors` (k, F)."""
        if (frame := self.frame) is None:
            return []
        fails = np.ones(times, dtype=bool)
        if self._beyond > _MOST_BEYOND * self._records:
            message = (
                f"{self._beyond:,} of the means lie beyond all that any state gives. {_ADVICE}"
            )
            return [Misfit(Notice("model-mismatch", message), None, fails)]
        if not (degrees := len(frame.origin) - len(frame.axes)):
            return []
        mean = np.asarray(self._sum) / self._shots
        scatter = self._squares - self._shots * mean @ mean
        ratio = max(scatter / degrees / max(self._records - 1, 1), 1.0)
        errors = _aside(frame, errors)
        noise = _SLACK * (ratio / self._shots + 1 / learnt_from)
        square = mean @ np.linalg.solve(noise * np.eye(len(mean)) + errors.T @ errors, mean)
        if chdtrc(degrees, square) > _FALSE_ALARMS:
            return []
        # A fault may move the means along the components as far as it does aside.
        distance = np.sqrt(max(mean @ mean - degrees * noise, 0)) / (2 * frame.reaches.max())
        message = (
            f"The means lie aside of all that the model's states give, by {distance:.1%} of the "
            f"distance between those. {_ADVICE}"
        )
        displacements = any_direction(basis, np.full(times, distance))
        return [Misfit(Notice("model-mismatch", message), displacements, fails)]


def _aside(frame: Frame, features: Reals) -> Reals:
    return features - features @ frame.axes.T @ frame.axes
