"""`Tomograph.add` and reading beside the last release's, each in a process of its own, in turns."""

import contextlib
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import h5py
import numpy as np

from tests.benchmarks.timing import last_release, per_second, row

# For each line "preset size count", it adds so many records in batches, and tells the seconds.
WORKER = """
import sys, time
import numpy as np, livetomo
cases = {}
for line in sys.stdin:
    preset, size, count = line.split()
    if line not in cases:
        records = livetomo.simulate(preset, int(count), seed=1)
        cases[line] = livetomo.Tomograph(preset), np.split(records, int(count) // int(size))
    tomograph, batches = cases[line]
    started = time.perf_counter()
    for batch in batches:
        tomograph.add(batch)
    print(time.perf_counter() - started, flush=True)
"""
CASES = (
    ("heterodyne", "the paper's qubit", 4000, 100_000),
    ("heterodyne", "the paper's qubit", 10, 4000),
    ("iq", "IQ points", 4000, 200_000),
    ("iq", "IQ points", 10, 4000),
    ("dispersive_strong", "two labels", 4000, 100_000),
    ("rabi", "a sweep", 4000, 400_000),
    ("gate", "a gate", 4000, 100_000),
    ("ghz", "five qubits", 4000, 200_000),
    ("ghz", "five qubits", 10, 4000),
)
ROUNDS = 21
# For each line "preset file", it reads the file, and tells the seconds.
READER = """
import sys, time
import livetomo
for line in sys.stdin:
    preset, path = line.split()
    config = livetomo.load_config(preset)
    started = time.perf_counter()
    livetomo.read_records(config, path)
    print(time.perf_counter() - started, flush=True)
"""


def _worker(path, code=WORKER):
    return subprocess.Popen(
        [sys.executable, "-P", "-c", code],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": path},
        text=True,
    )


def _seconds(worker, line):
    print(line, file=worker.stdin, flush=True)
    return float(worker.stdout.readline())


def release():
    with last_release() as folder, contextlib.ExitStack() as stack:
        workers = [stack.enter_context(_worker(path)) for path in ("", folder)]
        for preset, name, size, count in CASES:
            line = f"{preset} {size} {count}"
            seconds = np.array([[_seconds(w, line) for w in workers] for _ in range(ROUNDS + 1)])
            mine, theirs = seconds[1:].T  # the first round compiles
            ratio = np.median(theirs / mine)
            row(
                f"`Tomograph.add`, {name}, in batches of {size:,}",
                per_second(count, np.median(mine)),
                f"0.2.0: {per_second(count, np.median(theirs))}",
                f"{ratio:.2f}",
                "at least 1",
                ratio >= 1,
            )


def _files(folder):
    """Give the preset, the name and the path of each."""
    rng = np.random.default_rng(0)
    count = 600_000
    columns = {"shot": np.arange(count), "rotation": np.resize(list("xyz"), count)}
    columns |= {"I": rng.normal(size=count), "Q": rng.normal(size=count)}
    columns["temperature"] = np.repeat([0.011, 0.012], count // 2)
    rows = zip(*(values.tolist() for values in columns.values()), strict=True)
    lines = (",".join(map(str, each)) for each in (columns, *rows))
    (folder / "shots.csv").write_text("\n".join(lines))
    yield "iq", "text, with columns beside I and Q", folder / "shots.csv"
    np.savez(folder / "shots.npz", **columns)
    yield "iq", "the same as .npz", folder / "shots.npz"
    with h5py.File(folder / "traces.h5", "w") as file:
        file["traces"] = rng.normal(size=(200_000, 47, 2))
    yield "heterodyne", "traces in HDF5", folder / "traces.h5"


def reading():
    with last_release() as folder, contextlib.ExitStack() as stack:
        workers = [stack.enter_context(_worker(path, READER)) for path in ("", folder)]
        for preset, name, path in _files(Path(stack.enter_context(tempfile.TemporaryDirectory()))):
            line = f"{preset} {path}"
            seconds = np.array([[_seconds(w, line) for w in workers] for _ in range(ROUNDS + 1)])
            mine, theirs = seconds[1:].T
            ratio = np.median(mine / theirs)
            row(
                f"Reading {path.stat().st_size / 1e6:.0f} MB: {name}",
                f"{1e3 * np.median(mine):.0f} ms",
                f"0.2.0: {1e3 * np.median(theirs):.0f} ms",
                f"{ratio:.2f}",
                "at most 1",
                ratio <= 1,
            )
