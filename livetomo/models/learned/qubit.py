"""One qubit's learnt readout as a part of a register."""

import math
import tomllib
from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import PurePath
from typing import Any

import numpy as np
from pydantic import ValidationInfo

from livetomo.arrays import Array, Integers, Reals
from livetomo.batch import Batch
from livetomo.config.encoding import detect_encoding
from livetomo.config.expressions import Scope
from livetomo.config.validation import validate
from livetomo.models.learned.table import Learned
from livetomo.models.measurement import Measurement
from livetomo.models.readout import ReadoutTable
from livetomo.models.signal import SignalTable

_MOST_SHOTS, _MOST_NUMBERS = 100_000, 5_000_000  # simulated, to predict what the checks should see


class QubitReadout:
    """Its first level is the bit 0. A variant shares the simulated shots of its `original`."""

    def __init__(self, measurement: Measurement, original: "QubitReadout | None" = None) -> None:
        self.measurement, self._original = measurement, original or self

    def likelihoods(self, records: Array) -> tuple[Reals, Reals]:
        """Return each level's share (n, 2) of the records' densities, and the log of their sum."""
        batch = Batch(self.measurement.arrange(np.ascontiguousarray(records), {}))
        filtered = self.measurement.backward(batch, np.zeros(1, dtype=np.int64), True)
        return np.where(filtered.usable, filtered.effects[0, :2], np.nan).T, filtered.log_factors

    def simulate(self, rng: np.random.Generator, levels: Integers) -> Array:
        return self.measurement.simulate(rng, np.eye(4)[levels], {})

    @cached_property
    def _shots(self) -> tuple[Array, Reals]:
        """Simulated shots of both levels, and their log densities."""
        count = min(_MOST_SHOTS, _MOST_NUMBERS // math.prod(self.measurement.record_shape))
        records = self.simulate(np.random.default_rng(0), np.arange(count) % 2)
        return records, self.likelihoods(records)[1]

    @cached_property
    def confusion(self) -> Reals:
        """The mean share of each level, given each level."""
        records, drawn = self._original._shots
        shares, logs = self.likelihoods(records)
        weights = shares * np.exp(logs - drawn)[:, None]
        return np.asarray(shares.T @ weights / weights.sum(axis=0))

    def variants(self, step: float) -> list[list["QubitReadout"]]:
        return [[QubitReadout(m, self) for m in each] for each in self.measurement.variants(step)]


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
    content, folder = read_file(written), PurePath(written).parent
    tables = tomllib.loads(content.decode(detect_encoding(content), errors="replace"))
    return tables, lambda name: read_file((folder / name).as_posix())
