"""Means of simulated shots. The simulators share no code with livetomo."""

from functools import cache

import numpy as np

import livetomo
from tests.apparatus.drifting import REFERENCES, ROTATIONS, Blobs, Fluorescence, Ion, Traces
from tests.support import live
from tests.validation.judging import judged, pooled

STATE = np.array([0.6, -0.3, 0.5])
NEAR_PURE = np.array([0.2, 0.0, -0.97])


def means_of(rng, apparatus, chances, shots):
    """Return one mean for each chance of the first level."""
    level = (rng.random((len(chances), shots)) >= np.asarray(chances)[:, None]) * 1
    records = apparatus.steady(rng, level.ravel())
    records = sum(records) if apparatus is Ion else records
    return records.reshape(*level.shape, *records.shape[1:]).mean(axis=1)


def in_three_bases(rng, apparatus, state, shots, repeats):
    """Return the means and their settings."""
    means = means_of(rng, apparatus, np.tile((1 + state) / 2, repeats), shots)
    return means, {"rotation": list(ROTATIONS) * repeats}


def mean_traces(rng, state, shots, count):
    """Return the paper's qubit's single traces, and their means."""
    traces = Fluorescence.steady(rng, np.tile(state, (count * shots, 1)))
    return traces, traces.reshape(count, shots, *traces.shape[1:]).mean(axis=1)


def calibrated_on_means(rng, apparatus, shots, repeats=10):
    means = means_of(rng, apparatus, [1.0, 0.0] * repeats, shots)
    labels = ["e", "g"] * repeats
    return livetomo.calibrate(apparatus.bare, means, labels=labels, state=REFERENCES, shots=shots)


@cache
def _config(apparatus):
    return livetomo.load_config(apparatus.config())


def _of_readout(rng, apparatus, state, shots, repeats, stated=None):
    means, settings = in_three_bases(rng, apparatus, state, shots, repeats)
    return live(_config(apparatus), means, settings=settings, shots=stated or shots), state


def _calibrated(rng, apparatus):
    config = calibrated_on_means(rng, apparatus, 200).config
    means, settings = in_three_bases(rng, apparatus, STATE, 200, 10)
    return live(config, means, settings=settings, shots=200), STATE


def _signals(rng, state):
    return live(_config(Fluorescence), mean_traces(rng, state, 1000, 10)[1], shots=1000), state


def _bits(rng, stated):
    ones = rng.binomial(200, np.tile((1 - STATE) / 2, 20)) / 200
    config = {"model": {"kind": "qubits", "qubits": 1}}
    return live(config, ones, settings={"basis": [*"XYZ"] * 20}, shots=stated), STATE


CASES = {
    "IQ points, 3 means of 1,000": lambda rng: _of_readout(rng, Blobs, STATE, 1000, 1),
    "the same, z = -0.97": lambda rng: _of_readout(rng, Blobs, NEAR_PURE, 1000, 1),
    "IQ points, 3,000 means of 5": lambda rng: _of_readout(rng, Blobs, STATE, 5, 1000),
    "IQ points, 60 means of an unknown number": lambda rng: _of_readout(
        rng, Blobs, STATE, 200, 20, "unknown"
    ),
    "IQ points, calibrated on 20 means": lambda rng: _calibrated(rng, Blobs),
    "transmon traces, calibrated on 20 means": lambda rng: _calibrated(rng, Traces),
    "photon counts, 3 means of 1,000": lambda rng: _of_readout(rng, Ion, STATE, 1000, 1),
    "the paper's qubit, 10 means of 1,000": lambda rng: _signals(rng, STATE),
    "bits, 60 means of 200": lambda rng: _bits(rng, 200),
    "the same, of an unknown number": lambda rng: _bits(rng, "unknown"),
}


def trials(name, runs, seed):
    """Return each run's (determined observables; truth, value, low, high), and its alarms."""
    rng = np.random.default_rng(seed)
    found = []
    for _ in range(runs):
        estimate, state = CASES[name](rng)
        tubes = zip(state, estimate.observables.values(), strict=True)
        parts = np.array([(true, t.value[0], t.low[0], t.high[0]) for true, t in tubes])
        found.append((parts[np.isfinite(parts[:, 1])], bool(estimate.alarms)))
    return found


def rows(submit):
    """Each figure is that of the worst of x, y and z."""
    jobs = {
        name: [submit(trials, name, 200) for _ in range(2 if "transmon" in name else 5)]
        for name in CASES
    }
    yield "\n| Means | Coverage | Width | Alarms |\n" + "|---" * 4 + "|"
    for name, parts in jobs.items():
        found, alarms = zip(*pooled(parts), strict=True)
        true, value, low, high = np.transpose(found, (2, 0, 1))
        covered = ((low <= true) & (true <= high)).mean(axis=0).min()
        needed = 1.96 * np.sqrt(((value - true) ** 2).mean(axis=0))
        width = (np.median(high - low, axis=0) / 2 / needed).max()
        cells = (
            judged(f"{covered:.1%}", covered >= 0.93),
            judged(f"{width:.2f}", width <= 1.5),
            judged(f"{np.mean(alarms):.1%}", np.mean(alarms) <= 0.02),
        )
        yield f"| {name} | {' | '.join(cells)} |"
