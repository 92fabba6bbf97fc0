"""All that is known of the apparatus after some blocks of records: its present, and its past."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from livetomo.config.loading import Config
from livetomo.core.arrays import Reals
from livetomo.estimation.following.references import Preparations
from livetomo.estimation.following.stretches import Path, Piece, Stretch, smoothed, with_block
from livetomo.estimation.following.walk import Evidence, Link, Walk

# Standard deviations at the run's start, in the parameters' scales.
_SINCE_CALIBRATION = 0.03
_UNKNOWN = 0.3


def first_variances(config: Config) -> Reals:
    """A parameter that is learnt has its stated uncertainty, or else is known only roughly."""
    uncertainty = config.uncertainty
    places = [parameter.place for parameter in uncertainty.parameters]
    stated = dict(zip(places, np.diag(uncertainty.vector.covariance), strict=True))
    variances = []
    for each in config.following.tracked:
        variance = stated.get(each.parameter.place, 0.0) / each.scale**2
        if each.drifts:
            variance += _SINCE_CALIBRATION**2
        elif not variance:
            variance = (each.knob.jump / each.scale if each.knob else _UNKNOWN) ** 2
        variances.append(variance)
    return np.array(variances)


@dataclass(frozen=True)
class Track:
    """It is never changed, so a block that is not yet full can be added on trial."""

    walk: Walk
    preparations: Preparations
    information: Reals  # of all blocks together
    past: Sequence[Stretch] = ()
    newest: Sequence[Piece] = ()  # of the latest block, which has no link yet
    records: int = 0

    @classmethod
    def begin(cls, config: Config, preparations: Preparations) -> Self:
        walk = Walk.begin(first_variances(config), config.following.drifts)
        return cls(walk, preparations, np.zeros_like(walk.covariance))

    def after(self, pieces: Sequence[Piece], jump: Reals, evidence: Evidence) -> Self:
        """Add a block, before which the parameters may have made a `jump` of these variances."""
        records = sum(piece.records for piece in pieces)
        between_middles = (records + sum(piece.records for piece in self.newest)) / 2
        walk, link = self.walk.step(between_middles, jump, evidence)
        return replace(
            self,
            walk=walk,
            information=self.information + evidence.information,
            past=with_block(self.past, self.newest, link),
            newest=pieces,
            records=self.records + records,
        )

    def path(self) -> Path | None:
        if not self.newest:
            return None
        stretches = with_block(self.past, self.newest, Link.same(len(self.walk.mean)))
        return smoothed(stretches, self.walk.mean, self.walk.covariance)
