from pathlib import Path

import numpy as np
import pytest

import livetomo
from tests.support import (
    QUBIT_TOML,
    STATE,
    Z_READOUT,
    changed,
    codes,
    live,
    message,
    qubit,
    qubit_records,
)


def errors(calibration, truth):
    return np.abs(calibration.values - truth) / np.sqrt(np.diag(calibration.covariance))


def test_from_raw_volts_to_a_usable_config():
    Path("qubit.toml").write_text("# my qubit\n" + QUBIT_TOML)
    volts = qubit_records() * 812.0 + np.array([0.31, -1.7])
    volts[17] *= 1e4  # a glitch
    calibration = livetomo.calibrate("qubit.toml", volts, "gain, offset")
    assert errors(calibration, [812, 0.31, -1.7]).max() < 4
    calibration.write_config("new.toml")
    assert Path("new.toml").read_text().startswith("# my qubit")
    estimate = live("new.toml", volts)
    assert codes(estimate) == {"outliers", "inseparable"}  # the offsets are followed
    for tube, true in zip(estimate.observables.values(), STATE, strict=True):
        assert abs(tube.value[0] - true) < tube.high[0] - tube.low[0]
    assert estimate.observables["x"].low < estimate.observables["x"].statistical_low
    with pytest.raises(livetomo.LivetomoError, match="never overwritten"):
        calibration.write_config("new.toml")


@pytest.mark.thorough
def test_model_and_phase_at_a_known_state():
    records = (qubit_records() @ [1, 1j]) * np.exp(2.5j)
    calibration = livetomo.calibrate(
        qubit({"t1": "5.4 us", "efficiency": 0.17}),
        records,
        ["t1", "efficiency", "phase"],
        state=STATE,
    )
    assert errors(calibration, [4.15e-6, 0.24, 2.5]).max() < 4
    assert codes(calibration) == {"ambiguous"}  # one state cannot tell a mirrored Q
    assert set(calibration.to_dict()["parameters"]["efficiency"]) == {"value", "sigma"}


def test_the_gain_of_pure_noise_has_its_textbook_error():
    noise = np.random.default_rng(0).normal(size=(2000, 47, 2)) * 3 * 200e-9**0.5
    calibration = livetomo.calibrate(qubit({"efficiency": 0.0}), noise, "gain")
    assert calibration.values[0] == pytest.approx(np.sqrt(np.mean(noise**2) / 200e-9), abs=3e-4)
    assert np.sqrt(calibration.covariance[0, 0]) == pytest.approx(
        3 / np.sqrt(2 * noise.size), rel=0.05
    )


def test_loss_cannot_be_told_from_the_state():
    calibration = livetomo.calibrate(qubit(), qubit_records(), "efficiency,gain")
    parameters = calibration.to_dict()["parameters"]
    assert parameters["efficiency"] == {"value": None, "sigma": None}
    assert parameters["gain"]["value"] == pytest.approx(1, abs=4 * parameters["gain"]["sigma"])
    assert "efficiency from the state" in message(calibration, "inseparable")


def test_parameters_that_only_come_together_are_named():
    parameters = {"a": 0.8, "b": 0.5, "unused": 1.0}
    config = changed("dispersive", "parameters", **parameters, eta="a * b")
    records = livetomo.simulate(config, 3000, seed=1)
    assert "separate a from b" in message(livetomo.calibrate(config, records, "a,b"), "inseparable")
    assert "do not depend on unused" in message(
        livetomo.calibrate(config, records, "unused"), "inseparable"
    )


def test_a_readout_error_by_hand_with_labels_and_files():
    Path("lab").mkdir()
    np.save("lab/z.npy", Z_READOUT[0, 0])
    Path("lab/r.toml").write_text(
        '[parameters]\nerror = 0.3\n[observables]\nup = "z.npy"\n[model]\nkind = '
        '"kraus"\nsamples = 1\n'
        'operators = [["[[sqrt(1 - error), 0], [0, sqrt(error)]]"], ["[[sqrt(error), 0], [0, '
        'sqrt(1 - error)]]"]]\n'
    )
    records = np.repeat([0, 1, 1, 0], [940, 60, 900, 100])[:, None]
    labels = np.repeat(["up", "down"], 1000)
    calibration = livetomo.calibrate(
        "lab/r.toml", records, "error", labels=labels, state={"up": "e", "down": "g"}
    )
    assert calibration.values[0] == pytest.approx(0.08, abs=5e-4)
    assert np.sqrt(calibration.covariance[0, 0]) == pytest.approx(
        np.sqrt(0.08 * 0.92 / 2000), rel=0.02
    )
    calibration.write_config("elsewhere.toml")
    assert "up" in livetomo.fit("elsewhere.toml", records).observables


def test_a_parameter_at_the_edge_of_its_range():
    records = livetomo.simulate(qubit({"efficiency": 1.0}), 5000, state="+x", seed=3)
    calibration = livetomo.calibrate(
        qubit({"efficiency": 0.7}), 1.02 * records, "efficiency,t1", state="+x"
    )
    assert calibration.values[0] == pytest.approx(1, abs=0.01)
    assert "unconverged" not in codes(calibration)


@pytest.mark.parametrize(
    ("free", "advice"),
    [
        ("t_1", "Did you mean t1"),
        ("samples", "not one parameter"),
        ("gain,gain", "once"),
        ("", "at least one"),
    ],
)
def test_bad_names(free, advice):
    with pytest.raises(livetomo.LivetomoError, match=advice):
        livetomo.calibrate(qubit(), qubit_records()[:100], free)


@pytest.mark.thorough
def test_a_lifetime_does_not_leap_to_zero():
    """With these records, a full first step would take T1 to 11 ns."""
    signal = {"gain": 37.0, "offset": [0.004, -0.0025]}
    tables = livetomo.load_config("heterodyne").tables
    records = livetomo.simulate(tables | {"signal": signal}, 20_000, state="+x", seed=12500040)
    wrong = {
        "model": tables["model"] | {"t1": "5.4 us", "efficiency": 0.168},
        "signal": {"gain": 48.1, "offset": [0.0028, -0.00325]},
    }
    calibration = livetomo.calibrate(wrong, records, "t1,efficiency,gain,offset", state="+x")
    assert not calibration.warnings
    assert abs(calibration.values[0] - 4.15e-6) < 3 * calibration.covariance[0, 0] ** 0.5 < 2e-6
