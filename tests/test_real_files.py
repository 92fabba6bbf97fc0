"""Each laboratory's file goes to its known answer by the commands that head its config."""

import json
import runpy
import shlex
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest

import livetomo
from tests.support import ROOT, codes, deviations, run
from tests.tiers import tiered

CONFIGS = ROOT / "docs" / "examples" / "2_real_data"


@pytest.fixture(autouse=True)
def _data_folder(shared):
    for folder in (shared / "data").iterdir():
        Path(folder.name).symlink_to(folder)
    for config in CONFIGS.glob("*.toml"):
        shutil.copy(config, config.name)


def commands_of(text):
    lines = (line.lstrip("# ") for line in text.splitlines())
    return [shlex.split(line)[1:] for line in lines if line.startswith("livetomo ")]


def answer(name):
    """Return the estimate, and the results of the calibrations before it."""
    done = [run(*words, "--json") for words in commands_of(Path(f"{name}.toml").read_text())]
    assert all("Reading " in each.stderr for each in done)
    *calibrations, result = (json.loads(each.stdout) for each in done)
    print(done[-1].stderr, estimate := livetomo.Estimate.from_dict(result))
    return estimate, *({k: v["value"] for k, v in c["parameters"].items()} for c in calibrations)


def value(estimate, name):
    return estimate.observables[name].value[0]


def concurrence(rho):
    flip = np.fliplr(np.diag([-1, 1, 1, -1]))
    roots = np.sort(np.abs(np.linalg.eigvals(rho @ flip @ rho.conj() @ flip)) ** 0.5)
    return 2 * roots[-1] - roots.sum()


def test_ibm_oslo():
    (estimate,) = answer("ibm_oslo")
    assert [value(estimate, k) for k in "yz"] == pytest.approx([-0.02159, 0.93087], abs=2e-5)


def test_optical_homodyne():
    (estimate,) = answer("optical_homodyne")
    theirs = np.loadtxt("optical_homodyne/Data_Diagonal_Plus_rho_corr.txt").view(complex)
    np.testing.assert_allclose(estimate.rho[0], theirs, atol=1e-4)


@pytest.mark.parametrize(
    ("name", "fidelity"), [("two_photon_counts", 0.9597), ("photon_pairs", 0.996)]
)
def test_photon_pairs_are_entangled(name, fidelity):
    (estimate,) = answer(name)
    assert value(estimate, "fidelity") == pytest.approx(fidelity, abs=5e-4)
    tube = estimate.observables["concurrence"]
    assert tube.value[0] == pytest.approx(concurrence(estimate.rho[0]), abs=1e-6)
    assert 2 * estimate.observables["fidelity"].low[0] - 1.02 < tube.low[0] < tube.value[0]


def test_three_ions():
    (estimate,) = answer("three_ions")
    found = np.array([part.rho[0] for part in estimate.labels.values()])
    np.testing.assert_allclose(found, np.load("three_ions/authors_rho_024.npy"), atol=1e-4)


@pytest.mark.thorough
def test_iq_shots():
    estimate, learnt = answer("iq_shots")
    assert not estimate.alarms
    # Three round Gaussians give these. They count a decay during the readout as half an error.
    for k, (label, plain) in enumerate(zip("gef", (0.999, 0.983, 0.933), strict=True)):
        decays = sum(
            chance for name, chance in learnt.items() if name.startswith(f"transition_{label}")
        )
        assert value(estimate.labels[label], f"p{k}") * (1 - decays / 2) == pytest.approx(
            plain, abs=0.008
        )


@pytest.mark.thorough
def test_integrated_single_shots():
    estimate, _ = answer("single_shot")
    assert codes(estimate) == {"inseparable"}  # a low contrast, and no references
    for label, excited in (("g", 0.047), ("e", 0.959)):
        assert deviations(estimate.labels[label], {"z": 2 * excited - 1}).max() < 2


@pytest.mark.thorough
def test_the_analog_butterfly():
    estimate, _ = answer("butterfly_analog")
    assert not codes(estimate)
    centres = tomllib.loads(Path("points.toml").read_text())["model"]["means"]
    np.testing.assert_allclose(
        1e3 * np.array(centres), [[-1.953, 0.258], [0.162, 1.493]], atol=0.06
    )
    for label, z in (("g", -0.63), ("e", 0.76)):
        assert deviations(estimate.labels[label], {"z": z}).max() < 2


@pytest.mark.thorough
def test_quantum_dot():
    estimate, learnt = answer("quantum_dot")
    assert value(estimate, "high") == pytest.approx(0.241, abs=0.01)
    # Counting jumps gives these, and misses the shortest visits.
    for name, counted in (("rate_low_high", 2080), ("rate_high_low", 6650)):
        assert counted < learnt[name] < 1.15 * counted


@pytest.mark.thorough
def test_ion_photon_counts():
    estimate, _ = answer("ion_photon_counts")
    assert (estimate.records, abs(value(estimate, "y")) > 0.95) == (300, True)


@pytest.mark.thorough
def test_labber():
    estimate, learnt = answer("labber")
    assert not estimate.alarms
    # The left blob has the larger amplitude. Half of the shots that jump cross the middle.
    for label, above in (("off", 0.424), ("on", 0.270)):
        left = (1 + value(estimate.labels[label], "z")) / 2
        left += (
            (1 - left) * learnt["transition_right_left"] - left * learnt["transition_left_right"]
        ) / 2
        assert 1 - left == pytest.approx(above, abs=0.03)


@pytest.mark.thorough
def test_two_transmons():
    estimate, *_ = answer("two_transmons")
    assert value(estimate, "p0") == pytest.approx(0.995, abs=0.006)


@pytest.mark.thorough
def test_two_qubit_process():
    gate = answer("two_qubit_process")[0].process
    weights, kraus = np.linalg.eigh(gate.choi[0])
    diagonal = kraus[:, -1].reshape(4, 4).diagonal()
    assert np.angle(diagonal / diagonal[0]) == pytest.approx([0, -1.39, -2.18, 2.71], abs=0.03)
    assert weights[-1] / 4 == pytest.approx(0.98, abs=0.01)
    assert gate.observables["process_fidelity"].value[0] == pytest.approx(0.12, abs=0.01)


@pytest.mark.parametrize(
    ("file", "kind", "form"),
    tiered(
        [
            ("formats/quantify_readout_calibration.hdf5", "learned", "iq"),
            ("ibm_oslo/hardware_as_saved.h5", "kraus", None),
            ("ion_photon_counts/qc2157.raw", "learned", "counts"),
            ("iq_shots/data_three_state_calibration.npy", "learned", "iq"),
            ("labber/single_shots.hdf5", "learned", "iq"),
            ("optical_homodyne/Data_Canonical_H.txt", "quadrature", None),
            ("quantum_dot/records.npy", "learned", "real"),
            ("repeated_readout/single_shot.hdf5", "learned", "real"),
            ("three_ions/three_qubit_tomograms.h5", "qubits", None),
            ("two_photon_counts/counts.csv", "counts", None),
        ],
        quick=[1, 2, 3, 5, 6, 7, 8, 9],
    ),
)
def test_inspect_proposes_what_then_works(file, kind, form):
    shown, text = run("inspect", file, "--out", "first.toml").stdout, Path("first.toml").read_text()
    model = tomllib.loads(text)["model"]
    assert (model["kind"], model.get("records"), shown.endswith(text)) == (kind, form, True)
    # The large ones are calibrated above.
    if kind != "learned" or "quantify" in file:
        assert json.loads([run(*words, "--json") for words in commands_of(text)][-1].stdout)[
            "records"
        ]


def test_t1_from_averages():
    """The laboratory has 11.77 us, and a binomial fit 11.75, each with a sigma of 0.11."""
    (estimate,) = answer("t1_averaged")
    time = estimate.curve.parameters["time"]
    assert (time.value, time.sigma) == (pytest.approx(11_750, abs=10), pytest.approx(110, abs=20))
    assert (estimate.curve.units["time"], estimate.alarms) == ("ns", [])


@pytest.mark.thorough
def test_an_averaged_wigner_map():
    """Least squares give these populations, and a scale of 1.07."""
    estimate, learnt = answer("wigner_averaged")
    assert learnt["contrast"] * 0.75 == pytest.approx(1.07 * 2 / np.pi, abs=0.01)
    for n, population in enumerate([0.20, 0.33, 0.11, 0.08, 0.10, 0.11, 0.08]):
        assert estimate.observables[f"p{n}"].low < population < estimate.observables[f"p{n}"].high
    assert "averages" in codes(estimate)

    Path("whole.toml").write_text(Path("wigner_averaged.toml").read_text().replace("= 1.8", "= 4"))
    said = run("fit", "whole.toml", "wigner_averaged/wigner_data.npy").stdout
    assert float(said.partition("the parity near a displacement of ")[2].split()[0]) > 1.8


@pytest.mark.thorough
def test_rabi_frequencies_of_tweezers(monkeypatch):
    """Binomial fits of thresholded shots give these, with errors up to 0.0017 from shot noise."""
    estimates = example("tweezer_rabi", monkeypatch)["estimates"]
    for trap, expected, chi_square in ((0, 0.6062, 3.2), (8, 0.6655, 3.4), (15, 0.5907, 1.8)):
        curve = estimates[trap].curve
        parts = curve.budget["frequency"]
        assert curve.parameters["frequency"].value == pytest.approx(expected, abs=5e-4)
        assert curve.scatter == pytest.approx(chi_square, abs=0.2)
        assert (sum(parts) > chi_square**0.5 * parts.shot_noise, estimates[trap].alarms) == (
            True,
            [],
        )


def example(name, monkeypatch):
    monkeypatch.setenv("LIVETOMO_DATA", ".")
    monkeypatch.setenv("MPLBACKEND", "Agg")
    return runpy.run_path(str(CONFIGS / f"{name}.py"))


@pytest.mark.thorough
def test_crosstalk():
    """By medians, the second qubit moves the first by -9% and -18%, each with a sigma of 5%."""
    (words,) = commands_of(Path("crosstalk.toml").read_text())
    result = json.loads(run(*words, "--json").stdout)
    for name, expected, error in (("1_on_0", -0.135, 0.035), ("0_on_1", 0.008, 0.01)):
        found = result["parameters"][f"crosstalk_{name}"]
        assert found["value"] == pytest.approx(expected, abs=2 * error)
        assert found["sigma"] == pytest.approx(error, rel=0.3)
    assert not result["warnings"]


@pytest.mark.thorough
def test_a_multiplexed_bell_pair(monkeypatch):
    """Two Gaussians for each qubit give these correlators."""
    tubes = example("multiplexed_bell", monkeypatch)["estimate"].observables
    for name, expected in (("ZZ", 0.745), ("XY", -0.762), ("YX", -0.625)):
        assert tubes[name].low[0] < expected < tubes[name].high[0]
    assert tubes["concurrence"].low[0] > 0.4


@pytest.mark.thorough
def test_parity_traces(monkeypatch):
    """The signs of the traces' means give -0.86 and 0.80, with their errors left in."""
    labels = example("parity_traces", monkeypatch)["estimate"].labels
    assert value(labels["even"], "z") < -0.8
    assert value(labels["odd"], "z") > 0.75
    assert labels["even"].observables["z"].high[0] < 0 < labels["odd"].observables["z"].low[0]


@pytest.mark.thorough
def test_one_file_for_each_phase():
    """Every fourth value, by rising phase, gives n = 1.3364."""
    paths = [f"gkp_homodyne/quad_{degrees}deg.npy" for degrees in range(-90, 90, 30)]
    rows = livetomo.read_records("homodyne_offset.toml", paths)
    assert value(livetomo.fit("homodyne_offset.toml", rows[::4]), "n") == pytest.approx(
        1.3364, abs=2e-4
    )
    (estimate,) = answer("homodyne_offset")
    tube = estimate.observables["n"]
    assert (estimate.records, tube.low[0] < 1.3364 < tube.high[0]) == (len(rows), True)


@pytest.mark.thorough
def test_the_turn_of_drifting_blobs():
    """The medians of the blobs turn by 53 degrees about the origin."""
    commands = commands_of(Path("drifting_iq.toml").read_text())
    *_, last = (run(*words, "--json") for words in commands)
    turn = json.loads(last.stdout)["parameters"]["phase"]["value"]
    before, after = (np.load(words[2])['"B1"'][:5000] for words in commands)
    old, new = (np.median(g["i"]) + 1j * np.median(g["q"]) for g in (before, after))
    error = 1.25 * before["i"].std() * (2 / 5000) ** 0.5 / abs(old)
    assert abs(turn) == pytest.approx(abs(np.angle(new / old)), abs=3 * error)


@pytest.mark.thorough
def test_the_bell_pair_by_commands():
    tubes = answer("multiplexed_bell")[0].observables
    for name, expected in (("ZZ", 0.745), ("XY", -0.762), ("YX", -0.625)):
        assert tubes[name].low[0] < expected < tubes[name].high[0]


@pytest.mark.thorough
def test_parity_traces_by_commands():
    labels = answer("parity_traces")[0].labels
    assert (value(labels["even"], "z") < -0.8, value(labels["odd"], "z") > 0.75) == (True, True)


@pytest.mark.thorough
def test_a_tweezer_by_commands():
    frequency = answer("tweezer_rabi")[0].curve.parameters["frequency"]
    assert 10 * frequency.value == pytest.approx(0.6062, abs=5e-4)
