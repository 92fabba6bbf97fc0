"""`Tomograph.add` beside the last release's, each in a process of its own, in turns."""

import contextlib
import os
import subprocess
import sys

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


def _worker(path):
    return subprocess.Popen(
        [sys.executable, "-P", "-c", WORKER],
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
