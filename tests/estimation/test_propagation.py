"""Calibration errors in the tube, against refitting with the parameters moved."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import livetomo
from livetomo.plugin import Basis, Instant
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


class Misread(Instant):
    """A plug-in that reads z, and knows the error of its own chance to misread."""

    basis = Basis(2)
    record_shape = ()

    def __init__(self, chance):
        self.chances = np.array([chance, 1 - chance])

    def effects(self, batch):
        excited = self.chances[batch.records.astype(int)]
        return self.basis.vectors(np.array([np.diag([each, 1 - each]) for each in excited]))

    def simulate(self, rng, states, settings):
        return (rng.random(len(states)) < 0.5).astype(int)

    def variants(self, step):
        return SimpleNamespace(errors=[Misread(self.chances[0] + 0.01 * step)], doubts=[])


def test_a_plug_in_s_own_error_reaches_the_tube():
    """By hand, z = (2 f - 1) / (1 - 2 p), so an error dp moves it by 2 z dp / (1 - 2 p)."""
    config = livetomo.load_config({"model": {"kind": "effects", "dimension": 2}})
    config = replace(config, model=replace(config.model, measurement=Misread(0.1)))
    z = live(config, np.tile([1, 1, 0, 1, 1, 0, 1, 1, 0, 1], 1000)).observables["z"]
    assert z.value[0] == pytest.approx(0.5, abs=1e-4)
    assert systematic(z) == pytest.approx(2 * 0.5 * 0.01 / 0.8, rel=0.05)
