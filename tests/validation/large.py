"""Trials of large systems. Each gives rows (runs, 4): the truth, the value, and the tube's ends."""

import numpy as np

import livetomo
from tests.apparatus import large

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
