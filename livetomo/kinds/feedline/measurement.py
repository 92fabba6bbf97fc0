"""Analog shots of qubits on one line. Each qubit's value falls into a class, and those are read."""

import copy
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import combinations
from typing import Any, Self

import numpy as np

from livetomo.core.arrays import Array, Complexes, Flags, Integers, Reals
from livetomo.core.batch import Batch
from livetomo.core.errors import ConfigError
from livetomo.kinds.analog_register import AnalogRegister, register_view
from livetomo.kinds.designs.joint import JointTabulation
from livetomo.kinds.feedline.classes import Mixture, with_correlation, with_shifts
from livetomo.kinds.feedline.line import Line
from livetomo.kinds.feedline.tones import channels
from livetomo.maxlike.large.design import Entries, Tabulation
from livetomo.measurement.learnt_readout import LearntReadout
from livetomo.measurement.parameters import ParameterVector
from livetomo.measurement.raw_plots import RawView
from livetomo.measurement.sampler import choose

# Classes part where the level 1 has these shares of the density. Sixteen lose next to nothing.
_SHARES = {2: np.array([0.5]), 4: np.array([0.15, 0.5, 0.85]), 16: np.arange(1, 16) / 16}
_CLASS_NAMES = "surely 0", "probably 0", "probably 1", "surely 1"
_CHECKED = len(_CLASS_NAMES)  # classes of each qubit, in a small register
_KEPT = 0.9  # of the least eigenvalue of the correlation, which its errors must not reach
_SPIKE = "they lie far beyond every level of some qubit. If there are many, look for glitches."


class FeedlineShots(AnalogRegister):
    """A register whose qubits were calibrated together.

    A variant, which `with_learnt_change` makes, keeps the classes of its original.
    """

    checks_learnt_errors = True

    def __init__(
        self,
        bases: Mapping[str, Complexes],
        line: Line,
        readouts: Sequence[LearntReadout],
        errors: Reals,
        dt: float | None,
    ) -> None:
        """Each row of `errors` moves the values' shifts, and then the correlations of the pairs.

        A qubit's shifts are a constant, and then a part for each qubit that is in the level 1.
        """
        super().__init__(bases, readouts)
        self.line = line
        self.record_shape = line.shape
        self.takes_iq = len(line.shape) == 2
        self.dt = dt
        self.is_trace = dt is not None
        self.samples = line.shape[0] if self.is_trace else None
        self._errors = errors
        self._mixtures = list(map(Mixture.of, readouts))
        if any(low >= high for low, high in (mixture.centres for mixture in self._mixtures)):
            raise ValueError("needs readouts whose first level has the lower mean, as 0 and 1.")
        if not self.is_tabulated:
            self.classes = max(_SHARES)
        self._edges = np.array([each.edges(_SHARES[self.classes]) for each in self._mixtures])
        self._limits = np.array([mixture.limits for mixture in self._mixtures]).T
        self._original = self
        self._change = np.zeros(errors.shape[1])

    @property
    def stored_axes(self) -> dict[str, int]:
        return dict(zip("sc" if self.is_trace else "qc", self.record_shape, strict=False))

    # From records to outcomes.

    def _classes_of(self, batch: Batch) -> tuple[Integers, Flags]:
        """Return each qubit's class (qubits, n), and which records have them."""
        values = self.line.values(batch.records)
        is_valid = ((self._limits[0] < values) & (values < self._limits[1])).all(axis=1)
        pairs = zip(self._edges, values.T, strict=True)
        return np.array([np.searchsorted(*pair) for pair in pairs]), np.asarray(is_valid)

    def _outcomes(self, batch: Batch) -> tuple[Integers, Flags]:
        classes, is_valid = self._classes_of(batch)
        return np.asarray(
            np.ravel_multi_index(tuple(classes), [self.classes] * self.qubits)
        ), is_valid

    def faults(self, batch: Batch) -> dict[str, Flags]:
        with np.errstate(all="ignore"):
            values = self.line.values(batch.records)
        is_far = ((values <= self._limits[0]) | (values >= self._limits[1])).any(axis=1)
        return {_SPIKE: is_far & np.isfinite(values).all(axis=1)}

    def entries(self, batch: Batch) -> Entries:
        return self._entries(batch, *self._outcomes(batch))

    def effects(self, batch: Batch) -> Reals:
        outcomes, is_valid = self._outcomes(batch)
        effects = self._all_effects[self.basis_numbers(batch.settings), outcomes]
        effects[~is_valid] = np.nan
        return np.asarray(effects)

    # The chances of the outcomes.

    @cached_property
    def joint_confusion(self) -> Reals:
        """P(outcome | levels) as (outcomes, d)."""
        original = self._original
        shifts, of_pairs = np.split(self._change, [self.qubits * (1 + self.qubits)])
        if of_pairs.any() or original is self:
            change = np.zeros((self.qubits, self.qubits))
            change[np.triu_indices(self.qubits, 1)] = of_pairs
            correlation = self.line.correlation
            kept = _KEPT * np.linalg.eigvalsh(correlation)[0]
            moved = correlation + change + change.T
            confusion = with_correlation(original._mixtures, self._edges, moved, kept)
        else:
            confusion = original.joint_confusion
        if original is self:
            return confusion
        # The other errors are small, so their factors are taken without the correlation.
        confusion = confusion * self._independent(shifts) / original._unshifted
        return np.asarray(confusion / confusion.sum(axis=0))

    def _independent(self, shifts: Reals) -> Reals:
        terms = np.vstack([np.ones(len(self._bits)), self._bits.T])
        by_levels = np.asarray(shifts.reshape(self.qubits, -1) @ terms)
        return with_shifts(self._mixtures, self._edges, by_levels)

    @cached_property
    def _unshifted(self) -> Reals:
        return self._independent(np.zeros(self.qubits * (1 + self.qubits)))

    @cached_property
    def tabulation(self) -> Tabulation | None:  # type: ignore[override]
        if not self.is_tabulated:
            return None
        return JointTabulation(list(self._bases), self._projectors, self.joint_confusion)

    @cached_property
    def _all_effects(self) -> Reals:
        """(bases, outcomes, D), of a small register."""
        return self.joint_confusion @ self.all_effects(self.perfect)

    # What checks a small register.

    @cached_property
    def povms(self) -> Reals:
        merged = (_CHECKED, self.classes // _CHECKED) * self.qubits
        effects = self._all_effects.reshape(len(self._letters), *merged, -1)
        sums = effects.sum(axis=tuple(range(2, 2 * self.qubits + 1, 2)))
        return np.asarray(sums.reshape(len(self._letters), _CHECKED**self.qubits, -1))

    def frequencies(self, batch: Batch) -> Reals:
        classes = self._classes_of(batch)[0] // (self.classes // _CHECKED)
        outcomes = np.ravel_multi_index(tuple(classes), [_CHECKED] * self.qubits)
        return np.asarray(np.eye(_CHECKED**self.qubits)[outcomes])

    @property
    def pooled_outcomes(self) -> dict[str, Reals]:
        """The shots between two blobs are the first to show that those have moved."""
        classes = np.indices([_CHECKED] * self.qubits).reshape(self.qubits, -1)
        return {
            f"the count of qubit {qubit}'s shots that are {_CLASS_NAMES[k]}": 1.0 * (own == k)
            for qubit, own in enumerate(classes)
            for k in (1, 2)
        }

    def describe_number(self, index: int) -> str:
        basis, *classes = np.unravel_index(index, [len(self._letters)] + [_CHECKED] * self.qubits)
        read = ", ".join(_CLASS_NAMES[k] for k in classes)
        return f"the count of ({read}) in the basis {self.setting_choices['basis'][basis]}"

    # Its parameters.

    def check_learning(self, *, has_free: bool) -> None:
        raise ConfigError("A register on one line is learnt as a whole. Leave out --free.")

    def learnt_parameters(self) -> ParameterVector:
        qubits = range(self.qubits)
        names = [f"shift[{q}][{k}]" for q in qubits for k in range(1 + self.qubits)]
        names += [f"correlation[{a}][{b}]" for a, b in combinations(qubits, 2)]
        zeros = np.zeros(len(names))
        of_line = ParameterVector(tuple(names), zeros, self._errors, np.zeros((0, len(names))))
        return ParameterVector.joined([super().learnt_parameters(), of_line])

    def with_learnt_change(self, change: Reals) -> Self:
        other = copy.copy(self)
        for cached in ("joint_confusion", "tabulation", "_all_effects", "povms"):
            vars(other).pop(cached, None)
        of_readouts, other._change = np.split(change, [len(change) - len(self._change)])
        triples = zip(self._readouts, self.moved_readouts(of_readouts), self._mixtures, strict=True)
        other._mixtures = [kept if new is old else Mixture.of(new) for old, new, kept in triples]
        return other

    def defining_values(self) -> list[Any]:
        return [*super().defining_values(), self.line, self._errors]

    # From states to records, and their plots.

    def simulate(
        self, rng: np.random.Generator, states: Reals, settings: Mapping[str, Array]
    ) -> Array:
        levels = self.draw_levels(rng, states, settings)
        count = len(levels)
        values = rng.multivariate_normal(
            np.zeros(self.qubits), self.line.correlation, count, method="cholesky"
        )
        for own, level, mixture in zip(values.T, levels.T, self._mixtures, strict=True):
            drawn = choose(rng, mixture.chances[:, :-1], level)
            own[:] = mixture.means[drawn] + mixture.widths[drawn] * own
        return self.line.records(values, rng.standard_normal((count, self.line.weights[0].size)))

    def raw_view(self, batch: Batch) -> RawView:
        return register_view(self.line.values(batch.records) if self.is_trace else batch.records)

    def level_places(self) -> dict[str, list[float]]:
        """Each qubit's blobs, with the other qubits half way between their levels."""
        centres = np.array([mixture.centres for mixture in self._mixtures]).T
        if self.is_trace:
            return {str(level): own.tolist() for level, own in enumerate(centres)}
        every = np.arange(self.qubits)
        spreads = np.zeros(0)
        if self.takes_iq:
            widths = np.array([mixture.width for mixture in self._mixtures])
            spreads = self.line.covariance(widths).reshape(self.record_shape * 2)[every, :, every]
        places = {}
        for level, own in enumerate(centres):
            values = np.where(np.eye(self.qubits), own, centres.mean(axis=0))
            places[str(level)] = np.append(
                self.line.records(values)[every, every], spreads
            ).tolist()
        return places

    def crosstalk(self) -> Reals | None:
        count = self.qubits
        signals = self.line.signals[1:].reshape(count, -1)
        mixing = channels(self.record_shape, self.tones, self.dt)
        by_channel = (signals @ mixing.T).reshape(count, count, -1)
        overlaps = np.einsum("qqc,rqc->qr", by_channel, by_channel)
        return np.asarray(overlaps / np.diag(overlaps)[:, None])
