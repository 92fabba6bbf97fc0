"""Trials of functions, sweeps and gates. Counts are drawn here, by Born's rule in plain NumPy.

Each gives, for each observable, an array (runs, 4): the truth, the value, and the tube's ends.
"""

from functools import reduce
from itertools import product

import numpy as np
from scipy.linalg import expm, sqrtm

import livetomo
from tests.support import PAULI, density, variant
from tests.validation.judging import covering, judged

SIDES = {k: [(np.eye(2) + s * p) / 2 for s in (1, -1)] for k, p in zip("XYZ", PAULI, strict=True)}
BELL = np.outer([1, 0, 0, 1], [1, 0, 0, 1]) / 2
MISREAD = 0.01


def projector(ket):
    return np.outer(ket, np.conj(ket)) / np.vdot(ket, ket).real


def werner(share):
    return share * BELL + (1 - share) * np.eye(4) / 4


def register(qubits, misread=0.0, **tables):
    model = {"kind": "qubits", "qubits": qubits, "misread": [misread, misread]}
    return livetomo.load_config({"model": model, "estimate": {"window": 10**6}, **tables})


def chances(rho, misread=0.0):
    """Return the names of the Pauli bases, and the chances of their outcomes."""
    qubits = len(rho).bit_length() - 1
    bases = list(map("".join, product("XYZ", repeat=qubits)))
    ideal = [
        [np.trace(reduce(np.kron, each) @ rho).real for each in product(*map(SIDES.get, basis))]
        for basis in bases
    ]
    confusion = reduce(
        np.kron, [np.array([[1 - misread, misread], [misread, 1 - misread]])] * qubits
    )
    seen = np.clip(ideal, 0, None) @ confusion
    return bases, seen / seen.sum(axis=1, keepdims=True)


def true_functions(rho, target):
    """By the textbook formulas."""
    spectrum = np.linalg.eigvalsh(rho).clip(1e-300)
    root = sqrtm(target)
    found = {
        "purity": np.trace(rho @ rho).real,
        "entropy": -(spectrum * np.log2(spectrum)).sum(),
        "fidelity": np.sqrt(np.linalg.eigvalsh(root @ rho @ root).clip(0)).sum() ** 2,
    }
    if len(rho) == 4:
        flip = np.kron(PAULI[1], PAULI[1])
        roots = np.sort(np.abs(np.linalg.eigvals(rho @ flip @ rho.conj() @ flip)) ** 0.5)
        transposed = rho.reshape(2, 2, 2, 2).transpose(0, 3, 2, 1).reshape(4, 4)
        found["concurrence"] = max(2 * roots[-1] - roots.sum(), 0)
        found["negativity"] = (np.abs(np.linalg.eigvalsh(transposed)).sum() - 1) / 2
    return found


def functions_of(dimension):
    target = werner(0.9) if dimension == 4 else density((0.6, 0, 0.6))
    names = ["purity", "entropy", *["concurrence", "negativity"] * (dimension == 4)]
    return target, {name: {"function": name} for name in names} | {"fidelity": {"state": target}}


GENERIC = 0.75 * projector([1, 0.2j, -0.3, 0.8]) + 0.25 * np.diag([0.4, 0.3, 0.1, 0.2])
# The first word says whether the state lies inside, where the tube must also be tight.
STATES = {
    "inside: a qubit": density((0.5, -0.3, 0.2)),
    "inside: two entangled qubits": GENERIC,
    "a pure qubit": density((0.6, 0.8, 0)),
    "a fully mixed qubit": np.eye(2) / 2,
    "the fidelity's own target": werner(0.9),
    "a Bell state": BELL,
    "a pure state, partly entangled": projector([1, 0.2j, -0.3, 0.5]),
    "a pure product": projector(np.kron([1, 0.5], [1, 0.3j])),
    "a Bell state, partly decayed": 0.8 * projector([0, 1, 1, 0]) + 0.2 * projector([0, 0, 0, 1]),
    "a Bell state with 2% of noise": werner(0.98),
    "two fully mixed qubits": np.eye(4) / 4,
    "barely separable": werner(1 / 3),
    "half 00, half 11": np.diag([0.5, 0, 0, 0.5]),
}


def _rows(tube, truth):
    return np.column_stack(
        [np.broadcast_to(truth, tube.value.shape), tube.value, tube.low, tube.high]
    )


def _stacked(runs):
    return {name: np.concatenate([run[name] for run in runs]) for name in runs[0]}


def function_trials(name, shots, misread, runs, seed):
    """Each run is one point of a sweep, which is the quick way to make many fits."""
    rho, rng = STATES[name], np.random.default_rng(seed)
    target, table = functions_of(len(rho))
    config = register(
        len(rho) // 2, misread, observables=table, estimate={"observables": list(table)}
    )
    bases, table = chances(rho, misread)
    counts = rng.multinomial(shots, table, (runs, len(bases))).reshape(-1, len(rho))
    points = np.repeat(np.arange(runs), len(bases))
    sweep = livetomo.fit(
        config, counts, settings={"basis": bases * runs}, sweep={"run": points}
    ).sweep
    truth = true_functions(rho, target)
    return {k: _rows(tube, truth[k]) for k, tube in sweep.observables.items()}


SWEEPS = {
    "inside: weak signals, 6,000 a point": ("heterodyne", 0.6, 6000),
    "inside: IQ points, 6,000 a point": ("iq", 0.8, 6000),
    "weak signals of pure states, 300 a point": ("heterodyne", 1.0, 300),
    "IQ points of pure states, 6,000 a point": ("iq", 1.0, 6000),
    "IQ points of pure states, 60 a point": ("iq", 1.0, 60),
}


def sweep_config(preset, length, points):
    state = f"eye(2) / 2 + {length} * (sin(angle) * sy - cos(angle) * sz) / 2"
    sweep = {"angle": {"start": 0, "stop": 6.2, "points": points}}
    return variant(preset, estimate={}, simulate={"sweep": sweep, "state": state})


def sweep_trials(name, points, seed):
    """A Rabi sweep, live and in many passes. Return also whether any alarm was raised."""
    preset, length, each = SWEEPS[name]
    config = sweep_config(preset, length, points)
    tomograph, alarms = livetomo.Tomograph(config), set()
    for part in np.array_split(livetomo.simulate(config, each * points, seed=seed), 7):
        tomograph.add(part)
        alarms |= {alarm.code for alarm in tomograph.estimate().alarms}
    sweep = tomograph.estimate().sweep
    angles = sweep.axes["angle"]
    truth = {"x": 0.0, "y": length * np.sin(angles), "z": -length * np.cos(angles)}
    return {k: _rows(tube, truth[k]) for k, tube in sweep.observables.items()}, bool(alarms)


def sweep_alarms(runs, seed):
    """Count the clean sweeps with an alarm. Each does one rotation at all points, then the next."""
    rng, alarmed = np.random.default_rng(seed), 0
    signs = {"x": "ry(-pi/2)", "y": "rx(pi/2)", "z": "si", "-z": "rx(pi)"}
    config = variant("rabi", readout={"rotations": signs}, estimate={"observables": ["z"]})
    for _ in range(runs):
        shots = livetomo.simulate(config, 84 * 120, seed=int(rng.integers(2**63)))
        tomograph, codes = livetomo.Tomograph(config), set()
        for half in np.split(shots, 2):
            ordered = half[np.lexsort([half["sweep.amplitude (V)"], half["rotation"]])]
            for part in np.array_split(ordered, 7):
                tomograph.add(part)
                codes |= {alarm.code for alarm in tomograph.estimate().alarms}
        alarmed += bool(codes)
    return alarmed


INPUTS = {"0": (0, 0, 1), "1": (0, 0, -1), "+": (1, 0, 0), "i": (0, 1, 0)}
TARGETS = {1: expm(-0.25j * np.pi * PAULI[0]), 2: np.diag([1, 1, 1, -1.0 + 0j])}
# Qubits, the angle of an unwanted turn, and the share that is depolarised.
GATES = {
    "inside: one qubit": (1, 0.3, 0.2),
    "inside: two qubits": (2, 0.3, 0.5),
    "one qubit, perfect": (1, 0, 0),
    "one qubit, unitary but off": (1, 0.3, 0),
    "one qubit, 1% depolarised": (1, 0.05, 0.01),
    "two qubits, perfect": (2, 0, 0),
    "two qubits, unitary but off": (2, 0.3, 0),
    "two qubits, 3% depolarised": (2, 0.1, 0.03),
}


def gate_case(name, misread=MISREAD):
    """Return the config, the labels and bases of its records, their chances, and the fidelity."""
    qubits, angle, noise = GATES[name]
    d, target = 2**qubits, TARGETS[qubits]
    unitary = expm(-0.5j * angle * reduce(np.kron, PAULI[1 : 1 + qubits])) @ target
    inputs = {
        "".join(letters): reduce(np.kron, [density(INPUTS[letter]) for letter in letters])
        for letters in product(INPUTS, repeat=qubits)
    }
    outputs = [
        (1 - noise) * unitary @ rho @ unitary.conj().T + noise * np.eye(d) / d
        for rho in inputs.values()
    ]
    bases, tables = zip(*(chances(rho, misread) for rho in outputs), strict=True)
    config = register(qubits, misread, process={"inputs": inputs, "target": target})
    about = {"labels": np.repeat(list(inputs), 3**qubits), "settings": {"basis": np.ravel(bases)}}
    overlap = abs(np.trace(target.conj().T @ unitary) / d) ** 2
    return config, about, np.concatenate(tables), (1 - noise) * overlap + noise / d**2


def gate_trials(name, shots, runs, seed):
    config, about, table, fidelity = gate_case(name)
    rng, d = np.random.default_rng(seed), table.shape[1]
    estimates = [livetomo.fit(config, rng.multinomial(shots, table), **about) for _ in range(runs)]
    tubes = (e.process.observables["gate_fidelity"] for e in estimates)
    rows = [{"gate_fidelity": _rows(tube, (d * fidelity + 1) / (d + 1))} for tube in tubes]
    return _stacked(rows), sum(bool(estimate.alarms) for estimate in estimates)


def shots_to_reach(config, draw, advised, rng):
    """Follow the advice, or equal shares, to the verdict. Return the estimate and the shots."""
    tomograph, total = livetomo.Tomograph(config), 0
    while (estimate := tomograph.estimate()).verdict == "undecided":
        plan = estimate.advice.plan(max(270, total // 10))
        bases = [settings["basis"] for settings, _ in plan]
        shots = [count if advised else sum(n for _, n in plan) // 9 for _, count in plan]
        tomograph.add(rng.multinomial(shots, draw), settings={"basis": bases})
        total += sum(shots)
    return estimate, total


def advice_trials(runs, seed):
    rng, rho = np.random.default_rng(seed), werner(0.92)
    goal = {
        "observables": {"fidelity": {"ket": [1, 0, 0, 1]}},
        "stop": {"half_width": {"fidelity": 0.005}},
    }
    config = register(2, MISREAD, **goal, estimate={"observables": ["fidelity"]})
    ends = [shots_to_reach(config, chances(rho, MISREAD)[1], True, rng)[0] for _ in range(runs)]
    rows = [{"fidelity": _rows(end.observables["fidelity"], 0.94)} for end in ends]
    return _stacked(rows), sum(bool(end.alarms) for end in ends)


def function_rows(submit):
    names = ["purity", "entropy", "fidelity", "concurrence", "negativity"]
    trials = [(name, 1000, MISREAD) for name in STATES]
    trials += [(name, 20_000, MISREAD) for name in STATES if "inside" in name]
    trials += [(name, 100, 0) for name in STATES if "pure" in name or "mixed" in name]
    jobs = [submit(function_trials, *trial, 800) for trial in trials]
    yield f"\n| True state | Shots a basis | {' | '.join(names)} |\n" + "|---" * 7 + "|"
    for (name, shots, _), job in zip(trials, jobs, strict=True):
        found = job.result()
        cells = (
            covering(name, found[k], is_tight=shots > 1000) if k in found else "" for k in names
        )
        yield f"| {name} | {shots:,} | {' | '.join(cells)} |"


def sweep_rows(submit):
    jobs = {name: submit(sweep_trials, name, 1500) for name in SWEEPS}
    watched = [submit(sweep_alarms, 100) for _ in range(2)]
    advised = submit(advice_trials, 800)
    yield "\n| Sweep of 1,500 points | x | y | z | Alarm |\n" + "|---" * 5 + "|"
    for name, job in jobs.items():
        found, is_alarmed = job.result()
        cells = (covering(name, found[k], is_tight=True) for k in "xyz")
        alarm = judged("yes" if is_alarmed else "no", not is_alarmed)
        yield f"| {name} | {' | '.join(cells)} | {alarm} |"
    share = sum(job.result() for job in watched) / 200
    yield f"\nOf 200 clean sweeps, watched, {judged(f'{share:.1%}', share <= 0.02)} had an alarm."
    found, alarms = advised.result()
    covered = covering("", found["fidelity"], is_tight=False)
    yield f"Of 800 advised runs, {covered} were covered, and {alarms} had an alarm."


def gate_rows(submit):
    trials = [(name, 1000) for name in GATES] + [("inside: two qubits", 20_000)]
    runs = {name: 800 if "one qubit" in name else 200 for name in GATES}
    jobs = [submit(gate_trials, name, shots, runs[name]) for name, shots in trials]
    yield "\n| True gate | Shots a setting | Runs | Gate fidelity | Alarms |\n" + "|---" * 5 + "|"
    for (name, shots), job in zip(trials, jobs, strict=True):
        found, alarms = job.result()
        is_tight = shots > 1000 or "one qubit" in name
        covered = covering(name, found["gate_fidelity"], is_tight=is_tight)
        alarmed = judged(str(alarms), alarms <= 0.02 * runs[name])
        yield f"| {name} | {shots:,} | {runs[name]} | {covered} | {alarmed} |"
