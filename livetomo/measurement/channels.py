"""A register with electronics: each qubit has a channel of its own, in which they show."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Self

import numpy as np

from livetomo.core.arrays import Array, Reals
from livetomo.core.batch import Batch
from livetomo.maxlike.large.design import Tabulation
from livetomo.measurement.electronics import Retuning
from livetomo.measurement.model import Model


class Channels(NamedTuple):
    """A qubit's *value* is near 0 or 1, as its bit is. With I and Q, one more number lies across.

    That one is noise about zero, in the same units.
    """

    forms: Reals  # (qubits, 1 or 2, 1 + numbers): a constant, and weights on the flat record
    signals: Reals  # (1 + qubits, numbers): the record at the values 0, and what each value adds
    log_jacobian: float  # of the forms, but for a constant
    grid: Reals  # (qubits, cells): evenly spaced values, the same at any knobs
    masses: Reals  # (qubits, level, cells): the law of the value; the ends take all beyond
    centres: Reals  # (qubits, level), of the main blobs
    widths: Reals  # of each qubit's noise

    def numbers(self, records: Array) -> Reals:
        """Return (qubits, 1 or 2, n)."""
        forms = self.forms.reshape(-1, self.forms.shape[-1])
        numbers = forms[:, 1:] @ records.reshape(len(records), forms.shape[1] - 1).T + forms[:, :1]
        return np.asarray(numbers.reshape(*self.forms.shape[:2], len(records)))

    def in_values(self, forms: Reals) -> Reals:
        """Write any forms as a constant and weights on the values, for records of this line."""
        found = forms[..., 1:] @ self.signals.T
        found[..., 0] += forms[..., 0]
        return np.asarray(found)


class Channelled(ABC):
    """What following asks of such a register. Its knobs have an entry for each qubit."""

    @abstractmethod
    def channels(self) -> Channels: ...

    @abstractmethod
    def chances_of_ones(self, state: Reals) -> Reals:
        """Return (bases, qubits)."""

    @abstractmethod
    def guesses_by_qubit(self, batch: Batch, known: Reals) -> list[Retuning]:
        """As `guesses_after_jump`. `known` (qubits, n) is the chance of the bit 1, or NaN."""

    @abstractmethod
    def confusion_for(self, reader: Self) -> Reals:
        """Return P(outcome | levels) of this one's records, if the `reader` classes them."""

    @abstractmethod
    def tabulation_for(self, reader: Self) -> Tabulation:
        """Return the same as a tabulation."""

    @abstractmethod
    def unseen(self, changes: Retuning, applied: Retuning) -> Retuning:
        """Return the changes that this one would misread just as `applied` misreads `changes`.

        All may have the same leading axes.
        """


def channelled(model: Model) -> Channelled:
    assert isinstance(model.electronics, Channelled)
    return model.electronics
