"""Real electronics: the references with a known truth, and laboratories' own records."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest

import livetomo
from livetomo.client.launch import free_address
from tests.support import codes, deviations, qubit, result_of, run

pytestmark = pytest.mark.thorough
Z = {"estimate": {"observables": ["z"]}}


def arrays(path):
    with np.load(path) as archive:
        return dict(archive)


def learnt(levels, shots, labels=None, model=None, **tables):
    config = {"model": {"kind": "learned", "levels": levels, **(model or {})}, **tables}
    return livetomo.calibrate(config, shots, labels=labels)


def assert_covers_as_tightly(estimate, folder):
    expected = json.loads((folder / "expected.json").read_text())
    assert not codes(estimate)
    for name, known in expected["observables"].items():
        tube = estimate.observables[name]
        assert tube.low[0] <= expected["truth"][name] <= tube.high[0]
        assert tube.sigma[0] <= 1.1 * known["sigma"][0]
        # An independent fit of the same calibration shots came this near to the true parameters'.
        assert tube.value[0] == pytest.approx(known["value"][0], abs=0.01)


def test_amplified_with_the_true_chain(shared):
    folder = shared / "reference" / "amplified"
    signal = {"gain": 310 / 200e-9**0.5, "offset": [4, -2.5]}
    config = qubit(signal=signal | {"bandwidth": "1.5 MHz", "added_noise": 0.25})
    effects = livetomo.effects(config, arrays(folder / "records.npz")["records"][:8])
    np.testing.assert_allclose(effects, np.load(folder / "effects_of_first_8.npy"), atol=1e-4)


@pytest.mark.parametrize(
    ("name", "preset", "shots"),
    [
        ("amplified", "heterodyne", ["ground.npz", "--state", "g"]),
        ("transmon", "transmon", ["calibration.npz"]),
    ],
)
def test_calibrate_then_fit(shared, name, preset, shots):
    folder = shared / "reference" / name
    done = run("calibrate", preset, folder / shots[0], *shots[1:], "--out", "new.toml", "--json")
    assert json.loads(done.stdout)["warnings"] == []
    followed = livetomo.fit("new.toml", livetomo.read_records("new.toml", folder / "records.npz"))
    assert codes(followed) <= {"inseparable"}
    for name, true in json.loads((folder / "expected.json").read_text())["truth"].items():
        assert followed.observables[name].low[0] <= true <= followed.observables[name].high[0]
    # The independent fit took the apparatus as steady.
    frozen = Path("new.toml").read_text().replace("follow = true", "follow = false")
    Path("new.toml").write_text(frozen)
    result = json.loads(run("fit", "new.toml", folder / "records.npz", "--json").stdout)
    assert_covers_as_tightly(livetomo.Estimate.from_dict(result), folder)


def test_iq_shots_of_three_levels(shared):
    shots = np.load(shared / "data/iq_shots/data_three_state_calibration.npy")
    first, second = (half.reshape(-1, 2) for half in np.split(shots, 2, axis=1))
    labels = np.repeat(["g", "e", "f"], 25_000)
    calibration = learnt(["g", "e", "f"], first, labels)
    estimate = livetomo.fit(calibration.config, second, labels=labels)
    assert not calibration.warnings
    assert not estimate.alarms
    # Three round Gaussians give these. They count a decay during the readout as half an error.
    for k, (label, plain) in enumerate(zip("gef", (0.999, 0.983, 0.933), strict=True)):
        decays = sum(
            part["value"]
            for name, part in calibration.to_dict()["parameters"].items()
            if name.startswith(f"transition_{label}")
        )
        found = estimate.labels[label].observables[f"p{k}"].value[0]
        assert found * (1 - decays / 2) == pytest.approx(plain, abs=0.008)


def pycqed(shared, name):
    with h5py.File(shared / "data" / "repeated_readout" / name) as file:
        return file["Experimental Data/Data"][:, 1:]


def test_integrated_single_shots(shared):
    first, second = np.split(pycqed(shared, "single_shot.hdf5")[:, 0], 2)
    labels = np.tile(["g", "e"], len(first) // 2)
    estimate = livetomo.fit(learnt(["e", "g"], first, labels, **Z).config, second, labels=labels)
    assert codes(estimate) == {"inseparable"}  # a low contrast, and no references
    for label, excited in (("g", 0.047), ("e", 0.959)):
        z = estimate.labels[label].observables["z"]
        assert z.low[0] <= 2 * excited - 1 <= z.high[0]
        assert z.value[0] == pytest.approx(2 * excited - 1, abs=0.05)


def test_a_file_of_single_shots_is_not_taken_for_pairs(shared):
    Path("bare.toml").write_text('[model]\nkind = "learned"\nlevels = ["e", "g"]\n')
    path = shared / "data/repeated_readout/single_shot.hdf5"
    run("calibrate", "bare.toml", path, "--labels", "g,e", "--out", "new.toml")
    assert livetomo.load_config("new.toml").tables["model"]["records"] == "real"


def test_the_analog_butterfly(shared):
    blocks = pycqed(shared, "butterfly_analog.hdf5").reshape(6, 4094, 2)[:, :4092]
    first, second = np.split(blocks.reshape(-1, 3, 2), 2)  # herald, first and second readout
    labels = np.tile(["g", "e"], len(first) // 2)

    def estimate(readouts, **keywords):
        calibration = learnt(["e", "g"], first[:, readouts], labels, **keywords, **Z)
        found = livetomo.fit(calibration.config, second[:, readouts], labels=labels)
        assert not codes(found)
        return calibration.config.tables["model"], found

    model, points = estimate(1)
    np.testing.assert_allclose(1e3 * model["means"], [[-1.953, 0.258], [0.162, 1.493]], atol=0.06)
    _, pairs = estimate(slice(1, 3), model={"dt": "1 us", "samples": 2})
    for found in (points, pairs):
        for label, z in (("g", -0.63), ("e", 0.76)):
            assert deviations(found.labels[label], {"z": z}).max() < 2
    _, heralded = estimate(slice(0, 2), readout={"herald": "g"})
    assert heralded.records + heralded.unheralded == len(second)
    assert heralded.labels["g"].observables["z"].value[0] < -0.8


def test_an_ions_photon_counts(shared):
    sequences = np.loadtxt(shared / "data/ion_photon_counts/qc2157.raw")
    first, second = np.split(sequences, 2)
    rotations = {"z": "si", "y": "rx(pi/2)", "x": "ry(pi/2)"}
    config = learnt(["bright", "dark"], first.ravel(), readout={"rotations": rotations}).config
    assert config.tables["model"]["records"] == "counts"
    # The sequences prepare different states, so in their own order they are a drift.
    shots = np.random.default_rng(0).permutation(second.ravel())
    estimate = livetomo.fit(config, shots, settings={"rotation": "z"})
    assert not estimate.alarms
    assert estimate.observables["z"].value[0] == pytest.approx(
        2 * np.mean(shots > 90) - 1, abs=0.004
    )
    settings = {"rotation": np.repeat(list(rotations), 100)}
    state = livetomo.fit(config, sequences[[1, 3, 4]].ravel(), settings=settings)
    assert abs(state.observables["y"].value[0]) > 0.95


def test_labbers_curved_blobs(shared):
    with h5py.File(shared / "data/labber/single_shots.hdf5") as file:
        traces = file["Log_3/Traces/Pulse Generator - Single-shot, QB1"][:, :, 6:8]
    first, second = (half.reshape(-1, 2) for half in np.split(traces.swapaxes(1, 2), 2))
    labels = np.tile(["off", "on"], 2000)
    calibration = learnt(["left", "right"], first, labels, **Z)
    estimate = livetomo.fit(calibration.config, second, labels=labels)
    assert not estimate.alarms
    # The left blob has the larger amplitude. Half of the shots that jump cross the middle.
    found = {name: part["value"] for name, part in calibration.to_dict()["parameters"].items()}
    for label in ("off", "on"):
        left = (1 + estimate.labels[label].observables["z"].value[0]) / 2
        left += (
            (1 - left) * found["transition_right_left"] - left * found["transition_left_right"]
        ) / 2
        assert left == pytest.approx(np.mean(second[labels == label, 0] < -1.5e-3), abs=0.03)


@pytest.mark.parametrize("segment", [16, 24, 50])
def test_a_quantum_dots_slow_noise_is_no_third_level(shared, segment):
    traces = np.load(shared / "data/quantum_dot/records.npy")
    model = {"dt": "128 ns", "samples": 2000, "segment": segment}
    calibration = learnt(["high", "low"], traces[:200], model=model, **Z)
    assert "blobs" not in calibration.config.tables["model"]
    assert not codes(livetomo.fit(calibration.config, traces[200:]))


def test_a_quantum_dot_from_its_file_to_the_logger(shared, spawn):
    path, address = shared / "data/quantum_dot/records.npy", free_address()
    done = run("calibrate", "quantum_dot", path, "--out", "dot.toml", "--json")
    found = json.loads(done.stdout)["parameters"]
    # Counting jumps gives these, and misses the shortest visits.
    for name, counted in (("rate_low_high", 2080), ("rate_high_low", 6650)):
        assert counted < found[name]["value"] < 1.15 * counted
    sender = spawn("replay", path, "--bind", address)
    logger = spawn(
        "log", "dot.toml", "--connect", address, "--out", "run", "--records", 390, "--json"
    )
    result = result_of(logger)
    assert sender.wait(60) == 0
    assert (result["records"], result["warnings"]) == (390, [])
    assert result["observables"]["high"]["value"][0] == pytest.approx(0.241, abs=0.01)
    Path("dot.errors.npy").unlink()  # the run keeps its own copy
    assert livetomo.open_run("run").fit().records == 390
