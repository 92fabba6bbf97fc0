"""Readouts that hardly ever err, and calibration shots with a quirk."""

import numpy as np
import pytest

import livetomo
from tests.support import codes, deviations, live, without_scatter

BARE = {"model": {"kind": "learned", "levels": ["e", "g"]}}
EXACT = {"e": "e", "g": "g"}


def points(rng, is_excited, separation):
    noise = rng.normal(size=(len(is_excited), 2)) @ [1, 1j]
    return 8 + 1j * separation * (is_excited - 0.5) + noise


def in_turn(count):
    is_excited = np.arange(count) % 2 == 0
    return is_excited, np.where(is_excited, "e", "g")


@pytest.mark.parametrize("shots", [500, 5000])
def test_an_error_never_seen_is_bounded_by_one_over_the_shots(shots):
    """The likelihood exp(-N p) has the mean square 2 / N^2."""
    rng = np.random.default_rng(shots)
    is_excited, labels = in_turn(2 * shots)
    photons = rng.poisson(np.where(is_excited, 40.0, 0.5))
    learnt = livetomo.calibrate(BARE, photons, labels=labels, state=EXACT).to_dict()
    for level in "eg":
        error = learnt["parameters"][f"readout_error_{level}"]
        assert 0.7 / shots < error["sigma"] < 2.5 / shots


def test_a_pure_point_of_a_sweep_has_the_tube_of_its_shots_alone():
    rng = np.random.default_rng(1)
    is_excited, labels = in_turn(20_000)
    config = livetomo.calibrate(BARE, points(rng, is_excited, 4), labels=labels, state=EXACT).config
    config = livetomo.load_config(
        {**config.tables, "apparatus": {}}
    )  # all shots would follow it better
    delays = np.tile(np.linspace(0, 200, 41), 100)
    shots = points(rng, rng.random(len(delays)) < np.exp(-delays / 30), 4)
    swept = without_scatter(live(config, shots, sweep={"delay": delays}).sweep, "z")
    for point in (0, 5, 40):
        alone = without_scatter(live(config, shots[delays == delays[point]]), "z")
        assert swept[point] == pytest.approx(alone[0], rel=0.15)


def test_labelled_shots_must_pass_the_herald_too():
    rng = np.random.default_rng(2)

    def heralded(is_flipped):
        is_hot = rng.random(len(is_flipped)) < 0.05
        return np.stack([points(rng, is_hot, 6), points(rng, is_hot ^ is_flipped, 6)], axis=1)

    is_excited, labels = in_turn(8000)
    bare = BARE | {"readout": {"herald": {"level": "g", "confidence": 0.99}}}
    learnt = livetomo.calibrate(bare, heralded(is_excited), labels=labels)
    assert learnt.to_dict()["parameters"]["preparation_error_g"]["value"] < 0.005
    estimate = live(learnt.config, heralded(rng.random(20_000) < 0.8))
    assert deviations(estimate, {"z": 0.6}).max() < 4
    assert (estimate.observables["z"].high - estimate.observables["z"].low)[0] < 0.04


@pytest.mark.parametrize("kept", ["I", "Q"])
def test_a_constant_channel_is_dropped_with_a_note(kept):
    rng = np.random.default_rng(3)

    def one_channel(is_excited):
        return points(rng, is_excited, 5).imag * (1 if kept == "I" else 1j) + 0j

    is_excited, labels = in_turn(2000)
    learnt = livetomo.calibrate(BARE, one_channel(is_excited), labels=labels)
    assert learnt.config.tables["model"]["channel"] == kept
    assert f"only {kept} is read" in str(learnt)
    assert learnt.to_dict()["parameters"]["separation_e_g"]["value"] == pytest.approx(5, rel=0.1)
    estimate = live(learnt.config, one_channel(rng.random(5000) < 0.3))
    assert deviations(estimate, {"z": -0.4}).max() < 4
    assert not estimate.alarms


def test_thermal_states_name_their_levels():
    rng = np.random.default_rng(4)
    is_meant, labels = in_turn(4000)
    shots = points(rng, is_meant ^ (rng.random(len(labels)) < 0.03), 4)
    learnt = livetomo.calibrate(
        BARE, shots, labels=labels, state={"e": "0,0,0.94", "g": "0,0,-0.94"}
    )
    assert "ambiguous" not in codes(learnt)


def test_the_stored_errors_include_those_that_following_takes_for_a_drift():
    """A frozen z needs only the places of the blobs, but a followed one their widths too."""
    rng = np.random.default_rng(5)
    is_excited, labels = in_turn(500)
    learnt = livetomo.calibrate(BARE, points(rng, is_excited, 2), labels=labels, state=EXACT)
    vector = learnt.config.model.learner.learnt_parameters()
    sigmas = dict(zip(vector.names, np.linalg.norm(vector.errors, axis=0), strict=True))
    for along_the_gap in ("covariances[3]", "covariances[7]"):
        assert sigmas[along_the_gap] == pytest.approx((2 / 250) ** 0.5, rel=0.25)
