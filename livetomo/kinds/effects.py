"""Records that are effect matrices already, worked out by the sender."""

from collections.abc import Mapping

import numpy as np

from livetomo.core.arrays import Array, Reals
from livetomo.core.basis import dagger
from livetomo.core.batch import Batch
from livetomo.maxlike.barrier import are_positive
from livetomo.measurement.instant import Instant
from livetomo.measurement.sampler import choose
from livetomo.measurement.settings import ModelSettings
from livetomo.measurement.system import check_dimension
from livetomo.notation.fields import TOLERANCE, Count


class Effects(ModelSettings):
    dimension: Count

    def build(self) -> "GivenEffects":
        return GivenEffects(self.dimension)


class GivenEffects(Instant):
    takes_complex = True

    def __init__(self, dimension: int) -> None:
        self.basis = check_dimension(dimension)
        self.record_shape = (dimension, dimension)

    def effects(self, batch: Batch) -> Reals:
        matrices = batch.records.astype(complex, copy=False)
        identity = self.basis.identity
        vectors = self.basis.vectors(matrices)
        traces = vectors @ identity
        skew = (
            np.subtract(matrices, dagger(matrices), order="C")
            .reshape(len(matrices), -1)
            .view(float)
        )
        vectors[~(np.einsum("ni,ni->n", skew, skew) <= (TOLERANCE * traces) ** 2)] = np.nan
        # Eigenvalues are costly, so they are found only where a quick test leaves doubt.
        lifted = vectors + 1e-13 * traces[:, None] * identity
        doubtful = ~are_positive(lifted, self.basis.dimension) & np.isfinite(
            vectors @ np.ones(len(identity))
        )
        lowest = np.linalg.eigvalsh(self.basis.matrices(vectors[doubtful]))[:, 0]
        lift = np.where(lowest > -TOLERANCE * traces[doubtful], -lowest, np.nan)
        vectors[doubtful] += lift[:, None] * identity
        return vectors

    def simulate(
        self, rng: np.random.Generator, states: Reals, settings: Mapping[str, Array]
    ) -> Array:
        """Measure each state in a random basis."""
        shape = (len(states), *self.record_shape)
        kets = np.linalg.qr(rng.normal(size=(*shape, 2)) @ [1, 1j])[0].swapaxes(1, 2)
        chances = np.einsum("nki,nij,nkj->nk", kets.conj(), self.basis.matrices(states), kets)
        seen = kets[np.arange(len(kets)), choose(rng.spawn(1)[0], chances.real)]
        projectors: Array = seen[:, :, None] * seen[:, None, :].conj()
        return projectors
