"""Large registers beside qiskit-experiments, and a live refresh beside the full fit."""

import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import livetomo
from tests.apparatus import large
from tests.benchmarks.timing import in_turn, row, timed_command
from tests.support import distance
from tests.validation import large as trials


def _counts(qubits):
    bases, rho = large.all_bases(qubits), large.depolarised(large.ghz(qubits), 0.9)
    return bases, np.random.default_rng(1).multinomial(1000, large.chances(rho, bases))


def registers():
    from qiskit_experiments.library import tomography

    (bases, counts), config, ket = _counts(6), trials.register(6), large.ghz(6)
    measured = np.array([["ZXY".index(letter) for letter in b[::-1]] for b in bases])
    data = counts[None], np.full(len(counts), 1000), measured, np.zeros((len(counts), 0), int)

    def theirs():
        basis = tomography.basis.PauliMeasurementBasis()
        return tomography.fitters.linear_inversion(*data, measurement_basis=basis)[0]

    def ours():
        return livetomo.fit(config, counts, settings={"basis": bases}).observables["fidelity"]

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert ours().low[0] < (ket @ theirs() @ ket).real < ours().high[0]
        mine, peer = in_turn(ours, theirs, rounds=3)
    compared = f"qiskit-experiments, linear inversion {peer:.1f} s", f"{peer / mine:.0f}"
    row(
        "`fit` of 6 qubits, with a fidelity's tube",
        f"{mine:.2f} s",
        *compared,
        "20",
        peer > 20 * mine,
    )

    bases, counts = _counts(8)
    with tempfile.TemporaryDirectory() as folder:
        path, toml = Path(folder, "counts.npz"), Path(folder, "eight.toml")
        np.savez(path, records=counts, basis=bases)
        toml.write_text(
            '[model]\nkind = "qubits"\nqubits = 8\n'
            '[observables]\nfidelity = { ket = "ket(256, 0) + ket(256, 255)" }\n'
        )
        seconds, peak = timed_command("fit", toml, path)
    is_met = seconds < 60 and peak < 2000
    row(
        "`livetomo fit` of 8 qubits",
        f"{seconds:.0f} s, {peak:.0f} MB",
        "",
        "",
        "60 s, 2 GB",
        is_met,
    )


def _refresh(name, config, records, settings):
    """The mean of 40 refreshes while the last third of the records come, renewals included."""
    tomograph, first, seconds = livetomo.Tomograph(config), 2 * len(records) // 3, []
    for rows in [np.arange(first), *np.array_split(np.arange(first, len(records)), 40)]:
        started = time.perf_counter()
        tomograph.add(records[rows], settings={key: v[rows] for key, v in settings.items()})
        estimate = tomograph.estimate()
        seconds.append(time.perf_counter() - started)
    assert distance(estimate, livetomo.fit(config, records, settings=settings)) < 1
    (full,) = in_turn(lambda: livetomo.fit(config, records, settings=settings), rounds=5)
    mean = np.mean(seconds[1:])
    compared = f"the full fit {1e3 * full:.0f} ms", f"{full / mean:.1f}"
    row(f"A live refresh of {name}", f"{1e3 * mean:.1f} ms", *compared, "5", full > 5 * mean)


def refreshes():
    rng, bases = np.random.default_rng(2), large.all_bases(5)
    table = large.chances(large.depolarised(large.ghz(5), 0.9), bases)
    counts = rng.multinomial(8, np.tile(table, (120, 1)))
    _refresh("5 qubits", trials.register(5), counts, {"basis": np.tile(bases, 120)})
    (ket, rho), displacements = large.cat(30, 2.5, 0.9), trials.grid(4, 41)
    table = large.even_chances(rho, displacements, trials.PARITY_ERROR)
    shots = trials.parities(rng, table, displacements, 300)
    _refresh("a cat in 30 levels", trials.cavity("wigner", ket), *shots)
