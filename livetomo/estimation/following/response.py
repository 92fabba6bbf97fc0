"""How the fitted parameters answer the calibration's other errors.

If a calibration put a blob a little off, following puts it right, and that error no longer moves
the state. In general an error e shifts the fit by -information^-1 (cross information) e.
"""

import numpy as np

from livetomo.core.arrays import Reals
from livetomo.estimation.following.scores import Fitted, Probes, Scorer
from livetomo.estimation.following.track import Track, first_variances
from livetomo.estimation.perturbations import Perturbations

_GROWTH = 2.0  # of the run, between the blocks that are looked at
_MOST_RECORDS = 4000  # of a block


class Response:
    """The cross information comes from a few blocks only, since it costs a pass for each error."""

    def __init__(self, scorer: Scorer, perturbations: Perturbations) -> None:
        self._scorer = scorer
        self._perturbations = perturbations
        self._count = len(scorer.tuner.tracked)
        self._precision = np.diag(1 / first_variances(scorer.tuner.config))
        self._sum = np.zeros((self._count, self._count + perturbations.errors))
        self._next = 0.0
        self._stand_in: tuple[Fitted, Reals] | None = None

    def add(self, fitted: Fitted, applied: Reals, records: int) -> None:
        """Take in a sample of the block that ends after so many `records`, if one is due."""
        if self._perturbations.errors and records >= self._next:
            self._next = _GROWTH * records
            self._sum += self._information(fitted, applied)

    def matrix(self, track: Track, sample: tuple[Fitted, Reals] | None) -> Reals:
        """Return (errors, parameters). The `sample` stands in until a block is full."""
        information = self._sum
        if self._perturbations.errors and sample and not self._next:
            if not self._stand_in or self._stand_in[0] is not sample[0]:
                self._stand_in = sample[0], self._information(*sample)
            information = self._stand_in[1]
        own, cross = np.split(information, [self._count], axis=1)
        if not own.any():
            return np.zeros_like(cross.T)
        growth = track.information.trace() / own.trace()
        return np.asarray(-np.linalg.solve(growth * own + self._precision, growth * cross).T)

    def _information(self, fitted: Fitted, applied: Reals) -> Reals:
        scorer = self._scorer
        if len(fitted.batch) > _MOST_RECORDS:
            stride = np.linspace(0, len(fitted.batch) - 1, _MOST_RECORDS).astype(int)
            fitted = scorer.fit(fitted.batch[stride], applied, fitted.preparations)
        probes = scorer.probes(applied).joined(Probes(*self._perturbations.of_errors(applied)))
        return scorer.scores(fitted, probes).information[: self._count]
