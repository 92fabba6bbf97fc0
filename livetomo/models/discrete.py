"""A sequence of measurements with discrete outcomes: K_y(rho) = sum_k M_yk rho M_yk^dag."""

import numpy as np

from livetomo.arrays import Array
from livetomo.basis import dagger
from livetomo.language.fields import TOLERANCE
from livetomo.models.maps import OutcomeMaps
from livetomo.models.measurement import Sequential, check_dimension
from livetomo.models.timeline import Timeline

_MAX_NUMBERS = 20_000_000


class KrausSequence(Sequential):
    """`operators` is (outcomes, Kraus operators, d, d), or has a leading axis of samples too."""

    def __init__(self, operators: Array, samples: int, dt: float | None = None) -> None:
        shape = operators.shape
        if operators.ndim not in (4, 5) or shape[-1] != shape[-2] or operators.size == 0:
            remedy = " With one operator for each outcome, save operators[:, None]."
            raise ValueError(
                "needs operators of shape (outcomes, Kraus operators, d, d), or with a leading "
                "axis of steps, but they have shape "
                f"{shape}.{remedy if operators.ndim == 3 else ''}"
            )
        self.basis, self.dt, self.record_shape = check_dimension(shape[-1]), dt, (samples,)
        self._operators = operators = operators.reshape(-1, *shape[-4:])
        if len(operators) not in (1, samples):
            raise ValueError(
                f"has operators for {len(operators)} steps, but samples = {samples}. "
                "Give one set for each sample, or one set for all."
            )
        if len(operators) * shape[-4] * self.basis.size**2 > _MAX_NUMBERS:
            raise ValueError(f"is too large: steps * outcomes * d^4 is over {_MAX_NUMBERS:,}.")
        with np.errstate(all="ignore"):
            total = (dagger(operators) @ operators).sum(axis=(1, 2))
            errors = np.abs(total - np.eye(shape[-1])).max(axis=(1, 2))
        if not errors.max() <= TOLERANCE:
            where = f" at step {errors.argmax()}" if len(operators) > 1 else ""
            raise ValueError(
                f"has operators that are not trace preserving{where}: the sum of M^dag M differs "
                f"from the identity by {errors.max():.2g}. Include every outcome, and check the "
                "order of the axes."
            )

    def maps(self, timeline: Timeline) -> OutcomeMaps:
        self.check_whole_steps(timeline)
        if len(self._operators) > 1 and (timeline.widths == 0).any():
            raise ValueError(
                "has operators for each step, so a pause has none. Use readout.ignore."
            )
        kraus = self._operators.transpose(2, 0, 1, 3, 4)[..., None, :, :]
        matrices = self.basis.superoperator(
            lambda rho: np.asarray(sum(m @ rho @ dagger(m) for m in kraus))
        )
        matrices[np.abs(matrices) < 1e-15 * np.abs(matrices).max(axis=(2, 3), keepdims=True)] = 0
        return OutcomeMaps(timeline.first % len(matrices), np.ascontiguousarray(matrices))
