"""A small part of the validation study. Its bounds allow for the few runs: a tube that covers 95%
fails them once in ten thousand seeds, and the paper's interval nearly always."""

import numpy as np

from tests.validation import cases


def test_the_tube_covers_near_a_pure_state_where_the_paper_s_does_not():
    tube, paper, _ = cases.qubit_coverage((0, 0, 0.95), 1500, 200, seed=1)["z"]
    assert paper < 160 < 176 < tube


def test_the_tube_covers_a_bell_state_and_the_cavity():
    assert cases.bell_coverage(900, 50, seed=2)["fidelity"][0] >= 41
    assert all(tube >= 41 for tube, *_ in cases.cavity_coverage(100, 50, seed=3).values())


def test_faults_are_caught_and_clean_runs_are_quiet():
    assert set(cases.detections(3, seed=4).values()) == {3}
    assert cases.false_alarms("heterodyne", 5000, 5, seed=5) <= 1


def test_a_claim_that_is_false_by_a_hair_is_not_accepted():
    assert (
        cases.false_claims("dispersive_strong", "z < -0.9801", (0, 0, -0.98), 3000, 10, seed=6) <= 1
    )


def test_calibration_from_a_config_far_off(tmp_path):
    calibration, config = cases.calibrated(30_000, 7, tmp_path)
    assert (
        np.abs(calibration.values - cases.TRUE_VALUES)
        < 4 * np.sqrt(np.diag(calibration.covariance))
    ).all()
    np.testing.assert_allclose(
        config.uncertainty.covariance, calibration.covariance, rtol=0.01, atol=1e-20
    )
