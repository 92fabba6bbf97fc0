"""A weak record, then a pulse and a strong readout."""

from pathlib import Path

import numpy as np
import pytest

import livetomo
from tests.apparatus import weak
from tests.apparatus.drifting import REFERENCES, ROTATIONS, Blobs
from tests.support import PAULI, QUBIT, changed, codes, deviations, live, message, run, statistical

TRUTH = dict(zip("xyz", weak.STATE, strict=True))
SHARP = {"kind": "learned", "levels": ["e", "g"], "records": "real", "means": [1, -1], "noise": 0.7}


def shots(count=30_000, seed=0, bloch=weak.STATE):
    return weak.shots(np.random.default_rng(seed), count, bloch)


def calibrated_readout(rng, count):
    level = np.arange(count) % 2
    bare = {"model": {"kind": "learned", "levels": ["e", "g"]}}
    labels = np.where(level, "g", "e")
    return livetomo.calibrate(bare, Blobs.steady(rng, level), labels=labels, state=REFERENCES)


def test_effects_by_hand():
    """The effect is M U^dag F U M, with M = exp(a Y sz / 2), and its coherences then decay."""
    records, settings = shots(6)
    values = np.linspace(-1.5, 1.5, 6)
    config = weak.config({"model": SHARP})
    found = livetomo.effects(config, records, settings=settings | {"final": values})
    tilt = np.tanh(values / 0.7**2)
    last = (np.eye(2) + tilt[:, None, None] * PAULI[np.arange(6) % 3]) / 2
    m = np.exp(np.multiply.outer(weak.STRENGTH * records.sum(axis=(1, 2)) / 2, [1, -1]))
    kept = np.exp(-0.6 * 0.5)
    expected = m[:, :, None] * last * m[:, None, :] * [[1, kept], [kept, 1]]
    expected /= np.trace(expected, axis1=1, axis2=2)[:, None, None]
    np.testing.assert_allclose(np.squeeze(found), expected, atol=2e-5)


def test_every_start_time_has_the_whole_state():
    records, settings = shots()
    config = weak.config(estimate={"start_times": ["0 us", "0.5 us"]})
    estimate = live(config, records, settings=settings)
    decay = np.exp(-weak.DEPHASING * estimate.times)
    truth = {"x": 0.7 * decay, "y": -0.4 * decay, "z": 0.3}
    assert deviations(estimate, truth).max() < 4
    assert not codes(estimate)


@pytest.mark.thorough
def test_two_million_records_have_no_bias():
    tomograph = livetomo.Tomograph(weak.config())
    for seed in range(10):
        records, settings = shots(200_000, seed)
        tomograph.add(records, settings=settings)
    estimate = tomograph.estimate()
    assert deviations(estimate, TRUTH).max() < 4
    assert (estimate.observables["x"].sigma[0] < 0.003, codes(estimate)) == (True, set())


def test_predictions_are_the_closed_form():
    records, settings = shots()
    found = livetomo.final_tomography(weak.config(), records, settings=settings, state=weak.STATE)
    ends = weak.at_the_end(records, weak.STATE)
    for axis, name in enumerate("xyz"):
        mean = np.average(found.predicted[name], weights=found.records[name])
        assert mean == pytest.approx(ends[axis::3, axis].mean(), abs=1e-5)
        pulls = (found.measured[name] - found.predicted[name]) / found.sigma[name]
        assert (len(pulls) > 6, np.abs(pulls).max() < 4) == (True, True)
    assert abs(found.slope - 1) < 4 * found.slope_sigma < 0.08


def test_a_wrong_efficiency_is_a_slope_and_an_alarm_and_is_mended():
    records, settings = shots()
    config = weak.config(efficiency=0.25)
    found = livetomo.final_tomography(config, records, settings=settings)
    assert found.slope - 1 > 5 * found.slope_sigma
    estimate = live(config, records, settings=settings)
    assert "do not foretell the final readout" in message(estimate, "model-mismatch")
    fitted = livetomo.calibrate(config, records, "eta", settings=settings)
    assert abs(fitted.values[0] - 0.4) < 4 * fitted.covariance[0, 0] ** 0.5 < 0.04
    assert not fitted.warnings


def test_a_wrong_t1_is_a_slope_and_an_alarm():
    records = livetomo.simulate(changed("weak", "parameters", T1="4 us"), 60_000, seed=1)
    found = livetomo.final_tomography("weak", records)
    assert 1 - found.slope > 5 * found.slope_sigma
    assert "final readout" in message(live("weak", records), "model-mismatch")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda points: points * np.exp(0.9j), "final readout is not as it was calibrated"),
        (lambda points: Blobs.centres.sum() - points, "order of the final readout's levels"),
    ],
)
def test_a_readout_that_has_turned_or_swapped(change, words):
    records, settings = shots()
    settings["final"] = change(settings["final"])
    assert words in message(live(weak.config(), records, settings=settings), "model-mismatch")


def test_the_calibration_is_in_the_tube_and_raises_no_alarm(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("sub").mkdir()
    calibrated_readout(np.random.default_rng(1), 400).write_config("sub/readout.toml")
    records, settings = shots(120_000)
    estimate = live(weak.config("sub/readout.toml"), records, settings=settings)
    assert estimate.budget["x"].calibration[0] > 0.3 * estimate.budget["x"].shot_noise[0]
    assert (deviations(estimate, TRUTH).max() < 4, estimate.alarms) == (True, [])


def test_labels_a_sweep_and_batches():
    values = np.array([-0.6, 0.1, 0.8])
    point = np.arange(27_000) // 3 % 3
    sign = np.where(np.arange(27_000) // 9 % 2, -1, 1)
    records, settings = shots(27_000, bloch=np.outer(sign * values[point], [1, 0, 0]))
    labels = np.where(sign > 0, "plus", "minus")
    whole = live(weak.config(), records, settings=settings, labels=labels, sweep={"a": point})
    for label, truth in (("plus", values), ("minus", -values)):
        assert deviations(whole.labels[label].sweep, {"x": truth}).max() < 4
    assert not whole.alarms

    tomograph = livetomo.Tomograph(weak.config())
    for rows in np.array_split(np.arange(27_000), 7):
        tomograph.add(records[rows], settings={k: v[rows] for k, v in settings.items()})
    parts, once = tomograph.estimate(), live(weak.config(), records, settings=settings)
    np.testing.assert_allclose(*(statistical(e.observables["x"]) for e in (parts, once)), atol=1e-7)


def test_a_gate():
    inputs = {"g": (0, 0, -1), "e": (0, 0, 1), "+x": (1, 0, 0), "+y": (0, 1, 0)}
    which = np.arange(24_000) // 3 % 4
    records, settings = shots(24_000, bloch=0.9 * np.array(list(inputs.values()))[which])
    config = weak.config(process={"inputs": {name: name for name in inputs}, "target": "si"})
    found = live(config, records, settings=settings, labels=np.array(list(inputs))[which])
    assert deviations(found.process, {"gate_fidelity": 0.95}).max() < 4


def test_a_drifting_gain_is_followed():
    records, settings = shots(60_000)
    drifted = records * np.linspace(1, 1.05, len(records))[:, None, None]
    estimate = live(weak.config(apparatus={"follow": ["gain"]}), drifted, settings=settings)
    assert (deviations(estimate, TRUTH).max() < 4, estimate.alarms) == (True, [])


def test_pulses_that_turn_too_far_are_calibrated():
    true = changed("weak", "readout", over_rotation=0.08)
    records = livetomo.simulate(true, 30_000, state="e", seed=1)
    fitted = livetomo.calibrate("weak", records, "over_rotation", state="e")
    assert abs(fitted.values[0] - 0.08) < 4 * fitted.covariance[0, 0] ** 0.5 < 0.04


COUNTS = {"kind": "learned", "levels": ["e", "g"], "records": "counts", "means": [6, 1]}
THREE = SHARP | {"levels": ["n0", "n1", "n2"], "means": [-2, 0, 2]}
WEAKLY = [[np.diag([0.8, 0.6])], [np.diag([0.6, 0.8])]]
PULSED = {"final": {"model": SHARP}, "final_rotations": ROTATIONS}
KINDS = {
    "heterodyne": ({"model": QUBIT | {"samples": 12}, "readout": PULSED}, weak.STATE),
    "behind a filter": (
        {"model": QUBIT | {"samples": 12}, "readout": PULSED, "signal": {"bandwidth": "2 MHz"}},
        weak.STATE,
    ),
    "photon counts": (weak.config({"model": COUNTS}), weak.STATE),
    "outcomes": (weak.config([[0.9, 0.05], [0.1, 0.95]]), weak.STATE),
    "kraus": (
        {
            "model": {"kind": "kraus", "operators": np.array(WEAKLY), "samples": 3},
            "readout": PULSED,
        },
        weak.STATE,
    ),
    "short records": (
        weak.config(simulate={"settings": {"length": [3, 7, 10]}})
        | {"readout": PULSED | {"variable_length": True}},
        weak.STATE,
    ),
    "a pause before the pulse": (
        weak.config()
        | {"readout": PULSED | {"pauses": [{"before_sample": 10, "duration": "0.6 us"}]}},
        weak.STATE,
    ),
    "atoms": (
        {
            "model": livetomo.load_config("rydberg").tables["model"]
            | {"max_photons": 2, "samples": 8, "thermal_photons": 0, "lifetime": "2 ms"},
            "readout": {"final": {"model": THREE}},
        },
        np.diag([0.6, 0.4, 0.0]),
    ),
}


@pytest.mark.thorough
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_foretells_its_own_simulation(kind):
    config, state = KINDS[kind]
    records = livetomo.simulate(config, 180_000, state=state, seed=1)
    estimate = live(config, records)
    truth = TRUTH if np.ndim(state) == 1 else {"n": 0.4}
    assert (deviations(estimate, truth).max() < 4, estimate.alarms) == (True, [])
    found = livetomo.final_tomography(config, records)
    assert abs(found.slope - 1) < 4 * found.slope_sigma < 0.15


def test_a_record_may_be_the_iq_point_alone():
    config = weak.config(efficiency=0)
    config["model"]["efficiencies"] = [0]
    kept = np.exp(-0.5)
    settings = weak.read_out(
        np.random.default_rng(0), np.tile(weak.STATE * [kept, kept, 1], (9000, 1))
    )
    estimate = live(config, settings.pop("final"), settings=settings)
    assert (deviations(estimate, TRUTH).max() < 4, estimate.records) == (True, 9000)
    assert livetomo.simulate(config, 3)["records"].shape == (3, 2)


@pytest.mark.parametrize(
    ("final", "values", "words"),
    [
        (None, [0.3, 1.2], "the setting final must be complex"),
        (None, [np.nan + 0j, np.inf], "the setting final is not finite"),
        ({"model": SHARP}, [1j, 1 + 2j], "the setting final is complex"),
        ({"model": SHARP}, [True, False], "the setting final is a bit"),
        ([[1, 0], [0, 1]], [0.3, 2], "name a calibrated config of the kind learned"),
    ],
)
def test_a_final_of_the_wrong_sort_is_named(final, values, words):
    records, settings = shots(2)
    estimate = live(weak.config(final), records, settings=settings | {"final": values})
    assert (estimate.rejected, words in message(estimate, "rejected")) == (2, True)


@pytest.mark.parametrize(
    ("readout", "words"),
    [
        ({"final_rotations": ROTATIONS}, "needs the measurement after them"),
        ({"final": {"model": THREE}}, "of 3 levels, but the model has 2"),
        ({"final": livetomo.load_config("transmon")}, "this is of traces"),
        ({"final": livetomo.load_config("heterodyne")}, "final must be a calibrated config"),
        ({"final": "absent.toml"}, "absent.toml, which cannot be read"),
        (PULSED | {"final_rotations": {"x": "sm"}}, "final_rotations has x, which is not unitary"),
    ],
)
def test_a_config_that_cannot_work_is_refused(readout, words):
    with pytest.raises(livetomo.LivetomoError, match=words):
        livetomo.load_config(weak.config() | {"readout": readout})


def test_another_final_readout_is_another_model():
    model = livetomo.load_config(weak.config({"model": SHARP})).model
    assert model.is_like(livetomo.load_config(weak.config({"model": dict(SHARP)})).model)
    assert not model.is_like(
        livetomo.load_config(weak.config({"model": SHARP | {"noise": 1}})).model
    )


@pytest.mark.thorough
def test_from_a_file(tmp_path):
    records = livetomo.simulate("weak", 3000, seed=1)
    np.savez(tmp_path / "shots.npz", **{name: records[name] for name in records.dtype.names})
    said = run("fit", "weak", tmp_path / "shots.npz").stdout
    assert f"{livetomo.fit('weak', records).observables['z'].value[0]:.3f}" in said


def test_a_final_measurement_with_one_outcome_foretells_nothing():
    records, _ = shots(3000)
    config = weak.config() | {"readout": {"final": [[1, 1]]}}
    assert livetomo.load_config(config).model.filter.predicted_names == []
    estimate = live(config, records, settings={"final": 0})
    assert (deviations(estimate, {"z": 0.3}).max() < 4, estimate.alarms) == (True, [])
