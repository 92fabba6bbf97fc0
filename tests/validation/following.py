"""A drifting apparatus, followed, against simulators that share no code with the estimator.

One steady run is drifted in each shape, so its frozen tube is that of the same records.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

import livetomo
from tests.apparatus.drifting import (
    REFERENCES,
    SHAPES,
    Blobs,
    Fluorescence,
    Ion,
    Shots,
    Traces,
)
from tests.support import live
from tests.validation.judging import judged, pooled

# In turn: a mixed state, and two that are nearly pure.
STATES = (0.6, 0.5, 0.3), (0.0, 0.0, 0.99), (0.7, 0.0, -0.7)
FOLLOW = {"follow": True}
WITH_REFERENCES = {"follow": True, "references": REFERENCES}
RECORDS = {"blobs": 90_000, "jump": 90_000, "traces": 30_000, "ion": 30_000, "qubit": 200_000}
RUNS_FOR_A_CALIBRATION = 5
FOLLOWED_RUNS = 200
# With the most by which following may widen the tubes of x, y and z.
FOLLOWED = {
    "blobs": ("IQ blobs, no references", 1.3),
    "jump": ("the same, 10% references, a jump of 50 degrees", 1.3),
    "ion": ("an ion's photon counts", 1.3),
    "qubit": ("the paper's qubit, 10% ground shots in bursts", (2.4, 2.4, 1.3)),
    "traces": ("raw transmon traces, calibrated", 1.3),
}


class Outcome(NamedTuple):
    covers: np.ndarray  # x, y and z
    half_widths: np.ndarray
    alarms: tuple[str, ...]

    @classmethod
    def of(cls, estimate, truth):
        tubes = [estimate.observables[name] for name in "xyz"]
        low, high = np.array([[tube.low[0], tube.high[0]] for tube in tubes]).T
        covers = (low <= truth) & (truth <= high)
        return cls(covers, (high - low) / 2, tuple(alarm.code for alarm in estimate.alarms))


@cache
def _config(apparatus, references=None):
    tables = {} if references is None else {"apparatus": FOLLOW | {"references": dict(references)}}
    return livetomo.load_config(apparatus.config(**tables))


def _blobs(rng, state, *, has_jump=False):
    count = RECORDS["blobs"]
    shots = Shots.draw(rng, count, state, has_references=has_jump)
    steady = Blobs.steady(rng, shots.level)
    frozen = _config(Blobs)
    followed = _config(Blobs, tuple(REFERENCES.items()) if has_jump else ())
    if has_jump:  # its references, too, are left out of the estimate
        frozen = Blobs.config(apparatus={"follow": False, "references": REFERENCES})
    yield live(frozen, steady, **shots.keywords())
    for shape in SHAPES:
        records = Blobs.drifted(rng, steady, shape)
        if has_jump:
            records[rng.integers(count // 10, count * 9 // 10) :] *= np.exp(1j * np.radians(50))
        yield live(followed, records, **shots.keywords())
    if not has_jump:
        yield live(followed, steady, **shots.keywords())


def _ion(rng, state):
    shots = Shots.draw(rng, RECORDS["ion"], state)
    photons = Ion.steady(rng, shots.level)
    yield live(_config(Ion), photons.sum(axis=0), **shots.keywords())
    for shape in SHAPES:
        yield live(_config(Ion, ()), Ion.drifted(rng, photons, shape), **shots.keywords())
    yield live(_config(Ion, ()), photons.sum(axis=0), **shots.keywords())


def _calibrated_traces(rng):
    level = np.arange(20_000) % 2
    records = Traces.steady(rng, level)
    labels = np.where(level, "g", "e")
    followed = livetomo.calibrate(Traces.bare, records, labels=labels, state=REFERENCES).config
    return followed, livetomo.load_config({**followed.tables, "apparatus": {}})


def _traces(rng, state, followed, frozen):
    shots = Shots.draw(rng, RECORDS["traces"], state)
    steady = Traces.steady(rng, shots.level)
    yield live(frozen, steady, **shots.keywords())
    for shape in SHAPES:
        yield live(followed, Traces.drifted(rng, steady, shape), **shots.keywords())
    yield live(followed, steady, **shots.keywords())


def _qubit(rng, state):
    labels = Fluorescence.in_bursts(RECORDS["qubit"])
    steady = Fluorescence.steady(rng, np.where(labels[:, None] == "", state, (0, 0, -1)))
    followed = _config(Fluorescence, (("ground", "g"),))
    yield live(_config(Fluorescence), steady[labels == ""])
    for shape in SHAPES:
        yield live(followed, Fluorescence.drifted(rng, steady, shape), labels=labels)
    yield live(followed, steady, labels=labels)


def trials(case, runs, seed):
    """Return the outcomes of each run: frozen and steady, each shape, then followed and steady."""
    rng = np.random.default_rng(seed)
    found = []
    for run in range(runs):
        state = STATES[(seed + run) % len(STATES)]
        if case == "traces":
            if run % RUNS_FOR_A_CALIBRATION == 0:
                configs = _calibrated_traces(rng)
            estimates = _traces(rng, state, *configs)
        elif case in ("blobs", "jump"):
            estimates = _blobs(rng, state, has_jump=case == "jump")
        else:
            estimates = {"ion": _ion, "qubit": _qubit}[case](rng, state)
        found.append([Outcome.of(estimate, state) for estimate in estimates])
    return found


def state_steps(runs, seed):
    """Return in how many runs a step of 0.1 in z, amid drift, raises `drift` and nothing else."""
    rng = np.random.default_rng(seed)
    count = RECORDS["blobs"]
    caught = 0
    for run in range(runs):
        blochs = np.tile(STATES[0], (count, 1))
        blochs[count // 2 :, 2] += 0.1
        shots = Shots.draw(rng, count, blochs)
        records = Blobs.drifted(rng, Blobs.steady(rng, shots.level), SHAPES[run % len(SHAPES)])
        alarms = live(_config(Blobs, ()), records, **shots.keywords()).alarms
        caught += [alarm.code for alarm in alarms] == ["drift"]
    return caught


def over_rotated(rng, count, state, excess):
    """Return records whose pulses turn too far, with one shot in five a reference under them."""
    number = np.arange(count)
    rotation = number % 3
    labels = np.select([number % 10 == 0, number % 10 == 5], ["g", "e"], "")
    x, y, z = np.select(
        [labels == "g", labels == "e"],
        [np.array([[0], [0], [-0.96]]), np.array([[0], [0], [0.96]])],
        np.array(state)[:, None],
    )
    angle = np.pi / 2 * (1 + excess)
    along = np.choose(rotation, [x, y, z]) * np.where(rotation < 2, np.sin(angle), 1)
    seen = along + z * np.cos(angle) * (rotation < 2)
    level = 1 * (rng.random(count) >= (1 + seen) / 2)
    return Blobs.steady(rng, level), {"labels": labels, "settings": {"rotation": rotation}}


def over_rotations(runs, seed):
    """Return each run's outcome, and the over-rotation that it learnt with its sigma."""
    rng = np.random.default_rng(seed)
    table = WITH_REFERENCES | {"learn": ["over_rotation"]}
    config = livetomo.load_config(Blobs.config(apparatus=table))
    found = []
    for run in range(runs):
        state = STATES[run % len(STATES)]
        steady, keywords = over_rotated(rng, RECORDS["blobs"], state, 0.03)
        estimate = live(config, Blobs.drifted(rng, steady, SHAPES[run % len(SHAPES)]), **keywords)
        value, sigma = estimate.apparatus.parameters["over_rotation"]
        found.append((Outcome.of(estimate, state), value[-1], sigma[-1]))
    return found


def following_rows(submit):
    """A coverage is of x, y and z together. A width is the mean ratio of the worst of them."""
    part = RUNS_FOR_A_CALIBRATION
    jobs = {
        case: [submit(trials, case, part) for _ in range(FOLLOWED_RUNS // part)]
        for case in FOLLOWED
    }
    columns = [*SHAPES, "steady"]
    yield f"\n| Case | Frozen, steady | {' | '.join(columns)} | Alarms |\n" + "|---" * 9 + "|"
    for case, (title, limits) in FOLLOWED.items():
        frozen, *followed = zip(*pooled(jobs[case]), strict=True)
        cells = [f"{np.mean([run.covers for run in frozen]):.1%}"]
        for column, runs in zip(columns, followed, strict=False):
            covered = np.mean([run.covers for run in runs])
            pairs = zip(runs, frozen, strict=True)
            ratios = np.mean([run.half_widths / twin.half_widths for run, twin in pairs], axis=0)
            limit = 1.1 if (case, column) == ("blobs", "steady") else limits
            parts = (ratios[:2], ratios[2:]) if case == "qubit" else (ratios,)
            width = ", ".join(f"{each.max():.2f}" for each in parts)
            width = judged(width, (ratios <= limit).all())
            cells.append(f"{judged(f'{covered:.1%}', covered >= 0.93)} ({width})")
        cells += [""] * (len(columns) - len(followed))
        alarms = [sum(bool(run.alarms) for run in runs) for runs in (frozen, *followed)]
        drifting = sum(alarms[1 : 1 + len(SHAPES)])
        counts = [str(alarms[0]), judged(str(drifting), drifting <= 0.02 * 5 * FOLLOWED_RUNS)]
        counts += [judged(str(each), each <= alarms[0]) for each in alarms[1 + len(SHAPES) :]]
        yield f"| {title} | {' | '.join(cells)} | {', '.join(counts)} |"


def state_or_apparatus_rows(submit):
    steps = [submit(state_steps, FOLLOWED_RUNS // 4) for _ in range(4)]
    pulses = [submit(over_rotations, FOLLOWED_RUNS // 4) for _ in range(4)]
    caught = sum(job.result() for job in steps) / FOLLOWED_RUNS
    shown = judged(f"{caught:.1%}", caught >= 0.95)
    yield f"\nA step of 0.1 in z, amid drift, raised `drift` and no other alarm in {shown}."
    outcomes, values, sigmas = zip(*pooled(pulses), strict=True)
    covered = np.mean([run.covers for run in outcomes])
    within = np.mean(np.abs(np.array(values) - 0.03) < 1.96 * np.array(sigmas))
    yield (
        f"An over-rotation of 0.03 was learnt as {np.mean(values):.4f}, with a sigma of "
        f"{np.mean(sigmas):.4f}. Its interval covered in {judged(f'{within:.1%}', within >= 0.9)}, "
        f"and the tube in {judged(f'{covered:.1%}', covered >= 0.93)}. "
        f"Runs with an alarm: {sum(bool(run.alarms) for run in outcomes)}."
    )
