"""The signal chain learnt with no --free, and what calibrate says of its own result."""

import numpy as np
import pytest

import livetomo
from tests.apparatus import amplified as apparatus
from tests.calibration.test_readouts import sigmas_off
from tests.support import (
    DT,
    QUBIT,
    STATE,
    changed,
    codes,
    deviations,
    live,
    message,
    qubit,
    variant,
)
from tests.tiers import tiered

GROUND, TRUTH = (0, 0, -1), dict(zip("xyz", STATE, strict=True))


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("chain", "truth"),
    [
        (
            {"bandwidths": [0.9]},
            {"bandwidth": 0.9e6, "added_noise": 0.25, "gain": 700 / DT**0.5},
        ),
        ({"bandwidths": [10.0]}, {}),
        ({"bandwidths": [2.0], "coloured": (0.5, 0.1)}, {"coloured_bandwidth": 1e5}),
    ],
)
def test_from_the_ground_state_alone(chain, truth):
    rng, lines = np.random.default_rng(1), []
    ground = 700 * apparatus.amplified(rng, 20_000, GROUND, **chain) + [40, -25]
    ground[5] *= 100  # a glitch
    calibration = livetomo.calibrate(qubit(), ground, state="g", progress=lines.append)
    assert lines
    assert not truth or sigmas_off(calibration, **truth) < 4
    assert not calibration.warnings
    assert any("mirrored or turned" in note for note in calibration.notes)
    calibration.write_config("new.toml")
    estimate = live("new.toml", 700 * apparatus.amplified(rng, 40_000, STATE, **chain) + [40, -25])
    assert codes(estimate) == {"inseparable"}  # its offsets are followed
    assert deviations(estimate, TRUTH).max() < 4
    z = estimate.observables["z"]
    assert 1.02 < ((z.high - z.low) / (z.statistical_high - z.statistical_low))[0] < 2


@pytest.mark.thorough
@pytest.mark.parametrize("free", [None, "bandwidth,added_noise"])
def test_two_equal_poles_give_a_config_that_can_be_used(free):
    chain, rng = {"bandwidths": [1.0, 1.0], "added": 0.1}, np.random.default_rng(1)
    stated = {"bandwidth": ["1 MHz", "1 MHz"], "added_noise": 0.1, "gain": DT**-0.5}
    start = qubit(signal=stated if free else {})
    records = apparatus.amplified(rng, 5000, STATE, **chain)
    for _ in range(3):  # about half of all samples put the maximum where the poles meet
        ground = apparatus.amplified(rng, 2000, GROUND, **chain)
        calibration = livetomo.calibrate(start, ground, free, state="g")
        assert not calibration.warnings
        poles = ["bandwidth" in name for name in calibration.names]
        assert np.prod(calibration.values[poles]) ** 0.5 == pytest.approx(1e6, rel=0.05)
        assert deviations(live(calibration.config, records), TRUTH).max() < 4


@pytest.mark.thorough
def test_a_filter_that_rings_and_unequal_gains():
    signal = {"response": [1, -0.25, 0.1], "gain": [2.0, 2.3]}
    shots = livetomo.simulate(qubit(signal=signal), 10_000, state="g", seed=1)
    found = livetomo.calibrate(qubit(), shots, state="g").config.tables["signal"]
    assert found["response"] == pytest.approx([1, -0.25, 0.1, 0], abs=0.005)
    assert found["gain"] == pytest.approx([2.0, 2.3], rel=0.02)


def test_a_real_trace_at_an_intermediate_frequency():
    tables = {"model": QUBIT | {"dt": "10 ns", "samples": 400}, "readout": {"bin": 20}}
    known = {"frequency": "25 MHz", "real": True}
    signal = known | {"bandwidth": "1 MHz", "added_noise": 0.2, "gain": 5e3, "offset": 3.0}
    shots = livetomo.simulate(tables | {"signal": signal}, 8000, state="g", seed=1)
    calibration = livetomo.calibrate(tables | {"signal": known}, shots, state="g")
    assert sigmas_off(calibration, bandwidth=1e6, added_noise=0.2, gain=5e3) < 4
    assert not calibration.warnings


@pytest.mark.thorough
def test_a_dispersive_signal_of_the_wrong_sign():
    signal, states = {"bandwidth": "3 MHz", "added_noise": 0.3, "gain": -50}, {"g": "g", "e": "e"}
    shots = livetomo.simulate(variant("dispersive", signal=signal), 9000, state=states, seed=1)
    calibration = livetomo.calibrate("dispersive", shots, state=states)
    assert sigmas_off(calibration, bandwidth=3e6, added_noise=0.3, gain=-50) < 4
    assert any("levels swapped" in note for note in calibration.notes)
    assert not calibration.warnings


@pytest.fixture(scope="module")
def mirrored():
    shots = livetomo.simulate(qubit(), 12_000, state={"a": "+x", "b": "+y"}, seed=1)
    return {"records": shots["records"] * [1, -1], "labels": shots["labels"]}


@pytest.mark.thorough
def test_a_mirrored_q_is_named_or_mended(mirrored):
    states = {"a": "+x", "b": "+y"}
    named = livetomo.calibrate(qubit(), **mirrored, free="phase", state=states)
    assert "q_sign = -1" in message(named, "state-mismatch")
    mended = livetomo.calibrate(qubit(), **mirrored, state=states)
    assert not mended.warnings
    assert live(mended.config, **mirrored).labels["b"].observables["y"].value[0] > 0.85


def test_a_state_for_only_one_label_leaves_the_mirror_open(mirrored):
    calibration = livetomo.calibrate(qubit(), **mirrored, free="phase", state={"a": "+x"})
    assert codes(calibration) == {"ambiguous"}
    assert sigmas_off(calibration, phase=0.0) < 4


@pytest.mark.parametrize("channels", tiered([1, 2], quick=[0]))
def test_without_a_known_state_swapped_levels_are_named(channels):
    jumps = ["sqrt(3 MHz) * sz", "1j * sqrt(3 MHz) * sz"][:channels]
    model = {"kind": "diffusive", "jumps": jumps, "efficiencies": [0.5] * channels}
    config = {"model": model | {"dt": "200 ns", "samples": 1}}
    shots = livetomo.simulate(config, 3000, state="z=0.5", seed=1)
    free = ["gain", "phase"][:channels]
    assert "levels swapped" in message(livetomo.calibrate(config, shots, free), "ambiguous")


def test_a_stated_state_that_does_not_fit(mirrored):
    calibration = livetomo.calibrate(qubit(), **mirrored, free="gain", state={"a": "g"})
    assert "stated state of 'a' does not fit" in message(calibration, "state-mismatch")
    with pytest.raises(livetomo.LivetomoError, match="no record has that label"):
        livetomo.calibrate(qubit(), **mirrored, state={"c": "g"})


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"T1": "-28 us"}, "T1 = '-28 us'"),
        ({"dephasing": "-3 MHz"}, "dephasing = '-3 MHz'"),
        ({"T1": "1 us * (1 - p) ** 0.5", "p": 1.2}, "p = 1.2"),
        ({"eta": 1.3}, r"efficiencies\[0\] must lie between 0 and 1"),
    ],
)
def test_a_config_out_of_range_is_refused_by_name(keys, named):
    with pytest.raises(livetomo.LivetomoError, match=named):
        changed("dispersive", "parameters", **keys)


def test_a_lifetime_stays_above_zero_where_the_records_show_a_rise():
    shots = livetomo.simulate("dispersive", 6000, state="mixed", seed=1)
    shots["records"] *= -1  # the decay now looks like an excitation
    calibration = livetomo.calibrate("dispersive", shots, "T1")
    assert calibration.values[0] > 20e-6


def test_a_model_without_electronics_needs_named_parameters():
    with pytest.raises(livetomo.LivetomoError, match="--free"):
        livetomo.calibrate("wigner", np.zeros(20))
