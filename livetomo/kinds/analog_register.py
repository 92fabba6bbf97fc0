"""A register whose qubits give analog shots."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from livetomo.core.arrays import Array, Complexes, Integers, Reals
from livetomo.core.batch import Batch
from livetomo.kinds.register import Register
from livetomo.maxlike.large.design import Entries
from livetomo.measurement.learnt_readout import LearntReadout
from livetomo.measurement.parameters import ParameterVector
from livetomo.measurement.raw_plots import RawView
from livetomo.measurement.sampler import choose

_MAX_GRADED_CELLS = 250_000  # up to which an analog shot is one of four classes, not just a bit


def register_view(points: Array) -> RawView:
    """Draw each qubit's value (n, qubits), or its IQ point (n, qubits, 2)."""
    parts = [" I", " Q"] if points.ndim == 3 else [""]
    names = [f"qubit {qubit}{part}" for qubit in range(points.shape[1]) for part in parts]
    rows = points.reshape(len(points), len(names)).T.astype(float)
    return RawView("planes" if points.ndim == 3 else "histograms", 1, names, rows[None])


class AnalogRegister(Register):
    """A register of analog shots, with a learnt readout for each qubit."""

    is_analog = True

    def __init__(self, bases: Mapping[str, Complexes], readouts: Sequence[LearntReadout]) -> None:
        super().__init__(bases, len(readouts))
        self._readouts = list(readouts)
        # Of each qubit's shots, where they are counted.
        self.classes = 4 if (4 * len(bases)) ** self.qubits <= _MAX_GRADED_CELLS else 2

    @property
    def pulse_levels(self) -> tuple[str, ...]:
        """There are none, if the readouts name theirs in different ways."""
        first, *others = {readout.measurement.level_names for readout in self._readouts}
        return () if others else first

    def simulate(
        self, rng: np.random.Generator, states: Reals, settings: Mapping[str, Array]
    ) -> Array:
        return self.read_levels(rng, choose(rng, self.chances(self.perfect, states, settings)))

    def _least_chances(self, level: int, by_qubit: Array) -> Reals:
        """Each qubit must pass the herald. Its readouts lie along the second axis."""
        triples = zip(self._readouts, self._bits[level], by_qubit.swapaxes(0, 1), strict=True)
        return np.min([readout.chances_to_end_in(*both) for readout, *both in triples], axis=0)

    def learnt_parameters(self) -> ParameterVector:
        each = [r.parameters.prefixed(f"readouts[{k}].") for k, r in enumerate(self._readouts)]
        return ParameterVector.joined(each)

    def moved_readouts(self, change: Reals) -> list[LearntReadout]:
        ends = np.cumsum([len(readout.parameters) for readout in self._readouts])
        pairs = zip(self._readouts, np.split(change, ends[:-1]), strict=True)
        return [readout.moved(own) for readout, own in pairs]

    def defining_values(self) -> list[Any]:
        readouts = [readout.measurement.defining_values() for readout in self._readouts]
        return [self.setting_choices, self._projectors, readouts]


class RegisterShots(AnalogRegister):
    """Analog shots, each qubit's through its own readout. Their noises are independent."""

    def __init__(self, bases: Mapping[str, Complexes], readouts: Sequence[LearntReadout]) -> None:
        super().__init__(bases, readouts)
        one = readouts[0].measurement
        self.record_shape = (self.qubits, *one.stored_shape)
        self.takes_iq = one.takes_iq
        if self.is_tabulated:
            self.tabulation = self._tabulation(
                np.array([r.classes(self.classes) for r in readouts])
            )

    def entries(self, batch: Batch) -> Entries:
        outcomes = np.zeros(len(batch), dtype=np.int64)
        is_valid = np.ones(len(batch), dtype=bool)
        for k, readout in enumerate(self._readouts):
            shares = readout.likelihoods(batch.records[:, k])[0][:, 1]
            outcomes = self.classes * outcomes + np.searchsorted(
                readout.edges(self.classes), shares
            )
            is_valid &= np.isfinite(shares)
        return self._entries(batch, outcomes, is_valid)

    @property
    def readout_axes(self) -> dict[str, int]:
        return {"q": self.qubits, **self._readouts[0].measurement.stored_axes}

    def confusions(self) -> Reals:
        return np.array([readout.confusion for readout in self._readouts])

    def _likelihoods(self, batch: Batch) -> Reals:
        each = [r.likelihoods(batch.records[:, k])[0] for k, r in enumerate(self._readouts)]
        return np.stack(each, axis=1)

    def frequencies(self, batch: Batch) -> Reals:
        return np.asarray(
            self._likelihoods(batch)[:, np.arange(self.qubits), self._bits].prod(axis=2)
        )

    def effects(self, batch: Batch) -> Reals:
        return self.products(self.basis_numbers(batch.settings), self._likelihoods(batch))

    def read_levels(self, rng: np.random.Generator, levels: Integers) -> Array:
        bits = self._bits[levels]
        return np.stack([r.simulate(rng, bits[:, k]) for k, r in enumerate(self._readouts)], 1)

    def chances_to_end_in(self, level: int, readouts: Array) -> Reals:
        return self._least_chances(level, readouts)

    def digitised_samples(self, batch: Batch) -> Array | None:
        """Each qubit has channels of its own."""
        if not all(readout.measurement.is_analog for readout in self._readouts):
            return None  # photon counts pile up at zero
        shape = self._readouts[0].measurement.record_shape
        by_qubit = batch.records.reshape(len(batch), self.qubits, *shape)
        return by_qubit.swapaxes(1, 2).reshape(len(batch), shape[0], self.qubits * shape[1])

    def with_learnt_change(self, change: Reals) -> Self:
        other = type(self)(self._bases, self.moved_readouts(change))
        other.herald = self.herald
        return other

    def raw_view(self, batch: Batch) -> RawView:
        """A trace is drawn by its chance of the bit 1."""
        is_trace = "s" in self.readout_axes
        return register_view(self._likelihoods(batch)[..., 1] if is_trace else batch.records)

    def level_places(self) -> dict[str, list[float]]:
        if "s" in self.readout_axes:
            return {}
        each = np.array([list(r.measurement.level_places().values()) for r in self._readouts])
        if each.shape[-1] == 1 and self.takes_iq:  # only one channel is read
            return {}
        by_level = each.swapaxes(0, 1)
        return {str(k): np.append(p[:, :2], p[:, 2:]).tolist() for k, p in enumerate(by_level)}
