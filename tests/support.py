"""What many tests share."""

import json
import subprocess
import tempfile
import time
from functools import cache
from pathlib import Path

import numpy as np

import livetomo
from tests import processes

ROOT = Path(__file__).parents[1]
QUBIT = {
    "kind": "heterodyne",
    "t1": "4.15 us",
    "t_phi": "35 us",
    "efficiency": 0.24,
    "dt": "200 ns",
    "samples": 47,
}
QUBIT_TOML = "[model]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in QUBIT.items())
DT = 200e-9
STATE = (0.6, -0.5, 0.3)
PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
Z_READOUT = np.array([[np.diag([1.0, 0.0])], [np.diag([0.0, 1.0])]])


def qubit(model=None, **tables):
    """The paper's qubit with one start time."""
    return livetomo.load_config({"model": QUBIT | (model or {}), **tables})


def variant(preset, **tables):
    """A preset with some of its tables replaced."""
    return livetomo.load_config({**livetomo.load_config(preset).tables, **tables})


def changed(preset, table, **keys):
    """A preset with some keys of one table replaced."""
    return variant(preset, **{table: livetomo.load_config(preset).tables.get(table, {}) | keys})


@cache
def qubit_records(count=40_000):
    records = livetomo.simulate(qubit(), count, state=STATE, seed=count)
    records.flags.writeable = False
    return records


def kernel_free_records(count, samples=47):
    """The qubit's mean signal in white noise, for modules that need records on import."""
    decay = np.exp(-DT * np.arange(samples) / (2 * 4.15e-6))
    mean = (0.24 / (2 * 4.15e-6)) ** 0.5 * DT * np.outer(decay, STATE[:2])
    increments = np.random.default_rng(count).normal(mean, DT**0.5, (count, samples, 2))
    return increments.astype(np.float32).astype(float)


def density(bloch):
    return (np.eye(2) + np.tensordot(bloch, PAULI, axes=1)) / 2


def random_states(rng, dimension, rank, count=()):
    roots = rng.normal(size=(*np.atleast_1d(count).astype(int), dimension, rank, 2)) @ [1, 1j]
    rho = roots @ roots.conj().swapaxes(-1, -2)
    return rho / np.trace(rho, axis1=-2, axis2=-1).real[..., None, None]


def live(config, records, **keywords):
    tomograph = livetomo.Tomograph(config)
    tomograph.add(records, **keywords)
    return tomograph.estimate()


def codes(estimate):
    return {notice.code for notice in estimate.warnings}


def message(estimate, code):
    return " ".join(notice.message for notice in estimate.warnings if notice.code == code)


def deviations(estimate, truth):
    """Distances from the truth by name, in quarters of the tube's width: about sigmas."""
    return np.array(
        [
            np.abs(tube.value - truth[name]) / ((tube.high - tube.low) / 3.92)
            for name, tube in estimate.observables.items()
            if name in truth
        ]
    )


def distance(estimate, reference):
    return deviations(
        estimate, {name: tube.value for name, tube in reference.observables.items()}
    ).max()


def run(*arguments, code=0, **options):
    """Run a livetomo command to its end."""
    with tempfile.TemporaryDirectory() as folder:
        process = processes.start(arguments, Path(folder, "log"), **options)
        try:
            ended = process.wait(280)
        finally:
            process.kill()
        done = subprocess.CompletedProcess(arguments, ended, process.output(), process.errors())
    assert done.returncode == code, done.stderr
    assert "Traceback" not in done.stderr
    return done


def result_of(process, code=0):
    """Wait for a command that was spawned with --json."""
    assert process.wait(200) == code, process.errors()
    assert "Traceback" not in process.errors()
    return json.loads(process.output())


def until(condition, timeout=120):
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.01)
    return value


def frames(records, seq, run="bare", **more):
    """A message as the manual describes it, made without livetomo."""
    header = {"v": 1, "run": run, "seq": seq, "dtype": records.dtype.str, "shape": records.shape}
    return [b"livetomo", json.dumps(header | more).encode(), records.tobytes()]


def statistical(tube):
    """A tube's value, sigma and statistical bounds, which chance scatter does not widen."""
    return np.array([tube.value, tube.sigma, tube.statistical_low, tube.statistical_high])


def without_scatter(estimate, name):
    """The half-width of an estimate's or a sweep's tube, less what chance scatter has added."""
    budget = estimate.budget[name]
    return sum(budget) - budget.scatter
