"""Single trajectories against cases solved by hand, the plain filter, and dynamiqs."""

import numpy as np
import pytest
from scipy import stats

import livetomo
from tests.support import PAULI, Z_READOUT, density, qubit, qubit_records, variant


def test_a_weak_reading_of_z_by_hand():
    model = {
        "kind": "diffusive",
        "jumps": [1e3 * PAULI[2]],
        "efficiencies": [0.5],
        "dt": "100 ns",
        "samples": 20,
    }
    records = livetomo.simulate({"model": model}, 30, state="+x", seed=1).astype(float)
    found = livetomo.trajectories({"model": model}, records, state="+x")
    odds = 2 * 0.5**0.5 * 1e3 * np.pad(records[..., 0].cumsum(axis=1), ((0, 0), (1, 0)))
    np.testing.assert_allclose(found.times, 1e-7 * np.arange(21), atol=1e-15)
    np.testing.assert_allclose(found.filtered[..., 0, 0], (1 + np.tanh(odds)) / 2, atol=1e-8)
    # The records cannot show the coherence, but the state has it.
    np.testing.assert_allclose(
        found.filtered[..., 0, 1], np.exp(-1e6 * found.times) / np.cosh(odds) / 2, atol=1e-8
    )
    np.testing.assert_allclose(found.levels[:, 0], found.filtered[:, -1, 0, 0].real, atol=1e-8)
    mixed = livetomo.trajectories({"model": model}, records, state="mixed")
    np.testing.assert_allclose(mixed.smoothed, mixed.filtered[:, [-1] * 21], atol=1e-8)


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore")  # JAX's own
def test_the_filter_follows_dynamiqs():
    dq, jax = pytest.importorskip("dynamiqs"), pytest.importorskip("jax")
    hamiltonian, jumps = 1.5 * PAULI[0], [0.5 * PAULI[2], 0.4 * np.array([[0, 0], [1, 0j]])]
    times, start = np.linspace(0, 2, 201), density((0.6, 0, 0.6))
    keys = jax.random.split(jax.random.key(1), 10)
    theirs = dq.dsmesolve(
        hamiltonian, jumps, [0.8, 0], start, times, keys, method=dq.method.Rouchon1(dt=5e-4)
    )
    model = {
        "kind": "diffusive",
        "hamiltonian": hamiltonian,
        "jumps": jumps,
        "efficiencies": [0.8, 0],
    }
    config = {"model": model | {"dt": "0.01 s", "samples": 200}}
    records = 0.01 * np.asarray(theirs.measurements).swapaxes(1, 2)
    ours, states = (
        livetomo.trajectories(config, records, state=start).filtered,
        theirs.states.to_numpy(),
    )
    # dynamiqs knows the signal within each sample too.
    assert np.abs(ours - states).max() < 0.015
    assert np.abs(states - states.mean(axis=0)).max() > 0.3


def test_the_start_is_estimated_and_a_bad_record_is_nan():
    records = qubit_records()[:3000].copy()
    records[5, 3] = np.nan
    found = livetomo.trajectories(qubit(), records)
    np.testing.assert_allclose(
        found.filtered[0, 0], livetomo.fit(qubit(), records).rho[0], atol=1e-3
    )
    assert np.isnan(found.levels).any(axis=1).nonzero()[0].tolist() == [5]
    # Over the later record, the smoothed state averages to the filtered one.
    np.testing.assert_allclose(np.nanmean(found.smoothed - found.filtered, axis=0), 0, atol=0.01)


def test_short_records_and_a_final_outcome():
    readout = {"variable_length": True, "final": [[0.9, 0.2], [0.1, 0.8]]}
    config = {"model": {"kind": "kraus", "operators": Z_READOUT, "samples": 2}, "readout": readout}
    settings = {"length": [0, 1], "final": [0, 0]}
    found = livetomo.trajectories(config, [[0, 0], [1, 0]], state="mixed", settings=settings)
    np.testing.assert_allclose(found.levels, [[9 / 11, 2 / 11], [0, 1]], atol=1e-12)
    np.testing.assert_allclose(found.filtered[:, -1, 0, 0], [0.5, 0], atol=1e-12)


def test_iq_points_are_classified_by_bayes():
    model = {
        "kind": "learned",
        "levels": ["e", "g"],
        "records": "iq",
        "means": [[1, 0], [0, 0]],
        "noise": 0.5,
    }
    points = np.random.default_rng(2).normal(0.5, 0.5, (50, 2))
    found = livetomo.trajectories({"model": model}, points, state="0,0,-0.6")
    weights = [0.2, 0.8] * stats.norm.pdf(points[:, :1], [1, 0], 0.5)
    np.testing.assert_allclose(
        found.levels, weights / weights.sum(axis=1, keepdims=True), atol=1e-4
    )


def test_the_jumps_of_a_charge_are_found():
    rng = np.random.default_rng(3)
    is_high = np.cumsum(rng.random((20, 400)) < 0.01, axis=1) % 2 == 0
    model = {
        "kind": "learned",
        "levels": ["high", "low"],
        "dt": "1 us",
        "samples": 400,
        "records": "real",
    }
    model |= {"means": [1, 0], "noise": 0.7, "rate_high_low": "10 kHz", "rate_low_high": "10 kHz"}
    found = livetomo.trajectories(
        {"model": model}, is_high + 0.7 * rng.normal(size=is_high.shape), state="high"
    )
    filtered, smoothed = (each[:, 1:, 0, 0].real for each in (found.filtered, found.smoothed))
    errors = [np.mean((chance > 0.5) != is_high) for chance in (filtered, smoothed)]
    assert errors[1] < 0.6 * errors[0] < 0.04
    # Its probabilities mean what they say.
    assert np.mean(np.minimum(smoothed, 1 - smoothed)) == pytest.approx(errors[1], rel=0.35)


def test_counts_have_none():
    with pytest.raises(livetomo.LivetomoError, match="single shot"):
        livetomo.trajectories(variant("two_photon"), np.ones((1, 16)))
