"""Ordinary tomography: how often each element of a POVM occurred."""

from collections.abc import Mapping

import numpy as np
from pydantic import field_validator

from livetomo.arrays import Array, Complexes, Reals
from livetomo.batch import Batch
from livetomo.config.fields import TOLERANCE, Count, Operators, hermitian
from livetomo.models.instant import Instant
from livetomo.models.measurement import ModelSettings, check_dimension

_MAX_OUTCOMES = 5000


class Counts(ModelSettings):
    operators: Operators
    shots: Count = 1000  # in a simulated record

    @field_validator("operators")
    @classmethod
    def _check_positive(cls, operators: Complexes) -> Complexes:
        operators = hermitian(operators)
        spectra = np.linalg.eigvalsh(operators)
        is_bad = (spectra[:, 0] < -TOLERANCE * spectra[:, -1]) | (spectra[:, -1] <= 0)
        if is_bad.any():
            raise ValueError(f"must be positive, but entry number {is_bad.argmax()} is not.")
        if len(operators) > _MAX_OUTCOMES:
            raise ValueError(f"has {len(operators):,} outcomes; the limit is {_MAX_OUTCOMES:,}.")
        return operators

    def build(self) -> "CountedOutcomes":
        return CountedOutcomes(self.operators, self.shots)


class CountedOutcomes(Instant):
    """If the operators sum to G, not the identity, they are a POVM on G^1/2 rho G^1/2.

    That is the state which the likelihood sees; the estimator maps it back.
    """

    def __init__(self, operators: Complexes, shots: int) -> None:
        self.basis, self.record_shape = check_dimension(operators.shape[1]), (len(operators),)
        self.column_names = tuple(f"count of outcome {k}" for k in range(len(operators)))
        self.effects_per_record, self._shots = len(operators), shots
        total = operators.sum(axis=0)
        scales, axes = np.linalg.eigh(total)
        if scales[0] < 1e-9 * scales[-1]:
            raise ValueError(
                "has operators that are all blind to some state. Leave that level out."
            )
        self.acceptance = None if scales[0] > (1 - 1e-12) * scales[-1] else total
        shrink = axes / np.sqrt(scales) @ axes.conj().T
        self._povm = self.basis.vectors(shrink @ operators @ shrink)
        self._operators = self.basis.vectors(operators)

    def effects(self, batch: Batch) -> Reals:
        counts = batch.records.astype(float)
        is_count = ((counts >= 0) & (counts < 1e15) & (counts == np.floor(counts))).all(axis=1)
        return np.where(is_count[:, None, None], self._povm, np.nan).reshape(-1, self.basis.size)

    def weights(self, batch: Batch) -> Reals:
        return batch.records.astype(float).ravel()

    def simulate(
        self, rng: np.random.Generator, states: Reals, settings: Mapping[str, Array]
    ) -> Array:
        chances = np.maximum(states @ self._operators.T, 0)
        return rng.multinomial(self._shots, chances / chances.sum(axis=1, keepdims=True))

    def checked_numbers(self, batch: Batch) -> tuple[Reals, Reals]:
        counts = batch.records.astype(float)
        return counts.T, counts.sum() * self._povm

    def describe_number(self, index: int) -> str:
        return f"the count of outcome {index}"
