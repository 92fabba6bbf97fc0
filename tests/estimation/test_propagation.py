"""Calibration errors in the tube, against refitting with the parameters moved."""

import numpy as np
import pytest

from tests.support import codes, live, qubit, qubit_records


def systematic(tube):
    return (
        np.sqrt((tube.high - tube.low) ** 2 - (tube.statistical_high - tube.statistical_low) ** 2)[
            0
        ]
        / 3.92
    )


@pytest.mark.parametrize(
    ("uncertainty", "moved", "name"),
    [
        ({"gain": 0.002}, {"signal": {"gain": 1.002}}, "z"),
        ({"offset[0]": 1e-6}, {"signal": {"offset": [1e-6, 0]}}, "x"),
        ({"efficiency": 0.015}, {"model": {"efficiency": 0.255}}, "x"),
        ({"phase": "2 deg"}, {"signal": {"phase": "2 deg"}}, "y"),
    ],
)
def test_the_tube_widens_by_what_the_error_would_move(uncertainty, moved, name):
    plain, widened, shifted = (
        live(config, qubit_records()).observables[name]
        for config in (qubit(), qubit(uncertainty=uncertainty), qubit(**moved))
    )
    assert systematic(widened) == pytest.approx(abs(shifted.value - plain.value)[0], rel=0.12)
    np.testing.assert_allclose(
        [widened.value, widened.sigma, widened.statistical_low],
        [plain.value, plain.sigma, plain.low],
    )


def test_errors_that_cancel_leave_the_tube_alone():
    def width(correlation):
        table = {
            "efficiency": 0.02,
            "offset[0]": 5.5e-7,
            "correlation": [[1, correlation], [correlation, 1]],
        }
        return systematic(live(qubit(uncertainty=table), qubit_records()).observables["x"])

    assert width(-1.0) < 0.25 * width(1.0)


def test_a_stated_error_is_no_alarm():
    records = qubit_records() * np.float32(1.004)
    assert codes(live(qubit(), records)) == {"noise-level"}
    assert not codes(live(qubit(uncertainty={"gain": 0.003}), records))
