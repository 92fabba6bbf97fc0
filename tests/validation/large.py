"""Trials of large systems. Each gives rows (runs, 4): the truth, the value, and the tube's ends."""

from itertools import product

import numpy as np

import livetomo
from tests.apparatus import large
from tests.validation.judging import covering, judged

KETS = {"GHZ": large.ghz, "random": large.random_ket}
CAT_LEVELS, CAT_SIZE, PARITY_ERROR = 20, 2.0, 0.05


def register(qubits, ket=None, model=None, **tables):
    return livetomo.load_config(
        {
            "model": {"kind": "qubits", "qubits": qubits} | (model or {}),
            "observables": {"fidelity": {"ket": large.ghz(qubits) if ket is None else ket}},
            "estimate": {"observables": ["fidelity"]},
        }
        | tables
    )


def cavity(kind, ket, **tables):
    keys = {
        "wigner": {"interaction": "300 ns", "readout_errors": [PARITY_ERROR] * 2},
        "quadrature": {"efficiency": 0.9},
    }
    model = {"kind": kind, "max_photons": len(ket) - 1, **keys[kind]}
    return livetomo.load_config(
        {"model": model, "observables": {"fidelity": {"ket": ket}}, **tables}
    )


def grid(reach, points):
    line = np.linspace(-reach, reach, points)
    return (line[:, None] + 1j * line).ravel()


def parities(rng, chances, displacements, shots):
    """Return records and their settings, going through the displacements so many times."""
    odd = rng.random((shots, len(chances))) >= chances
    return odd.ravel().astype(np.uint8), {"displacement": np.tile(displacements, shots)}


def _rows(estimates, truths):
    estimates = list(estimates)
    found = {
        name: np.array(
            [
                [truth, *np.ravel([t.value, t.low, t.high])]
                for t in (e.observables[name] for e in estimates)
            ]
        )
        for name, truth in truths.items()
    }
    return found, sum(bool(estimate.alarms) for estimate in estimates)


def register_trials(qubits, state, fidelity, shots, runs, seed):
    """Return the rows, the alarms, and the half-width of the plain linear estimate."""
    rng, ket, bases = np.random.default_rng(seed), KETS[state](qubits), large.all_bases(qubits)
    rho, config = large.depolarised(ket, fidelity), register(qubits, ket)
    table = large.chances(rho, bases)
    fits = (
        livetomo.fit(config, rng.multinomial(shots, table), settings={"basis": bases})
        for _ in range(runs)
    )
    found, alarms = _rows(fits, {"fidelity": fidelity})
    return found["fidelity"], alarms, 1.96 * large.linear_sigma(rho, ket, shots)


def partial_trials(qubits, state, count, shots, runs, seed):
    """Each run draws its own `count` bases."""
    rng, ket, bases = np.random.default_rng(seed), KETS[state](qubits), large.all_bases(qubits)
    table, config = large.chances(large.depolarised(ket, 0.9), bases), register(qubits, ket)
    draws = (rng.integers(len(bases), size=count) for _ in range(runs))
    fits = (
        livetomo.fit(config, rng.multinomial(shots, table[k]), settings={"basis": bases[k]})
        for k in draws
    )
    return _rows(fits, {"fidelity": 0.9})


def cat_trials(kind, fidelity, runs, seed):
    rng, (ket, rho) = np.random.default_rng(seed), large.cat(CAT_LEVELS, CAT_SIZE, fidelity)
    config, displacements = cavity(kind, ket), grid(3.5, 25)
    if kind == "wigner":
        table = large.even_chances(rho, displacements, PARITY_ERROR)
        draws = (parities(rng, table, displacements, 400) for _ in range(runs))
    else:
        phases = np.linspace(0, np.pi, 24, endpoint=False)
        draws = ((large.quadratures(rng, rho, 0.9, 100_000, phases), {}) for _ in range(runs))
    fits = (livetomo.fit(config, records, settings=settings) for records, settings in draws)
    return _rows(fits, {"fidelity": fidelity, "n": np.arange(CAT_LEVELS) @ rho.diagonal()})


def watched_alarms(qubits, runs, seed):
    """Single shots in random bases, looked at 30 times. Return how many runs had an alarm."""
    rng, bases = np.random.default_rng(seed), large.all_bases(qubits)
    table = large.chances(large.depolarised(large.ghz(qubits), 0.95), bases).cumsum(axis=1)
    config, alarmed = register(qubits), 0
    for _ in range(runs):
        tomograph, alarms = livetomo.Tomograph(config), 0
        for count in np.geomspace(len(bases), 100 * len(bases), 30).astype(int):
            which = rng.integers(len(bases), size=count)
            outcomes = (table[which, :-1] < rng.random((count, 1))).sum(axis=1)
            tomograph.add(
                outcomes[:, None] >> np.arange(qubits)[::-1] & 1, settings={"basis": which}
            )
            alarms += len(tomograph.estimate().alarms)
        alarmed += bool(alarms)
    return alarmed


def register_rows(submit):
    """Each cell has both states, so that its standard error is at most 1.1%."""
    fidelities, runs = (0.5, 0.9, 0.99), {3: 600, 4: 600, 5: 300, 6: 200}
    jobs = {
        (qubits, shots, fidelity): [
            submit(register_trials, qubits, state, fidelity, shots, runs[qubits]) for state in KETS
        ]
        for qubits, shots, fidelity in product(runs, (100, 1000), fidelities)
    }
    watched = [submit(watched_alarms, qubits, 100) for qubits in (3, 4)]
    yield f"\n| Qubits | Shots a basis | Runs | {' | '.join(map(str, fidelities))} | Alarms |"
    yield "|---" * 7 + "|"
    for qubits, shots in product(runs, (100, 1000)):
        cells, alarms = [], 0
        for fidelity in fidelities:
            found = [job.result() for job in jobs[qubits, shots, fidelity]]
            width = max(np.mean(rows[:, 3] - rows[:, 2]) / 2 / linear for rows, _, linear in found)
            covered = covering("", np.vstack([rows for rows, *_ in found]), is_tight=False)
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
            partial_trials, qubits, state, count, shots, runs
        )
        for qubits, state, count, shots in (
            (4, "random", 40, 200),
            (5, "GHZ", 100, 1000),
            (5, "random", 1000, 1),
        )
    }
    for kind, fidelity in product(("wigner", "quadrature"), (0.9, 1.0)):
        jobs[f"a cat of fidelity {fidelity:g}, `{kind}`"] = submit(cat_trials, kind, fidelity, runs)
    yield f"\n| Of {runs} runs | Fidelity | Its half-width | n | Alarms |\n" + "|---" * 5 + "|"
    for name, job in jobs.items():
        found, alarms = job.result()
        covered = {k: covering("", rows, is_tight=False) for k, rows in found.items()}
        width = np.mean(found["fidelity"][:, 3] - found["fidelity"][:, 2]) / 2
        alarmed = judged(str(alarms), alarms <= 0.02 * runs)
        cells = name, covered["fidelity"], f"{width:.3f}", covered.get("n", ""), alarmed
        yield f"| {' | '.join(cells)} |"
