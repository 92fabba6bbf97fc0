"""A cavity's parity from the meter's analog shots. The coherent state's parity is by hand."""

import numpy as np
import pytest

import livetomo
from tests.apparatus.drifting import Blobs
from tests.support import deviations, live, message
from tests.tiers import tiered

ALPHA = 0.5 + 0.3j
PHOTONS = abs(ALPHA) ** 2
TRUTH = {"none": np.exp(-PHOTONS), "one": PHOTONS * np.exp(-PHOTONS)}


def config(max_photons=4, **keys):
    model = {"kind": "wigner", "max_photons": max_photons, "interaction": "1 us", **keys}
    levels = {
        name: {"ket": f"ket({max_photons + 1}, {n})"} for n, name in enumerate(["none", "one"])
    }
    return {"model": model, "observables": levels, "estimate": {"observables": list(levels)}}


def outcomes(rng, count):
    axis = np.linspace(-2, 2, 13)
    moves = np.resize((axis[:, None] + 1j * axis).ravel(), count)
    is_odd = rng.random(count) > (1 + np.exp(-2 * np.abs(ALPHA + moves) ** 2)) / 2
    return 1 * is_odd, {"displacement": moves}


def shots(count):
    rng = np.random.default_rng(0)
    is_odd, settings = outcomes(rng, count)
    return Blobs.steady(rng, is_odd), settings


@pytest.mark.parametrize("max_photons", tiered([4, 17], quick=[4]))
def test_analog_shots_give_the_state_and_carry_their_calibration(max_photons):
    level = np.arange(2000) % 2
    meter = livetomo.calibrate(
        {"model": {"kind": "learned", "levels": ["even", "odd"]}},
        Blobs.steady(np.random.default_rng(1), level),
        labels=np.where(level, "odd", "even"),
        state={"even": "even", "odd": "odd"},
    )
    points, settings = shots(100_000)
    estimate = live(config(max_photons, readout=meter.config), points, settings=settings)
    assert deviations(estimate, TRUTH).max() < 4
    assert (estimate.budget["none"].calibration[0] > 0, estimate.alarms) == (True, [])


def test_its_simulation_has_the_readout_s_form():
    tables = livetomo.load_config("wigner").tables
    model = {k: v for k, v in tables["model"].items() if k != "readout_errors"}
    analog = tables | {"model": model | {"readout": {"model": Blobs.config()["model"]}}}
    records = livetomo.simulate(analog, 20_000, seed=1)
    assert (records["records"].shape, live(analog, records).alarms) == ((20_000, 2), [])


def test_without_a_readout_the_message_names_it():
    points, settings = shots(100)
    assert "model.readout" in message(live(config(), points.real, settings=settings), "rejected")
