"""What a measurement is given to learn from, and what it hands back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from livetomo.core.arrays import Integers, Reals
from livetomo.core.batch import Batch
from livetomo.results.estimate import Notice

Changes: TypeAlias = dict[str, dict[str, Any]]  # new values by table and key; None removes a key
Reporter: TypeAlias = Callable[[str], None]


class Preparation(NamedTuple):
    """Calibration records that share a label and a rotation."""

    label: str
    is_rotated: bool
    state: Reals | None  # after the rotation, if it is stated


class Shots(NamedTuple):
    batch: Batch
    preparations: list[Preparation]
    which: Integers  # the preparation of each record

    @classmethod
    def of(
        cls, batch: Batch, stated: Mapping[str, Reals], rotations: Mapping[str, Reals]
    ) -> "Shots":
        """Records without the setting `rotation` are not rotated. A state under "" is of all."""
        has_labels = batch.labels is not None and "" not in stated
        labels = (
            batch.labels if batch.labels is not None and has_labels else np.full(len(batch), "")
        )
        names, label = np.unique(labels, return_inverse=True)
        maps = list(rotations.values())
        turn = np.real(batch.settings.get("rotation", np.full(len(batch), len(maps))))
        pairs, which = np.unique(label * (len(maps) + 1) + turn.astype(int), return_inverse=True)
        preparations = []
        for name, index in zip(*np.divmod(pairs, len(maps) + 1), strict=True):
            state = stated.get(names[name])
            is_rotated = index < len(maps) and not np.allclose(maps[index], np.eye(len(maps[0])))
            state = maps[index] @ state if is_rotated and state is not None else state
            preparations.append(Preparation(str(names[name]), bool(is_rotated), state))
        return cls(batch, preparations, which)


@dataclass
class Learnt:
    """Either a start for the general fit of the `free` keys, or results with their covariance."""

    changes: Changes
    free: list[str] = field(default_factory=list)
    priors: dict[str, tuple[float, float]] = field(default_factory=dict)  # centre and width
    simpler: "Learnt | None" = None  # another start, to be taken if it fits as well
    results: dict[str, tuple[float, str]] = field(default_factory=dict)  # in SI; a unit to show
    covariance: Reals = field(default_factory=lambda: np.zeros((0, 0)))
    records: int = 0
    warnings: list[Notice] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # what was assumed or chosen
