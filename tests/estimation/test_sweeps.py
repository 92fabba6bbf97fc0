"""Each point of a sweep against a fit of its records alone, and the alarms over all points."""

import json
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import binom

import livetomo
from livetomo.client.launch import free_address
from livetomo.core.batch import Batch
from livetomo.core.file_options import FileOptions
from livetomo.estimation.accumulator import Accumulator
from livetomo.reading.full_fit import fit_files
from tests.support import (
    codes,
    live,
    message,
    result_of,
    run,
    statistical,
    until,
    variant,
    without_scatter,
)
from tests.validation import answers
from tests.validation.judging import coverage_and_width

RABI = variant("rabi", estimate={}, curve=None)
AMPLITUDE = "sweep.amplitude (V)"


@cache
def rabi_shots():
    return livetomo.simulate(RABI, 63 * 400, seed=1)


def assert_same(ours, theirs, sigmas=0.01):
    np.testing.assert_array_equal(ours.records, theirs.records)
    for name, tube in theirs.observables.items():
        assert (
            np.abs(ours.observables[name].value - tube.value) < sigmas * (tube.high - tube.low) / 4
        ).all()


def test_each_point_is_the_fit_of_its_own_records_in_any_order():
    sweep = live(RABI, np.random.default_rng(2).permutation(rabi_shots())).sweep
    np.testing.assert_array_equal(sweep.axes["amplitude"], np.arange(21) / 20)
    for k in (0, 7, 20):
        own = rabi_shots()[np.isclose(rabi_shots()[AMPLITUDE], k / 20)][["records", "rotation"]]
        for name, tube in livetomo.fit(RABI, own).observables.items():
            found = statistical(sweep.observables[name])[:, k]
            np.testing.assert_allclose(found, statistical(tube).ravel(), atol=2e-3)


def test_points_with_little_room_still_agree():
    """Those that come after some thousands have the least room."""
    config = answers.sweep_config("heterodyne", 0.9, 5)
    shots = Batch.of(livetomo.simulate(config, 10_000, seed=3))
    roomy = live(config, shots).sweep
    tomograph = livetomo.Tomograph(config)
    (name,) = shots.sweep
    tomograph.add(shots.records[:2300], sweep={name: 1000 + np.arange(2300)})
    tomograph.add(shots)
    crowded = tomograph.estimate().sweep
    tubes = {k: type(tube)(*np.array(tube)[:, :5]) for k, tube in crowded.observables.items()}
    assert_same(replace(crowded, records=crowded.records[:5], observables=tubes), roomy, sigmas=0.1)


def test_only_points_with_new_records_are_solved_again():
    accumulator = Accumulator(RABI)
    accumulator.add(Batch.of(rabi_shots()))
    before = accumulator.estimate().sweep
    solver = accumulator.state_of("").solver
    solver.point_maxima[:] = 0  # which each point that is solved fills in again
    records = rabi_shots()["records"][:3]
    accumulator.add(Batch.of(records, None, {"rotation": [0, 1, 2]}, {"amplitude (V)": 0.1 + 0.2}))
    after = accumulator.estimate().sweep
    assert np.flatnonzero(solver.point_maxima.any(axis=1)).tolist() == [6]
    assert (after.records - before.records).tolist() == [0] * 6 + [3] + [0] * 14
    assert after.latest == 6


@pytest.mark.thorough
def test_two_parameters_make_a_grid_in_xarray_and_back():
    xarray = pytest.importorskip("xarray")
    sweep = {"delay (us)": [0.5, 1.5, 1.0], "phase": [3, 0]}
    config = variant(
        "rabi", estimate={}, simulate={"sweep": sweep, "state": "rx(delay * phase) * ground"}
    )
    shots = livetomo.simulate(config, 18 * 300, seed=4)
    estimate = livetomo.fit(config, shots)
    assert estimate.to_dict()["sweep"]["axes"] == {
        "delay": [0.5, 0.5, 1, 1, 1.5, 1.5],
        "phase": [0, 3] * 3,
    }
    z = estimate.to_xarray().sel(observable="z", phase=3)
    assert z["delay"].attrs["units"] == "us"
    assert (abs(z["value"] + np.cos(3 * z["delay"])) < z["high"] - z["low"]).all()
    coords = {
        "delay": ("delay", [0.5, 1.5, 1], {"units": "us"}),
        "phase": [3, 0],
        "rotation": list("xyz"),
    }
    dims = "shot", "delay", "phase", "rotation", "iq"
    array = xarray.DataArray(shots["records"].reshape(300, 3, 2, 3, 2), coords, dims).T
    assert_same(
        livetomo.fit(config, array, sweep={"delay": "delay", "phase": "phase"}).sweep,
        estimate.sweep,
    )


@pytest.mark.thorough
def test_files_on_several_workers_and_labels_have_their_sweeps():
    for k, part in enumerate(np.array_split(rabi_shots(), 3)):
        np.save(f"{k}.npy", part)
    paths, options = list(map(Path, ["0.npy", "1.npy", "2.npy"])), FileOptions(labels=["a"])
    estimate = fit_files(livetomo.load_config("rabi"), paths, options, workers=2)
    assert not codes(estimate)
    for part in (estimate, estimate.labels["a"]):
        assert_same(part.sweep, livetomo.fit("rabi", rabi_shots()).sweep)


def test_records_without_a_point_are_counted_aloud():
    tomograph = livetomo.Tomograph(RABI)
    tomograph.add(rabi_shots()[:630])
    tomograph.add(rabi_shots()[["records", "rotation"]][:30])
    tomograph.add(
        rabi_shots()[["records", "rotation"]][:3], sweep={"amplitude (V)": [np.nan, 0, np.inf]}
    )
    estimate = tomograph.estimate()
    assert (estimate.records, estimate.sweep.records.sum()) == (663, 631)
    assert message(estimate, "sweep").startswith("32 of the records")
    with pytest.raises(livetomo.LivetomoError, match="at most 2"):
        tomograph.add(rabi_shots()[:3], sweep={"a": 1, "b": 2})


@pytest.mark.parametrize(
    "later",
    [
        "rx(3.3 * pi * amplitude) * ground",
        "0.85 * proj(rx(3 * pi * amplitude) * ground) + 0.15 * proj(ground)",
    ],
)
def test_a_drift_between_passes_is_seen_but_the_sweep_is_none(later):
    table = RABI.tables["simulate"]
    first, second = (
        livetomo.simulate(variant("rabi", simulate=table | {"state": state}), 63 * 256, seed=seed)
        for seed, state in enumerate(["rx(3 * pi * amplitude) * ground", later])
    )
    assert not codes(live(RABI, first[np.argsort(first[AMPLITUDE], kind="stable")]))
    assert codes(live(RABI, np.concatenate([first, second]))) == {"drift"}


def test_a_fault_too_small_for_any_point_is_seen_in_all_together():
    config = answers.sweep_config("heterodyne", 0.8, 400)
    shots = livetomo.simulate(config, 20_000, seed=5)
    assert not live(config, shots).alarms
    shots["records"] *= 1.02
    assert "noise-level" in codes(live(config, shots))


@pytest.mark.thorough
def test_sweeps_cover_and_stay_quiet():
    found, is_alarmed = answers.sweep_trials("IQ points of pure states, 60 a point", 400, seed=6)
    assert not is_alarmed
    for rows in found.values():
        assert 400 * coverage_and_width(rows)[0] >= binom.ppf(1e-4, 400, 0.945)
    assert answers.sweep_alarms(3, seed=7) == 0


def test_each_point_carries_the_error_of_the_calibration():
    both = livetomo.simulate(RABI, 1000, state={"g": "g", "e": "e"}, seed=8)
    both = both[both["rotation"] == 2]
    config = livetomo.calibrate(RABI, both, state={"g": "g", "e": "e"}).config
    shots = livetomo.simulate(RABI, 63 * 3000, seed=9)
    sweep = live(config, shots).sweep
    for k in (3, 8, 13):
        own = shots[np.isclose(shots[AMPLITUDE], k / 20)][["records", "rotation"]]
        alone = livetomo.fit(config, own)
        half_width = without_scatter(alone, "z")[0]
        assert half_width > 1.1 * alone.budget["z"].shot_noise
        assert without_scatter(sweep, "z")[k] == pytest.approx(half_width, rel=0.1)


def test_a_goal_is_for_every_point():
    config = variant("rabi", estimate={}, stop={"half_width": {"z": 0.15}})
    ordered = rabi_shots()[np.argsort(rabi_shots()[AMPLITUDE], kind="stable")]
    assert live(config, ordered[:2400]).verdict == "undecided"  # more points may follow
    assert live(config, rabi_shots()[: 63 * 100]).verdict == "undecided"
    assert live(config, rabi_shots()).verdict == "reached"
    claimed = live(config.with_stop(half_width=None, claim="z < 0.5"), rabi_shots())
    assert (claimed.verdict, codes(claimed)) == ("undecided", {"sweep"})


def test_through_the_wire_a_kill_and_the_stored_run(spawn):
    address = free_address()
    command = (
        "log",
        "rabi",
        "--connect",
        address,
        "--out",
        "run",
        "--records",
        len(rabi_shots()),
        "--json",
    )
    with livetomo.Publisher(address) as publisher:
        logger = spawn(*command)
        publisher.send(rabi_shots()[:9000])
        until(lambda: not publisher.undelivered)
        logger.kill()
        logger.wait()
        for shots in np.split(rabi_shots()[9000:], 20):
            point = {"amplitude (V)": shots[AMPLITUDE].astype(np.float32)}
            publisher.send(shots["records"], settings={"rotation": shots["rotation"]}, sweep=point)
        logged = result_of(spawn(*command, "--resume"))
    expected = livetomo.fit("rabi", rabi_shots()).sweep
    refitted = json.loads(run("fit", "run", "run", "--json").stdout)
    for result in (logged, refitted, livetomo.open_run("run").result.to_dict()):
        assert_same(livetomo.Estimate.from_dict(result).sweep, expected)
    np.testing.assert_allclose(
        livetomo.open_run("run").records()[AMPLITUDE], rabi_shots()[AMPLITUDE]
    )


def _axis(*parts):
    tomograph = livetomo.Tomograph("t1")
    for sweep in parts:
        (values,) = sweep.values()
        tomograph.add(livetomo.simulate("t1", len(values), seed=1)["records"], sweep=sweep)
    return tomograph.estimate()


def test_swept_values_keep_their_digits_and_lose_their_rounding():
    laser = 400_123_456_776_000.0 + 10 * np.arange(21)
    estimate = _axis({"frequency (Hz)": laser})
    assert estimate.sweep.axes["frequency"].tolist() == laser.tolist()
    assert "400123456776010 " in repr(estimate)
    there_and_back = _axis({"bias": np.arange(-1, 1.05, 0.1)}, {"bias": np.arange(1, -1.05, -0.1)})
    assert there_and_back.sweep.axes["bias"].tolist() == (np.arange(-10, 11) / 10).tolist()


def test_another_unit_is_converted_or_named():
    estimate = _axis({"delay (us)": [0, 0.1]}, {"delay (ns)": [100, 300]}, {"delay (K)": [1]})
    assert estimate.sweep.axes["delay"].tolist() == [0, 0.1, 0.3]
    assert estimate.sweep.records.tolist() == [1, 2, 1]
    assert "some are of delay (K)" in message(estimate, "sweep")


def test_a_sweep_of_z_alone_shows_z_and_reaches_a_plain_half_width():
    config = variant("t1", estimate={}, stop={"half_width": 0.2})
    estimate = live(config, livetomo.simulate("t1", 12_300, seed=2))
    assert (estimate.stop.goal, estimate.verdict) == ("z \N{PLUS-MINUS SIGN} 0.2", "reached")
    assert "undetermined" not in repr(estimate)


def test_a_point_on_the_boundary_has_a_sigma():
    """With no count of 1 in N shots, the tube of z reaches down by 3.84 / N."""
    one = {"model": {"kind": "qubits", "qubits": 1}}
    z = live(one, [[500, 0]], settings={"basis": "Z"}, sweep={"x": 0}).sweep.observables["z"]
    assert z.sigma == pytest.approx((1 - z.low) / 1.96, rel=1e-3)
    assert z.sigma > 1.9 / 500
