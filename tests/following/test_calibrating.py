"""`calibrate --free` and [uncertainty], with the kinds that are no continuous signal."""

import numpy as np
import pytest

import livetomo
from tests.apparatus.drifting import Blobs, Shots
from tests.support import deviations, live

STATE = 0.6, 0.5, 0.3


def test_a_learnt_readout_s_electronics_are_calibrated_again_and_then_followed():
    rng = np.random.default_rng(0)
    shots = Shots.draw(rng, 9000, STATE)
    records = 1.1 * np.exp(0.2j) * Blobs.steady(rng, shots.level)
    found = livetomo.calibrate(Blobs.config(), records, ["gain", "phase"], **shots.keywords())
    assert (np.abs(found.values - [1.1, 0.2]) < 4 * np.sqrt(np.diag(found.covariance))).all()
    assert found.config.tables["apparatus"] == {"follow": True}
    estimate = live(found.config, records, **shots.keywords())
    assert deviations(estimate, dict(zip("xyz", STATE, strict=True))).max() < 4
    assert estimate.alarms == []


def test_a_stated_error_of_the_offset_widens_the_tube_by_the_shift_that_it_makes():
    rng = np.random.default_rng(0)
    shots = Shots.draw(rng, 9000, STATE)
    records = Blobs.steady(rng, shots.level)
    plain, widened, moved = (
        live(Blobs.config(**tables), records, **shots.keywords()).observables["z"]
        for tables in ({}, {"uncertainty": {"offset[1]": 0.1}}, {"signal": {"offset": [0, 0.1]}})
    )
    systematic = np.sqrt((widened.high - widened.low) ** 2 - (plain.high - plain.low) ** 2) / 3.92
    assert systematic == pytest.approx(abs(moved.value - plain.value), rel=0.2)


@pytest.mark.thorough
def test_a_homodyne_offset_is_calibrated():
    phase = np.repeat(np.radians([-90, -60, -30, 0, 30, 60]), 2000)
    rows = np.c_[phase, np.random.default_rng(0).normal(-0.25, 0.8, len(phase))]
    found = livetomo.calibrate({"model": {"kind": "quadrature", "max_photons": 6}}, rows, "offset")
    assert abs(found.values[0] + 0.25) < 4 * np.sqrt(found.covariance[0, 0]) < 0.2
    assert [notice.code for notice in found.warnings] == []
