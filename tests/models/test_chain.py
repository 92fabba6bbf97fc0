"""The signal chain, against hand calculations and a simulator that shares no code with it."""

import numpy as np
import pytest
from scipy.signal import lfilter

import livetomo
from livetomo.filtering.chain import Chain
from livetomo.simulation.simulator import Simulator
from tests.apparatus import amplified as apparatus
from tests.support import DT, QUBIT, STATE, codes, deviations, live, qubit, qubit_records, variant
from tests.tiers import tiered
from tests.validation.electronics import CHAINS, chain_bias

TIMES = {"start_times": ["0 us", "400 ns", "2 us"]}


def test_the_noise_behind_one_pole_by_hand():
    tau, windows = 0.7, (np.arange(4.0), np.arange(1.0, 5.0))
    fade = np.exp(-1 / tau)
    neighbours = tau / 2 * (1 - fade) ** 2
    expected = [1.25 - tau * (1 - fade), neighbours, neighbours * fade, neighbours * fade**2]
    found = Chain(np.array([tau]), white=0.25).covariance(*windows)[0]
    np.testing.assert_allclose(found, expected, rtol=1e-12)


@pytest.mark.parametrize("poles", [[0.5, 0.5], [0.4, 0.4, 0.4, 0.4], [2.0, 0.01]])
def test_the_noise_of_any_poles_is_that_of_their_spectrum(poles):
    f = np.linspace(-400, 400, 800_001)
    density = np.sinc(f) ** 2 / np.prod([1 + (2 * np.pi * f * p) ** 2 for p in poles], axis=0)
    expected = [np.sum(density * np.cos(2 * np.pi * f * lag)) * (f[1] - f[0]) for lag in range(3)]
    found = Chain(np.array(poles)).covariance(np.arange(3.0), np.arange(1.0, 4.0))[0]
    np.testing.assert_allclose(found, expected, atol=2e-5)


def test_a_measured_response_can_be_undone():
    """Only the noise that fills the filter before the first sample is lost for good."""
    taps, records = [0.8, 0.15, 0.05], qubit_records().astype(float)
    before = np.random.default_rng(0).normal(0, DT**0.5, (len(records), 2, 2))
    filtered = lfilter(taps, 1, np.concatenate([before, records], axis=1), axis=1)[:, 2:]
    ideal = live(qubit(estimate=TIMES), records)
    found = live(qubit(signal={"response": taps}, estimate=TIMES), filtered)
    assert not codes(found)
    values = {name: tube.value for name, tube in ideal.observables.items()}
    assert deviations(found, values).max() < 1
    assert "noise-colour" in codes(live(qubit(), filtered))


def test_a_wide_filter_gives_the_ideal_effects():
    records = qubit_records()[:200]
    wide = variant("heterodyne", signal={"bandwidth": "1000 GHz"})
    np.testing.assert_allclose(
        livetomo.effects(wide, records)[0], livetomo.effects("heterodyne", records)[0], atol=1e-4
    )


@pytest.mark.parametrize(
    "name", tiered([name for name in CHAINS if "driven at 1" not in name], quick=[1])
)
def test_no_bias_at_any_start_time(name):
    sigmas, alarms = chain_bias(name, 50_000, seed=1)
    assert np.abs(sigmas).max() < 4
    assert not alarms


def test_a_start_time_sees_nothing_of_the_signal_before_it():
    config = qubit(signal={"bandwidth": ["0.7 MHz", "2 MHz"], "added_noise": 0.3}, estimate=TIMES)
    records, after = qubit_records()[:50].astype(float), np.arange(47) - 1.0
    # What any input during the first two samples leaves in the later ones.
    ringing = 5 * np.exp(-2 * np.pi * 0.14 * after) - 3 * np.exp(-2 * np.pi * 0.4 * after)
    disturbed = records + DT**0.5 * np.where(after > 0, ringing, 2.0)[:, None]
    change = np.abs(livetomo.effects(config, disturbed) - livetomo.effects(config, records))
    assert change[0].max() > 0.05
    assert change[1:].max() < 1e-4


@pytest.mark.thorough
def test_the_simulator_agrees_with_the_independent_one():
    chain = {"bandwidths": [0.9, 3.0], "added": 0.4, "coloured": (0.6, 0.2), "rabi": 0.5}
    ours = livetomo.simulate(apparatus.config_of(**chain), 20_000, state=STATE, seed=1)
    theirs = apparatus.amplified(np.random.default_rng(1), 20_000, STATE, **chain)
    for statistic in (
        lambda r: r[:, :8].mean(axis=1),
        lambda r: r[:, 0] ** 2,
        *(lambda r, k=k: (r[:, k:] * r[:, : 47 - k]).mean(axis=1) for k in (0, 1, 2, 6)),
    ):
        a, b = statistic(ours), statistic(theirs)
        assert (np.abs(a.mean(0) - b.mean(0)) < 4 * np.sqrt((a.var(0) + b.var(0)) / len(a))).all()


def test_demodulation_and_decimation_of_iq_samples():
    fine = QUBIT | {"dt": "20 ns", "samples": 470}
    records = livetomo.simulate({"model": fine}, 100, state=STATE, seed=1) @ [1, 1j]
    carried = 3 * records * np.exp(2j * np.pi * 7.3e6 * 20e-9 * np.arange(470)) + (0.1 - 0.2j)
    signal = {"frequency": "7.3 MHz", "gain": 3, "offset": [0.1, -0.2]}
    found = livetomo.effects({"model": fine, "signal": signal, "readout": {"bin": 10}}, carried)
    expected = livetomo.effects(qubit(), records.reshape(100, 47, 10).sum(axis=2))
    np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.thorough
@pytest.mark.parametrize("megahertz", [50.0, 43.7])
def test_a_real_trace_at_an_intermediate_frequency(megahertz):
    fine, bandwidth = QUBIT | {"dt": "5 ns", "samples": 800}, {"bandwidth": "2 MHz"}
    louder = {"model": fine | {"efficiency": 0.24 * 1.3}, "signal": bandwidth}
    baseband = livetomo.simulate(louder | {"readout": {"bin": 40}}, 12_000, state=STATE, seed=1)
    carrier = np.exp(2j * np.pi * megahertz * 5e-3 * np.arange(800))
    trace = 2**0.5 * (baseband @ [1, 1j] * carrier).real
    trace += np.random.default_rng(1).normal(1e-4, (0.3 * 5e-9) ** 0.5, trace.shape)
    signal = {"frequency": f"{megahertz} MHz", "real": True, "added_noise": 0.3, "offset": 1e-4}
    config = {"model": fine, "signal": signal | bandwidth, "readout": {"bin": 40}}
    for records in (trace, livetomo.simulate(config, 6000, state=STATE, seed=2)):
        estimate = live(config, records)
        assert not codes(estimate)
        assert deviations(estimate, dict(zip("xyz", STATE, strict=True))).max() < 4


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("preset", "readout"),
    [
        ("dispersive", {}),
        (
            "dispersive",
            {"bin": 3, "ignore": [{"start": 0, "stop": 1}, {"start": 9, "stop": 11}]},
        ),
    ],
)
def test_rotations_pauses_and_bins_behind_a_filter(preset, readout):
    readout = livetomo.load_config(preset).tables["readout"] | readout
    config = variant(preset, readout=readout, signal={"bandwidth": "2 MHz", "offset_noise": 0.1})
    simulator = Simulator(config, seed=1)
    estimate = live(config, simulator.simulate(40_000))
    assert not estimate.alarms
    assert deviations(estimate, simulator.truth()[""]).max() < 4


def zeno(dephasing):
    model = {
        "kind": "diffusive",
        "hamiltonian": "2*pi * 1 MHz * sx / 2",
        "jumps": [f"sqrt({dephasing} MHz / 2) * sz"],
        "efficiencies": [0.5],
        "dt": "100 ns",
        "samples": 20,
    }
    return {"model": model, "signal": {"bandwidth": "2 MHz", "added_noise": 0.3}}


def test_the_tube_allows_for_the_approximation_and_says_so():
    estimate = live(zeno(3), livetomo.simulate(zeno(3), 40_000, state=(0, 0.6, -0.5), seed=1))
    assert codes(estimate) == {"approximation", "unobservable"}
    z = estimate.observables["z"]
    assert (z.statistical_low - z.low)[0] > 0.012  # the bias that 500,000 records show


@pytest.mark.parametrize(
    ("config", "advice"),
    [
        (zeno(8), "too strongly"),
        ({"signal": {"bandwidth": "-1 MHz"}}, "signal.bandwidth.* above zero"),
        ({"signal": {"bandwidth": 1.5e6}}, "with a unit"),
        ({"signal": {"bandwidth": "1.5 Hz"}}, "bandwidth's unit"),
        ({"signal": {"added_noise": -0.1}}, "signal.added_noise"),
        ({"signal": {"added_noise": 9}}, "efficiency could be at most 0.1,"),
        ({"signal": {"coloured_noise": 1}}, "one coloured_bandwidth"),
        ({"signal": {"response": [1, -1]}}, "sums to zero"),
        (
            {
                "signal": {"frequency": "1 MHz"},
                "readout": {"pauses": [{"before_sample": 3, "duration": "1 us"}]},
            },
            "carrier's phase",
        ),
        ({"signal": {"real": True}}, "needs a frequency"),
        (zeno(1) | {"signal": {"frequency": "5 MHz"}}, "needs I and Q"),
        ({"signal": {"bandwidth": "1 MHz"}, "readout": {"variable_length": True}}, "one length"),
        (
            {"model": QUBIT | {"samples": 4700}, "signal": {"bandwidth": "1 MHz"}},
            "readout.bin = 10 or more",
        ),
        (
            {
                "model": QUBIT | {"dt": "2 ns", "samples": 4700},
                "signal": {"frequency": "50 MHz", "real": True},
            },
            "readout.bin = 47",
        ),
    ],
)
def test_what_cannot_be_done_is_refused_with_a_remedy(config, advice):
    with pytest.raises(livetomo.LivetomoError, match=advice):
        livetomo.load_config({"model": QUBIT} | config)
