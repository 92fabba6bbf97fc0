"""Imperfect records and calibrated readouts, from simulators that share no code with livetomo."""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

import livetomo
from tests.apparatus.drifting import REFERENCES, Blobs, Fluorescence, Shots
from tests.support import live
from tests.validation.following import Outcome
from tests.validation.judging import judged, pooled

STATE = 0.6, 0.0, -0.7
SHOTS = 60_000
CALIBRATIONS, CALIBRATION_SHOTS = 20, 20_000
SIGNALS = 40_000
# 3.2 noise widths from e, at a right angle to g.
LEAKED = Blobs.centres[0] + 0.8j * (Blobs.centres[0] - Blobs.centres[1])
BLOCKS, SHOTS_IN_A_BLOCK = 90, 1000
KNOWN = {"up": (0, 0, 1), "plus": (1, 0, 0)}
CALIBRATED_RUNS = 200
SHORT_AND_LONG = 500, 50_000  # shots of a calibration


@cache
def blobs_config():
    return livetomo.load_config(Blobs.config())


@cache
def _qubit_config(name="t1", error=0.0, *, is_learnt=False):
    """The config is wrong by a relative `error` in one parameter."""
    tables = Fluorescence.config()
    value = getattr(Fluorescence, name) * (1 + error)
    tables["model"][name] = f"{value} us" if name == "t1" else value
    if is_learnt:
        tables["apparatus"] = {"learn": [name], "references": {"up": "e", "plus": "+x"}}
    return livetomo.load_config(tables)


def points(rng, count=SHOTS):
    shots = Shots.draw(rng, count, STATE)
    return Blobs.steady(rng, shots.level), shots.keywords()


def leak(rng, records, share):
    is_leaked = rng.random(len(records)) < share
    return np.where(is_leaked, LEAKED + rng.standard_normal((len(records), 2)) @ [1, 1j], records)


def spike(rng, records, share):
    """One sample of a record gains 5 to 50 noise widths."""
    (hit,) = np.nonzero(rng.random(len(records)) < share)
    sizes = rng.choice([-1, 1], len(hit)) * rng.uniform(5, 50, len(hit))
    spiked = records.copy()
    spiked[hit, *(rng.integers(size, size=len(hit)) for size in records.shape[1:])] += sizes
    return spiked


def counts_in_blocks(rng, phase_noise, qubits=1):
    """Return rows of counts whose first qubit has a new phase in each. Any others are mixed."""
    basis = np.arange(BLOCKS) % 3
    phase = phase_noise * rng.standard_normal(BLOCKS)
    x, _, z = STATE
    x *= np.exp(phase_noise**2 / 2)  # so that its mean is the state's
    bloch = np.array([x * np.cos(phase), x * np.sin(phase), np.full(BLOCKS, z)])
    first = (1 + np.multiply.outer(bloch[basis, np.arange(BLOCKS)], [1, -1])) / 2
    others = 2 ** (qubits - 1)
    counts = rng.multinomial(SHOTS_IN_A_BLOCK, first.repeat(others, axis=1) / others)
    return counts, {
        "settings": {"basis": [letter * qubits for letter in np.array([*"XYZ"])[basis]]}
    }


def _leakage(rng, share):
    records, keywords = points(rng)
    return live(blobs_config(), leak(rng, records, share), **keywords)


@cache
def _calibrated(seed):
    level = np.arange(CALIBRATION_SHOTS) % 2
    shots = Blobs.steady(np.random.default_rng(seed), level)
    labels = np.where(level, "g", "e")
    return livetomo.calibrate(Blobs.bare, shots, labels=labels, state=REFERENCES).config


def _leakage_when_followed(rng, share):
    config = _calibrated(int(rng.integers(CALIBRATIONS)))
    records, keywords = points(rng)
    return live(config, leak(rng, records, share), **keywords)


def _zeros(rng, share):
    records, keywords = points(rng)
    return live(blobs_config(), np.where(rng.random(SHOTS) < share, 0, records), **keywords)


def _drift(rng, share):
    records, keywords = points(rng)
    ramp = np.linspace(0, share, SHOTS) * (Blobs.centres[0] - Blobs.centres[1])
    return live(blobs_config(), records + ramp, **keywords)


def _signals(rng):
    return Fluorescence.steady(rng, np.tile(STATE, (SIGNALS, 1)))


def _spikes(rng, share):
    return live(_qubit_config(), spike(rng, _signals(rng), share))


def _slow_noise(rng, phase_noise):
    counts, keywords = counts_in_blocks(rng, phase_noise)
    return live({"model": {"kind": "qubits", "qubits": 1}}, counts, **keywords)


def _wrong(rng, name, error, *, is_learnt):
    config = _qubit_config(name, error, is_learnt=is_learnt)
    if not is_learnt:
        return live(config, _signals(rng))
    labels = np.tile(["", "", "up", "", "", "plus"], SIGNALS // 4)
    blochs = np.tile([KNOWN.get(label, STATE) for label in labels[:6]], (SIGNALS // 4, 1))
    return live(config, Fluorescence.steady(rng, blochs), labels=labels)


class Imperfection(NamedTuple):
    estimate: object  # from a generator and a size
    sizes: tuple[float, ...]
    alarms: tuple[str, ...]  # that name its cause
    runs: int = 600
    is_hidden: bool = False  # it passes for another state, so no bound is set


_OF_MODEL = "model-mismatch", "reference-mismatch"
IMPERFECTIONS = {
    "leakage": Imperfection(_leakage, (0, 0.001, 0.003, 0.01), ("leakage",)),
    "zeros": Imperfection(_zeros, (0.001, 0.01, 0.03), ()),
    "drift": Imperfection(_drift, (0.003, 0.006, 0.01, 0.03), ("apparatus-moved",)),
    "slow noise": Imperfection(_slow_noise, (0, 0.025, 0.05, 0.1), ("drift",), runs=1000),
    "spikes": Imperfection(_spikes, (0, 0.001, 0.008, 0.03), ()),
    **{
        f"wrong {title}" + ", learnt" * is_learnt: Imperfection(
            lambda rng, error, name=name, is_learnt=is_learnt: _wrong(
                rng, name, error, is_learnt=is_learnt
            ),
            (0.03, 0.1, 0.3),
            _OF_MODEL,
            runs=400 if is_learnt else 200,
            is_hidden=not is_learnt,
        )
        for name, title in (("t1", "T1"), ("efficiency", "efficiency"))
        for is_learnt in (False, True)
    },
    "leakage, calibrated and followed": Imperfection(
        _leakage_when_followed, (0.001, 0.002, 0.005, 0.015), ("leakage",), runs=400
    ),
}


def trials(name, size, runs, seed):
    rng = np.random.default_rng(seed)
    return [Outcome.of(IMPERFECTIONS[name].estimate(rng, size), STATE) for _ in range(runs)]


# Calibrate, and then fit.

VALUES_OF_Z = 0.0, 0.9, 1.0
MOST_SHOTS = 10_000  # of each state; and no more than the calibration has
READOUTS = (2, 3, 5, 8, "counts")  # blobs by their separation in noise widths


def _read(rng, readout, is_excited):
    if readout == "counts":
        return rng.poisson(np.where(is_excited, 25.0, 0.5))
    return 8 + 1j * readout * (is_excited - 0.5) + rng.normal(size=(len(is_excited), 2)) @ [1, 1j]


def calibrated_fits(readout, calibration_shots, runs, seed):
    """Return (runs, alone or in a sweep, values of z, the value and the tube's two ends)."""
    rng = np.random.default_rng(seed)
    bare = {"model": {"kind": "learned", "levels": ["e", "g"]}}
    is_excited = np.arange(calibration_shots) % 2 == 0
    labels = np.where(is_excited, "e", "g")
    z = np.tile(VALUES_OF_Z, min(calibration_shots, MOST_SHOTS))
    found = []
    for _ in range(runs):
        shots = _read(rng, readout, is_excited)
        config = livetomo.calibrate(bare, shots, labels=labels, state={"e": "e", "g": "g"}).config
        records = _read(rng, readout, rng.random(len(z)) < (1 + z) / 2)
        alone = np.hstack(
            [live(config, records[z == each]).observables["z"] for each in VALUES_OF_Z]
        )
        swept = np.array(live(config, records, sweep={"z": z}).sweep.observables["z"])
        found.append([alone[[0, 2, 3]].T, swept[[0, 2, 3]].T])
    return found


def imperfection_rows(submit):
    """A share is of the runs that cover or name the cause, for the worst of x, y and z."""
    jobs = {
        (name, size): [submit(trials, name, size, each.runs // 4) for _ in range(4)]
        for name, each in IMPERFECTIONS.items()
        for size in each.sizes
    }
    yield (
        "\n| Imperfection | Size | Covered or named | Named | Other alarm | Half-widths |\n"
        + "|---" * 6
        + "|"
    )
    for (name, size), parts in jobs.items():
        runs = pooled(parts)
        imperfection = IMPERFECTIONS[name]
        right = set(imperfection.alarms if size else ())
        is_named = np.array([bool(right & set(run.alarms)) for run in runs])
        share = (np.array([run.covers for run in runs]) | is_named[:, None]).mean(axis=0).min()
        others = np.mean([bool(run.alarms) for run in runs] & ~is_named)
        widths = np.median([run.half_widths for run in runs], axis=0)
        cells = (
            f"({share:.1%})" if imperfection.is_hidden else judged(f"{share:.1%}", share >= 0.93),
            f"{is_named.mean():.1%}",
            judged(f"{others:.1%}", bool(size) or others <= 0.02),
            ", ".join(f"{width:.2g}" for width in widths),
        )
        yield f"| {name} | {size:.1%} | {' | '.join(cells)} |"


def width_rows(submit):
    """In brackets is the median half-width over what the values' spread calls for."""
    jobs = {
        case: [submit(calibrated_fits, *case, CALIBRATED_RUNS // 8) for _ in range(8)]
        for case in product(READOUTS, SHORT_AND_LONG)
    }
    truths = np.array(VALUES_OF_Z)
    columns = [f"z = {z:g}{where}" for where in ("", ", in a sweep") for z in truths]
    yield f"\n| Readout | Calibration shots | {' | '.join(columns)} |\n" + "|---" * 8 + "|"
    for (readout, shots), parts in jobs.items():
        value, low, high = np.moveaxis(pooled(parts), -1, 0)
        covered = ((low <= truths) & (truths <= high + 1e-12)).mean(axis=0)
        needed = 1.96 * np.sqrt(np.nanmean((value - truths) ** 2, axis=0))
        widths = np.median(high - low, axis=0) / 2 / np.maximum(needed, 1e-300)
        cells = []
        for share, width, z in zip(covered.flat, widths.flat, [*truths] * 2, strict=True):
            ratio = f" ({judged(f'{width:.2f}', width <= 1.5)})" if z < 1 else ""
            cells.append(judged(f"{share:.1%}", share >= 0.93) + ratio)
        title = "photon counts" if readout == "counts" else f"blobs {readout} widths apart"
        yield f"| {title} | {shots:,} | {' | '.join(cells)} |"
