"""Simulated records against laws worked out by hand."""

import numpy as np
import pytest
from scipy import stats

import livetomo
from livetomo.simulation.simulator import Simulator
from tests.support import DT, STATE, codes, deviations, live, qubit, qubit_records


def test_a_seed_fixes_the_records_whatever_the_batches():
    simulator = Simulator("dispersive", seed=5)
    parts = [simulator.simulate(count).to_array() for count in (1, 0, 2500, 499)]
    np.testing.assert_array_equal(
        np.concatenate(parts), livetomo.simulate("dispersive", 3000, seed=5)
    )
    assert (livetomo.simulate(qubit(), 2, seed=1) != livetomo.simulate(qubit(), 2, seed=2)).all()


def test_long_bins_have_the_exact_mean_and_variance():
    """With dt = T1, a first-order scheme would be a quarter off."""
    config = qubit({"t1": "1 s", "t_phi": None, "efficiency": 1.0, "dt": "1 s", "samples": 2})
    records = livetomo.simulate(config, 200_000, state=STATE, seed=1).astype(float)
    amplitude = 2 * (1 - np.exp(-0.5)) * np.exp(-0.5 * np.arange(2))[:, None]
    np.testing.assert_allclose(records.mean(axis=0), amplitude * STATE[:2] / 2**0.5, atol=0.011)
    np.testing.assert_allclose(
        (records**2).mean(axis=0) - 1, amplitude**2 * [0.65, 0.65], atol=0.018
    )


@pytest.mark.parametrize("mean", [0.1, 1.0, 5.5])
def test_a_readout_of_z_gives_two_gaussians(mean):
    model = {
        "kind": "diffusive",
        "jumps": [f"{mean / 2} * sz"],
        "efficiencies": [1],
        "dt": "1 s",
        "samples": 1,
    }
    samples = livetomo.simulate({"model": model}, 30_000, state="0,0,0.4", seed=2).ravel()
    assert (
        stats.kstest(
            samples, lambda z: 0.7 * stats.norm.cdf(z - mean) + 0.3 * stats.norm.cdf(z + mean)
        ).pvalue
        > 1e-4
    )


def test_two_strong_channels_agree_on_the_state():
    model = {
        "kind": "diffusive",
        "jumps": ["1.1 * sz", "0.8 * sz"],
        "efficiencies": [1, 1],
        "dt": "1 s",
        "samples": 1,
    }
    samples = livetomo.simulate({"model": model}, 5000, seed=3)[:, 0]
    assert np.mean(samples[:, 0] * samples[:, 1]) == pytest.approx(2.2 * 1.6, abs=0.17)


def test_the_cavity_decays_as_the_paper_says():
    simulator = Simulator("rydberg", seed=4)
    t = np.array(livetomo.load_config("rydberg").times)
    np.testing.assert_allclose(
        simulator.truth()[""]["n"],
        np.where(t < 0, 0.06, 0.06 + 1.2 * np.exp(-t / 0.065)),
        atol=1e-4,
    )
    records = simulator.simulate(300).records
    assert records.sum(axis=2).mean() == pytest.approx(0.28, abs=0.002)
    first_phase = records[:, :2000:4].sum(axis=(0, 1))
    in_g = (1.03 + 0.71 * 0.06 * np.sin(np.pi / 4)) / 2
    assert first_phase[0] / first_phase.sum() == pytest.approx(in_g, abs=0.015)


def test_the_signal_table_shapes_the_records():
    config = qubit(signal={"convention": "qutip", "time_unit": "us", "gain": 3.0, "offset": 1e4})
    records = livetomo.simulate(config, 40_000, state=STATE, seed=40_000)
    assert records.shape == (40_000, 1, 2, 47)
    np.testing.assert_allclose(
        (records[:, 0, 0] - 1e4) / 3 * DT / 2**0.5 * 1e3, qubit_records()[..., 0], atol=1e-9
    )


@pytest.mark.parametrize(
    "tables",
    [
        {
            "readout": {
                "bin": 5,
                "ignore": [{"start": 3, "stop": 6}],
                "pauses": [{"before_sample": 20, "duration": "330 ns"}],
            }
        },
        {
            "readout": {"variable_length": True, "final": [[0.9, 0.05], [0.1, 0.95]]},
            "simulate": {"settings": {"length": [0, 3, 10, 47]}},
        },
    ],
)
def test_readouts_are_simulated_as_they_are_filtered(tables):
    config = qubit({"efficiency": 0.9}, estimate={"start_times": ["0 us", "1.2 us"]}, **tables)
    simulator = Simulator(config, STATE, seed=6)
    estimate = live(config, simulator.simulate(40_000).to_array())
    assert not codes(estimate)
    assert deviations(estimate, simulator.truth()[""]).max() < 4


@pytest.mark.parametrize("keys", [{"phase_in_record": True}, {"ramsey_phases": [0.0]}])
def test_atoms_with_phases_of_their_own(keys):
    model = (
        livetomo.load_config("rydberg").tables["model"] | {"samples": 400, "max_photons": 5} | keys
    )
    config = livetomo.load_config(
        {"model": model, "simulate": {"settings": {"ramsey_phase": [0, 0.8, 1.6, 2.4]}}}
    )
    simulator = Simulator(config, "0.2,0.5,0.3", seed=7)
    estimate = live(config, simulator.simulate(3000).to_array())
    assert not codes(estimate)
    assert deviations(estimate, simulator.truth()[""]).max() < 4


def test_given_effects_can_be_simulated():
    config = livetomo.load_config({"model": {"kind": "effects", "dimension": 3}})
    simulator = Simulator(config, "[0.6, 0.8j, 0]", seed=8)
    assert (
        deviations(live(config, simulator.simulate(5000).records), {"p0": 0.36, "p1": 0.64}).max()
        < 4
    )


@pytest.mark.parametrize(
    ("state", "fault"),
    [
        ("1,1,0", "no longer than 1"),
        ("0.5,0.2", "trace 1"),
        ("up", "Bloch vector"),
        ("nan,0,0", "finite"),
    ],
)
def test_bad_states(state, fault):
    with pytest.raises(livetomo.LivetomoError, match=fault):
        livetomo.simulate("heterodyne", 1, state=state)
