"""One qubit's learnt readout as a part of a register."""

import math
import tomllib
from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import PurePath
from typing import Any

import numpy as np
from pydantic import ValidationInfo

from livetomo.core.arrays import Array, Integers, Reals
from livetomo.core.batch import Batch
from livetomo.kinds.learned.settings import Learned
from livetomo.measurement.measurement import Measurement
from livetomo.measurement.parameters import ParameterVector
from livetomo.measurement.readout import ReadoutTable
from livetomo.measurement.signal import SignalTable
from livetomo.notation.encoding import detect_encoding
from livetomo.notation.expressions import Scope
from livetomo.notation.validation import validate

# Limits on the simulation that predicts what the checks should see.
_MOST_SHOTS = 100_000
_MOST_NUMBERS = 5_000_000


_ROUNDS = 7
_RAREST = 1e-7


class QubitReadout:
    """One qubit's readout in a register.

    Its first level is the bit 0. A variant shares the simulated shots of its `original`.
    """

    def __init__(self, measurement: Measurement, original: "QubitReadout | None" = None) -> None:
        self.measurement = measurement
        self._original = original or self
        self._classes: dict[int, Reals] = {}

    def likelihoods(self, records: Array) -> tuple[Reals, Reals]:
        """Return each level's share (n, 2) of the records' densities, and the log of their sum."""
        batch = Batch(self.measurement.arrange(np.ascontiguousarray(records), {}))
        filtered = self.measurement.backward(batch, np.zeros(1, dtype=np.int64), True)
        return np.where(filtered.usable, filtered.effects[0, :2], np.nan).T, filtered.log_factors

    def simulate(self, rng: np.random.Generator, levels: Integers) -> Array:
        return self.measurement.simulate(rng, np.eye(4)[levels], {})

    @cached_property
    def _shots(self) -> tuple[Array, Reals, Reals]:
        """Simulated shots of both levels, with their `likelihoods`."""
        count = min(_MOST_SHOTS, _MOST_NUMBERS // math.prod(self.measurement.record_shape))
        records = self.simulate(np.random.default_rng(0), np.arange(count) % 2)
        return records, *self.likelihoods(records)

    def _weighted_shots(self) -> tuple[Reals, Reals]:
        """Return the simulated shots' shares, and the chance of each shot given each level."""
        records, _, drawn = self._original._shots
        shares, logs = self.likelihoods(records)
        weights = shares * np.exp(logs - drawn)[:, None]
        return shares, weights / weights.sum(axis=0)

    @cached_property
    def confusion(self) -> Reals:
        """The mean share of each level, given each level."""
        shares, chances = self._weighted_shots()
        return np.asarray(shares.T @ chances)

    def edges(self, classes: int) -> Reals:
        """Return where two or four classes of shots part, in the second level's share."""
        return (
            np.array([0.5]) if classes == 2 else 0.5 + self._original._sureness * np.arange(-1, 2)
        )

    @cached_property
    def _sureness(self) -> float:
        """The distance from one half that parts sure shots from unsure ones with the least loss."""
        distances = np.sort(np.abs(self._shots[1][:, 1] - 0.5))
        below = np.cumsum(distances)[:-1]
        counts = np.arange(1, len(distances))
        information = below**2 / counts + (distances.sum() - below) ** 2 / counts[::-1]
        return float(distances[information.argmax()])

    def classes(self, count: int) -> Reals:
        """Return P(class | level). A variant keeps the classes of its original."""
        if count not in self._classes:
            self._classes[count] = self._measure_classes(count)
        return self._classes[count]

    def _measure_classes(self, count: int) -> Reals:
        def tallied(shares: Reals, weights: Reals) -> Reals:
            which = np.searchsorted(self.edges(count), shares[:, 1])
            sums = np.array([np.bincount(which, each, count) for each in weights.T]).T
            return np.asarray(sums / sums.sum(axis=0))

        original = self._original
        records, shares, _ = self._original._shots
        if original is not self:
            change = tallied(shares, self._weighted_shots()[1]) - tallied(shares, shares)
            return original.classes(count) + change
        # Of many more shots, since an error here goes straight into the estimate.
        rng = np.random.default_rng(1)
        levels = np.arange(len(records)) % 2
        more = [self.likelihoods(self.simulate(rng, levels))[0] for _ in range(_ROUNDS)]
        shares = np.concatenate([shares, *more])
        return (1 - count * _RAREST) * tallied(shares, shares) + _RAREST

    @cached_property
    def parameters(self) -> ParameterVector:
        return self.measurement.learnt_parameters()

    def moved(self, change: Reals) -> "QubitReadout":
        """Return the variant with a change added to its `parameters`."""
        if not change.any():
            return self
        return QubitReadout(self.measurement.with_learnt_change(change), self._original)


def read_qubit_readout(written: Any, info: ValidationInfo) -> QubitReadout:
    """Take the name of a calibrated config; in Python also its tables, or the `Config`."""
    assert isinstance(info.context, Scope)
    tables, read_file = _tables(written, info.context.read_file)
    if not isinstance(tables, Mapping) or not isinstance(model := tables.get("model"), dict):
        raise ValueError("must name configs that `livetomo calibrate` wrote.")
    if model.get("kind") != "learned" or "means" not in model or len(model.get("levels", ())) != 2:
        raise ValueError("must each be a calibrated config of the kind learned, with two levels.")
    scope = Scope(tables.get("parameters", {}), read_file)
    signal = (
        validate(SignalTable, tables["signal"], "signal", scope) if "signal" in tables else None
    )
    measurement = validate(Learned, model, "model", scope).build()
    return QubitReadout(measurement.with_readout(ReadoutTable(), signal))


def _tables(written: Any, read_file: Callable[[str], bytes]) -> tuple[Any, Callable[[str], bytes]]:
    if hasattr(written, "tables"):
        return written.tables, written.source.files.__getitem__
    if not isinstance(written, str):
        return written, read_file
    content = read_file(written)
    folder = PurePath(written).parent
    tables = tomllib.loads(content.decode(detect_encoding(content), errors="replace"))
    return tables, lambda name: read_file((folder / name).as_posix())
