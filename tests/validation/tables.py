"""The tables of docs/validation.md. Each submits its trials, and gives its lines."""

from itertools import product

import numpy as np

from tests.apparatus.drifting import SHAPES
from tests.validation import (
    answers,
    averages,
    cases,
    curves,
    electronics,
    feedlines,
    following,
    imperfections,
    large,
)
from tests.validation.judging import judged, pooled

RUNS = 2000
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
CALIBRATIONS = 80
LEARNT_CHAINS = (
    ("0.7 MHz", 500),
    ("10 MHz", 5000),
    ("two poles of 1 MHz", 5000),
    ("0.7 MHz, driven at 0.5 MHz", 2000),
)
FOLLOWED_RUNS = 200
# With the most by which following may widen the tubes of x, y and z.
FOLLOWED = {
    "blobs": ("IQ blobs, no references", 1.3),
    "jump": ("the same, 10% references, a jump of 50 degrees", 1.3),
    "ion": ("an ion's photon counts", 1.3),
    "qubit": ("the paper's qubit, 10% ground shots in bursts", (2.4, 2.4, 1.3)),
    "traces": ("raw transmon traces, calibrated", 1.3),
}
CALIBRATED_RUNS = 200
CALIBRATION_SHOTS = 500, 50_000
# Each table has seeds of its own, so that it can be run alone.
FIRST_SEEDS = {
    "alarms": 1,
    "coverage": 19,
    "calibration": 123,
    "bias": 1001,
    "chains": 2001,
    "readouts": 4001,
    "functions": 6001,
    "sweeps": 7001,
    "gates": 8001,
    "registers": 9001,
    "witnesses": 10_001,
    "following": 11_001,
    "state-or-apparatus": 12_001,
    "imperfections": 13_001,
    "widths": 14_001,
    "curves": 15_001,
    "averages": 16_001,
    "feedlines": 900_001,
}


def coverage_rows(submit):
    trials = [
        (name, records, cases.qubit_coverage, (state, records))
        for records in (1500, 40_000)
        for name, (_, state) in cases.QUBIT_STATES.items()
    ]
    trials += [("cavity", n, cases.cavity_coverage, (n,)) for n in (100, 1390)]
    trials += [("Bell state", 9000, cases.bell_coverage, (9000,))]
    part = cases.RUNS_PER_POOL
    jobs = [[submit(work, *given, part) for _ in range(RUNS // part)] for *_, work, given in trials]
    yield (
        "\n| True state | Records | Observable | Tube | Paper's 2 sigma "
        "| Median width over the paper's | Worst of the others |\n" + "|---" * 7 + "|"
    )
    for (title, records, *_), parts in zip(trials, jobs, strict=True):
        rows = {k: np.hstack([job.result()[k] for job in parts]) for k in parts[0].result()}
        # The mean of the ratios would be that of a few runs, in which the paper's sigma collapses.
        means = {k: (*each[:2].mean(axis=1), np.median(each[2])) for k, each in rows.items()}
        name = cases.QUBIT_STATES[title][0] if title in cases.QUBIT_STATES else next(iter(means))
        tube, paper, width = means.pop(name)
        worst = min(means, key=lambda k: means[k][0])
        is_interior = (title, records) == ("x = 0.9, z = -0.1", 40_000)
        widest = max(width, *(mean[2] for mean in means.values())) if is_interior else 0
        cells = (
            judged(f"{tube:.1%}", tube >= 0.93),
            f"{paper:.1%}",
            judged(f"{width:.2f}", widest <= 1.1),
        )
        others = judged(f"{worst}: {means[worst][0]:.1%}", means[worst][0] >= 0.93)
        yield f"| {title} | {records:,} | {name} | {' | '.join(cells)} | {others} |"


def alarm_rows(submit):
    caught = submit(cases.detections, 200)
    clean = [submit(cases.false_alarms, *trial) for trial in CLEAN_RUNS]
    claims = [submit(cases.false_claims, *trial, 250) for trial in FALSE_CLAIMS]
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


def calibration_rows(submit):
    single = submit(cases.timed_calibration)
    carried = [submit(cases.carried_coverage, 20_000, 100_000, 60) for _ in range(2)]
    names, values, covariance, seconds = single.result()
    totals = {key: sum(job.result()[key] for job in carried) / 120 for key in carried[0].result()}
    yield (
        "\n| Parameter | True | From 200,000 records | Within 2 sigma, from 20,000 "
        "|\n|---|---|---|---|"
    )
    for name, true, value, sigma, share in zip(
        names,
        cases.TRUE_VALUES,
        values,
        np.sqrt(np.diag(covariance)),
        totals["parameters"],
        strict=True,
    ):
        found = judged(
            f"{value:.5g} \N{PLUS-MINUS SIGN} {sigma:.2g}", abs(value - true) < 3 * sigma
        )
        yield f"| {name} | {true:g} | {found} | {judged(f'{share:.0%}', share >= 0.89)} |"
    yield (
        "\nSimulating and calibrating on 200,000 records took "
        f"{judged(f'{seconds:.0f} s', seconds < 60)}."
    )
    yield "\n| Coverage with a calibration's error | x | y | z |\n|---|---|---|---|"
    whole = (judged(f"{share:.0%}", share >= 0.89) for share in totals["tube"])
    alone = (f"{share:.0%}" for share in totals["statistical"])
    yield f"| the tube | {' | '.join(whole)} |"
    yield f"| its statistical part alone | {' | '.join(alone)} |"


def bias_rows(submit):
    jobs = {name: submit(electronics.chain_bias, name, 2_000_000) for name in electronics.CHAINS}
    yield "\n| Chain | Worst of 12 values, in sigma | Alarms |\n|---|---|---|"
    for name, job in jobs.items():
        sigmas, alarms = job.result()
        worst = judged(f"{np.abs(sigmas).max():.1f}", np.abs(sigmas).max() < 4)
        yield f"| {name} | {worst} | {judged(str(len(alarms)), not alarms)} |"


def _learnt_rows(jobs):
    yield (
        "\n| Learnt | Calibrations | Coverage | Of the worst value | Runs with an alarm |\n"
        + "|---" * 5
        + "|"
    )
    for name, parts in jobs.items():
        covered, alarmed = (np.array([job.result()[k] for job in parts]) for k in (0, 1))
        whole = judged(f"{covered.mean():.1%}", covered.mean() >= 0.93)
        worst = covered.mean(axis=0).min()
        yield f"| {name} | {len(parts)} | {whole} | {worst:.1%} | {alarmed.mean():.1%} |"


def chain_rows(submit):
    return _learnt_rows(
        {
            f"{name}, {shots:,} records": [
                submit(electronics.learnt_chain, name, shots, 20_000) for _ in range(CALIBRATIONS)
            ]
            for name, shots in LEARNT_CHAINS
        }
    )


def readout_rows(submit):
    return _learnt_rows(
        {
            name: [submit(electronics.learnt_readout, name, 20_000) for _ in range(CALIBRATIONS)]
            for name in electronics.READOUTS
        }
    )


def _covering(name, rows, *, is_tight):
    """Write the coverage; and inside the states, the width over what the spread calls for."""
    covered, width = answers.coverage_and_width(rows)
    text = judged(f"{covered:.1%}", covered >= 0.93)
    if name.startswith("inside"):
        text += f" ({judged(f'{width:.2f}', width <= 1.3 or not is_tight)})"
    return text


def function_rows(submit):
    names = ["purity", "entropy", "fidelity", "concurrence", "negativity"]
    trials = [(name, 1000, answers.MISREAD) for name in answers.STATES]
    trials += [(name, 20_000, answers.MISREAD) for name in answers.STATES if "inside" in name]
    trials += [(name, 100, 0) for name in answers.STATES if "pure" in name or "mixed" in name]
    jobs = [submit(answers.function_trials, *trial, 800) for trial in trials]
    yield f"\n| True state | Shots a basis | {' | '.join(names)} |\n" + "|---" * 7 + "|"
    for (name, shots, _), job in zip(trials, jobs, strict=True):
        found = job.result()
        cells = (
            _covering(name, found[k], is_tight=shots > 1000) if k in found else "" for k in names
        )
        yield f"| {name} | {shots:,} | {' | '.join(cells)} |"


def sweep_rows(submit):
    jobs = {name: submit(answers.sweep_trials, name, 1500) for name in answers.SWEEPS}
    watched = [submit(answers.sweep_alarms, 100) for _ in range(2)]
    advised = submit(answers.advice_trials, 800)
    yield "\n| Sweep of 1,500 points | x | y | z | Alarm |\n" + "|---" * 5 + "|"
    for name, job in jobs.items():
        found, is_alarmed = job.result()
        cells = (_covering(name, found[k], is_tight=True) for k in "xyz")
        alarm = judged("yes" if is_alarmed else "no", not is_alarmed)
        yield f"| {name} | {' | '.join(cells)} | {alarm} |"
    share = sum(job.result() for job in watched) / 200
    yield f"\nOf 200 clean sweeps, watched, {judged(f'{share:.1%}', share <= 0.02)} had an alarm."
    found, alarms = advised.result()
    covered = _covering("", found["fidelity"], is_tight=False)
    yield f"Of 800 advised runs, {covered} were covered, and {alarms} had an alarm."


def gate_rows(submit):
    trials = [(name, 1000) for name in answers.GATES] + [("inside: two qubits", 20_000)]
    runs = {name: 800 if "one qubit" in name else 200 for name in answers.GATES}
    jobs = [submit(answers.gate_trials, name, shots, runs[name]) for name, shots in trials]
    yield "\n| True gate | Shots a setting | Runs | Gate fidelity | Alarms |\n" + "|---" * 5 + "|"
    for (name, shots), job in zip(trials, jobs, strict=True):
        found, alarms = job.result()
        is_tight = shots > 1000 or "one qubit" in name
        covered = _covering(name, found["gate_fidelity"], is_tight=is_tight)
        alarmed = judged(str(alarms), alarms <= 0.02 * runs[name])
        yield f"| {name} | {shots:,} | {runs[name]} | {covered} | {alarmed} |"


def register_rows(submit):
    """Each cell has both states, so that its standard error is at most 1.1%."""
    fidelities, runs = (0.5, 0.9, 0.99), {3: 600, 4: 600, 5: 300, 6: 200}
    jobs = {
        (qubits, shots, fidelity): [
            submit(large.register_trials, qubits, state, fidelity, shots, runs[qubits])
            for state in large.KETS
        ]
        for qubits, shots, fidelity in product(runs, (100, 1000), fidelities)
    }
    watched = [submit(large.watched_alarms, qubits, 100) for qubits in (3, 4)]
    yield f"\n| Qubits | Shots a basis | Runs | {' | '.join(map(str, fidelities))} | Alarms |"
    yield "|---" * 7 + "|"
    for qubits, shots in product(runs, (100, 1000)):
        cells, alarms = [], 0
        for fidelity in fidelities:
            found = [job.result() for job in jobs[qubits, shots, fidelity]]
            width = max(np.mean(rows[:, 3] - rows[:, 2]) / 2 / linear for rows, _, linear in found)
            covered = _covering("", np.vstack([rows for rows, *_ in found]), is_tight=False)
            cells.append(f"{covered} ({judged(f'{width:.2f}', width <= 1.5)})")
            alarms += sum(each[1] for each in found)
        alarmed = judged(str(alarms), alarms <= 0.02 * runs[qubits])
        yield f"| {qubits} | {shots:,} | {2 * runs[qubits]:,} | {' | '.join(cells)} | {alarmed} |"
    share = sum(job.result() for job in watched) / 200
    yield f"\nOf 200 clean runs, watched, {judged(f'{share:.1%}', share <= 0.02)} had an alarm."


def witness_rows(submit):
    runs = 100
    jobs = {
        f"{state} state of {qubits} qubits, {count:,} random bases of {shots:,}": submit(
            large.partial_trials, qubits, state, count, shots, runs
        )
        for qubits, state, count, shots in (
            (4, "random", 40, 200),
            (5, "GHZ", 100, 1000),
            (5, "random", 1000, 1),
        )
    }
    for kind, fidelity in product(("wigner", "quadrature"), (0.9, 1.0)):
        jobs[f"a cat of fidelity {fidelity:g}, `{kind}`"] = submit(
            large.cat_trials, kind, fidelity, runs
        )
    yield f"\n| Of {runs} runs | Fidelity | Its half-width | n | Alarms |\n" + "|---" * 5 + "|"
    for name, job in jobs.items():
        found, alarms = job.result()
        covered = {k: _covering("", rows, is_tight=False) for k, rows in found.items()}
        width = np.mean(found["fidelity"][:, 3] - found["fidelity"][:, 2]) / 2
        alarmed = judged(str(alarms), alarms <= 0.02 * runs)
        cells = name, covered["fidelity"], f"{width:.3f}", covered.get("n", ""), alarmed
        yield f"| {' | '.join(cells)} |"


def following_rows(submit):
    """A coverage is of x, y and z together. A width is the mean ratio of the worst of them."""
    part = following.RUNS_FOR_A_CALIBRATION
    jobs = {
        case: [submit(following.trials, case, part) for _ in range(FOLLOWED_RUNS // part)]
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
    steps = [submit(following.state_steps, FOLLOWED_RUNS // 4) for _ in range(4)]
    pulses = [submit(following.over_rotations, FOLLOWED_RUNS // 4) for _ in range(4)]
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


def imperfection_rows(submit):
    """A share is of the runs that cover or name the cause, for the worst of x, y and z."""
    jobs = {
        (name, size): [submit(imperfections.trials, name, size, each.runs // 4) for _ in range(4)]
        for name, each in imperfections.IMPERFECTIONS.items()
        for size in each.sizes
    }
    yield (
        "\n| Imperfection | Size | Covered or named | Named | Other alarm | Half-widths |\n"
        + "|---" * 6
        + "|"
    )
    for (name, size), parts in jobs.items():
        runs = pooled(parts)
        imperfection = imperfections.IMPERFECTIONS[name]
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
        case: [submit(imperfections.calibrated_fits, *case, CALIBRATED_RUNS // 8) for _ in range(8)]
        for case in product(imperfections.READOUTS, CALIBRATION_SHOTS)
    }
    truths = np.array(imperfections.VALUES_OF_Z)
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


TABLES = {
    "alarms": alarm_rows,
    "coverage": coverage_rows,
    "calibration": calibration_rows,
    "bias": bias_rows,
    "chains": chain_rows,
    "readouts": readout_rows,
    "functions": function_rows,
    "sweeps": sweep_rows,
    "gates": gate_rows,
    "registers": register_rows,
    "witnesses": witness_rows,
    "following": following_rows,
    "state-or-apparatus": state_or_apparatus_rows,
    "imperfections": imperfection_rows,
    "widths": width_rows,
    "curves": curves.rows,
    "averages": averages.rows,
    "feedlines": feedlines.rows,
}
