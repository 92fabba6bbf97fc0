"""The [model] table of a register of qubits."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field

from livetomo.core.arrays import Complexes, Reals
from livetomo.core.basis import dagger
from livetomo.kinds.analog_register import RegisterShots
from livetomo.kinds.feedline.line import Line
from livetomo.kinds.feedline.measurement import FeedlineShots
from livetomo.kinds.feedline.untaught import UntaughtRegister
from livetomo.kinds.learned.qubit import QubitReadout
from livetomo.kinds.register import Register, RegisterBits
from livetomo.measurement.pulses import PulseBasis
from livetomo.measurement.settings import ModelSettings, Samples
from livetomo.notation.fields import (
    TOLERANCE,
    Count,
    Duration,
    NotNegative,
    Operator,
    RealNumbers,
    at_most,
)

_MAX_QUBITS = 8
_MAX_CELLS = 4_000_000  # in the histogram of all bases and outcomes
_OF_A_LINE = {"weights", "noise", "correlation", "errors"}
# The rows of each are the bras of the eigenvalues +1 and -1.
_PAULI_BASES = {
    "X": np.array([[1, 1], [1, -1]]) / 2**0.5,
    "Y": np.array([[1, -1j], [1, 1j]]) / 2**0.5,
    "Z": np.eye(2),
}


class Qubits(ModelSettings):
    qubits: Annotated[Count, at_most(_MAX_QUBITS)]
    bases: dict[Annotated[str, Field(pattern=r"^[A-Za-z]$")], Operator] | None = None
    misread: RealNumbers | None = None
    readouts: list[QubitReadout] | None = None
    shots: Count | None = None  # in a simulated record of counts
    # Of qubits on one line:
    dt: Duration | None = None
    samples: Samples | None = None
    signals: RealNumbers | None = None
    weights: RealNumbers | None = None
    noise: NotNegative = 0.0
    correlation: RealNumbers | None = None
    errors: RealNumbers | None = None

    def build(self) -> Register:
        bases = self.bases or _PAULI_BASES
        for letter, u in bases.items():
            if len(u) != 2 or np.abs(dagger(u) @ u - np.eye(2)).max() > TOLERANCE:
                raise ValueError(
                    f'needs one qubit\'s rotation as bases.{letter}, as in "rx(pi/2)".'
                )
        if (2 * len(bases)) ** self.qubits > _MAX_CELLS:
            raise ValueError(f"has too many bases for {self.qubits} qubits.")
        if (self.dt is None) != (self.samples is None):
            raise ValueError("needs both dt and samples for one trace of all qubits, or neither.")
        is_analog = self.dt or self.readouts is not None
        if is_analog and (self.misread is not None or self.shots):
            raise ValueError("has readouts, so it takes single analog shots: no misread or shots.")
        if self.signals is not None:
            return self._on_one_line(bases, self.signals)
        if needless := self.model_fields_set & _OF_A_LINE:
            raise ValueError(f"has {min(needless)}, which belongs with signals.")
        if self.dt:
            return UntaughtRegister(bases, self.qubits, self.dt, self.samples)
        if self.readouts is None:
            return RegisterBits(bases, self._confusions(), self.shots)
        shapes = {readout.measurement.stored_shape for readout in self.readouts}
        if len(self.readouts) != self.qubits or len(shapes) > 1:
            raise ValueError(
                "needs one of the readouts for each qubit, all for records of one shape."
            )
        return RegisterShots(bases, self.readouts)

    def _with_pulse_basis(self, basis: PulseBasis) -> Self:
        return self.model_copy(update={"bases": basis.each_converted(self.bases or _PAULI_BASES)})

    def _on_one_line(self, bases: dict[str, Complexes], signals: Reals) -> Register:
        count = self.qubits
        readouts = self.readouts or []
        forms = (readout.measurement for readout in readouts)
        if len(readouts) != count or any(f.stored_shape or not f.is_analog for f in forms):
            raise ValueError("has signals, so it needs readouts of one real value for each qubit.")
        numbers = count * (1 + count) + count * (count - 1) // 2
        errors = np.zeros((0, numbers)) if self.errors is None else self.errors
        if errors.shape[1:] != (numbers,):
            raise ValueError("has errors that belong to another calibration. Calibrate again.")
        line = Line(signals, self._weights(signals), self.noise, self._correlation())
        return FeedlineShots(bases, line, readouts, errors, self.dt)

    def _weights(self, signals: Reals) -> Reals:
        """By default they are the best for white noise."""
        count = self.qubits
        shape = 1 + count, self.samples or count
        if signals.shape not in (shape, (*shape, 2)):
            raise ValueError(f"needs signals of shape {shape} or {(*shape, 2)}: {signals.shape}.")
        own = signals[1:]
        weights = self.weights
        if weights is None:
            weights = np.asarray(np.linalg.pinv(own.reshape(count, -1)).T, float).reshape(own.shape)
        if weights.shape != own.shape or not np.allclose(
            weights.reshape(count, -1) @ own.reshape(count, -1).T, np.eye(count), atol=1e-4
        ):
            raise ValueError(
                "needs signals that differ for each qubit, and weights that give 1 for a qubit's "
                "own signal and 0 for the others."
            )
        return weights

    def _correlation(self) -> Reals:
        identity = np.eye(self.qubits)
        matrix = identity if self.correlation is None else self.correlation
        is_fit = matrix.shape == identity.shape and np.allclose(matrix, matrix.T)
        if not (
            is_fit and np.allclose(np.diag(matrix), 1) and np.linalg.eigvalsh(matrix)[0] > 1e-3
        ):
            raise ValueError(
                "needs as correlation a symmetric, positive matrix with ones on its diagonal, and "
                "a row for each qubit."
            )
        return matrix

    def _confusions(self) -> Reals:
        """Return P(bit | level) as (qubits, bit, level)."""
        chances = np.zeros(2) if self.misread is None else self.misread
        is_fit = chances.shape in ((2,), (self.qubits, 2))
        if not is_fit or chances.min() < 0 or chances.sum(axis=-1).max() >= 1:
            raise ValueError(
                "needs as misread the chances [1 for 0, 0 for 1], with a sum below 1: once, or "
                "for each qubit."
            )
        up, down = np.broadcast_to(chances, (self.qubits, 2)).T
        return np.array([[1 - up, down], [up, 1 - down]]).transpose(2, 0, 1)
