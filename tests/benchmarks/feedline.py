"""Five qubits on one line: their calibration, and their live estimate beside separate readouts."""

import tempfile
from pathlib import Path

import numpy as np

import livetomo
from tests.apparatus.feedline import Feedline, ghz, measured
from tests.benchmarks.timing import in_turn, per_second, row, timed_command
from tests.validation.feedlines import bare, separately

_BATCH = 2430


def _live(config, points, bases):
    """Return a whole run, with an estimate after each tenth of it."""

    def run():
        tomograph = livetomo.Tomograph(config)
        for number, first in enumerate(range(0, len(points), _BATCH), start=1):
            rows = slice(first, first + _BATCH)
            tomograph.add(points[rows], settings={"basis": bases[rows]})
            if number % 20 == 0:
                tomograph.estimate()

    return run


def feedline():
    rng = np.random.default_rng(1)
    line = Feedline(5, crosstalk=0.01, shared=0.3)
    bits, labels = line.calibration(rng, 200_000)
    shots = line.points(rng, bits)
    with tempfile.TemporaryDirectory() as folder:
        np.savez(file := Path(folder, "shots.npz"), records=shots, labels=labels)
        config = Path(folder, "bare.toml")
        config.write_text('[model]\nkind = "qubits"\nqubits = 5\n')
        seconds, megabytes = timed_command(
            "calibrate", config, file, "--out", Path(folder, "line.toml")
        )
        model = livetomo.load_config(Path(folder, "line.toml"))
        keys = {k: v for k, v in bare(5).items() if k != "model"}
        joint = model.with_changes(keys)
    text = f"{seconds:.0f} s, {megabytes:.0f} MB"
    is_met = seconds <= 60 and megabytes <= 1000
    row("`calibrate` of 5 qubits, 200,000 shots", text, "", "", "60 s, 1 GB", is_met)

    apart = livetomo.load_config(separately(shots[:20_000], bits[:20_000]))
    bits, bases = measured(rng, ghz(5), 2000)
    points = line.points(rng, bits)
    frozen = joint.with_changes({"apparatus": {"follow": False}})
    runs = [_live(config, points, bases) for config in (joint, frozen, apart)]
    *ours, theirs = in_turn(*runs, rounds=3)
    peer = f"separate readouts {per_second(len(points), theirs)}"
    for name, seconds in zip(("followed", "frozen"), ours, strict=True):
        ratio = theirs / seconds
        rate = per_second(len(points), seconds)
        row(f"their live estimate, {name}", rate, peer, f"{ratio:.2f}", "0.5", ratio >= 0.5)
