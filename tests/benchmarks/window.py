"""A real window under Xvfb, a logger and a sender at 106,000 records a second, on one machine."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from tests.benchmarks.timing import row

RATE, BATCH, SECONDS = 106_000, 1000, 120
POINTS = 1000
# Each with its preset, and the plot that follows every estimate.
CASES = {
    "the paper's qubit": ("heterodyne", "tube"),
    "a sweep of 1,000 points": ("iq", "sweep"),
    "five qubits": ("ghz", "state"),
}


def send(address, folder, case):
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
        for k in range(RATE * SECONDS // BATCH):
            first = rng.integers(len(pool) - BATCH)
            time.sleep(max(0, started + k * BATCH / RATE - time.time()))
            times.append(time.time())
            sweep = {"step": k % POINTS} if plot == "sweep" else None  # a batch for each point
            publisher.send(pool[first : first + BATCH], sweep=sweep)
    np.save(Path(folder) / "sent.npy", times)


def _yardstick():
    """Return the seconds for a fixed piece of work: the machine's own speed drifts in a run."""
    started = time.thread_time()
    sorted(str(k * k) for k in range(1000))
    return time.thread_time() - started


def watch(folder, case):
    """Note when each new estimate has been painted, and the gaps in the event loop."""
    import gc

    from PyQt6.QtCore import QSettings, Qt, QTimer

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
    sender = subprocess.Popen([sys.executable, "-m", __spec__.name, "send", address, folder, case])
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


def window():
    for case in CASES:
        one_window(case)


def one_window(case):
    before = _processor_time()
    with tempfile.TemporaryDirectory() as folder:
        screen = ["xvfb-run", "-a", "-s", "-screen 0 1366x768x24"]
        subprocess.run(
            [*screen, sys.executable, "-m", __spec__.name, "watch", folder, case],
            check=True,
            env=os.environ | {"QT_QPA_PLATFORM": "xcb"},
        )
        sent = np.load(Path(folder) / "sent.npy")
        seen = json.loads(Path(folder, "seen.json").read_text())
    spent, stolen = _processor_time() - before
    frames, ticks = np.array(seen["frames"]), np.array(seen["ticks"])
    delays = frames[np.searchsorted(frames[:, 1], BATCH * np.arange(1, len(sent) + 1)), 0] - sent
    delay = 1e3 * np.percentile(delays, 99)
    stall = 1e3 * np.diff(ticks[(ticks > sent[0]) & (ticks < sent[-1])]).max()
    rate = np.count_nonzero(frames[:, 0] < sent[-1]) / (sent[-1] - sent[0])
    early, late = (
        frames[np.abs(frames[:, 0] - sent[0] - share * SECONDS) < 0.1 * SECONDS]
        for share in (0.2, 0.9)
    )
    work = [np.diff(part[:, 2]).mean() / np.median(part[:, 4]) for part in (early, late)]
    work = 1e3 * np.median(frames[:, 4]) * np.array(work)  # at the run's usual speed
    memory = [part[:, 3].max() for part in (early, late)]
    row(
        f"Window at 106 k/s, {case}: new estimates painted",
        f"{rate:.0f} a second",
        "",
        "",
        "20",
        rate >= 20,
    )
    row("Its longest stall", f"{stall:.0f} ms", "", "", "at most 100 ms", stall <= 100)
    row(
        "From sending to screen, 99% of batches",
        f"{delay:.0f} ms",
        "",
        "",
        "at most 150 ms",
        delay <= 150,
    )
    row(
        "Its work for a frame, after 11,000,000 records",
        f"{work[1]:.0f} ms",
        f"after 2,500,000: {work[0]:.0f} ms",
        f"{work[1] / work[0]:.2f}",
        "no growth",
        work[1] < 1.15 * work[0],
    )
    row(
        "Its memory then",
        f"{memory[1]:.0f} MB",
        f"after 2,500,000: {memory[0]:.0f} MB",
        f"{memory[1] / memory[0]:.2f}",
        "no growth",
        memory[1] < 1.05 * memory[0],
    )
    row("Processor time that the host withheld meanwhile", f"{stolen / spent:.1%}", "", "")


if __name__ == "__main__":
    {"send": send, "watch": watch}[sys.argv[1]](*sys.argv[2:])
