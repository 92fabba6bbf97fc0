"""A real window under Xvfb, a logger and a sender at 106,000 records a second, on one machine."""

import json
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tests.benchmarks.timing import last_release, row

RATE, BATCH, SECONDS = 106_000, 1000, 120
POINTS = 1000
ITSELF = [sys.executable, "-P", "-m", "tests.benchmarks.window"]
# Each with its preset, and the plot that follows every estimate.
CASES = {
    "the paper's qubit": ("heterodyne", "tube"),
    "a sweep of 1,000 points": ("iq", "sweep"),
    "five qubits": ("ghz", "state"),
}


def send(address, folder, case, rate, seconds):
    """Send on time, and note when each batch went."""
    import livetomo

    preset, plot = CASES[case]
    pool, times = livetomo.simulate(preset, 400_000, seed=1), []
    with (
        livetomo.Publisher(address) as publisher,
        livetomo.Client(Path(folder) / "run", timeout=120) as client,
    ):
        while client._status().phase == "starting":
            time.sleep(0.05)
        rng, started = np.random.default_rng(0), time.time()
        for k in range(int(rate) * int(seconds) // BATCH):
            first = rng.integers(len(pool) - BATCH)
            time.sleep(max(0, started + k * BATCH / int(rate) - time.time()))
            times.append(time.time())
            more = {"sweep": {"step": k % POINTS}} if plot == "sweep" else {}  # a batch a point
            publisher.send(pool[first : first + BATCH], **more)
    np.save(Path(folder) / "sent.npy", times)


def _yardstick():
    """Return the seconds for a fixed piece of work: the machine's own speed drifts in a run."""
    started = time.thread_time()
    sorted(str(k * k) for k in range(1000))
    return time.thread_time() - started


def watch(folder, case, *pace):
    """Note when each new estimate has been painted, and the gaps in the event loop."""
    import gc

    from PyQt6.QtCore import QSettings, Qt, QTimer

    try:
        from livetomo.client.launch import free_address
        from livetomo.client.own_run import OwnRun
    except ImportError:  # release 0.2
        from livetomo.engine.launch import OwnRun, free_address
    from livetomo_gui.app import application
    from livetomo_gui.window import MainWindow

    app, address, frames, ticks = application(), free_address(), [], []
    window = MainWindow(QSettings(f"{folder}/settings.ini", QSettings.Format.IniFormat))
    window.show()
    window.attach(
        OwnRun(
            CASES[case][0], Path(folder) / "run", ["--connect", address, "--until-end"], tied=True
        )
    )
    sender = subprocess.Popen([*ITSELF, "send", address, folder, case, *pace])
    panel = window.docks.panels[CASES[case][1]]
    paint = panel.paintEvent

    def painted(event):
        started = time.thread_time()
        paint(event)
        records = panel.shown.estimate.records if panel.shown else 0
        if records > (frames[-1][1] if frames else 0):
            megabytes = int(Path("/proc/self/statm").read_text().split()[1]) * 4096 / 1e6
            frames.append((time.time(), records, started, megabytes, _yardstick()))

    panel.paintEvent = painted
    timer = QTimer()
    timer.setTimerType(Qt.TimerType.PreciseTimer)
    timer.timeout.connect(lambda: (ticks.append(time.time()), window.model.is_live or app.quit()))
    timer.start(10)
    gc.freeze()
    run = window.model.feed
    app.exec()
    assert (sender.wait(), run.status.estimate.lost) == (0, 0)
    window.finish()
    Path(folder, "seen.json").write_text(json.dumps({"frames": frames, "ticks": ticks}))


def _processor_time():
    """Return the ticks that Linux has counted, and those that a virtual machine's host kept."""
    ticks = np.array(Path("/proc/stat").read_text().split()[1:9], dtype=float)
    return np.array([ticks.sum(), ticks[-1]])


class Figures(NamedTuple):
    rate: float  # new estimates painted a second
    stall: float  # ms
    delay: float  # ms
    work: list[float]  # ms for a frame, early and late in the run
    memory: list[float]  # MB, likewise
    withheld: float  # the share of the processors' time


def window():
    """The goals are in seconds, so the last release runs too: it shows what this machine allows."""
    with last_release() as release:
        released = _measure(next(iter(CASES)), release)
    for case in CASES:
        _report(case, _measure(case), released)


def delay():
    """Both releases in turn, at a third of the rate that today's logger holds."""
    from tests.benchmarks.logger import held_rate  # which release 0.2 could not import

    rate = round(held_rate() / 3, -3)
    measure = partial(_measure, next(iter(CASES)), pace=(int(rate), 60))
    with last_release() as release:
        pairs = [(measure().delay, measure(release).delay) for _ in range(3)]
    mine, theirs = np.median(pairs, axis=0)
    name = f"From sending to screen at {rate / 1e3:.0f} k/s, 99% of batches"
    peer = f"release 0.2: {theirs:,.0f} ms"
    row(name, f"{mine:,.0f} ms", peer, f"{mine / theirs:.2f}", "at most 1", mine <= theirs)


def _measure(case, *first_on_path, pace=(RATE, SECONDS)):
    before, path = _processor_time(), [*first_on_path, str(Path(__file__).parents[2])]
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(
            [
                "xvfb-run",
                "-a",
                "-s",
                "-screen 0 1366x768x24",
                *ITSELF,
                "watch",
                folder,
                case,
                *map(str, pace),
            ],
            check=True,
            env=os.environ | {"QT_QPA_PLATFORM": "xcb", "PYTHONPATH": os.pathsep.join(path)},
        )
        sent = np.load(Path(folder) / "sent.npy")
        seen = json.loads(Path(folder, "seen.json").read_text())
    spent, stolen = _processor_time() - before
    frames, ticks = np.array(seen["frames"]), np.array(seen["ticks"])
    delays = frames[np.searchsorted(frames[:, 1], BATCH * np.arange(1, len(sent) + 1)), 0] - sent
    early, late = (
        frames[np.abs(frames[:, 1] / frames[-1, 1] - share) < 0.1] for share in (0.2, 0.9)
    )
    work = np.array([np.diff(part[:, 2]).mean() / np.median(part[:, 4]) for part in (early, late)])
    return Figures(
        rate=np.count_nonzero(frames[:, 0] < sent[-1]) / (sent[-1] - sent[0]),
        stall=1e3 * np.diff(ticks[(ticks > sent[0]) & (ticks < sent[-1])]).max(),
        delay=1e3 * np.percentile(delays, 99),
        work=list(1e3 * np.median(frames[:, 4]) * work),  # at the run's usual speed
        memory=[part[:, 3].max() for part in (early, late)],
        withheld=stolen / spent,
    )


def _report(case, ours, released):
    def beside_release(title, name, unit, goal, is_met):
        mine, theirs = getattr(ours, name), getattr(released, name)
        peer = f"release 0.2, the paper's qubit: {theirs:,.1f} {unit}"
        row(title, f"{mine:,.1f} {unit}", peer, f"{mine / theirs:.2f}", goal, is_met)

    def over_time(title, pair, unit, tolerance):
        early, late = pair
        peer = f"after 2,500,000: {early:.0f} {unit}"
        is_flat = late < tolerance * early
        row(title, f"{late:.0f} {unit}", peer, f"{late / early:.2f}", "no growth", is_flat)

    painted = f"Window at 106 k/s, {case}: new estimates painted"
    beside_release(painted, "rate", "a second", "20", ours.rate >= 20)
    beside_release("Its longest stall", "stall", "ms", "at most 100 ms", ours.stall <= 100)
    to_screen = "From sending to screen, 99% of batches"
    beside_release(to_screen, "delay", "ms", "at most 150 ms", ours.delay <= 150)
    over_time("Its work for a frame, after 11,000,000 records", ours.work, "ms", 1.15)
    over_time("Its memory then", ours.memory, "MB", 1.05)
    row("Processor time that the host withheld meanwhile", f"{ours.withheld:.1%}", "", "")


if __name__ == "__main__":
    {"send": send, "watch": watch}[sys.argv[1]](*sys.argv[2:])
