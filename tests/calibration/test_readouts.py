"""Readouts learnt from shots of simulators that share no code with livetomo."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import livetomo
from tests.apparatus import levels
from tests.support import codes, deviations, live, message, result_of, run
from tests.tiers import tiered
from tests.validation.electronics import DECAY, LADDER, READOUTS, TRANSMON

Z = {"estimate": {"observables": ["z"]}}
POINTS = {"model": {"kind": "learned", "levels": ["e", "g"]}} | Z


def sigmas_off(calibration, **truth):
    found = calibration.to_dict()["parameters"]
    return max(abs(found[k]["value"] - value) / found[k]["sigma"] for k, value in truth.items())


def labelled(rng, count, failures=(0.04, 0.02)):
    """Return the labels e and g in turn, and the levels that the shots are in."""
    meant = np.arange(count) % 2
    return np.array(["e", "g"])[meant], meant ^ (rng.random(count) < np.array(failures)[meant])


@pytest.mark.thorough
def test_traces_give_their_rates_and_preparation_errors():
    rng, readout = np.random.default_rng(1), READOUTS["transmon traces, 10,000 shots"]
    calibration = readout.calibrated(rng)
    truth = {"rate_e_g": 1e6 / 6, "rate_g_e": 4e3, "response_time": 1e-6 / (2 * np.pi * 0.7)}
    assert sigmas_off(calibration, **truth, preparation_error_e=0.03, preparation_error_g=0.03) < 4
    assert calibration.to_dict()["parameters"]["rate_e_g"]["sigma"] < 0.1 * truth["rate_e_g"]
    assert not calibration.warnings
    calibration.write_config("readout.toml")
    estimate, truth = readout.estimated(rng, "readout.toml", [0.7, 0.3], 40_000)
    assert not codes(estimate)
    assert deviations(estimate, truth).max() < 4


@pytest.mark.parametrize(
    "name", tiered([name for name in READOUTS if "transmon" not in name], quick=[1])
)
def test_each_form_of_record(name):
    rng, readout = np.random.default_rng(2), READOUTS[name]
    calibration = readout.calibrated(rng)
    assert codes(calibration) == (set() if readout.is_labelled else {"ambiguous"})
    populations = {2: [0.8, 0.2], 3: [0.2, 0.5, 0.3]}[len(readout.model["levels"])]
    estimate, truth = readout.estimated(rng, calibration.config, populations, 5000)
    assert not estimate.alarms
    assert deviations(estimate, truth).max() < 4
    assert all((tube.high - tube.low).max() < 0.3 for tube in estimate.observables.values())


@pytest.mark.parametrize("part", tiered([np.asarray, np.real], quick=[0]), ids=["iq", "real"])
def test_a_carrier_is_found(part):
    rng, model = np.random.default_rng(3), TRANSMON | {"dt": "8 ns", "samples": 200}

    def traces(found):
        shape = {"samples": 200, "dt": 0.008, "noise": 1.5, "carrier": 23.0}
        return part(levels.resonator(rng, found, DECAY, [0.6, -0.6], **shape))

    labels, found = labelled(rng, 3000)
    config = {"model": {"kind": "learned", **model}} | Z
    calibration = livetomo.calibrate(config, traces(found), labels=labels)
    assert float(calibration.config.tables["signal"]["frequency"][:-4]) == pytest.approx(
        23, abs=0.7
    )
    estimate = live(calibration.config, traces(levels.prepared(rng, [0.3, 0.7], 5000)))
    assert not estimate.alarms
    assert estimate.observables["z"].sigma[0] < 0.017  # it is 0.013 with no overlap at all
    assert deviations(estimate, {"z": -0.4}).max() < 4
    assert not codes(live(calibration.config, livetomo.simulate(calibration.config, 5000, seed=1)))


@pytest.mark.thorough
def test_the_error_in_the_tube_is_the_spread_over_calibrations():
    rng, readout = np.random.default_rng(4), replace(READOUTS["IQ points, 500 shots"], shots=600)
    shots = readout.simulate(rng, levels.prepared(rng, [0.9, 0.1], 4000), DECAY)
    exact = {"e": "e", "g": "g"}
    tubes = [
        live(readout.calibrated(rng, state=exact).config, shots).observables["z"] for _ in range(24)
    ]
    values, _, low, high, *statistical = np.array(tubes)[..., 0].T
    carried = np.sqrt((high - low) ** 2 - (statistical[1] - statistical[0]) ** 2) / 3.92
    assert np.mean(carried) == pytest.approx(values.std(ddof=1), rel=0.4)  # 2.7 sigma of 24 runs


def test_a_single_point_leaves_a_doubt_that_the_tube_spans():
    rng = np.random.default_rng(5)
    labels, found = labelled(rng, 40_000, failures=(0.1, 0.0))
    shots = rng.normal(8.0 * (found == 0))
    excited = shots[labels == "e"]
    calibration = livetomo.calibrate(POINTS, shots, labels=labels)
    assert any("taken as failed preparations" in note for note in calibration.notes)
    z = live(calibration.config, excited).observables["z"]
    assert z.value[0] == pytest.approx(0.8, abs=0.015)
    assert (z.low[0], z.high[0]) == (pytest.approx(0.79, abs=0.02), pytest.approx(1))
    for state in ({"e": "e", "g": "g"}, {"e": "e"}):
        exact = livetomo.calibrate(POINTS, shots, labels=labels, state=state)
        z = live(exact.config, excited).observables["z"]
        assert z.value[0] > 0.995
        assert z.low[0] > 0.97


@pytest.mark.thorough
def test_a_third_level_a_lopsided_blob_and_glitches():
    rng = np.random.default_rng(6)

    def shots(found):
        centres = np.array([1, 1j, -1.2 - 0.8j])
        points = levels.points(rng, found, np.zeros((3, 3)), centres, 0.2)
        points += (found == 0) * 0.25j * rng.exponential(size=len(found))
        return np.where(rng.random(len(found)) < 0.002, 40 * points, points)

    labels, found = labelled(rng, 20_000)
    found[(found == 0) & (rng.random(len(found)) < 0.06)] = 2
    calibration = livetomo.calibrate(POINTS, shots(found), labels=labels, state=None)
    blobs = calibration.config.tables["model"]["blobs"]
    assert (blobs.count("other"), blobs.count("g"), blobs.count("e") > 1) == (1, 1, True)
    estimate = live(calibration.config, shots(levels.prepared(rng, [0.54, 0.36, 0.1], 30_000)))
    assert not estimate.alarms
    assert float(message(estimate, "other-level").partition("%")[0]) == pytest.approx(10, abs=0.7)
    assert estimate.observables["z"].value[0] == pytest.approx(0.2, abs=0.025)


@pytest.mark.thorough
def test_a_third_level_in_traces():
    rng = np.random.default_rng(7)

    def traces(populations, count):
        found = levels.prepared(rng, populations, count)
        return levels.resonator(rng, found, LADDER, [-0.9, 0, 0.9], noise=0.45)

    shots = np.concatenate([traces([1, 0, 0], 2000), traces([0.02, 0.88, 0.1], 2000)])
    config = {"model": {"kind": "learned", **TRANSMON}} | Z
    calibration = livetomo.calibrate(config, shots, labels=np.repeat(["g", "e"], 2000))
    assert sigmas_off(calibration, rate_other_e=1e6 / 3, rate_e_g=1e6 / 6) < 4
    estimate = live(calibration.config, traces([0.45, 0.45, 0.1], 10_000))
    assert codes(estimate) - {"misfit"} == {"other-level"}
    assert deviations(estimate, {"z": 0.0}).max() < 4


def test_stated_states_count_only_where_the_herald_passes():
    rng = np.random.default_rng(8)
    labels, is_hot = np.tile(["e", "g"], 3000), rng.random(6000) < 0.2
    shots = rng.normal(8.0 * np.stack([is_hot, (labels == "e") ^ is_hot], axis=1))
    config = POINTS | {"readout": {"herald": "g"}}
    calibration = livetomo.calibrate(config, shots, labels=labels, state={"e": "e", "g": "g"})
    assert 0.99 < calibration.records / (~is_hot).sum() <= 1
    assert calibration.to_dict()["parameters"]["readout_error_e"]["value"] < 0.003


@pytest.mark.parametrize("has_labels", [True, False])
@pytest.mark.parametrize("shape", [(), (2,), (20, 2)], ids=str)
def test_levels_without_contrast_are_refused(has_labels, shape):
    shots = np.random.default_rng(9).normal(size=(3000, *shape))
    model = POINTS["model"] | ({"dt": "1 us", "samples": 20} if len(shape) == 2 else {})
    with pytest.raises(livetomo.LivetomoError, match="no contrast"):
        livetomo.calibrate(
            {"model": model}, shots, labels=["e", "g"] * 1500 if has_labels else None
        )


@pytest.mark.thorough
def test_swapped_levels_and_wrong_states_are_named():
    rng = np.random.default_rng(10)
    labels, found = labelled(rng, 8000)
    shots = levels.points(rng, found, DECAY, [1, 1j], 0.2)
    swapped = livetomo.calibrate(POINTS, shots, labels=np.roll(labels, 1))
    assert "swapped" in message(swapped, "ambiguous")
    wrong = livetomo.calibrate(POINTS, shots, labels=labels, state={"e": "+x"})
    assert "stated state of 'e' does not fit" in message(wrong, "state-mismatch")


@pytest.mark.thorough
def test_the_three_steps_on_the_command_line():
    rng = np.random.default_rng(11)
    labels, found = labelled(rng, 4000)
    shots = levels.resonator(rng, found, DECAY, [0.6, -0.6])
    np.savez("shots.npz", I=shots.real, Q=shots.imag, labels=labels)
    Path("bare.toml").write_text(
        '# mine\n[model]\nkind = "learned"\nlevels = ["e", "g"]\ndt = "32 ns"\nsamples = 50\n'
        '[readout]\nrotations = { x = "ry(-pi/2)", z = "si" }\n'
    )
    assert (
        "Leave out --free"
        in run("calibrate", "bare.toml", "absent.npz", "--free", "a", code=2).stderr
    )
    Path("lab").mkdir()
    done = run("calibrate", "bare.toml", "shots.npz", "--out", "lab/new.toml", "--json")
    assert json.loads(done.stdout)["parameters"]["rate_e_g"]["value"] == pytest.approx(
        1.7e5, rel=0.4
    )
    assert Path("lab/new.toml").read_text().startswith("# mine")
    np.savez("data.npz", records=shots, rotation=["z"] * len(shots), labels=labels)
    result = json.loads(run("fit", "lab/new.toml", "data.npz", "--json").stdout)
    assert result["labels"]["g"]["observables"]["z"]["value"][0] == pytest.approx(-0.96, abs=0.03)
    # A learnt config can be learnt again, and no file is overwritten.
    again = livetomo.calibrate("lab/new.toml", shots[:600], labels=labels[:600])
    with pytest.raises(livetomo.LivetomoError, match="never overwritten"):
        again.write_config("lab/new.toml")
    Path("lab/new.toml").rename("lab/old.toml")
    again.write_config("lab/new.toml")
    old, new = (livetomo.load_config(f"lab/{name}.toml").tables["model"] for name in ("old", "new"))
    assert (old["errors"], new["errors"]) == ("new.errors.npy", "new.errors2.npy")
    assert new["shots"] < 330 < old["shots"]


@pytest.mark.thorough
def test_calibration_shots_can_be_logged_with_the_bare_config(spawn):
    rng = np.random.default_rng(12)
    labels, found = labelled(rng, 2000)
    Path("bare.toml").write_text('[model]\nkind = "learned"\nlevels = ["e", "g"]\n')
    with livetomo.Publisher("tcp://127.0.0.1:*", close_timeout=120) as publisher:
        options = "--connect", publisher.address, "--out", "shots", "--records", 2000, "--json"
        logger = spawn("log", "bare.toml", *options)
        publisher.send(rng.poisson(np.where(found == 0, 20, 1)), labels=labels)
    assert [warning["code"] for warning in result_of(logger)["warnings"]] == ["uncalibrated"]
    run("calibrate", "shots", "shots", "--out", "new.toml")
    assert livetomo.load_config("new.toml").tables["model"]["records"] == "counts"
    z = livetomo.open_run("shots").fit("new.toml").labels["g"].observables["z"]
    assert z.value[0] == pytest.approx(2 * np.mean(found[1::2] == 0) - 1, abs=0.01)
