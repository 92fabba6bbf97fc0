"""Curves with labels, goals, the apparatus, other kinds of record, and a logger."""

import json
from pathlib import Path

import numpy as np
import pytest

import livetomo
from tests.apparatus.drifting import REFERENCES, Blobs
from tests.curves.test_fits import drawn, of_bits, pulls
from tests.support import codes, live, message, run, variant
from tests.validation.curves import CASES, EVEN, FORMULAS, SWEPT, T1, bare_tables, sweep_of

DECAY = CASES["decay"]


def test_the_answer_is_the_same_live_and_at_once():
    records, keywords = sweep_of(np.random.default_rng(1), DECAY, 400)
    whole = livetomo.fit(bare_tables(DECAY), records, **keywords).curve
    tomograph = livetomo.Tomograph(bare_tables(DECAY))
    x = keywords["sweep"][SWEPT]
    for rows in np.array_split(np.argsort(x, kind="stable"), 30):  # one point after another
        tomograph.add(records[rows], sweep={SWEPT: x[rows]})
        curve = tomograph.estimate().curve
    for name, parameter in whole.parameters.items():
        np.testing.assert_allclose(curve.parameters[name], parameter, atol=0.03 * parameter.sigma)


def test_each_label_has_its_curve_and_its_goal():
    rng = np.random.default_rng(2)
    truths = {"short": T1, "long": T1 | {"time": 5.0}}
    tomographs = [
        livetomo.Tomograph(bare_tables(DECAY, stop={"claim": "time > 4", "label": label}))
        for label in ("short", "long", "")
    ]
    for label, truth in truths.items():
        records, keywords = sweep_of(rng, DECAY._replace(truth=truth), 2000)
        for tomograph in tomographs:
            tomograph.add(records, labels=label, **keywords)
    short, long, unnamed = (tomograph.estimate() for tomograph in tomographs)
    assert [each.verdict for each in (short, long, unnamed)] == [
        "rejected",
        "accepted",
        "undecided",
    ]
    assert ("stop.label" in message(unnamed, "sweep"), unnamed.curve) == (True, None)
    for label, truth in truths.items():
        assert np.abs(pulls(short.labels[label].curve, truth)).max() < 4


def test_a_single_label_is_the_whole():
    records, keywords = sweep_of(np.random.default_rng(3), DECAY, 300)
    config = bare_tables(DECAY, stop={"half_width": {"time": "30%"}})
    estimate = live(config, records, labels="q0", **keywords)
    assert estimate.curve.parameters == estimate.labels["q0"].curve.parameters
    assert (estimate.stop.goal, estimate.verdict) == ("time \N{PLUS-MINUS SIGN} 30%", "reached")


def test_following_the_advice_reaches_the_goal_sooner():
    z = FORMULAS["decay"](EVEN, **T1)
    goal = {"half_width": {"time": "2%"}}
    even = of_bits({"shape": "decay"}, EVEN, drawn(4, z, 1000), 1000, stop=goal)
    advice = even.advice
    assert [point[SWEPT] for point in advice.sweep] == EVEN.tolist()
    shots = np.array([count for _, count in advice.plan(41_000)])
    advised = of_bits({"shape": "decay"}, EVEN, drawn(5, z, shots), shots, stop=goal)
    before, after = (each.curve.budget["time"].shot_noise[0] for each in (even, advised))
    assert after < 0.8 * before
    assert even.stop.records_left == pytest.approx(41 * ((before / 0.06) ** 2 - 1), rel=0.5)
    assert "delay (us) = 0:" in repr(even)


def test_an_error_of_the_readout_moves_the_amplitude_but_not_the_time():
    """With a chance m to misread either outcome, the amplitude goes as 1 / (1 - 2 m)."""
    model = {"kind": "qubits", "qubits": 1, "misread": [0.05, 0.05]}
    ones = drawn(6, 0.9 * DECAY.values, 20_000)
    curve = of_bits(
        DECAY.table, EVEN, ones, 20_000, model=model, uncertainty={"misread": [0.01, 0.01]}
    ).curve
    assert curve.parameters["amplitude"].sigma == pytest.approx(1.8 * 0.01 * 2**0.5 / 0.9, rel=0.1)
    assert curve.budget["time"].calibration < 0.02 * curve.budget["time"].shot_noise


@pytest.mark.thorough
def test_a_drift_along_the_sweep_is_followed_and_carried():
    rng = np.random.default_rng(7)
    records, keywords = sweep_of(rng, DECAY, 2000)
    order = np.argsort(keywords["sweep"][SWEPT], kind="stable")
    ramp = np.linspace(0, 0.1, len(records)) * (Blobs.centres[0] - Blobs.centres[1])
    records = records[order] + ramp
    sweep = {SWEPT: keywords["sweep"][SWEPT][order]}
    frozen = livetomo.fit(bare_tables(DECAY), records, sweep=sweep)
    followed = livetomo.fit(bare_tables(DECAY, apparatus={"follow": True}), records, sweep=sweep)
    assert frozen.alarms
    assert (np.abs(pulls(followed.curve, T1)).max() < 4, followed.alarms) == (True, [])
    assert followed.curve.budget["time"].drift > 0


def test_references_are_no_points_of_the_curve():
    rng = np.random.default_rng(8)
    tomograph = livetomo.Tomograph(bare_tables(DECAY, apparatus={"references": REFERENCES}))
    records, keywords = sweep_of(rng, DECAY, 300)
    tomograph.add(Blobs.steady(rng, np.ones(5000)), labels="g", sweep={SWEPT: 0.0})
    tomograph.add(records, **keywords)
    estimate = tomograph.estimate()
    assert np.abs(pulls(estimate.curve, T1)).max() < 4
    assert estimate.labels["g"].curve is None


@pytest.mark.parametrize("qubits", [2, 3])
def test_one_qubit_of_a_register_while_the_others_rest(qubits):
    """Most outcomes never come. Three qubits are counted in histograms."""
    ones = drawn(9, DECAY.values, 500)
    counts = np.zeros((41, 2**qubits), dtype=int)
    counts[:, [0, 2 ** (qubits - 1)]] = np.array([500 - ones, ones]).T
    first = "Z" + "I" * (qubits - 1)
    config = {
        "model": {"kind": "qubits", "qubits": qubits},
        "curve": DECAY.table | {"observable": first},
    }
    config["estimate"] = {"observables": [first]}
    curve = live(config, counts, settings={"basis": "Z" * qubits}, sweep={SWEPT: EVEN}).curve
    alone = of_bits(DECAY.table, EVEN, ones, 500).curve.parameters["time"]
    assert curve.parameters["time"].value == pytest.approx(alone.value, abs=0.3 * alone.sigma)
    assert curve.parameters["time"].sigma == pytest.approx(alone.sigma, rel=0.25)


@pytest.mark.thorough
def test_a_curve_of_the_purity():
    """The rabi preset's Bloch vector has the length exp(-amplitude / 2)."""
    curve = {
        "observable": "purity",
        "shape": "0.5 + a * exp(-amplitude * k)",
        "start": {"a": 1, "k": 2},
    }
    config = variant("rabi", curve=curve)
    estimate = livetomo.fit(config, livetomo.simulate(config, 200_000, seed=10))
    assert np.abs(pulls(estimate.curve, {"a": 0.5, "k": 1.0})).max() < 4


@pytest.mark.parametrize(
    ("preset", "truth"),
    [
        ("t1", {"amplitude": 1.9, "time": 30, "offset": -0.95}),
        ("ramsey", {"amplitude": 0.95, "time": 12, "frequency": 0.35, "phase": 0}),
        ("rabi", {"amplitude": 1, "time": 2, "frequency": 1.5, "phase": np.pi}),
    ],
)
def test_the_presets(preset, truth):
    estimate = livetomo.fit(preset, livetomo.simulate(preset, 20_000, seed=11))
    assert (np.abs(pulls(estimate.curve, truth)).max() < 4, codes(estimate)) == (True, set())


@pytest.mark.thorough
def test_the_exports():
    estimate = livetomo.fit("t1", livetomo.simulate("t1", 8200, seed=12))
    estimate.to_xarray().to_netcdf("t1.nc")
    dataset = estimate.to_xarray()
    assert dataset.curve_high.sel(parameter="time") == estimate.curve.parameters["time"].high
    assert dataset.curve_residuals.dims == ("delay",)
    upper, lower = estimate.plot().axes
    assert "time = " in upper.get_legend().get_texts()[-1].get_text()
    np.testing.assert_array_equal(lower.lines[0].get_ydata(), estimate.curve.residuals)


def test_a_logger_stops_when_the_time_is_known_and_goes_on_later(spawn):
    shots = livetomo.simulate("t1", 41_000, seed=13)
    with livetomo.Publisher("*", close_timeout=0) as publisher:
        options = "--connect", publisher.address, "--out", "run", "--json"
        logger = spawn("log", "t1", *options, "--half-width", "time=10%")
        publisher.send(shots[:12_300])
        assert logger.wait(200) == 0, logger.errors()
    first = json.loads(logger.output())
    time = first["curve"]["parameters"]["time"]
    assert (first["verdict"], time["high"] - time["low"] < 0.2 * time["value"]) == ("reached", True)
    assert livetomo.open_run("run").result.curve.parameters["time"].value == time["value"]

    # Another curve does not keep a run from going on.
    text = livetomo.load_config("t1").source.text
    Path("own.toml").write_text(
        text.replace('"decay"', '"a * exp(-delay / T) + b"\nstart = { a = 1, T = 9, b = 0 }')
    )
    with livetomo.Publisher("*", close_timeout=0) as publisher:
        options = "--connect", publisher.address, "--out", "run", "--json", "--resume"
        logger = spawn("log", "own.toml", *options, "--claim", "T > 26")
        publisher.send(shots[12_300:])
        assert logger.wait(200) == 0, logger.errors()
    assert json.loads(logger.output())["verdict"] == "accepted"
    assert "time " in run("fit", "t1", "run").stdout


def test_a_level_that_stays_empty_does_not_bend_the_curve():
    means = np.array([0, 4, 2 + 4j])
    model = {"kind": "learned", "levels": ["g", "e", "f"], "records": "iq", "noise": 1}
    model["means"] = means.view(float).reshape(3, 2).tolist()
    config = livetomo.load_config({"model": model, "curve": {"observable": "p1", "shape": "decay"}})
    x = np.tile(EVEN, 300)
    for seed in range(4):
        rng = np.random.default_rng(seed)
        level = 1 * (rng.random(len(x)) < np.exp(-x / 3))
        estimate = live(
            config, means[level] + rng.normal(size=(len(x), 2)) @ [1, 1j], sweep={SWEPT: x}
        )
        assert np.abs(pulls(estimate.curve, {"amplitude": 1, "time": 3, "offset": 0})).max() < 4
        assert (estimate.curve.scatter < 2, estimate.alarms) == (True, [])


@pytest.mark.thorough
def test_the_lifetime_of_a_cavity():
    sweep = {SWEPT: {"start": 0, "stop": 3, "points": 13}}
    state = "exp(-delay) * proj(ket(8, 3)) + (1 - exp(-delay)) * proj(ket(8, 0))"
    curve = {"observable": "n", "shape": "decay"}
    config = variant("rydberg", curve=curve, estimate={}, simulate={"sweep": sweep, "state": state})
    estimate = livetomo.fit(config, livetomo.simulate(config, 3900, seed=14))
    assert (np.abs(pulls(estimate.curve, {"time": 1})) < 4, estimate.alarms) == (True, [])


def test_means_between_shots_are_no_drift():
    rng = np.random.default_rng(15)
    tomograph = livetomo.Tomograph(bare_tables(DECAY))
    for case, shots in [(DECAY, 100), *[(CASES["decay, from means"], n) for n in (5, 400) * 40]]:
        records, keywords = sweep_of(rng, case, shots)
        tomograph.add(records, **keywords)
    estimate = tomograph.estimate()
    assert (np.abs(pulls(estimate.curve, T1)).max() < 4, estimate.alarms) == (True, [])


def test_a_curve_of_a_rare_level():
    rare = 0.012 * np.exp(-EVEN / 3) + 0.001
    counts = np.random.default_rng(16).multinomial(
        10**5, np.array([0.9 - rare, 0.1 + 0 * rare, rare]).T
    )
    model = {"kind": "counts", "operators": [f"proj(ket(3, {k}))" for k in range(3)]}
    estimate = live(
        {"model": model, "curve": {"observable": "p2", "shape": "decay"}},
        counts,
        sweep={SWEPT: EVEN},
    )
    assert np.abs(pulls(estimate.curve, {"amplitude": 0.012, "time": 3, "offset": 0.001})).max() < 4
    assert 0.5 < estimate.curve.scatter < 1.8
