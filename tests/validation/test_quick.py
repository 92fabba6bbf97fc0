"""A small part of the validation study. Each bound follows from the binomial law.

A sound tube fails its bound once in ten thousand seeds. One that covers 85% passes once in 300.
"""

import numpy as np
import pytest
from scipy.stats import binom

from tests.validation import alarms, coverage
from tests.validation.calibration import TRUE_VALUES, calibrated

pytestmark = pytest.mark.thorough
RUNS = 400
LEAST_COVERED = binom.ppf(1e-4, RUNS, 0.945)


def test_the_tube_covers_near_a_pure_state_where_the_paper_s_does_not():
    found = coverage.qubit_coverage((0, 0, 0.95), 1500, RUNS, seed=1)
    assert found["z"][1].sum() < 0.8 * RUNS
    assert min(tube.sum() for tube, *_ in found.values()) >= LEAST_COVERED


def test_the_tube_covers_a_bell_state():
    assert coverage.bell_coverage(900, RUNS, seed=2)["fidelity"][0].sum() >= LEAST_COVERED


def test_the_tube_covers_the_cavity():
    found = coverage.cavity_coverage(100, RUNS, seed=3)
    assert min(tube.sum() for tube, *_ in found.values()) >= LEAST_COVERED


def test_faults_are_caught_and_clean_runs_are_quiet():
    assert set(alarms.detections(5, seed=4).values()) == {5}
    assert alarms.false_alarms("heterodyne", 5000, 25, seed=5) <= binom.isf(1e-3, 25, 0.005)


def test_a_claim_that_is_false_by_a_hair_is_not_accepted():
    accepted = alarms.false_claims("dispersive_strong", "z < -0.9801", (0, 0, -0.98), 3000, 30, 6)
    assert accepted <= binom.isf(1e-3, 30, 0.025)


def test_calibration_from_a_config_far_off(tmp_path):
    calibration, config = calibrated(30_000, 7, tmp_path)
    assert (
        np.abs(calibration.values - TRUE_VALUES) < 4 * np.sqrt(np.diag(calibration.covariance))
    ).all()
    np.testing.assert_allclose(
        config.uncertainty.vector.covariance, calibration.covariance, rtol=0.01, atol=1e-20
    )
