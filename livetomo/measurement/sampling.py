"""Kernels that draw discrete outcomes. Each advances `states` (n, D) through `first:stop`."""

import numpy as np

from livetomo._kernels.jit import kernel, leaf
from livetomo.core.arrays import Array, Integers, Reals


@leaf
def normalise_into(source: Reals, dimension: int, states: Reals, record: int) -> None:
    trace = 0.0
    for i in range(dimension):
        trace += source[i]
    for i in range(len(source)):
        value = source[i] / trace
        states[record, i] = value if abs(value) > 1e-200 else 0.0  # subnormals are slow


@leaf
def _apply(matrix: Reals, state: Reals, later: Reals) -> None:
    for i in range(len(state)):
        total = 0.0
        for j in range(len(state)):
            total += matrix[i, j] * state[j]
        later[i] = total


@kernel
def draw_outcomes(
    rng: np.random.Generator,
    matrices: Reals,
    schedule: Integers,
    dimension: int,
    states: Reals,
    first: int,
    stop: int,
    out: Array,
) -> None:
    """Fill `out` (n, steps, 1) with outcomes. A pause draws one too, which is then thrown away."""
    later = np.empty(states.shape[1])
    for record in range(len(states)):
        for step in range(first, stop):
            maps = matrices[schedule[step]]
            left = rng.random()
            outcome = 0
            for candidate in range(len(maps)):
                probability = 0.0
                for i in range(dimension):
                    for j in range(len(later)):
                        probability += maps[candidate, i, j] * states[record, j]
                if probability > 0.0:
                    outcome = candidate
                    left = left - probability
                    if left < 0.0:
                        break
            out[record, step, 0] = outcome
            _apply(maps[outcome], states[record], later)
            normalise_into(later, dimension, states, record)


@kernel
def draw_counts(
    rng: np.random.Generator,
    evolution: Reals,
    fringe: Reals,
    mean_count: float,
    phases: Reals,
    states: Reals,
    first: int,
    stop: int,
    out: Array,
) -> None:
    """Fill `out` (n, steps, 2) with counts, at `phases` (n, steps).

    A diagonal state is a classical mixture, so each trajectory follows one level, and ends in it.
    """
    for record in range(len(states)):
        level = _pick(states[record], rng.random())
        for step in range(first, stop):
            meters = rng.poisson(mean_count)
            phase = phases[record, step]
            for _ in range(meters):
                swing = fringe[level, 1] * np.cos(phase) + fringe[level, 2] * np.sin(phase)
                out[record, step, 0 if rng.random() < fringe[level, 0] + swing else 1] += 1
            level = _pick(evolution[:, level], rng.random())
        for i in range(states.shape[1]):
            states[record, i] = 1.0 if i == level else 0.0


@leaf
def _pick(probabilities: Reals, quantile: float) -> int:
    picked = 0
    for index in range(len(probabilities)):
        if probabilities[index] > 0.0:
            picked = index
            quantile = quantile - probabilities[index]
            if quantile < 0.0:
                break
    return picked
