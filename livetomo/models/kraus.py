"""Any discrete measurement, given by its Kraus operators: K_y(rho) = sum_k M_yk rho M_yk^dag."""

from typing import Annotated, Self

import numpy as np
from pydantic import field_validator, model_validator

from livetomo.arrays import Complexes
from livetomo.basis import Basis, dagger
from livetomo.models.fields import Count, Duration, Numbers, at_most
from livetomo.models.maps import OutcomeMaps, SparseMatrices
from livetomo.models.model import MAX_DIMENSION, MAX_SAMPLES, Model, ModelSettings
from livetomo.models.operators import default_observables

_TRACE_TOLERANCE = 1e-6  # lets operators saved in single precision pass


class Kraus(ModelSettings):
    operators: Numbers  # (steps, outcomes, Kraus operators, d, d) once validated
    samples: Annotated[Count, at_most(MAX_SAMPLES)]
    dt: Duration | None = None

    @field_validator("operators")
    @classmethod
    def _check_operators(cls, operators: Complexes) -> Complexes:
        shape = operators.shape
        if operators.ndim not in (4, 5) or shape[-1] != shape[-2] or operators.size == 0:
            remedy = " With one operator for each outcome, save operators[:, None]."
            raise ValueError(
                "must have shape (outcomes, Kraus operators, d, d), or a leading axis of steps "
                f"too, but has shape {shape}.{remedy if operators.ndim == 3 else ''}"
            )
        if not 2 <= shape[-1] <= MAX_DIMENSION:
            raise ValueError(f"must act on 2 to {MAX_DIMENSION} levels, but acts on {shape[-1]}.")
        operators = operators.reshape(-1, *shape[-4:])
        total = (dagger(operators) @ operators).sum(axis=(1, 2))
        errors = np.abs(total - np.eye(shape[-1])).max(axis=(1, 2))
        if not errors.max() <= _TRACE_TOLERANCE:
            where = f" at step {errors.argmax()}" if len(operators) > 1 else ""
            raise ValueError(
                f"is not trace preserving{where}: the sum of M^dag M differs from the identity "
                f"by {errors.max():.2g}. Include every outcome, and check the order of the axes."
            )
        return operators

    @model_validator(mode="after")
    def _check_steps(self) -> Self:
        if len(self.operators) not in (1, self.samples):
            raise ValueError(
                f"has operators for {len(self.operators)} steps, but samples = {self.samples}. "
                "Give one set for each sample, or one set for all."
            )
        return self

    def build(self) -> Model:
        steps, outcomes, _, _, dimension = self.operators.shape
        basis = Basis(dimension)
        kraus = self.operators.transpose(2, 0, 1, 3, 4)[..., None, :, :]
        matrices = basis.superoperator(lambda rho: np.asarray(sum(m @ rho @ dagger(m) for m in kraus)))
        maps = OutcomeMaps(
            basis,
            schedule=np.arange(self.samples, dtype=np.int64) % steps,
            measurement=SparseMatrices.from_dense(matrices),
            ranges=(outcomes,),
            evolution=np.eye(basis.size),
        )
        return Model(maps, default_observables(dimension), self.dt)
