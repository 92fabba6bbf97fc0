"""A learnt readout as a part of another measurement: of a register, or at a record's end."""

import math
import tomllib
from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import PurePath
from typing import Any

import numpy as np

from livetomo.core.arrays import Array, Integers, Reals
from livetomo.core.batch import Batch
from livetomo.measurement.measurement import Measurement
from livetomo.measurement.parameters import ParameterVector
from livetomo.measurement.readout import ReadoutTable
from livetomo.measurement.settings import ModelSettings
from livetomo.measurement.signal import SignalTable
from livetomo.notation.encoding import detect_encoding
from livetomo.notation.expressions import Scope
from livetomo.notation.validation import validate

# Limits on the simulation that predicts what the checks should see.
_MOST_SHOTS = 100_000
_MOST_NUMBERS = 5_000_000
_ROUNDS = 7
_RAREST = 1e-7
_SCOUTS = 20_000  # simulated shots that show where a readout's values lie
_GRID_POINTS = {1: 2000, 2: 200}  # along each channel, by the number of channels


class LearntReadout:
    """A calibrated config of the kind learned, which another config names.

    A qubit's first level is the bit 0. A variant shares the simulated shots of its `original`.
    """

    def __init__(self, measurement: Measurement, original: "LearntReadout | None" = None) -> None:
        self.measurement = measurement
        self.levels = measurement.basis.dimension
        self._original = original or self
        self._classes: dict[int, Reals] = {}

    def likelihoods(self, records: Array) -> tuple[Reals, Reals]:
        """Return each level's share (n, levels) of the densities, and the log of their sum."""
        batch = Batch(self.measurement.arrange(np.ascontiguousarray(records), {}))
        filtered = self.measurement.backward(batch, np.zeros(1, dtype=np.int64), True)
        shares = np.where(filtered.usable, filtered.effects[0, : self.levels], np.nan)
        return shares.T, filtered.log_factors

    def chances_to_end_in(self, level: int, records: Array) -> Reals:
        return self.measurement.chances_to_end_in(level, records)

    def simulate(self, rng: np.random.Generator, levels: Integers) -> Array:
        return self.measurement.read_levels(rng, levels)

    # For a readout of one value or point a shot.

    @cached_property
    def _scouts(self) -> tuple[Array, Reals]:
        """Simulated shots of all levels, and their log-densities in rising order."""
        records = self.simulate(np.random.default_rng(0), np.arange(_SCOUTS) % self.levels)
        return records, np.sort(self.likelihoods(records)[1])

    def rare_log_density(self, share: float) -> float:
        """Return the log-density below which this share of the shots lies."""
        return float(self._original._scouts[1][int(share * _SCOUTS)])

    @property
    def grid(self) -> Reals:
        """Even steps through all values that a shot may have, on which a mean is a sum."""
        records = self._original._scouts[0]
        if records.dtype.kind == "u":  # photon counts
            return np.arange(2.0 * records.max() + 10)
        channels = records.reshape(len(records), -1).T.astype(float)
        steps = np.linspace(-0.4, 1.4, _GRID_POINTS[len(channels)])
        axes = [values.min() + np.ptp(values) * steps for values in channels]
        return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, *records.shape[1:])

    # For a qubit.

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

    def moved(self, change: Reals) -> "LearntReadout":
        """Return the variant with a change added to its `parameters`."""
        if not change.any():
            return self
        return LearntReadout(self.measurement.with_learnt_change(change), self._original)


def read_learnt_readout(written: Any, outer: Scope, learned: type[ModelSettings]) -> LearntReadout:
    """Take the name of a calibrated config; in Python also its tables, or the `Config`."""
    tables, read_file = _tables(written, outer.read_file)
    if not isinstance(tables, Mapping) or not isinstance(model := tables.get("model"), dict):
        raise ValueError("must name a config that `livetomo calibrate` wrote.")
    if model.get("kind") != "learned" or "means" not in model:
        raise ValueError("must be a calibrated config of the kind learned.")
    scope = Scope(tables.get("parameters", {}), read_file)
    signal = (
        validate(SignalTable, tables["signal"], "signal", scope) if "signal" in tables else None
    )
    measurement = validate(learned, model, "model", scope).build()
    return LearntReadout(measurement.with_readout(ReadoutTable(), signal))


def _tables(written: Any, read_file: Callable[[str], bytes]) -> tuple[Any, Callable[[str], bytes]]:
    if hasattr(written, "tables"):
        return written.tables, written.source.files.__getitem__
    if not isinstance(written, str):
        return written, read_file
    content = read_file(written)
    folder = PurePath(written).parent
    tables = tomllib.loads(content.decode(detect_encoding(content), errors="replace"))
    return tables, lambda name: read_file((folder / name).as_posix())
