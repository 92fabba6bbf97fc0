"""The chances of a histogram's cells, if the apparatus is not as the config has it."""

from functools import cached_property
from typing import Any

import numpy as np

from livetomo.config.apparatus import Tuner
from livetomo.core.arrays import Reals
from livetomo.estimation.perturbations import TRACKED_STEP, Perturbations
from livetomo.maxlike.large.design import Tabulation
from livetomo.measurement.channels import Channelled, channelled

_REMEMBERED = 4


class Anchored:
    """The tabulations near one `anchor`, which is a change of the tracked parameters."""

    def __init__(self, perturbations: Perturbations, anchor: Reals) -> None:
        self._perturbations = perturbations
        self.anchor = anchor
        self.plain = self.moved_by(np.zeros_like(anchor))

    def moved_by(self, changes: Reals) -> Tabulation:
        return self._of(self._perturbations.plain, self.anchor + changes)

    @cached_property
    def perturbed(self) -> list[Tabulation]:
        """One for each column of the perturbations but the first."""
        return [self._of(each.tuner, self.anchor) for each in self._perturbations.moved]

    @cached_property
    def stepped(self) -> list[Tabulation]:
        """One for a step in each tracked parameter."""
        return list(map(self.moved_by, TRACKED_STEP * np.eye(len(self.anchor))))

    def _of(self, tuner: Tuner, changes: Reals) -> Tabulation:
        model = tuner.model(changes)
        if isinstance(model.electronics, Channelled):
            reader = channelled(self._perturbations.plain.config.model)
            return channelled(model).tabulation_for(reader)
        assert model.filter.tabulation is not None
        return model.filter.tabulation


class Tabulations:
    """Those at the latest anchors, which all pools of a run share."""

    def __init__(self, perturbations: Perturbations) -> None:
        self._perturbations = perturbations
        self._known: dict[bytes, Anchored] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_known": {}}

    def at(self, anchor: Reals) -> Anchored:
        key = anchor.tobytes()
        found = self._known.pop(key, None) or Anchored(self._perturbations, anchor)
        self._known = dict(list(self._known.items())[-_REMEMBERED:]) | {key: found}
        return found
