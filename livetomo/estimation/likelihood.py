"""The log-likelihood f(rho), with its gradient and curvature.

    f(r) = sum_k w_k log(r . E_k) + linear . r - r . scatter . r / 2

where r is the vector of rho. The sum is the paper's f. `scatter` accounts for effects that were
merged (see `summary`). With no effects and a `linear` part, the same type is a quadratic model.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from livetomo.arrays import Reals
from livetomo.jit import kernel, leaf

_BLOCK = 256


class Likelihood(NamedTuple):
    effects: Reals  # (D, capacity), of any positive scale
    weights: Reals  # (capacity,)
    used: int  # how many columns of `effects` count
    linear: Reals  # (D,)
    scatter: Reals  # (D, D)
    dimension: int
    records: float  # the sum of the weights


def exact(effects: Reals, weights: Reals, dimension: int) -> Likelihood:
    """Return the likelihood of effects (D, n), none of them merged."""
    size, seen = len(effects), weights > 0
    if not seen.all():
        effects, weights = effects[:, seen], weights[seen]
    effects, weights = np.ascontiguousarray(effects), np.ascontiguousarray(weights)
    nothing = np.zeros(size), np.zeros((size, size))
    return Likelihood(effects, weights, len(weights), *nothing, dimension, float(weights.sum()))


def joint(parts: Sequence[Likelihood]) -> Likelihood:
    """Return the likelihood of several sets of records together."""
    effects = np.concatenate([part.effects[:, : part.used] for part in parts], axis=1)
    weights = np.concatenate([part.weights[: part.used] for part in parts])
    scatter = np.sum([part.scatter for part in parts], axis=0)
    return exact(effects, weights, parts[0].dimension)._replace(scatter=scatter)


def shape_at(likelihood: Likelihood, state: Reals) -> tuple[float, Reals, Reals]:
    """Return the value, gradient and curvature; see `expand`."""
    gradient, curvature = np.empty(len(state)), np.empty((len(state), len(state)))
    return expand(likelihood, state, gradient, curvature), gradient, curvature


@leaf
def dot(a: Reals, b: Reals) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@leaf
def quadratic_form(matrix: Reals, vector: Reals) -> float:
    total = 0.0
    for i in range(len(vector)):
        for j in range(len(vector)):
            total += vector[i] * matrix[i, j] * vector[j]
    return total


@leaf
def add_outer_products(columns: Reals, weights: Reals, count: int, matrix: Reals) -> None:
    """Add w_k c_k c_k^T to `matrix`, for the first `count` columns."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            total = 0.0
            for k in range(count):
                total += weights[k] * columns[i, k] * columns[j, k]
            matrix[i, j] += total
            matrix[j, i] = matrix[i, j]


@kernel
def expand(likelihood: Likelihood, state: Reals, gradient: Reals, curvature: Reals) -> float:
    """Return f(state), and fill in its gradient and its curvature (minus the Hessian).

    The value is minus infinity, and the rest undefined, if the state forbids a record.
    """
    effects, size = likelihood.effects, len(state)
    value = dot(likelihood.linear, state) - quadratic_form(likelihood.scatter, state) / 2
    for i in range(size):
        gradient[i] = likelihood.linear[i] - dot(likelihood.scatter[i], state)
        for j in range(size):
            curvature[i, j] = likelihood.scatter[i, j]
    probability, ratios = np.empty(_BLOCK), np.empty((size, _BLOCK))
    for first in range(0, likelihood.used, _BLOCK):
        count = min(_BLOCK, likelihood.used - first)
        weights = likelihood.weights[first:]
        for k in range(count):
            probability[k] = 0.0
        for i in range(size):
            for k in range(count):
                probability[k] += state[i] * effects[i, np.uint64(first + k)]
        for k in range(count):
            if not probability[k] > 0.0:
                return -np.inf
            value += weights[k] * np.log(probability[k])
        for k in range(count):
            probability[k] = 1.0 / probability[k]
        for i in range(size):
            total = 0.0
            for k in range(count):
                ratios[i, k] = effects[i, np.uint64(first + k)] * probability[k]
                total += weights[k] * ratios[i, k]
            gradient[i] += total
        add_outer_products(ratios, weights, count, curvature)
    return value
