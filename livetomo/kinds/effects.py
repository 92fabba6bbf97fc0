"""Records that are effect matrices already, worked out by the sender."""

from collections.abc import Mapping

import numpy as np

from livetomo.arrays import Array, Reals
from livetomo.basis import dagger
from livetomo.batch import Batch
from livetomo.language.fields import TOLERANCE
from livetomo.models.measurement import Instant, check_dimension, choose
from livetomo.plugin import Count, ModelSettings


class Effects(ModelSettings):
    dimension: Count

    def build(self) -> "GivenEffects":
        return GivenEffects(self.dimension)


class GivenEffects(Instant):
    takes_complex = True

    def __init__(self, dimension: int) -> None:
        self.basis, self.record_shape = check_dimension(dimension), (dimension, dimension)

    def effects(self, batch: Batch) -> Reals:
        matrices = batch.records.astype(complex)
        matrices[~(np.abs(matrices) < 1e150).all(axis=(1, 2))] = 0
        slack = TOLERANCE * np.abs(matrices).max(axis=(1, 2), initial=0)
        lowest = np.linalg.eigvalsh((matrices + dagger(matrices)) / 2)[:, 0]
        is_hermitian = np.abs(matrices - dagger(matrices)).max(axis=(1, 2), initial=0) <= slack
        vectors = self.basis.vectors((matrices + dagger(matrices)) / 2)
        vectors -= np.minimum(lowest, 0)[:, None] * self.basis.identity  # only rounding errors
        vectors[~is_hermitian | (lowest < -slack)] = np.nan
        return vectors

    def draw(self, rng: np.random.Generator, states: Reals, settings: Mapping[str, Array]) -> Array:
        """Measure each state in a random basis."""
        shape = (len(states), *self.record_shape)
        kets = np.linalg.qr(rng.normal(size=(*shape, 2)) @ [1, 1j])[0].swapaxes(1, 2)
        chances = np.einsum("nki,nij,nkj->nk", kets.conj(), self.basis.matrices(states), kets)
        seen = kets[np.arange(len(kets)), choose(rng.spawn(1)[0], chances.real)]
        projectors: Array = seen[:, :, None] * seen[:, None, :].conj()
        return projectors
