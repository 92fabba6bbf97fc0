"""Several qubits on one line, from a simulator that shares no code with livetomo."""

import json
from functools import partial

import numpy as np
import pytest
from scipy.stats import multivariate_normal

import livetomo
from livetomo.core.batch import Batch
from tests.apparatus.feedline import SAMPLES, Feedline, ghz, measured
from tests.feedline.shots import calibration_of, run_on
from tests.files.saving import read
from tests.support import codes, deviations, live, message, result_of, run
from tests.tiers import tiered
from tests.validation.feedlines import bare, calibrated, separately, truth, with_tones

PLAIN = {
    "model": {
        "kind": "learned",
        "levels": ["0", "1"],
        "records": "real",
        "means": [0, 1],
        "noise": 0.4,
    }
}


def by_hand(qubits, **keys):
    signals = np.vstack([np.zeros(qubits), np.eye(qubits)])
    return bare(qubits, **{"signals": signals, "readouts": [PLAIN] * qubits} | keys)


def learnt(calibration):
    sigmas = np.diag(calibration.covariance) ** 0.5
    return dict(zip(calibration.names, zip(calibration.values, sigmas, strict=True), strict=True))


def test_the_chances_of_correlated_classes_are_gaussian_orthants():
    correlation = np.array([[1, 0.6, -0.3], [0.6, 1, 0.1], [-0.3, 0.1, 1]])
    measurement = livetomo.load_config(by_hand(3, correlation=correlation)).model.measurement
    chances = measurement.confusion_for(measurement).reshape(*[2, 2] * 3, 8).sum(axis=(1, 3, 5))
    for level, bits in enumerate(np.ndindex(2, 2, 2)):
        expected = multivariate_normal(bits, 0.16 * correlation, seed=0).cdf([0.5] * 3)
        assert chances[0, 0, 0, level] == pytest.approx(expected, abs=5e-4)


@pytest.mark.parametrize("qubits", tiered([2, 3, 5], quick=[2, 3]))
def test_crosstalk_and_shared_noise_are_learnt_and_undone(qubits):
    line = Feedline(qubits, crosstalk=0.09, shared=0.5)
    calibration = calibration_of(line)
    value, sigma = learnt(calibration)["crosstalk_1_on_0"]
    assert abs(value - 0.09) < 4 * sigma < 0.04
    estimate = run_on(calibration.config, line.points, qubits, 60_000 // 3**qubits)
    assert deviations(estimate, truth(qubits)).max() < 4
    assert (calibration.warnings, estimate.alarms) == ((), [])
    assert estimate.budget["fidelity"].calibration[0] > 0


@pytest.mark.thorough
@pytest.mark.parametrize("qubits", [2, 3])
def test_shared_noise_does_not_pass_for_a_correlation_of_the_state(qubits):
    line = Feedline(qubits, shared=0.7, separation=2.2)
    name = "ZZ".ljust(qubits, "I")
    mixed = np.eye(2**qubits) / 2**qubits
    rng = np.random.default_rng(0)
    bits, _ = line.calibration(rng, 40_000)
    configs = calibration_of(line, 40_000).config, separately(line.points(rng, bits), bits)
    joint, apart = (
        run_on(each, line.points, qubits, 200_000 // 3**qubits, mixed) for each in configs
    )
    assert deviations(joint, {name: 0}).max() < 4 < deviations(apart, {name: 0}).max()


@pytest.mark.thorough
def test_failed_preparations_and_few_of_the_strings():
    line = Feedline(3, crosstalk=0.09, failures=0.03)
    rng = np.random.default_rng(0)
    bits, labels = line.calibration(rng, 30_000, ["000", "100", "010", "001", "111"])
    calibration = livetomo.calibrate(bare(3), line.points(rng, bits), labels=labels)
    for name, expected in (("crosstalk_2_on_1", 0.09), ("qubit1_preparation_error_1", 0.03)):
        value, sigma = learnt(calibration)[name]
        assert abs(value - expected) < 4 * sigma < 0.03
    estimate = run_on(calibration.config, line.points, 3, 1500)
    assert (deviations(estimate, truth(3)).max() < 4, estimate.alarms) == (True, [])


@pytest.mark.parametrize("is_iq", [False, True])
def test_one_trace_with_a_tone_for_each_qubit(is_iq, tmp_path):
    line = Feedline(3, crosstalk=0.05)
    read = partial(line.traces, is_iq=is_iq)
    rng = np.random.default_rng(0)
    bits, labels = line.calibration(rng, 8000)
    calibration = calibrated(with_tones(line), read(rng, bits), labels)
    assert learnt(calibration)["qubit2_separation_0_1"][0] == pytest.approx(3.5, abs=0.2)
    calibration.write_config(tmp_path / "line.toml")
    estimate = run_on(tmp_path / "line.toml", read, 3, 700)
    assert (deviations(estimate, truth(3)).max() < 4, estimate.alarms) == (True, [])
    assert livetomo.load_config(tmp_path / "line.toml").model.is_like(calibration.config.model)


def test_its_own_simulation_with_labels_a_sweep_and_a_function_of_two_qubits():
    tables = livetomo.load_config("feedline").tables
    config = tables | {
        "observables": {"pair": {"function": "purity", "qubits": [2, 0]}},
        "estimate": {"observables": ["pair", "ZZI"]},
    }
    states = {"a": ghz(3, 0.8), "b": ghz(3, 0.2)}
    shots = livetomo.simulate(config, 43_200, state=states, seed=1)
    estimate = live(config, shots, sweep={"half": np.arange(43_200) // 21_600})
    for label, purity in (("a", 0.8), ("b", 0.2)):
        expected = {"ZZI": purity, "pair": (1 + purity**2) / 4}
        assert deviations(estimate.labels[label].sweep, expected).max() < 4
    assert not estimate.alarms


@pytest.mark.thorough
def test_a_gate_of_two_qubits():
    line = Feedline(2, crosstalk=0.09, shared=0.5)
    kets = {
        "0": [1, 0],
        "1": [0, 1],
        "p": np.array([1, 1]) / 2**0.5,
        "r": np.array([1, 1j]) / 2**0.5,
    }
    inputs = {a + b: np.kron(kets[a], kets[b]) for a in kets for b in kets}
    gate = np.diag([1, 1, 1, -1])
    tables = calibration_of(line).config.tables | {"process": {"inputs": inputs, "target": gate}}
    tomograph = livetomo.Tomograph(tables)
    rng = np.random.default_rng(0)
    for label, ket in inputs.items():
        rho = 0.8 * np.outer(gate @ ket, gate @ ket.conj()) + 0.05 * np.eye(4)
        bits, bases = measured(rng, rho, 400)
        tomograph.add(line.points(rng, bits), labels=label, settings={"basis": bases})
    assert deviations(tomograph.estimate().process, {"gate_fidelity": 0.85}).max() < 4


def test_spikes_are_left_out_by_name():
    values = np.tile([0.1, 0.9], (50, 1))
    values[:3, 1] = 40, -40, np.nan
    estimate = live(by_hand(2), values, settings={"basis": "ZZ"})
    assert (estimate.records, estimate.rejected) == (47, 3)
    assert "2 of the records were left out: they lie far beyond" in message(estimate, "rejected")


def shots_of(line, labels=None, count=4000):
    rng = np.random.default_rng(0)
    bits, labels = line.calibration(rng, count, labels)
    return bits, line.points(rng, bits), labels


def test_crosstalk_that_does_not_add_up_names_its_pair():
    bits, points, labels = shots_of(Feedline(3), count=8000)
    points[:, 0] += 5e-4 * bits[:, 0] * bits[:, 2]
    (warning,) = (w for w in calibrated(bare(3), points, labels).warnings if "add up" in w.message)
    assert (warning.code, "qubits 0 and 2" in warning.message) == ("model-mismatch", True)


def test_labels_that_cannot_show_crosstalk_are_said_to():
    _, points, labels = shots_of(Feedline(2), ["00", "11"])
    calibration = calibrated(bare(2), points, labels)
    assert "do not vary qubits 0 and 1 apart" in message(calibration, "inseparable")


def test_bad_calibration_shots_are_refused_by_name():
    bits, points, labels = shots_of(Feedline(2))
    dead = points.copy()
    dead[:, 1] = np.random.default_rng(1).permutation(dead[:, 1])
    for records, names, words in (
        (points, np.char.add(labels, "0"), "the 2 bits that were prepared.* '000' is none"),
        (points, None, "Some shots have none"),
        (points, np.where(bits[:, 0], "10", "00"), "Qubit 1 was prepared in 1 in 0 usable shots"),
        (dead, labels, "Qubit 1 shows no contrast"),
        (bits, labels, "The shots are bits"),
        (points[:, :1], labels, r"shape \(n, 2, 2\)"),
    ):
        with pytest.raises(livetomo.LivetomoError, match=words):
            livetomo.calibrate(bare(2), records, labels=names)


def test_a_missing_tone_is_refused_by_name():
    line = Feedline(2)
    rng = np.random.default_rng(0)
    bits, labels = line.calibration(rng, 4000)
    traces = line.traces(rng, bits)
    for tones, words in (
        ([60e6, 150e6], "Qubit 1 has no tone at 150 MHz. Its levels differ at 97"),
        ([97e6, 60e6], "Qubit 0 has no tone at 97 MHz"),
        ([60e6], "needs 2 tones"),
    ):
        with pytest.raises(livetomo.LivetomoError, match=words):
            livetomo.calibrate(with_tones(line, tones), traces, labels=labels)
    unlearnt = live(with_tones(line), traces, settings={"basis": "ZZ"})
    assert (unlearnt.records, "uncalibrated" in codes(unlearnt)) == (0, True)


@pytest.mark.thorough
def test_one_readout_says_that_it_drops_a_second_tone():
    line = Feedline(2, separation=5)
    rng = np.random.default_rng(0)
    bits, labels = line.calibration(rng, 1200, ["00", "11"])
    one = {"model": {"kind": "learned", "levels": ["00", "11"], "dt": "2 ns", "samples": SAMPLES}}
    calibration = livetomo.calibrate(one, line.traces(rng, bits), labels=labels)
    assert "a second tone" in message(calibration, "ambiguous")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"signals": np.eye(2)}, r"signals of shape \(3, 2\)"),
        ({"signals": np.ones((3, 2))}, "signals that differ for each qubit"),
        ({"correlation": np.ones((2, 2))}, "symmetric, positive matrix"),
        ({"readouts": [PLAIN]}, "one real value for each qubit"),
        ({"errors": np.ones((1, 3))}, "another calibration"),
    ],
)
def test_a_config_that_cannot_work_is_refused(keys, words):
    with pytest.raises(livetomo.LivetomoError, match=words):
        livetomo.load_config(by_hand(2, **keys))


@pytest.mark.thorough
def test_from_files(tmp_path):
    line = Feedline(3, crosstalk=0.09)
    _, points, _ = shots_of(line, ["000", "100", "010", "001", "111"], 10_000)
    np.save(tmp_path / "known.npy", points)
    out = tmp_path / "line.toml"
    known = "feedline", tmp_path / "known.npy", "--labels", "000,100,010,001,111"
    refused = run("calibrate", *known, "--state", "001:001", code=2)
    assert "or each as its own label" in refused.stderr
    stated = [f"--state={label}:{label}" for label in known[-1].split(",")]
    run("calibrate", *known, *stated, "--out", out)
    rng = np.random.default_rng(0)
    bits, bases = measured(rng, ghz(3), 500)
    np.savez(tmp_path / "run.npz", records=line.points(rng, bits), basis=bases)
    result = json.loads(run("fit", out, tmp_path / "run.npz", "--json").stdout)
    assert deviations(livetomo.Estimate.from_dict(result), truth(3)).max() < 4


@pytest.mark.parametrize("headings", ["I0,Q0,I1,Q1,I2,Q2", "I2,I1,I0,Q2,Q1,Q0"])
def test_a_table_has_a_pair_of_columns_for_each_qubit(headings, tmp_path):
    shots = livetomo.simulate("feedline", 27, seed=1)
    columns = [
        shots["records"][:, int(name[1]), "IQ".index(name[0])] for name in headings.split(",")
    ]
    rows = zip(*(column.tolist() for column in (*columns, shots["basis"])), strict=True)
    path = tmp_path / "shots.csv"
    path.write_text("\n".join([f"{headings},basis", *(",".join(map(str, row)) for row in rows)]))
    sent = livetomo.load_config("feedline").model.conform(Batch.of(shots))
    np.testing.assert_allclose(read(path, "feedline").records, sent.records, rtol=1e-6)


@pytest.mark.thorough
@pytest.mark.parametrize(("preset", "name"), [("feedline", "fidelity"), ("weak", "x")])
def test_a_logged_run_is_resumed(preset, name, spawn):
    shots = livetomo.simulate(preset, 5400, seed=1)
    for part, more in (
        (shots[:2700], ["--records", "2700"]),
        (shots[2700:], ["--records", "5400", "--resume"]),
    ):
        with livetomo.Publisher("*", close_timeout=0) as publisher:
            logger = spawn(
                "log", preset, "--connect", publisher.address, "--out", "run", "--json", *more
            )
            publisher.send(part)
            result = livetomo.Estimate.from_dict(result_of(logger))
    expected = livetomo.fit(preset, shots).observables[name].value
    assert (result.records, deviations(result, {name: expected}).max() < 0.2) == (5400, True)
