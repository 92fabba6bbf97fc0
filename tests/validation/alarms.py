"""Faults must raise their alarms. Clean runs must raise none, and accept no false claim."""

import numpy as np

import livetomo
from livetomo.config.loading import load_config
from livetomo.results.notice import ALARMS
from tests.support import live, variant
from tests.validation.judging import judged
from tests.validation.runs import runs_of

CLEAN_RUNS = (
    ("heterodyne", 40_000, 250),
    ("rydberg", 1390, 100),
    ("dispersive_strong", 20_000, 100),
    ("two_qubit", 20_000, 100),
    ("optical_homodyne", 10_000, 100),
    ("two_photon", 200, 100),
)
FALSE_CLAIMS = (
    ("heterodyne", "x > 0.9001", (0.9, 0, -0.1), 40_000),
    ("dispersive_strong", "z < -0.9801", (0, 0, -0.98), 20_000),
)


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


def rows(submit):
    caught = submit(detections, 200)
    clean = [submit(false_alarms, *trial) for trial in CLEAN_RUNS]
    claims = [submit(false_claims, *trial, 250) for trial in FALSE_CLAIMS]
    yield "\n| Trial | Records | Runs | Raised or accepted |\n|---|---|---|---|"
    faults = {
        "noise-level": "gain 1% off",
        "noise-colour": "neighbours correlated by 0.02",
        "drift": "y steps by 0.35 half way",
    }
    for code, found in caught.result().items():
        yield (
            f"| {faults[code]}: `{code}` | 40,000 | 200 | "
            f"{judged(f'{found / 200:.1%}', found >= 190)} |"
        )
    for (preset, records, runs), job in zip(CLEAN_RUNS, clean, strict=True):
        share = job.result() / runs
        yield (
            f"| clean `{preset}`, watched: any alarm | {records:,} | {runs} | "
            f"{judged(f'{share:.1%}', share <= 0.02)} |"
        )
    for (preset, claim, _, records), job in zip(FALSE_CLAIMS, claims, strict=True):
        share = job.result() / 250
        yield (
            f"| `{preset}`, watched: {claim}, false by 0.0001 | {records:,} | 250 | "
            f"{judged(f'{share:.1%}', share <= 0.05)} |"
        )
