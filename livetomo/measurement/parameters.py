"""The apparatus's parameters as one named vector, with their errors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import block_diag

from livetomo.core.arrays import Reals
from livetomo.maxlike.climbing import principal_axes

_NO_VARIANCE = 1e-12  # an eigenvalue of the correlation matrix


@dataclass(frozen=True)
class ParameterVector:
    """The p numbers that describe an apparatus, whether they were stated or learnt."""

    names: tuple[str, ...]
    values: Reals  # (p,)
    # (k, p): each row changes the values by one standard deviation of an independent error.
    errors: Reals
    # (j, p): each row changes them to another reading of the calibration, which fits it as well.
    # The truth may lie anywhere on the way, so this is a one-sided systematic error.
    alternatives: Reals

    @classmethod
    def empty(cls) -> Self:
        return cls((), np.zeros(0), np.zeros((0, 0)), np.zeros((0, 0)))

    @classmethod
    def of_covariance(cls, names: Sequence[str], values: Reals, covariance: Reals) -> Self:
        """The errors are the principal axes of the correlation matrix."""
        variances, axes, sigmas = principal_axes(covariance)
        is_kept = variances > _NO_VARIANCE
        errors = (sigmas[:, None] * axes[:, is_kept] * np.sqrt(variances[is_kept])).T
        errors[:, np.diag(covariance) == 0] = 0.0
        return cls(tuple(names), values, errors, np.zeros((0, len(names))))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Return the parameters of several parts of an apparatus, whose errors are independent."""
        return cls(
            names=tuple(name for part in parts for name in part.names),
            values=np.concatenate([part.values for part in parts]),
            errors=block_diag(*(part.errors for part in parts)),
            alternatives=block_diag(*(part.alternatives for part in parts)),
        )

    def __len__(self) -> int:
        return len(self.names)

    @property
    def covariance(self) -> Reals:
        return self.errors.T @ self.errors

    def prefixed(self, prefix: str) -> Self:
        return replace(self, names=tuple(prefix + name for name in self.names))
