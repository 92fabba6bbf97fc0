"""Curves against SciPy's fit of the same likelihood, and against simulators of their own."""

import json

import numpy as np
import pytest
from scipy.optimize import brentq, minimize
from scipy.stats import binom

import livetomo
from livetomo.notation.formulas import Formula
from tests.support import codes, live, message
from tests.tiers import tiered
from tests.validation.curves import (
    CASES,
    EVEN,
    FORMULAS,
    RABI,
    RAMSEY,
    SWEPT,
    T1,
    UNEVEN,
    Case,
    Summary,
    bare_tables,
    sweep_of,
    trials,
)

ONE_QUBIT = {"model": {"kind": "qubits", "qubits": 1}, "estimate": {"observables": ["z"]}}


def of_bits(curve, x, ones, shots, **tables):
    config = ONE_QUBIT | {"curve": curve, **tables}
    return live(config, ones / shots, shots=shots, settings={"basis": "Z"}, sweep={SWEPT: x})


def drawn(seed, z, shots):
    return np.random.default_rng(seed).binomial(shots, (1 - z) / 2)


def pulls(curve, truth):
    return np.array(
        [(curve.parameters[k].value - v) / curve.parameters[k].sigma for k, v in truth.items()]
    )


@pytest.mark.parametrize("name", ["decay", "oscillation", "damped", "peak", "an expression"])
def test_values_and_profiles_are_those_of_the_binomial_likelihood(name):
    case = CASES[name]
    ones = drawn(1, case.values, 40)
    curve = of_bits(case.table, case.x, ones, 40).curve

    def cost(values):
        z = FORMULAS[case.shape](case.x, *values)
        return -binom.logpmf(ones, 40, np.clip((1 - z) / 2, 1e-12, 1 - 1e-12)).sum()

    options = {"method": "Nelder-Mead", "options": {"xatol": 1e-7, "fatol": 1e-9, "maxfev": 9999}}
    best = minimize(cost, list(case.truth.values()), **options)
    found = [curve.parameters[key] for key in case.truth]
    assert [each.value for each in found] == pytest.approx(best.x, abs=2e-3)

    def fall(value):
        others = minimize(lambda v: cost(np.insert(v, 1, value)), np.delete(best.x, 1), **options)
        return others.fun - best.fun - 1.96**2 / 2

    tube = curve.tube(list(case.truth)[1])
    reach = 4 * found[1].sigma
    low, high = (brentq(fall, best.x[1], best.x[1] + side * reach, xtol=1e-5) for side in (-1, 1))
    assert (tube.statistical_high - tube.statistical_low)[0] == pytest.approx(high - low, rel=0.02)
    assert (tube.high - tube.value) / (tube.value - tube.low) == pytest.approx(
        (high - best.x[1]) / (best.x[1] - low), rel=0.06
    )


@pytest.mark.parametrize("name", tiered(list(CASES), quick=["decay", "decay, from means", "peak"]))
def test_every_case_is_found_without_a_start(name):
    ((rows, has_alarm),) = trials(name, 2000, 1, seed=2)
    value, sigma = rows.T[:2]
    assert not (np.abs(value - list(CASES[name].truth.values())) > 4 * sigma).any()
    assert (np.isfinite(value).all(), has_alarm) == (True, False)


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["decay", "oscillation of a pure state, in three bases"])
def test_few_shots_cover_and_have_no_bias(name):
    summary = Summary.of(trials(name, 60, 200, seed=3), CASES[name].truth)
    assert summary.coverage.min() * 200 >= binom.ppf(1e-4, 200, 0.945)
    assert np.abs(summary.bias).max() < 0.4


def test_a_perfect_readout_of_pure_states():
    """Most points have not a single count of one outcome."""
    truth = {"amplitude": 2.0, "time": 0.8, "offset": -1.0}
    curves = [
        of_bits(
            {"shape": "decay"}, EVEN, drawn(seed, FORMULAS["decay"](EVEN, **truth), 200), 200
        ).curve
        for seed in range(30)
    ]
    for name, true in truth.items():
        assert sum(c.parameters[name].low <= true <= c.parameters[name].high for c in curves) >= 24


def test_a_slow_decay_has_no_upper_bound():
    z = FORMULAS["decay"](EVEN, **T1 | {"time": 60})
    estimate = of_bits({"shape": "decay"}, EVEN, drawn(4, z, 300), 300, stop={"claim": "time > 2"})
    time = estimate.curve.parameters["time"]
    assert (3 < time.low < 60, time.high, estimate.verdict) == (True, np.inf, "accepted")
    assert "no upper bound" in message(estimate, "curve")
    assert f"> {time.low:.3g} us" in repr(estimate)
    plain = json.loads(json.dumps(estimate.to_dict(), allow_nan=False))
    assert plain["curve"]["parameters"]["time"]["high"] is None
    assert livetomo.Estimate.from_dict(plain).curve.parameters["time"][2:] == time[2:]


def test_an_alias_is_named_and_can_be_chosen():
    ones = drawn(5, FORMULAS["oscillation"](EVEN, **RABI | {"frequency": 2.3}), 500)
    lowest = of_bits({"shape": "oscillation"}, EVEN, ones, 500)
    assert lowest.curve.parameters["frequency"].value == pytest.approx(1.7, abs=0.01)
    assert lowest.curve.alias == pytest.approx(2.3, abs=0.01)
    assert f"{lowest.curve.alias:.6g} 1/us" in message(lowest, "alias")
    chosen = of_bits({"shape": "oscillation", "start": {"frequency": 2.5}}, EVEN, ones, 500)
    assert np.abs(pulls(chosen.curve, RABI | {"frequency": 2.3})).max() < 4


def test_a_second_solution_is_named_and_spanned():
    """Steps that are nearly even hardly tell a frequency from its alias."""
    x = EVEN + 0.004 * (np.arange(41) % 2)
    ones = drawn(6, FORMULAS["oscillation"](x, **RABI | {"frequency": 1.7}), 30)
    estimate = of_bits({"shape": "oscillation"}, x, ones, 30)
    frequency = estimate.curve.parameters["frequency"]
    assert frequency.low < 1.7 < 2.3 < frequency.high
    assert "frequency = " in message(estimate, "second-solution")


@pytest.mark.parametrize(
    ("shape", "z"),
    [
        ("decay", 1.8 * np.exp(-((EVEN / 3) ** 2)) - 0.9),
        ("decay", 0.9 * np.cos(4 * EVEN)),
        ("oscillation", FORMULAS["damped"](EVEN, **RAMSEY)),
        ("damped", 0.45 * np.exp(-EVEN / 8) * (np.cos(3 * EVEN) + np.cos(4 * EVEN))),
        ("peak", sum(0.8 / (1 + (2 * (EVEN - at)) ** 2) for at in (3, 7)) - 0.9),
    ],
)
def test_a_wrong_shape_is_an_alarm_and_bars_a_verdict(shape, z):
    goal = {"half_width": {"offset": 10}}
    estimate = of_bits({"shape": shape}, EVEN, drawn(7, z, 1000), 1000, stop=goal)
    assert ([alarm.code for alarm in estimate.alarms], estimate.verdict) == (
        ["curve-misfit"],
        "undecided",
    )
    assert np.abs(estimate.curve.residuals).max() > 4


@pytest.mark.parametrize("shared", tiered([1, 4], quick=[0]))
def test_scatter_widens_the_tubes_until_they_cover(shared):
    """So many neighbours have a part of their noise in common."""
    rng = np.random.default_rng(8)
    x = np.linspace(0, 10, 101)
    truth = {"amplitude": 1.2, "time": 3.0, "offset": -0.6}
    found = []
    for _ in range(60):
        noise = np.convolve(
            rng.normal(0, 0.05, 100 + shared), np.full(shared, shared**-0.5), "valid"
        )
        ones = rng.binomial(1000, (1 - FORMULAS["decay"](x, **truth) - noise) / 2)
        found.append(of_bits({"shape": "decay"}, x, ones, 1000))
    quiet = [each for each in found if not each.alarms]
    times = [each.curve.parameters["time"] for each in quiet]
    assert len(quiet) >= 50
    assert sum(time.low < 3 < time.high for time in times) >= binom.ppf(1e-3, len(quiet), 0.93)
    assert all("scatter" in codes(each) for each in quiet)
    assert all(each.curve.budget["time"].scatter > 0 for each in quiet)


@pytest.mark.parametrize(
    ("x", "z", "said"),
    [
        (EVEN[:2], np.array([0.9, 0.1]), "3 unknowns"),
        (EVEN, np.full(41, 0.3), "a constant z"),
        (EVEN, np.ones(41), "a constant z"),
    ],
)
def test_too_little_gives_no_number(x, z, said):
    estimate = of_bits({"shape": "decay"}, x, drawn(9, z, 500), 500)
    assert all(np.isnan(each.value) for each in estimate.curve.parameters.values())
    assert (said in message(estimate, "curve"), estimate.alarms) == (True, [])
    assert "time       undetermined" in repr(estimate)


def test_noise_alone_is_seldom_an_oscillation():
    found = [
        of_bits({"shape": "damped"}, UNEVEN, drawn(k, 0 * UNEVEN, 100), 100) for k in range(40)
    ]
    assert sum(len(each.curve.band.x) > 0 for each in found) <= 1


@pytest.mark.parametrize(
    ("name", "scale", "origin"),
    [("decay", 1e-6, 0), ("damped", 1e3, 0), ("peak", 1e6, 5.1e9), ("oscillation", 1e-9, 1e-7)],
)
def test_the_unit_and_the_origin_of_the_sweep_do_not_matter(name, scale, origin):
    case = CASES[name]
    ones = drawn(10, case.values, 300)
    plain, moved = (
        of_bits(case.table, x, ones, 300).curve for x in (case.x, origin + scale * case.x)
    )
    for key, power in {"time": 1, "width": 1, "frequency": -1, "amplitude": 0}.items():
        if key in case.truth:
            expected = np.array(plain.parameters[key]) * scale**power
            np.testing.assert_allclose(moved.parameters[key], expected, rtol=5e-3)


def test_one_shot_at_each_of_many_points():
    case = Case("decay", np.sort(np.random.default_rng(11).uniform(0, 10, 3000)), T1)
    records, keywords = sweep_of(np.random.default_rng(12), case, 1)
    estimate = live(bare_tables(case), records, **keywords)
    assert np.abs(pulls(estimate.curve, T1)).max() < 4
    assert (estimate.curve.scatter, estimate.alarms) == (pytest.approx(1, abs=0.2), [])


def test_the_derivatives_of_a_formula():
    text = "a * exp(-(x / b)^c) * cos(x - a) / sqrt(1 + x**2) + tanh(b) - abs(-c) * log(2 * pi)"
    x = np.linspace(0, 3, 7)

    def expected(a, b, c):
        decay = a * np.exp(-((x / b) ** c)) * np.cos(x - a) / np.sqrt(1 + x**2)
        return decay + np.tanh(b) - c * np.log(2 * np.pi)

    at = np.array([0.7, 2.0, 1.5])
    value, slopes = Formula(text).at(dict(zip("abc", at, strict=True)) | {"x": x}, "abc")
    np.testing.assert_allclose(value, expected(*at))
    for name, step in zip("abc", 1e-6 * np.eye(3), strict=True):
        difference = (expected(*at + step) - expected(*at - step)) / 2e-6
        np.testing.assert_allclose(slopes[name], difference, atol=1e-8)


@pytest.mark.parametrize(
    ("curve", "said"),
    [
        ({"shape": "decays"}, "Did you mean decay"),
        ({"shape": "decay", "observable": "w"}, "not among the observables"),
        ({"shape": "decay", "start": {"tau": 1}}, "no parameter of decay"),
        ({"shape": "decay", "start": {"time": "3 us"}}, "plain numbers"),
        ({"shape": "a * exp(-x / tau)", "start": {"a": 1}}, "it has x, tau"),
        ({"shape": "a * x", "start": {"a": 1, "b": 2}}, "does not use b"),
        ({"shape": "a * exp(-x / (3 us))", "start": {"a": 1}}, "has a unit"),
        ({"shape": "z * x", "start": {"z": 1}}, "an observable has that name"),
        ({"shape": "a * x + open('made', 'w').write('')", "start": {"a": 1}}, "not allowed"),
        ({"shape": "a * x + __import__('os')", "start": {"a": 1}}, "unknown function"),
        ({"shape": "a * x.real", "start": {"a": 1}}, "not allowed"),
        ({"shape": "a * (x", "start": {"a": 1}}, "cannot be read"),
    ],
)
def test_a_bad_curve_is_refused_by_name(curve, said):
    with pytest.raises(livetomo.LivetomoError, match=said):
        livetomo.load_config(ONE_QUBIT | {"curve": curve})


@pytest.mark.parametrize(
    ("shape", "code", "said"),
    [("a * exp(-wait)", "sweep", "written in wait"), ("a / delay", "curve-misfit", "not finite")],
)
def test_an_expression_that_cannot_be_fitted_says_why(shape, code, said):
    estimate = of_bits({"shape": shape, "start": {"a": 1}}, EVEN, drawn(13, np.exp(-EVEN), 99), 99)
    assert said in message(estimate, code)
    assert np.isnan(estimate.curve.parameters["a"].value)


@pytest.mark.parametrize("seed", tiered(range(12), quick=[0, 1]))
def test_any_sweep_gives_an_ordered_tube_from_its_first_record_on(seed):
    rng = np.random.default_rng(seed)
    for case in rng.choice(np.array(list(CASES)), 8):
        case = CASES[case]._replace(records="IQ")
        x = rng.choice(case.x, rng.integers(1, 14)) * 10.0 ** rng.choice([0, 0, -9, 6])
        x += rng.choice([0, 0, -1, 50]) * np.ptp(x)
        z = rng.choice([case.values[: len(x)], rng.uniform(-1, 1, len(x)), np.sign(x - x.mean())])
        goal = {"half_width": {next(iter(case.truth)): "1%"}, "claim": f"{list(case.truth)[1]} > 1"}
        tomograph = livetomo.Tomograph(ONE_QUBIT | {"curve": case.table, "stop": goal})
        for shots in (1, 30, 10**7):
            ones = rng.binomial(shots, (1 - z) / 2)
            counts = np.array([shots - ones, ones]).T
            tomograph.add(counts, settings={"basis": "Z"}, sweep={SWEPT: x})
            estimate = tomograph.estimate()
            json.dumps(estimate.to_dict(), allow_nan=False)
            assert "Curve of z" in repr(estimate)
            for value, _, low, high in estimate.curve.parameters.values():
                assert low < high
                assert np.isnan(value) or low <= value <= high
