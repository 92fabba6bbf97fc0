"""What the line does: to a first signal, each qubit adds its own, times its value."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from livetomo.core.arrays import Array, Reals


@dataclass(frozen=True)
class Line:
    """The linear part of a register's readout. A qubit's value is near 0 or 1, as its bit is."""

    signals: Reals  # (1 + qubits, *record): of all bits 0, and then what each bit 1 adds
    weights: Reals  # (qubits, *record): these give each qubit's value, free of the others
    noise: float  # in the part of a record that the weights do not see
    correlation: Reals  # (qubits, qubits), of the values' noise

    @property
    def qubits(self) -> int:
        return len(self.weights)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.weights.shape[1:]

    @cached_property
    def _flat(self) -> tuple[Reals, Reals, Reals]:
        signals = self.signals.reshape(1 + self.qubits, -1)
        return signals[0], signals[1:], self.weights.reshape(self.qubits, -1)

    def values(self, records: Array) -> Reals:
        """Return (n, qubits)."""
        origin, _, weights = self._flat
        return np.asarray(records.reshape(len(records), len(origin)) @ weights.T - weights @ origin)

    def records(self, values: Reals, white: Reals | float = 0.0) -> Reals:
        """Return records with these values. `white` is unit noise (n, numbers) for all else."""
        origin, signals, weights = self._flat
        rest = self.noise * white * np.ones((len(values), len(origin)))
        records = origin + (values - rest @ weights.T) @ signals + rest
        return np.asarray(records.reshape(len(values), *self.shape))

    def covariance(self, widths: Reals) -> Reals:
        """Return that of a record's numbers, if the values' noises have these widths."""
        _, signals, weights = self._flat
        unseen = np.eye(signals.shape[1]) - weights.T @ signals
        seen = signals.T @ (self.correlation * np.outer(widths, widths)) @ signals
        return np.asarray(seen + self.noise**2 * unseen.T @ unseen)
