"""The forward quantum filter, with each sample drawn from its exact law given the state.

Both kernels advance `states` (n, D) through the samples `first:stop`, in place.
"""

import numpy as np

from livetomo.arrays import Array, Integers, Reals
from livetomo.jit import kernel


@kernel
def _normalise_into(source: Reals, dimension: int, states: Reals, record: int) -> None:
    trace = 0.0
    for i in range(dimension):
        trace += source[i]
    for i in range(len(source)):
        value = source[i] / trace
        states[record, i] = value if abs(value) > 1e-200 else 0.0  # subnormals are slow


@kernel
def draw_signals(
    rng: np.random.Generator,
    terms: Reals,
    traces: Reals,
    recurrence: Integers,
    envelope: Reals,
    width: float,
    schedule: Integers,
    dimension: int,
    states: Reals,
    first: int,
    stop: int,
    out: Reals,
) -> None:
    """Fill `out` (n, samples, channels) with samples in units of the noise, by rejection.

    The density is sum_a c_a He_a(z) times the unit Gaussian, with c = `traces` @ state. Proposals
    are Gaussian of a larger `width`; `envelope` bounds each term's ratio to them.
    """
    size, channels, count = states.shape[1], out.shape[2], len(recurrence)
    coefficients, hermite, later = np.empty(count), np.ones(count), np.empty(size)
    narrowing = (1.0 - 1.0 / width**2) / 2
    for record in range(len(states)):
        for sample in range(first, stop):
            stage, ceiling = schedule[sample], 0.0
            for term in range(count):
                total = 0.0
                for j in range(size):
                    total += traces[stage, term, j] * states[record, j]
                coefficients[term] = total
                ceiling += abs(total) * envelope[term]
            while True:
                squared = 0.0
                for channel in range(channels):
                    hermite[1 + channel] = width * rng.standard_normal()
                    squared += hermite[1 + channel] ** 2
                for term in range(1 + channels, count):
                    z, b = recurrence[term, 0], recurrence[term, 1]
                    k, c = recurrence[term, 2], recurrence[term, 3]
                    hermite[term] = hermite[z] * hermite[b] - k * hermite[c]
                density = 0.0
                for term in range(count):
                    density += coefficients[term] * hermite[term]
                if rng.random() * ceiling < density * np.exp(-narrowing * squared):
                    break
            for channel in range(channels):
                out[record, sample, channel] = hermite[1 + channel]
            for i in range(size):
                total = 0.0
                for term in range(count):
                    for j in range(size):
                        total += hermite[term] * terms[stage, term, i, j] * states[record, j]
                later[i] = total
            _normalise_into(later, dimension, states, record)


@kernel
def draw_outcomes(
    rng: np.random.Generator,
    evolution: Reals,
    rows: Integers,
    columns: Integers,
    values: Reals,
    traces: Reals,
    likeliest_first: Integers,
    schedule: Integers,
    dimension: int,
    states: Reals,
    first: int,
    stop: int,
    out: Array,
) -> None:
    """Fill `out` (n, samples) with outcomes, whose probabilities are `traces` @ state."""
    size = states.shape[1]
    measured, later = np.empty(size), np.empty(size)
    for record in range(len(states)):
        for sample in range(first, stop):
            stage, left, outcome = schedule[sample], rng.random(), 0
            for candidate in likeliest_first:
                probability = 0.0
                for j in range(size):
                    probability += traces[stage, candidate, j] * states[record, j]
                if probability > 0.0:
                    outcome, left = candidate, left - probability
                    if left < 0.0:
                        break
            out[record, sample] = outcome
            for i in range(size):
                measured[i] = 0.0
            for entry in range(len(rows)):
                value = values[stage, outcome, entry]
                measured[rows[entry]] += value * states[record, columns[entry]]
            for i in range(size):
                total = 0.0
                for j in range(size):
                    total += evolution[i, j] * measured[j]
                later[i] = total
            _normalise_into(later, dimension, states, record)
