"""The parts of a half-width, and above all the scatter beyond shot noise."""

import base64

import numpy as np
import pytest

import livetomo
from livetomo.client.status import Status
from livetomo.core.batch import Batch
from livetomo.maxlike.likelihood import exact
from livetomo.maxlike.solver import maxlike
from livetomo.maxlike.tubes import ProfileLikelihood
from livetomo.measurement.adjoint import AdjointFilter
from tests.apparatus.drifting import Blobs, Fluorescence, Shots
from tests.support import PAULI, codes, live, message, qubit, qubit_records
from tests.validation.imperfections import BLOCKS, SHOTS_IN_A_BLOCK, STATE, counts_in_blocks

QUBIT = {"model": {"kind": "qubits", "qubits": 1}}
INPUTS = {"down": (0, 0, -1), "up": (0, 0, 1), "plus": (1, 0, 0), "right": (0, 1, 0)}


def half_width(tube):
    return (tube.high - tube.low) / 2


def gate_counts(rng, bloch, shots):
    """`bloch` is (visits, inputs, 3). Return rows of counts, with their keywords."""
    zeros = rng.binomial(shots, (1 + bloch.ravel()) / 2)
    labels = np.tile(np.repeat(list(INPUTS), 3), len(bloch))
    settings = {"basis": [*"XYZ"] * (len(zeros) // 3)}
    return np.c_[zeros, shots - zeros], {"labels": labels, "settings": settings}


def test_the_parts_add_up_and_survive_json():
    estimate = live(qubit(uncertainty={"efficiency": 0.02}), qubit_records())
    again = livetomo.Estimate.from_dict(estimate.to_dict())
    for name, tube in estimate.observables.items():
        np.testing.assert_allclose(sum(estimate.budget[name]), half_width(tube))
        np.testing.assert_array_equal(again.budget[name], estimate.budget[name])
    # The signal goes as the root of the efficiency.
    x = estimate.budget["x"]
    by_hand = np.hypot(x.shot_noise, 1.96 * 0.6 * 0.02 / 0.24 / 2) - x.shot_noise
    assert (x.calibration, x.drift, x.misfit) == (pytest.approx(by_hand, rel=0.15), 0, 0)


def test_what_following_costs_is_drift_and_a_goal_asks_for_references():
    records = Fluorescence.steady(np.random.default_rng(1), np.tile(STATE, (20_000, 1)))
    tables = {"apparatus": {"follow": ["offset"]}, "stop": {"half_width": {"x": 0.01}}}
    estimate = live(Fluorescence.config(**tables), records)
    x = estimate.budget["x"]
    assert (x.drift > 0.2 * x.shot_noise, x.calibration) == (True, 0)
    assert "Send references" in message(estimate, "out-of-reach")


def test_a_goal_below_the_calibration_says_how_many_shots_would_do():
    def estimate(sigma):
        config = qubit(stop={"half_width": {"x": 0.02}}, uncertainty={"efficiency": sigma})
        return live(config, qubit_records())

    factor = float(message(estimate(0.02), "out-of-reach").split("with about ")[1].split()[0])
    assert estimate(0.02).stop.records_left is None
    better = estimate(0.02 / factor**0.5)
    assert (better.stop.records_left > 0, "out-of-reach" in codes(better)) == (True, False)


@pytest.mark.parametrize("qubits", [1, 3])
def test_slow_noise_widens_what_it_touches_and_advises_interleaving(qubits):
    y = np.kron(PAULI[1], np.eye(2 ** (qubits - 1)))
    tables = {"observables": {"y": y}, "estimate": {"observables": ["y"]}}
    config = livetomo.load_config({"model": {"kind": "qubits", "qubits": qubits}, **tables})
    rng = np.random.default_rng(qubits)
    noise = 0.15
    widths = []
    advised = 0
    for _ in range(8):
        counts, keywords = counts_in_blocks(rng, noise, qubits)
        estimate = live(config, counts, **keywords)
        widths.append(half_width(estimate.observables["y"])[0])
        advised += "about 1,000 shots" in message(estimate, "interleave")
    by_hand = 1.96 * ((1 / SHOTS_IN_A_BLOCK + (STATE[0] * noise) ** 2) / (BLOCKS / 3)) ** 0.5
    assert np.median(widths) == pytest.approx(by_hand, rel=0.3)
    assert advised >= 2  # the other runs have the alarm drift


def test_clean_records_pay_little():
    rng = np.random.default_rng(2)
    config = livetomo.load_config(QUBIT)
    shares = []
    for _ in range(60):
        counts, keywords = counts_in_blocks(rng, 0.0)
        estimate = live(config, counts, **keywords)
        shares += [each.scatter / each.shot_noise for each in estimate.budget.values()]
        assert not codes(estimate)
    assert 0 < np.mean(shares) < 0.05


def test_revisits_widen_a_sweep_where_it_scatters():
    rng = np.random.default_rng(3)
    points, visits, shots, noise = 60, 16, 300, 0.2
    y = np.repeat(noise * rng.standard_normal(points * visits), shots)
    drawn = Shots.draw(rng, len(y), np.outer(y, [0, 1, 0]))
    swept = {"delay": np.tile(np.repeat(np.arange(points), shots), visits)}
    records = Blobs.steady(rng, drawn.level)
    sweep = live(Blobs.config(), records, sweep=swept, **drawn.keywords()).sweep
    tubes = sweep.observables
    assert half_width(tubes["y"]).mean() == pytest.approx(1.96 * tubes["y"].value.std(), rel=0.3)
    assert sweep.budget["y"].scatter.mean() > 0.6 * sweep.budget["y"].shot_noise.mean()
    assert sweep.budget["z"].scatter.mean() < 0.15 * sweep.budget["z"].shot_noise.mean()


def test_scatter_reaches_a_gate():
    rng = np.random.default_rng(4)
    config = livetomo.load_config(
        QUBIT | {"process": {"inputs": {k: ",".join(map(str, v)) for k, v in INPUTS.items()}}}
    )
    values, widths = [], []
    for _ in range(12):
        contrasts = rng.uniform(0.7, 0.9, (30, 4, 3))
        counts, keywords = gate_counts(rng, contrasts * np.array(list(INPUTS.values())), 2000)
        process = live(config, counts, **keywords).process
        values.append(process.observables["gate_fidelity"].value[0])
        widths.append(half_width(process.observables["gate_fidelity"])[0])
    assert np.median(widths) == pytest.approx(1.96 * np.std(values, ddof=1), rel=0.5)
    assert np.median(widths) > 1.5 * process.budget["gate_fidelity"].shot_noise[0]


def test_an_uncertain_input_reaches_the_gate():
    """With inputs of the length 1 - 2 p, the fidelity moves by the gate's own contrast times dp."""
    inputs = {
        name: f"eye(2) / 2 + (0.5 - thermal) * ({x} * sx + {y} * sy + {z} * sz)"
        for name, (x, y, z) in INPUTS.items()
    }
    tables = {"parameters": {"thermal": 0.02}, "uncertainty": {"thermal": 0.005}}
    bloch = 0.9 * 0.96 * np.array([list(INPUTS.values())])
    counts, keywords = gate_counts(np.random.default_rng(5), bloch, 1_000_000)
    estimate = live(QUBIT | tables | {"process": {"inputs": inputs}}, counts, **keywords)
    found = half_width(estimate.process.observables["gate_fidelity"])
    assert found == pytest.approx(1.96 * 0.005 * 0.9 / 0.96, rel=0.03)
    assert "preparation" not in codes(estimate)


@pytest.mark.parametrize("records", [12, 18])
def test_no_tube_turns_on_the_last_digits_of_the_effects(records):
    config = livetomo.load_config("rydberg")
    basis = config.model.basis
    batch = config.model.conform(Batch.of(livetomo.simulate(config, records, seed=1)))
    effects = AdjointFilter(config.model, config.start_steps).apply(batch).effects

    def photons(effects):
        likelihoods = [exact(each, np.ones(records), basis.dimension) for each in effects]
        maxima = np.array([maxlike(each, basis.identity / basis.dimension) for each in likelihoods])
        profile = ProfileLikelihood(basis, likelihoods, maxima)
        return np.array(profile.intervals(np.arange(8.0)[None], 0.05)[2:])

    rng = np.random.default_rng(0)
    for size in (2e-16, 1e-14, 1e-12):
        changed = effects * (1 + size * rng.standard_normal(effects.shape))
        np.testing.assert_allclose(photons(changed), photons(effects), atol=1e-8)


def test_a_sweep_s_budget_leaves_its_numbers_as_a_viewer_of_release_0_2_reads_them():
    estimate = live("rabi", livetomo.simulate("rabi", 630, seed=1))
    sweep = estimate.sweep
    plain = Status(name="rabi", folder="", phase="finished", estimate=estimate).to_dict()
    numbers = np.frombuffer(base64.b64decode(plain["sweeps"][""]["numbers"]), "<f8")
    assert len(numbers) == (2 + 6 * len(sweep.observables)) * len(sweep.records)
    again = Status.from_dict(plain, None).estimate.sweep
    np.testing.assert_array_equal(again.budget["z"], sweep.budget["z"])
