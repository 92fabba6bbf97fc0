"""A measurement's learner: the shots that it learns from, and the parameters that it finds."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from livetomo.core.arrays import Integers, Reals
from livetomo.core.batch import Batch
from livetomo.measurement.parameters import ParameterVector
from livetomo.results.notice import Notice

Changes: TypeAlias = dict[str, dict[str, Any]]  # new values by table and key; None removes a key
Reporter: TypeAlias = Callable[[str], None]
_SMALL_STEP = 1 / 64  # of a standard deviation


class Preparation(NamedTuple):
    """Calibration records that share a label and a rotation."""

    label: str
    is_rotated: bool
    state: Reals | None  # after the rotation, if it is stated

    def level_among(self, names: Sequence[str]) -> int | None:
        """Return the level that is stated, or else that the label names, if there is one."""
        if self.state is not None:
            populations = self.state[: len(names)]
            return int(populations.argmax()) if populations.max() > 1 - 1e-9 else None
        return names.index(self.label) if self.label in names and not self.is_rotated else None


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
    # Parts that are checked in place of the whole, by name: their config's tables, and their shots.
    parts: dict[str, tuple[dict[str, Any], Batch]] = field(default_factory=dict)


class Variants(NamedTuple):
    """A plug-in's errors, as copies of its measurement that are moved by each of them."""

    errors: Sequence[Any]  # independent, of one standard deviation each
    doubts: Sequence[Any]  # other readings of the calibration, which the tube must span


class Learner(ABC):
    """What `calibrate` can find out about a measurement, and how well that is then known."""

    # Its statistics are cheap enough to be predicted anew for each of its learnt errors.
    checks_learnt_errors = False

    @abstractmethod
    def check_learning(self, *, has_free: bool) -> None:
        """Refuse a calibration with, or without, named parameters, if it cannot be done."""

    def learn(self, shots: Shots, progress: Reporter) -> Learnt:
        """Find all that calibration records show, where `check_learning` allows that."""
        raise NotImplementedError

    @property
    def signal_range(self) -> tuple[Reals, Reals]:
        """The middle and half the range of each channel's mean, in units of a step's noise."""
        return np.zeros(0), np.zeros(0)

    def learnt_parameters(self) -> ParameterVector:
        """Return the parameters whose errors it knows by itself, with no [uncertainty].

        By default there is one for each of the `variants`, in units of that one's own size.
        """
        variants = self.variants(_SMALL_STEP)
        count = len(variants.errors) + len(variants.doubts)
        errors, alternatives = np.split(np.eye(count), [len(variants.errors)])
        names = tuple(f"variant[{k}]" for k in range(count))
        return ParameterVector(names, np.zeros(count), errors, alternatives)

    def with_learnt_change(self, change: Reals) -> Self:
        """Return the measurement with a change added to its `learnt_parameters`."""
        (index,) = np.flatnonzero(change)  # variants move one at a time
        variants = self.variants(float(change[index]))
        return [*variants.errors, *variants.doubts][index]

    def variants(self, step: float) -> Variants:
        """Return it moved by `step` times each of its errors, and to each other reading."""
        return Variants([], [])
