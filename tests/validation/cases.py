"""The trials of the validation study. Each takes a number of runs and a seed, and counts.

Large runs draw their records at random from a simulated pool fifty times their size, renewed every
500 runs. The pool's own error adds 2% to each variance, which can only lower a coverage.
"""

import tempfile
import time
from pathlib import Path

import numpy as np

import livetomo
from livetomo.config.loading import load_config
from livetomo.results.notice import ALARMS
from livetomo.simulation.simulator import Simulator
from tests.support import live, variant

QUBIT_STATES = {
    "x = 0.9, z = -0.1": ("x", (0.9, 0, -0.1)),
    "x = 0.985": ("x", (0.985, 0, 0)),
    "z = 0.95": ("z", (0, 0, 0.95)),
    "z = -0.98": ("z", (0, 0, -0.98)),
    "x = 1": ("x", (1, 0, 0)),
}
BELL = "unit(kron(excited, excited) + kron(ground, ground))"
RUNS_PER_POOL = 500


def runs_of(config, records, runs, seed, state=None):
    """Yield the records of each run."""
    rng = np.random.default_rng(seed)
    simulator = Simulator(config, state, int(rng.integers(2**63)))
    if runs <= 50 or records * np.prod(config.model.record_shape) < 5e5:
        for _ in range(runs):
            yield simulator.simulate(records).to_array()
        return
    for run in range(runs):
        if run % RUNS_PER_POOL == 0:
            pool = None  # freed before the next is made
            pool = simulator.simulate(50 * records).to_array()
        yield pool.take(rng.integers(len(pool), size=records), axis=0)


def coverage(config, state, records, runs, seed):
    """Return rows (3, runs) for each observable: tube holds, paper's holds, ratio of widths."""
    truth = Simulator(config, state).truth()[""]
    rows = {name: [] for name in truth}
    for run in runs_of(config, records, runs, seed, state):
        for name, tube in live(config, run).observables.items():
            true, (value, sigma, low, high, *_) = truth[name][0], (part[0] for part in tube)
            holds = low - 1e-9 <= true <= high + 1e-9
            ratio = (high - low) / (4 * sigma) if sigma > 0 else np.inf
            rows[name].append((holds, abs(value - true) <= 2 * sigma + 1e-9, ratio))
    return {name: np.array(each).T for name, each in rows.items()}


def qubit_coverage(state, records, runs, seed):
    return coverage(variant("heterodyne", estimate={"window": 10**6}), state, records, runs, seed)


def cavity_coverage(records, runs, seed):
    """Just after the injection. The samples before it do not enter, and are left out."""
    model = load_config("rydberg").tables["model"] | {"samples": 2000, "first_sample": "0 ms"}
    thermal = load_config("rydberg").scenario.states[""]
    state = np.convolve(thermal, [0.10, 0.64, 0.22, 0.04])[:8]
    config = variant("rydberg", model=model, estimate={}, simulate={})
    return coverage(config, state / state.sum(), records, runs, seed)


def bell_coverage(records, runs, seed):
    return coverage(load_config("two_qubit"), BELL, records, runs, seed)


def _with_gain(records, rng):
    return records * np.float32(1.01)


def _with_colour(records, rng):
    """Mix in 2% of the sample before, at an unchanged variance."""
    noise = rng.normal(0, 200e-9**0.5, (len(records), 1, 2)).astype(np.float32)
    earlier = np.concatenate([noise, records[:, :-1]], axis=1)
    return (records + np.float32(0.02) * earlier) / np.float32(np.hypot(1, 0.02))


FAULTS = {"noise-level": _with_gain, "noise-colour": _with_colour}


def detections(runs, seed, records=40_000):
    """Count the runs in which each fault raises its own alarm."""
    config, rng = variant("heterodyne", estimate={}), np.random.default_rng(seed)
    caught = dict.fromkeys([*FAULTS, "drift"], 0)
    steady = runs_of(config, records, runs, seed, (0.9, 0, -0.1))
    stepped = runs_of(config, records // 2, runs, seed + 1, (0.9, 0.35, -0.1))
    for first, second in zip(steady, stepped, strict=True):
        faulty = {code: spoil(first, rng) for code, spoil in FAULTS.items()}
        faulty["drift"] = np.concatenate([first[: records // 2], second])
        for code, run in faulty.items():
            caught[code] += code in {notice.code for notice in live(config, run).warnings}
    return caught


def watched(config, records, updates):
    """Yield the estimate at each update. They come densely at first, as in a live run."""
    tomograph, edges = livetomo.Tomograph(config), np.geomspace(10, len(records), updates // 2)
    edges = np.union1d(edges.round(), np.linspace(0, len(records), updates // 2)).astype(int)
    for first, stop in zip(edges[:-1], edges[1:], strict=False):  # noqa: RUF007
        tomograph.add(records[first:stop])
        yield tomograph.estimate()


def false_alarms(preset, records, runs, seed):
    """Count the clean runs that show any alarm at any update."""
    tables = load_config(preset).tables
    simulate = {key: value for key, value in tables["simulate"].items() if key != "inject"}
    estimate = {**tables.get("estimate", {}), "window": 10**6}
    estimate["observables"] = list(load_config(preset).observables)[:1]  # alarms need no tubes
    config = variant(preset, simulate=simulate, estimate=estimate)
    codes = (*ALARMS, "outliers")
    return sum(
        any(n.code in codes for e in watched(config, run, 60) for n in e.warnings)
        for run in runs_of(config, records, runs, seed)
    )


def false_claims(preset, claim, state, records, runs, seed):
    """Count the watched runs that accept a claim."""
    estimate = {"observables": [claim.split()[0]], "window": 10**6}
    config = variant(preset, estimate=estimate, stop={"claim": claim})
    return sum(
        any(e.verdict == "accepted" for e in watched(config, run, 100))
        for run in runs_of(config, records, runs, seed, state)
    )


TRUE_SIGNAL = {"gain": 37.0, "offset": [0.004, -0.0025]}
TRUE_VALUES = np.array([4.15e-6, 0.24, 37.0, 0.004, -0.0025])


def calibrated(records, seed, folder):
    """Calibrate from a config 30% off. Return the calibration, and the config that it wrote."""
    apparatus = variant("heterodyne", signal=TRUE_SIGNAL)
    wrong = folder / f"wrong{seed}.toml"
    wrong.write_text(
        '[model]\nkind = "heterodyne"\nt1 = "5.4 us"\nt_phi = "35 us"\nefficiency = 0.168\n'
        'dt = "200 ns"\nsamples = 47\n[signal]\ngain = 48.1\noffset = [0.0028, -0.00325]\n'
    )
    data = livetomo.simulate(apparatus, records, state="+x", seed=seed)
    calibration = livetomo.calibrate(wrong, data, "t1,efficiency,gain,offset", state="+x")
    calibration.write_config(folder / f"calibrated{seed}.toml")
    return calibration, load_config(folder / f"calibrated{seed}.toml")


def timed_calibration(seed):
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        calibration, _ = calibrated(200_000, seed, Path(folder))
        return (
            calibration.names,
            calibration.values,
            calibration.covariance,
            time.perf_counter() - started,
        )


def carried_coverage(calibration_records, records, runs, seed):
    """Calibrate anew for each run. Count the parameters within 2 sigma, and the tubes that hold."""
    apparatus, state = variant("heterodyne", signal=TRUE_SIGNAL), (0.6, -0.5, 0.3)
    totals = {"parameters": np.zeros(5), "tube": np.zeros(3), "statistical": np.zeros(3)}
    for run, data in enumerate(runs_of(apparatus, records, runs, seed, state)):
        with tempfile.TemporaryDirectory() as folder:
            calibration, config = calibrated(
                calibration_records, seed * 100_000 + run, Path(folder)
            )
        errors = np.abs(calibration.values - TRUE_VALUES) / np.sqrt(np.diag(calibration.covariance))
        _, _, low, high, inner_low, inner_high = np.array(
            [*live(config, data).observables.values()]
        )[..., 0].T
        totals["parameters"] += errors < 2
        totals["tube"] += (low <= state) & (state <= high)
        totals["statistical"] += (inner_low <= state) & (state <= inner_high)
    return totals
