"""A readout of levels with given numbers: its effects, simulator, heralds and alarms."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad
from scipy.linalg import expm

import livetomo
from livetomo.kinds.learned.densities import densities, recursion_of, with_factorials
from livetomo.kinds.learned.gradients import gradients, numbers_of
from livetomo.kinds.learned.markov import hidden_markov
from livetomo.kinds.learned.sampling import draw_segments
from livetomo.simulation.simulator import Simulator
from tests.support import changed, codes, deviations, live, message, variant

POINTS = {"kind": "learned", "levels": ["e", "g"], "records": "real", "outliers": 0.0}
Z = {"estimate": {"observables": ["z"]}}


def first_level(config, records):
    return livetomo.effects(config, records)[0, :, 0, 0].real


def test_one_value_with_a_decay_by_quadrature():
    def density(x):
        decayed = quad(lambda share: stats.norm.pdf(x, 4 * share), 0, 1)[0]
        return 0.9 * stats.norm.pdf(x, 4) + 0.1 * decayed

    values = np.linspace(-1, 5, 13)
    excited = np.array([density(x) for x in values])
    model = POINTS | {"means": [4, 0], "noise": 1, "transition_e_g": 0.1}
    expected = excited / (excited + stats.norm.pdf(values))
    np.testing.assert_allclose(first_level({"model": model}, values), expected, rtol=1e-4)


def test_iq_points_of_three_levels_with_a_level_of_two_blobs():
    means = np.array([[0, 0], [2, 1], [0, 3], [2.5, 2]])
    noise = np.array([[[1, 0.3], [0.3, 0.5]], np.eye(2), [[0.4, -0.1], [-0.1, 1]], 2 * np.eye(2)])
    model = POINTS | {"levels": ["g", "e", "f"], "records": "iq", "means": means, "noise": noise}
    model |= {"blobs": ["g", "e", "f", "e"], "weights": [1, 0.7, 1, 0.3]}
    points = np.random.default_rng(0).normal(1, 1.5, (50, 2))
    g, e, f, more = (
        stats.multivariate_normal.pdf(points, *b) for b in zip(means, noise, strict=True)
    )
    expected = np.array([g, 0.7 * e + 0.3 * more, f]).T
    for records in (points, points @ [1, 1j]):
        found = np.diagonal(livetomo.effects({"model": model}, records)[0], axis1=1, axis2=2)
        np.testing.assert_allclose(found, expected / expected.sum(axis=1, keepdims=True), atol=1e-8)


def test_counts_in_bins_by_a_sum_over_all_histories():
    """A jump is put in the middle of its bin."""
    means, step = np.array([3.0, 0.5]), expm(np.array([[-0.2, 0.2], [0.05, -0.05]]))
    model = POINTS | {"records": "counts", "dt": "1 us", "samples": 4, "means": means}
    model |= {"rate_e_g": "200 kHz", "rate_g_e": 5e4}
    counts, summed = np.random.default_rng(0).poisson(1.5, (40, 4)), np.zeros((2, 40))
    for path in map(np.array, itertools.product((0, 1), repeat=5)):
        seen = stats.poisson.pmf(counts, (means[path[:-1]] + means[path[1:]]) / 2).prod(axis=1)
        summed[path[0]] += step[path[:-1], path[1:]].prod() * seen
    expected = summed[0] / summed.sum(axis=0)
    np.testing.assert_allclose(first_level({"model": model}, counts), expected, rtol=1e-7)


def test_traces_with_coloured_noise_against_the_full_covariance():
    means = np.array([np.linspace(0, 1, 6), np.linspace(0, -0.5, 6)])
    model = POINTS | {"dt": "1 us", "samples": 18, "segment": 3, "means": means[:, [0, -1]]}
    model |= {"noise": 0.8, "correlations": [0.6]}
    records = np.random.default_rng(0).normal(size=(30, 18))
    covariance = 0.64 * 0.6 ** np.abs(np.subtract.outer(range(6), range(6)))
    e, g = (
        stats.multivariate_normal.pdf(records.reshape(30, 6, 3).mean(2), m, covariance)
        for m in means
    )
    np.testing.assert_allclose(first_level({"model": model}, records), e / (e + g), rtol=1e-7)


@pytest.mark.parametrize("preset", ["iq", "transmon", "ion", "quantum_dot"])
def test_the_gradients_are_those_of_the_densities(preset):
    """Each kind of number is moved in a random direction, with many outliers and ragged packs."""
    rng, levels = np.random.default_rng(0), livetomo.load_config(preset).model.measurement.levels
    model = hidden_markov(replace(levels, outliers=np.array(0.05)).resolved())
    data = draw_segments(rng, model, np.arange(43) % 2)
    data = with_factorials(data) if model.is_counts else data
    recursion, populations = recursion_of(model), rng.dirichlet([1] * levels.count, 43).T.copy()
    found, by_populations = gradients(recursion, data, populations)
    (at_each_level,), _ = densities(recursion, data)
    expected = at_each_level / (populations * at_each_level).sum(axis=0)
    np.testing.assert_allclose(by_populations, expected, rtol=1e-4, atol=1e-12)

    def log_density(moved):
        (by_level,), log_factors = densities(moved, data)
        return np.log((populations * by_level).sum(axis=0)) + log_factors

    for name in ("whitening", "exponents", "floors", "chances", "entries"):
        numbers = getattr(recursion, name)
        change = 1e-7 * numbers * rng.normal(size=numbers.shape)
        up, down = (recursion._replace(**{name: numbers + sign * change}) for sign in (1, -1))
        expected = log_density(up) - log_density(down)
        assert expected.any() or not numbers.size
        np.testing.assert_allclose(
            (numbers_of(up) - numbers_of(down)) @ found, expected, atol=1e-3 * abs(expected).max()
        )


@pytest.mark.thorough
def test_a_long_record_with_hundreds_of_jumps():
    rates = {"rate_high_low": "50 kHz", "rate_low_high": "40 kHz"}
    config = changed("quantum_dot", "model", samples=40_000, **rates)
    simulator = Simulator(config, seed=1)
    estimate = live(config, simulator.simulate(150))
    assert (estimate.rejected, estimate.alarms) == (0, [])
    assert deviations(estimate, simulator.truth()[""]).max() < 4


def test_a_start_time_sees_nothing_of_the_signal_before_it():
    config = variant("transmon", readout={}, estimate={"start_times": ["0 us", "256 ns"]})
    records = livetomo.simulate(config, 50, seed=1)
    disturbed = records + 300 * (np.arange(50) < 8)[:, None]
    change = np.abs(livetomo.effects(config, disturbed) - livetomo.effects(config, records))
    assert change[0].max() > 0.05
    assert change[1].max() < 1e-12


def test_a_shot_far_out_says_nothing_and_a_bad_one_is_rejected():
    settings = {"rotation": "z"}
    far = livetomo.effects("iq", [30 + 0j, -1e9j], settings=settings)[0]
    np.testing.assert_allclose(far, [np.eye(2) / 2] * 2, atol=1e-9)
    estimate = live("ion", [3, 28, -1, 2.5, np.nan, np.inf], settings=settings)
    assert (estimate.records, estimate.rejected) == (2, 4)


def test_a_herald_keeps_the_shots_whose_first_readout_is_sure():
    config = {"model": POINTS | {"means": [4, 0], "noise": 1}, "readout": {"herald": "g"}} | Z
    edge = 2 - np.log(0.95 / 0.05) / 4
    heralds = np.repeat([edge - 0.01, edge + 0.01, 4, np.nan], [100, 50, 30, 2])
    records = np.stack([heralds, np.where(heralds < edge, 5.0, -1.0)], axis=1)
    estimate = live(config, records)
    assert (estimate.records, estimate.unheralded, estimate.rejected) == (100, 80, 2)
    assert estimate.observables["z"].value[0] == pytest.approx(1)
    assert livetomo.Estimate.from_dict(estimate.to_dict()).unheralded == 80


def test_a_heralding_trace_is_judged_by_its_end():
    config = variant("quantum_dot", readout={"herald": {"level": "low", "confidence": 0.99}})
    falls = np.repeat([-0.096, -0.130], 1000)
    records = np.array([np.tile(falls, 2), np.tile(falls[::-1], 2)])
    estimate = live(config, records)
    assert (estimate.records, estimate.unheralded) == (1, 1)
    assert estimate.observables["high"].value[0] == pytest.approx(1)


def test_levels_are_states_by_their_names():
    config = {"model": POINTS | {"levels": ["g", "e"], "means": [0, 10], "noise": 1}}
    assert livetomo.simulate(config, 100, state="e", seed=1).min() > 5


def test_a_harmless_misfit_is_a_note_and_a_harmful_one_an_alarm():
    def estimate(means):
        model = POINTS | {"means": [10, 0], "noise": 1, "outliers": 1e-6}
        shots = livetomo.simulate({"model": model | {"means": means}}, 50_000, state="+x", seed=1)
        return live({"model": model} | Z, shots)

    drifted = estimate([10.4, 0])
    z = drifted.observables["z"]
    assert codes(drifted) == {"misfit"}
    assert "half-widths, which the tube allows for" in message(drifted, "misfit")
    assert z.low < z.statistical_low < 0 < z.statistical_high < z.high
    assert not drifted.mismatch.any()
    assert "could move z by about" in message(estimate([6.5, 0]), "model-mismatch")


def test_a_readout_that_is_not_learnt_takes_either_form_and_says_so():
    config = {"model": {"kind": "learned", "levels": ["e", "g"], "dt": "1 us", "samples": 5}}
    for records in (np.ones((7, 5)), np.ones((7, 5, 2)), np.ones((7, 5), complex)):
        estimate = live(config, records)
        assert (estimate.records, codes(estimate)) == (7, {"uncalibrated"})
        assert np.isnan(estimate.observables["z"].value).all()
    with pytest.raises(livetomo.LivetomoError, match="livetomo calibrate"):
        livetomo.simulate(config, 1)


@pytest.mark.parametrize(
    ("preset", "table", "keys", "advice"),
    [
        ("transmon", "model", {"rate_e_g": "-3 kHz"}, "rate_e_g between 0 and"),
        ("transmon", "model", {"rate_e_f": 1.0}, "unknown key rate_e_f. Did you mean rate_e_g"),
        ("transmon", "model", {"response_time": "-1 us"}, "response_time must be longer"),
        ("transmon", "model", {"correlations": [1.2]}, "correlations"),
        ("transmon", "model", {"segment": 80}, "segment"),
        ("transmon", "model", {"errors": [[1, 2]]}, "another calibration"),
        ("transmon", "readout", {"bin": 2}, "cannot have bin"),
        ("transmon", "signal", {"bandwidth": "1 MHz"}, "cannot have bandwidth"),
        ("iq", "model", {"means": None, "transition_e_g": -0.1}, "transition_e_g between 0 and 1"),
        ("iq", "model", {"transition_e_g": 1.5}, "transition_e_g between 0 and 1"),
        ("iq", "model", {"levels": ["e", "e"]}, "different words"),
        ("iq", "model", {"means": [1, 2, 3]}, r"means of shape \(2, 2\)"),
        ("iq", "model", {"noise": 0}, "width above zero"),
        ("iq", "model", {"dt": "1 us"}, "both dt and samples"),
        ("iq", "model", {"assignment": [[1, 1], [0, 1]]}, "each row with the sum 1"),
        ("iq", "readout", {"herald": "f"}, "herald names no level"),
        ("ion", "model", {"means": [30, 0]}, "above zero"),
        ("dispersive", "readout", {"herald": "g"}, 'cannot have herald: that is for "learned"'),
    ],
)
def test_bad_keys_are_refused_by_name(preset, table, keys, advice):
    with pytest.raises(livetomo.LivetomoError, match=advice):
        changed(preset, table, **keys)


def test_the_tube_allows_for_the_instant_at_which_a_sample_is_taken():
    """A timing error dt moves the population of a decaying level by its rate times dt."""
    model = POINTS | {"dt": "1 us", "samples": 20, "means": [8, 0], "noise": 1}
    model |= {"rate_e_g": "50 kHz", "response_time": "1 us"}
    config = livetomo.load_config({"model": model} | Z)
    z = live(config, livetomo.simulate(config, 20_000, state="0,0,0.6", seed=1)).observables["z"]
    extra = np.sqrt((z.high - z.low) ** 2 - (z.statistical_high - z.statistical_low) ** 2) / 3.92
    assert extra[0] == pytest.approx(1.6 * 0.05 / 12**0.5, rel=0.1)
