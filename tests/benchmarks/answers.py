"""Sweeps beside a single state, a gate beside qiskit-experiments, and text beside numpy.loadtxt."""

import tempfile
import warnings
from pathlib import Path

import h5py
import numpy as np

import livetomo
from tests.benchmarks.timing import in_turn, per_second, row, timed_command
from tests.support import qubit_records
from tests.validation.answers import gate_case, sweep_config

BATCH = 10_000


def _added(config, batches):
    def work():
        tomograph = livetomo.Tomograph(config)
        for records, sweep in batches:
            tomograph.add(records, sweep=sweep)
        return tomograph.estimate()

    return work


def sweeps():
    """Four million records each, and the estimate of all points at the end."""
    preset = livetomo.load_config("heterodyne")
    records = livetomo.simulate(preset, 400_000, seed=1)
    single = sweep_config("heterodyne", 0.8, 1)
    for title, config in (("26 start times", preset), ("1 start time", single)):
        parts = np.split(records, len(records) // BATCH) * 10
        points = {
            "a point for each batch": [
                np.repeat(np.arange(10) + 10 * (k % 100), BATCH // 10) for k in range(len(parts))
            ],
            "a point for each record": [np.arange(BATCH) % 1000] * len(parts),
        }
        swept = [
            [(part, {"k": k}) for part, k in zip(parts, each, strict=True)]
            for each in points.values()
        ]
        plain, *times = in_turn(
            *(_added(config, b) for b in ([(p, None) for p in parts], *swept)), rounds=3
        )
        for how, seconds in zip(points, times, strict=True):
            rates = (
                per_second(BATCH * len(parts), seconds),
                f"one state {per_second(BATCH * len(parts), plain)}",
            )
            row(
                f"A sweep of 1,000 points, {title}, {how}",
                *rates,
                f"{plain / seconds:.2f}",
                "0.5",
                plain / seconds >= 0.5,
            )
    with tempfile.TemporaryDirectory() as folder:
        with h5py.File(Path(folder, "records.h5"), "w") as file:
            file["records"] = records
        paths = [str(Path(folder, f"{k}.h5")) for k in range(50)]
        for path in paths:  # which share their records, to spare the disk
            with h5py.File(path, "w") as file:
                file["records"] = h5py.ExternalLink("records.h5", "records")
        sweep = ",".join(map(str, range(10_000)))
        _, peak = timed_command(
            "fit", "heterodyne", *paths, "--workers", "1", "--sweep", f"k={sweep}"
        )
    row(
        "`fit` of 10,000 points, 2,000 records each: peak memory",
        f"{peak:.0f} MB",
        "",
        "",
        "500 MB",
        peak < 500,
    )


def gate():
    """qiskit-experiments' analysis of the same counts, and its fitter alone."""
    from qiskit_experiments.framework import ExperimentData
    from qiskit_experiments.library import tomography

    config, about, table, _ = gate_case("two qubits, 3% depolarised", misread=0.0)
    counts = np.random.default_rng(1).multinomial(1000, table)
    # Qiskit numbers its bases and inputs so, and writes the first qubit last.
    measured = [["ZXY".index(letter) for letter in b[::-1]] for b in about["settings"]["basis"]]
    prepared = [["01+i".index(letter) for letter in label[::-1]] for label in about["labels"]]
    bases = {
        "measurement_basis": tomography.basis.PauliMeasurementBasis(),
        "preparation_basis": tomography.basis.PauliPreparationBasis(),
    }
    circuits = [
        {
            "counts": {f"{k:02b}": n for k, n in enumerate(each)},
            "shots": 1000,
            "metadata": {"clbits": [0, 1], "cond_clbits": None, "m_idx": m, "p_idx": p},
        }
        for each, m, p in zip(counts.tolist(), measured, prepared, strict=True)
    ]

    def analysis():
        data, work = ExperimentData(), tomography.ProcessTomographyAnalysis()
        data.add_data(circuits)
        qubits = {"measurement_qubits": (0, 1), "preparation_qubits": (0, 1)}
        work.set_options(fitter="cvxpy_gaussian_lstsq", **bases, **qubits)
        done = work.run(data).block_for_results()
        return done.analysis_results("state", dataframe=True).iloc[0].value.data

    def fitter():
        data = counts[None], np.full(len(counts), 1000), np.array(measured), np.array(prepared)
        return tomography.fitters.cvxpy_gaussian_lstsq(*data, **bases)

    def ours():
        return livetomo.fit(config, counts, **about).process.choi[0]

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert np.abs(analysis() - ours()).max() < 0.02
        mine, whole, bare = in_turn(ours, analysis, fitter)
    work = "`fit` of a two-qubit gate and its 16 outputs, with tubes", f"{mine:.2f} s"
    row(
        *work,
        f"qiskit-experiments, constrained {whole:.2f} s",
        f"{whole / mine:.2f}",
        "1",
        mine < whole,
    )
    row(*work, f"its fitter alone {bare:.2f} s", f"{bare / mine:.2f}", "1", mine < bare)


def text():
    numbers = qubit_records()[:32_000].astype(float).reshape(-1, 94)
    forms = {
        "94 columns": (numbers, ",", "."),
        "2 columns": (numbers.reshape(-1, 2), " ", "."),
        "one line": (numbers.reshape(1, -1), ",", "."),
        "decimal commas": (numbers, ";", ","),
    }
    with tempfile.TemporaryDirectory() as folder:
        path, plain = Path(folder, "table.csv"), Path(folder, "plain.csv")
        for name, (table, delimiter, mark) in forms.items():
            np.savetxt(plain, table, "%.13e", delimiter)
            path.write_text(plain.read_text().replace(".", mark))
            _compare_text(name, path, lambda d=delimiter: np.loadtxt(plain, delimiter=d))
        rows = (
            f"2026-03-01 10:00:{k % 60:02},{'ge'[k % 2]},{i:.13e},{q:.13e}\n"
            for k, (i, q) in enumerate(numbers.reshape(-1, 2)[: 47 * 20_000].tolist())
        )
        path.write_text("date,state,I,Q\n" + "".join(rows))
        dtype = [("date", "U19"), ("state", "U1"), ("I", float), ("Q", float)]
        _compare_text(
            "dates and words beside I and Q",
            path,
            lambda: np.loadtxt(path, dtype, delimiter=",", skiprows=1),
        )


def _compare_text(name, path, peer):
    config = livetomo.load_config("heterodyne")
    ours, theirs = in_turn(lambda: livetomo.read_records(config, path), peer, rounds=3)
    peak = timed_command("inspect", str(path), "--config", "heterodyne")[1]
    work = f"Reading {path.stat().st_size / 1e6:.0f} MB of text, {name}"
    row(
        work,
        f"{ours:.2f} s, {peak:.0f} MB",
        f"numpy.loadtxt {theirs:.2f} s",
        f"{ours / theirs:.1f}",
        "3",
        ours <= 3 * theirs,
    )
