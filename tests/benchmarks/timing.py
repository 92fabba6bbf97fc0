"""Time several things in turns, so that a change in the machine's load meets them all."""

import contextlib
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

_TURN_SECONDS = 0.15  # long enough to be rid of the last one's threads and cache

LIVETOMO = [sys.executable, "-m", "livetomo"]
LAST_RELEASE = "e4b836c"  # 0.2.0


@contextlib.contextmanager
def last_release():
    """Give a folder with the last release in it, to put first on a process's PYTHONPATH."""
    source = f"git+{Path(__file__).parents[2].as_uri()}@{LAST_RELEASE}"
    with tempfile.TemporaryDirectory() as folder:
        pip = [sys.executable, "-m", "pip", "install", "--no-deps", "--target", folder, source]
        subprocess.run(pip, check=True, capture_output=True)
        yield folder


def in_turn(*works, rounds=9):
    """Return the median seconds of each. A first round, which compiles, is not counted."""
    seconds = np.zeros((rounds + 1, len(works)))
    for row in seconds:
        for k, work in enumerate(works):
            marks = [time.perf_counter()]
            while marks[-1] - marks[0] < _TURN_SECONDS:
                work()
                marks.append(time.perf_counter())
            row[k] = np.median(np.diff(marks))
    return np.median(seconds[1:], axis=0)


def per_second(count, seconds):
    rate = count / seconds
    return (
        f"{rate / 1e6:.2f} M/s"
        if rate >= 1e6
        else f"{rate / 1e3:.0f} k/s"
        if rate >= 1e4
        else f"{rate / 1e3:.1f} k/s"
    )


def row(work, ours, peer, ratio, goal="", is_met=None):
    verdict = "" if is_met is None else " (met)" if is_met else " (missed)"
    print(f"| {work} | {ours} | {peer} | {ratio} | {goal}{verdict} |", flush=True)


def timed_command(*arguments):
    """Return the seconds and peak megabytes, from Linux: rusage would include the parent's."""
    started, peak = time.perf_counter(), 0.0
    command = [*LIVETOMO, *arguments]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        if found := re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text()):
            peak = int(found[1]) / 1e3
        time.sleep(0.02)
    assert process.returncode == 0
    return time.perf_counter() - started, peak
