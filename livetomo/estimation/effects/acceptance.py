"""Where operators sum to G, the likelihood is of G^1/2 rho G^1/2. An error moves G too."""

import numpy as np

from livetomo.core.arrays import Array, Reals
from livetomo.core.basis import dagger
from livetomo.measurement.model import Model


def reinterpreted(states: Reals, source: Model, target: Model) -> Reals:
    """Turn states (..., D) of one model's likelihood into those of another, for the same rho."""
    basis = target.basis
    change = _root(target, 0.5) @ _root(source, -0.5)
    images = basis.vectors(change @ basis.matrices(states) @ dagger(change))
    return np.asarray(images / (images @ basis.identity)[..., None])


def _root(model: Model, power: float) -> Array:
    if model.filter.acceptance is None:
        return np.eye(model.basis.dimension)
    scales, axes = np.linalg.eigh(model.filter.acceptance)
    return np.asarray((axes * scales**power) @ dagger(axes))
