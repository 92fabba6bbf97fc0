"""The maximum, sigma_ML and the tube, against algebra and finite differences."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.optimize import brentq, minimize
from scipy.stats import binom

import livetomo
from tests.support import PAULI, Z_READOUT, codes, density, qubit, qubit_records, random_states

PAULI_POVM = np.array([(np.eye(2) + sign * pauli) / 6 for pauli in PAULI for sign in (1, -1)])
LIMIT = 1.959964**2 / 2


def from_counts(operators, counts, **tables):
    return livetomo.fit({"model": {"kind": "counts", "operators": operators}, **tables}, [counts])


def from_effects(effects, **tables):
    return livetomo.fit(
        {"model": {"kind": "effects", "dimension": effects.shape[-1]}, **tables}, effects
    )


def log_likelihood(effects, rho):
    return np.log(np.einsum("nij,ji", effects, rho).real).sum()


def drawn(rng, rho, count, blur=0.0):
    d = len(rho)
    effects = (1 - blur) * random_states(rng, d, 1, 20 * count) + blur * np.eye(d) / d
    chances = np.einsum("nij,ji", effects, rho).real
    return effects[rng.choice(len(effects), count, p=chances / chances.sum())]


def test_pauli_counts_inside_the_sphere():
    estimate = from_counts(PAULI_POVM, [700, 300, 450, 550, 200, 800])
    for name, mean in zip("xyz", (0.4, -0.1, -0.6), strict=True):
        tube = estimate.observables[name]
        assert tube.value[0] == pytest.approx(mean, abs=1e-9)
        assert tube.sigma[0] == pytest.approx(np.sqrt((1 - mean**2) / 1000), rel=1e-8)
    assert estimate.rank.tolist() == [2]


def test_pauli_counts_outside_the_sphere():
    estimate = from_counts(PAULI_POVM, [900, 100, 500, 500, 900, 100])
    np.testing.assert_allclose(estimate.rho[0], density([0.5**0.5, 0, 0.5**0.5]), atol=1e-9)
    assert estimate.rank.tolist() == [1]


@pytest.mark.parametrize("ones", [0, 1, 3, 50])
def test_the_tube_holds_the_exact_profile_interval_of_a_binomial(ones):
    tube = from_counts(Z_READOUT[:, 0], [ones, 100 - ones]).observables["z"]
    peak = binom.logpmf(ones, 100, ones / 100)
    exact = (
        2 * brentq(lambda p: binom.logpmf(ones, 100, p) - peak + LIMIT, ones / 100 + 1e-9, 1 - 1e-9)
        - 1
    )
    wald = tube.value[0] + 1.959964 * tube.sigma[0]
    assert tube.high[0] - tube.value[0] == pytest.approx(max(exact, wald) - tube.value[0], rel=0.02)
    assert tube.high[0] >= exact - 1e-4
    assert tube.low[0] >= -1


def test_operators_that_do_not_sum_to_the_identity():
    """With efficiencies 1 and 1/4, the share q of the first outcome gives p = q / (4 - 3 q)."""
    tube = from_counts([np.diag([1, 0]), np.diag([0, 0.25])], [800, 200]).observables["z"]

    def z_of(q):
        return 2 * q / (4 - 3 * q) - 1

    def excess(q):
        return binom.logpmf(800, 1000, q) - binom.logpmf(800, 1000, 0.8) + LIMIT

    assert tube.value[0] == pytest.approx(0, abs=1e-9)
    assert tube.sigma[0] == pytest.approx(8 / 1.6**2 * np.sqrt(0.16 / 1000), rel=1e-6)
    assert tube.high[0] == pytest.approx(z_of(brentq(excess, 0.8, 0.9)), rel=0.01)
    assert tube.low[0] == pytest.approx(
        min(z_of(brentq(excess, 0.7, 0.8)), -1.959964 * tube.sigma[0]), rel=0.01
    )


@pytest.mark.parametrize(
    ("dimension", "rank", "seed"), [(2, 2, 0), (2, 1, 1), (3, 1, 2), (3, 3, 3), (4, 2, 4)]
)
def test_sigma_is_the_curvature_along_the_states_of_equal_rank(dimension, rank, seed):
    rng = np.random.default_rng(seed)
    truth = random_states(rng, dimension, rank)
    truth = (truth + np.eye(dimension) / dimension) / 2 if rank == dimension else truth
    effects, observable = drawn(rng, truth, 3000, 0.2), random_states(rng, dimension, dimension)
    if rank < dimension:  # sharpen the records beyond any state, so that the boundary pushes
        effects = effects[np.argsort(np.einsum("nij,ji", effects, truth).real)[300:]]
    estimate = from_effects(effects, observables={"a": observable})
    kept = int(estimate.rank[0])
    assert (kept < dimension) == (rank < dimension)
    populations, kets = np.linalg.eigh(estimate.rho[0])
    root = kets[:, -kept:] * np.sqrt(populations[-kept:])

    def state(x):
        moved = root + x.view(complex).reshape(root.shape)
        return moved @ moved.conj().T / np.linalg.norm(moved) ** 2

    steps = 1e-4 * np.eye(2 * root.size)
    slope = np.array([np.trace(observable @ (state(a) - state(-a))).real for a in steps]) / 2e-4
    corners = ((1, 1, -1), (1, -1, 1), (-1, 1, 1), (-1, -1, -1))
    bend = [
        [
            sum(w * log_likelihood(effects, state(s * a + t * b)) for s, t, w in corners)
            for b in steps
        ]
        for a in steps
    ]
    variance = slope @ np.linalg.pinv(np.array(bend) / 4e-8, rcond=1e-5) @ slope
    assert estimate.observables["a"].sigma[0] == pytest.approx(np.sqrt(variance), rel=1e-3)


@settings(max_examples=60)
@given(
    st.integers(0, 2**32),
    st.integers(2, 6),
    st.sampled_from([1, 2, 3, 10, 300]),
    st.sampled_from([0, 0.5, 0.999]),
)
def test_every_estimate_carries_its_certificate(seed, dimension, count, blur):
    rng = np.random.default_rng(seed)
    effects = drawn(rng, random_states(rng, dimension, rng.integers(1, dimension + 1)), count, blur)
    estimate = from_effects(effects)
    rho = estimate.rho[0]
    gradient = (effects / np.einsum("nij,ji", effects, rho).real[:, None, None]).sum(axis=0)
    assert np.linalg.eigvalsh(gradient)[-1] - count == pytest.approx(
        estimate.certificate[0], abs=1e-9
    )
    assert estimate.certificate[0] < 1e-6
    assert np.linalg.eigvalsh(rho)[0] > -1e-14
    assert np.trace(rho).real == pytest.approx(1)
    assert all(tube.low[0] < tube.high[0] for tube in estimate.observables.values())


def test_a_general_optimiser_finds_no_better_state():
    effects = drawn(np.random.default_rng(5), np.diag([0.7, 0.3, 0]), 500)

    def cost(x):
        rho = expm(x.reshape(3, 3) + x.reshape(3, 3).T + 1j * (x.reshape(3, 3) - x.reshape(3, 3).T))
        return -log_likelihood(effects, rho / np.trace(rho))

    theirs = -minimize(cost, np.zeros(9)).fun
    assert theirs - 1e-9 <= log_likelihood(effects, from_effects(effects).rho[0]) < theirs + 0.01


@pytest.mark.parametrize("preset", ["heterodyne", "rydberg"])
@pytest.mark.parametrize("count", [0, 1, 2])
def test_a_few_records_are_no_error(preset, count):
    result = livetomo.fit(preset, livetomo.simulate(preset, count, seed=1)).to_dict()
    json.dumps(result, allow_nan=False)
    assert result["records"] == count
    assert "unobservable" in [warning["code"] for warning in result["warnings"]]
    first = next(iter(result["observables"].values()))
    assert set(first["value"]) == set(first["sigma"]) == {None}
    assert (first["low"][0], first["high"][0]) == pytest.approx(
        (-1, 1) if preset == "heterodyne" else (0, 7)
    )


@pytest.mark.parametrize("counts", [[1000, 0], [700, 300]])
def test_what_is_not_measured_is_undetermined_even_for_a_pure_state(counts):
    estimate = from_counts(Z_READOUT[:, 0], counts)
    assert np.isnan([estimate.observables[name].sigma for name in "xy"]).all()
    assert estimate.observables["z"].value[0] == pytest.approx((counts[0] - counts[1]) / 1000)
    assert codes(estimate) == {"unobservable"}


def test_levels_that_never_occur_are_known_to_be_empty():
    tube = from_counts(np.eye(3)[:, None] * np.eye(3), [1000, 0, 0]).observables["p2"]
    assert (tube.value[0], tube.low[0]) == (0, 0)
    assert tube.high[0] == pytest.approx(LIMIT / 1000, rel=0.03)


def test_efficiency_zero_determines_nothing():
    estimate = livetomo.fit(qubit({"efficiency": 0.0}), qubit_records()[:500])
    assert all(np.isnan(tube.value).all() for tube in estimate.observables.values())


def test_the_level_sets_the_width():
    narrow, wide = (
        livetomo.fit(qubit(estimate={"level": p}), qubit_records()).observables["x"]
        for p in (0.6827, 0.9973)
    )
    assert (narrow.high - narrow.low) / narrow.sigma == pytest.approx([2], rel=0.02)
    assert (wide.high - wide.low) / wide.sigma == pytest.approx([6], rel=0.02)
