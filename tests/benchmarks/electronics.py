"""Learnt readouts, the signal chain, and calibrations."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import livetomo
from tests.apparatus import amplified, levels
from tests.benchmarks.timing import in_turn, per_second, row, timed_command
from tests.support import STATE, variant
from tests.validation.electronics import DECAY, TRANSMON


def _traces(rng, found):
    traces = levels.resonator(rng, found, DECAY, [0.6, -0.6], samples=100, dt=0.016, noise=1.4)
    return 200 * np.stack([traces.real, traces.imag], axis=-1)


def _frozen(calibration):
    """What following costs is a benchmark of its own."""
    return calibration.config.with_changes({"apparatus": {"follow": False}})


def readout():
    """The matched filter is one product with the difference of the mean traces, and a threshold."""
    rng, count = np.random.default_rng(1), 100_000
    meant = np.arange(10_000) % 2
    shots, model = (
        _traces(rng, meant),
        {"kind": "learned", **TRANSMON, "dt": "16 ns", "samples": 100},
    )
    config = _frozen(
        livetomo.calibrate({"model": model}, shots, labels=np.array(["e", "g"])[meant])
    )
    e, g = (shots[meant == level].mean(axis=0).ravel() for level in (0, 1))
    weights, threshold = (e - g).astype(np.float32), (e - g) @ (e + g) / 2
    traces = _traces(rng, levels.prepared(rng, [0.7, 0.3], count))
    for dtype in (np.int16, np.float32):
        records, tomograph = traces.astype(dtype), livetomo.Tomograph(config)

        def matched(records=records):
            return records.reshape(count, -1) @ weights > threshold

        ours = livetomo.effects(config, records)[0, :, 0, 0].real > 0.5
        assert np.mean(ours == matched()) > 0.95
        works = {"effects": partial(livetomo.effects, config), "Tomograph.add": tomograph.add}
        *mine, peer = in_turn(*(partial(work, records) for work in works.values()), matched)
        for name, seconds in zip(works, mine, strict=True):
            row(
                f"`{name}`, learnt IQ traces of 100 samples, {np.dtype(dtype)}",
                per_second(count, seconds),
                f"NumPy matched filter {per_second(count, peer)}",
                f"{seconds / peer:.1f} times slower",
                "at most 10",
                seconds / peer <= 10,
            )


def chain():
    """Each tomograph begins with 200,000 records."""
    rng = np.random.default_rng(1)
    ideal = livetomo.simulate("heterodyne", 200_000, state=STATE, seed=1)
    filtered = amplified.amplified(rng, 200_000, STATE, [1.5])
    signal = amplified.config_of([1.5])["signal"]
    ground = amplified.amplified(rng, 30_000, (0, 0, -1), [1.5])

    def feed(tomograph, records):
        for batch in np.split(records, len(records) // 4000):
            tomograph.add(batch)

    for times, tables in (("26 start times", {}), ("1 start time", {"estimate": {}})):
        plain = variant("heterodyne", **tables)
        cases = {
            "": (plain, ideal),
            "a stated chain": (variant("heterodyne", signal=signal, **tables), filtered),
            "a learnt chain and its 5 errors": (
                _frozen(livetomo.calibrate(plain, ground, state="g")),
                filtered,
            ),
        }
        works = []
        for config, records in cases.values():
            feed(tomograph := livetomo.Tomograph(config), records)
            works.append(partial(feed, tomograph, records[:100_000]))
        peer, *mine = in_turn(*works)
        for name, seconds in zip(list(cases)[1:], mine, strict=True):
            row(
                f"`Tomograph.add`, {times}, {name}",
                per_second(1e5, seconds),
                f"no chain {per_second(1e5, peer)}",
                f"{seconds / peer:.2f} times slower",
                "at most 2",
                seconds / peer <= 2,
            )


def calibrations():
    """Whole commands on simulated shots, the second time that each is run."""
    rng = np.random.default_rng(1)
    three = Path(tempfile.mkdtemp()) / "three.toml"
    three.write_text('[model]\nkind = "learned"\nlevels = ["g", "e", "f"]\n')
    points = partial(
        levels.points, rng, rates=0.03 * np.tri(3, k=-1), centres=[0, 1, 1j], noise=0.2
    )
    cases = (
        (
            "a chain, 30,000 records",
            "heterodyne",
            "--state=g",
            lambda: amplified.amplified(rng, 30_000, (0, 0, -1), [1.5]),
        ),
        (
            "40,000 transmon traces",
            "transmon",
            "--labels=e,g",
            lambda: levels.resonator(rng, np.arange(40_000) % 2, DECAY, [0.6, -0.6]),
        ),
        (
            "1,000,000 transmon traces",
            "transmon",
            "--labels=e,g",
            lambda: np.concatenate(
                [
                    levels.resonator(rng, np.arange(50_000) % 2, DECAY, [0.6, -0.6]).astype(
                        np.complex64
                    )
                    for _ in range(20)
                ]
            ),
        ),
        (
            "150,000 IQ points of three levels",
            three,
            "--labels=g,e,f",
            lambda: points(np.arange(150_000) % 3),
        ),
        (
            "400 traces of a quantum dot",
            "quantum_dot",
            "--json",
            lambda: livetomo.simulate("quantum_dot", 400, seed=1),
        ),
    )
    for name, config, option, simulate in cases:
        np.save(path := three.with_name("shots.npy"), simulate())
        for _ in range(2):
            seconds, megabytes = timed_command("calibrate", config, path, option)
        size = f"a file of {path.stat().st_size / 1e6:.0f} MB"
        row(
            f"`calibrate`, {name}",
            f"{seconds:.0f} s, {megabytes:.0f} MB",
            size,
            "",
            "a minute",
            seconds < 60,
        )
        path.unlink()
    three.unlink()
    three.parent.rmdir()
