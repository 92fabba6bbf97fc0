"""The log-likelihood f(rho), with its gradient and curvature.

    f(r) = sum_k w_k log(r . E_k) + linear . r - r . scatter . r / 2

where r is the vector of rho. The sum is the paper's f. `scatter` accounts for effects that were
merged (see `summary`). With no effects and a `linear` part, the same type is a quadratic model.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from livetomo._kernels.jit import inlined, kernel, leaf
from livetomo._kernels.logarithm import log
from livetomo._kernels.memory import aligned_zeros
from livetomo._kernels.packs import WIDTH, filled, if_above, load, load_whole, store_whole, total
from livetomo.core.arrays import Reals

BLOCK = 128
_LEAST_PROBABILITY = 1e-300


class Likelihood(NamedTuple):
    effects: Reals  # (D, capacity), of any positive scale
    weights: Reals  # (capacity,)
    used: int  # how many columns of `effects` count
    linear: Reals  # (D,)
    scatter: Reals  # (D, D)
    dimension: int
    records: float  # the sum of the weights


def exact(
    effects: Reals, weights: Reals, dimension: int, scatter: Reals | None = None
) -> Likelihood:
    """Return the likelihood of effects (D, n). Without a `scatter`, none of them was merged."""
    size = len(effects)
    seen = weights > 0
    if not seen.all():
        effects = effects[:, seen]
        weights = weights[seen]
    effects = np.ascontiguousarray(effects)
    weights = np.ascontiguousarray(weights)
    terms = np.zeros(size), np.zeros((size, size)) if scatter is None else scatter
    return Likelihood(effects, weights, len(weights), *terms, dimension, float(weights.sum()))


def joint(parts: Sequence[Likelihood]) -> Likelihood:
    """Return the likelihood of several sets of records together."""
    effects = np.concatenate([part.effects[:, : part.used] for part in parts], axis=1)
    weights = np.concatenate([part.weights[: part.used] for part in parts])
    scatter = np.sum([part.scatter for part in parts], axis=0)
    linear = np.sum([part.linear for part in parts], axis=0)
    return exact(effects, weights, parts[0].dimension, scatter)._replace(linear=linear)


def shape_at(likelihood: Likelihood, state: Reals) -> tuple[float, Reals, Reals]:
    """Return the value, gradient and curvature; see `expand`."""
    gradient = np.empty(len(state))
    curvature = np.empty((len(state), len(state)))
    return expand(likelihood, state, gradient, curvature), gradient, curvature


@leaf
def dot(a: Reals, b: Reals) -> float:
    product = 0.0
    for i in range(len(a)):
        product += a[i] * b[i]
    return product


@leaf
def quadratic_form(matrix: Reals, vector: Reals) -> float:
    form = 0.0
    for i in range(len(vector)):
        form += vector[i] * dot(matrix[i], vector)
    return form


@inlined
def empty_block(size: int) -> Reals:
    """Return room for `add_outer_products`: `size` rows of ratios, the weights, a spare row."""
    return aligned_zeros(size + 2, BLOCK)


@leaf
def add_outer_products(block: Reals, matrix: Reals) -> None:
    """Add w_k c_k c_k^T to the lower triangle of `matrix`, for each column (c_k, w_k)."""
    weights = len(matrix)
    spare = len(matrix) + 1
    for i in range(len(matrix)):
        for k in range(0, BLOCK, WIDTH):
            weighted = load_whole(block, (i, k)) * load_whole(block, (weights, k))
            store_whole(block, (spare, k), weighted)
        for j in range(i + 1):
            products = filled(0.0)
            for k in range(0, BLOCK, WIDTH):
                products += load_whole(block, (spare, k)) * load_whole(block, (j, k))
            matrix[i, j] += total(products)


@leaf
def mirror(matrix: Reals) -> None:
    """Copy the lower triangle to the upper one."""
    for i in range(len(matrix)):
        for j in range(i):
            matrix[j, i] = matrix[i, j]


@kernel
def expand(likelihood: Likelihood, state: Reals, gradient: Reals, curvature: Reals) -> float:
    """Return f(state), and fill in its gradient and its curvature (minus the Hessian).

    The value is minus infinity, and the rest undefined, if the state forbids a record.
    """
    effects = likelihood.effects
    size = len(state)
    value = dot(likelihood.linear, state) - quadratic_form(likelihood.scatter, state) / 2
    for i in range(size):
        gradient[i] = likelihood.linear[i] - dot(likelihood.scatter[i], state)
        for j in range(size):
            curvature[i, j] = likelihood.scatter[i, j]
    if not likelihood.used:
        return value
    block = empty_block(size)
    weights = likelihood.weights[: likelihood.used]
    logarithms = forbidden = filled(0.0)
    for first in range(0, len(weights), BLOCK):
        block[size] = 0.0
        for k in range(0, min(BLOCK, len(weights) - first), WIDTH):
            weight = load(weights, (first + k,))
            probability = filled(0.0)
            for i in range(size):
                probability += state[i] * load(effects, (i, first + k))
            forbidden += if_above(probability, _LEAST_PROBABILITY, 0.0, weight)
            probability = if_above(probability, _LEAST_PROBABILITY, probability, 1.0)
            logarithms += weight * log(probability)
            inverse = 1.0 / probability
            for i in range(size):
                store_whole(block, (i, k), inverse * load(effects, (i, first + k)))
            store_whole(block, (size, k), weight)
        for i in range(size):
            gradient[i] += dot(block[i], block[size])
        add_outer_products(block, curvature)
    mirror(curvature)
    return -np.inf if total(forbidden) else value + total(logarithms)
