"""Readouts of levels, simulated in continuous time with no code of livetomo's.

Times are in microseconds. Levels are numbered in the order of the config.
"""

import numpy as np
from scipy.signal import lfilter


def histories(rng, levels, rates, duration, steps):
    """Return the level (n, steps) in the middle of each step; `rates` are (from, to)."""
    rates = np.asarray(rates, dtype=float)
    leaving, middles = rates.sum(axis=1), (np.arange(steps) + 0.5) * duration / steps
    history = np.repeat(np.asarray(levels, dtype=np.int8)[:, None], steps, axis=1)
    rows, now, times = np.arange(len(levels)), np.asarray(levels), np.zeros(len(levels))
    while len(rows):
        times = times + rng.exponential(size=len(rows)) / np.maximum(leaving[now], 1e-30)
        rows, now, times = (each[times < duration] for each in (rows, now, times))
        chances = np.cumsum(rates[now], axis=1) / leaving[now, None]
        now = (rng.random(len(rows))[:, None] > chances).sum(axis=1)
        history[rows] = np.where(middles > times[:, None], now[:, None], history[rows])
    return history


def prepared(rng, populations, count):
    return rng.choice(len(populations), count, p=populations)


def resonator(rng, levels, rates, pulls, *, samples=50, dt=0.032, noise=1.0, carrier=0.0):
    """Return complex traces of a resonator that each level pulls by so many MHz, as it rings up."""
    substeps, kappa = 4, 2 * np.pi * 1.4
    history = histories(rng, levels, rates, samples * dt, samples * substeps)
    decay = kappa / 2 + 2j * np.pi * np.array(pulls)
    turn, steady = np.exp(-decay * dt / substeps / 2), kappa / 2 / decay
    field, traces = np.zeros(len(levels), complex), np.zeros((len(levels), samples), complex)
    for step, level in enumerate(history.T):
        half, target = turn[level], steady[level]
        field = target + (field - target) * half
        traces[:, step // substeps] += field / substeps
        field = target + (field - target) * half
    white = rng.standard_normal((len(levels), samples + 12, 2)) @ [1, 1j]
    traces += noise * lfilter([np.sqrt(1 - 0.45**2)], [1, -0.45], white)[:, 12:]
    return traces * np.exp(2j * np.pi * carrier * dt * np.arange(samples)) + (0.3 - 0.2j)


def points(rng, levels, rates, centres, noise):
    """Return the mean of each level's centre over a readout of unit length, with round noise."""
    means = np.array(centres)[histories(rng, levels, rates, 1.0, 40)].mean(axis=1)
    return means + noise * rng.standard_normal((len(levels), 2)) @ [1, 1j]


def photons(rng, levels, rates, brightness, bins):
    """Return counts (n, bins) over a readout of unit length, under a laser that flickers by 5%."""
    history = histories(rng, levels, rates, 1.0, 20 * bins).reshape(len(levels), bins, -1)
    power = rng.gamma(400, 1 / 400, (len(levels), 1))
    return rng.poisson(power * np.array(brightness)[history].mean(axis=2) / bins)


def telegraph(rng, levels, rates, *, samples=400, dt=1.0, noise=0.6):
    """Return a charge sensor's traces, 1 for the first level and 0 for the other, low-passed."""
    history = histories(rng, levels, rates, samples * dt, samples)
    # The filter's past is the level at time 0. The history begins half a sample later.
    whole = np.hstack([np.repeat(np.asarray(levels)[:, None], 30, axis=1), history]) == 0
    return lfilter([0.3], [1, -0.7], whole + noise * rng.standard_normal(whole.shape))[:, 30:]


def populations_at(populations, rates, times):
    """Return the populations (times, levels), from the master equation."""
    sizes, axes = np.linalg.eig(np.array(rates).T - np.diag(np.sum(rates, axis=1)))
    parts = np.linalg.solve(axes, populations)
    return ((np.exp(np.outer(times, sizes)) * parts) @ axes.T).real
