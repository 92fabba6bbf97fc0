"""Registers against Born's rule in plain NumPy."""

import numpy as np
import pytest

import livetomo
from tests.support import codes, deviations, message, random_states
from tests.validation.answers import chances, register


@pytest.mark.parametrize("qubits", [1, 2, 3])
def test_exact_counts_give_the_state(qubits):
    rho = random_states(np.random.default_rng(qubits), 2**qubits, 2**qubits)
    bases, table = chances(rho, 0.03)
    estimate = livetomo.fit(
        register(qubits, 0.03), np.round(1e9 * table), settings={"basis": bases}
    )
    np.testing.assert_allclose(estimate.rho[0], rho, atol=1e-6)
    assert not codes(estimate)


def test_bits_are_their_counts_and_the_first_qubit_is_leftmost():
    config = {"model": {"kind": "qubits", "qubits": 2, "misread": [[0, 0], [0.2, 0]]}}
    bits = [[1, 0]] * 80 + [[1, 1]] * 20 + [[2, 0]]
    estimate = livetomo.fit(config, bits, settings={"basis": ["ZZ"] * 100 + ["ZW"]})
    assert (estimate.rejected, estimate.observables["p2"].value[0]) == (
        1,
        pytest.approx(1, abs=1e-3),
    )
    assert "no basis 'ZW'" in message(estimate, "rejected")
    assert livetomo.fit(config, bits, settings={"basis": "ZZ"}).rejected == 1


def test_swapped_bits_raise_the_alarm():
    shots = livetomo.simulate(
        register(2), 9000, state="kron(excited, unit(excited + ground))", seed=1
    )
    assert not codes(livetomo.fit(register(2), shots))
    shots["records"] = shots["records"][:, ::-1].copy()
    assert "order of the qubits" in message(livetomo.fit(register(2), shots), "model-mismatch")


def test_analog_shots_through_learnt_readouts():
    rng, rho = np.random.default_rng(2), random_states(np.random.default_rng(3), 4, 3)
    centres = np.array([[0, 1 + 1j], [2j, -1]])

    def points(qubit, bits):
        return centres[qubit][bits] + 0.45 * rng.normal(size=(len(bits), 2)) @ [1, 1j]

    bare, prepared = {"model": {"kind": "learned", "levels": ["g", "e"]}}, np.arange(2000) % 2
    about = {"labels": np.array(["g", "e"])[prepared], "state": {"g": "g", "e": "e"}}
    readouts = [livetomo.calibrate(bare, points(k, prepared), **about).config for k in (0, 1)]
    bases, table = chances(rho)
    outcomes = np.concatenate([rng.choice(4, 4000, p=each) for each in table])
    shots = np.column_stack([points(k, bits) for k, bits in enumerate(np.divmod(outcomes, 2))])
    config = {"model": {"kind": "qubits", "qubits": 2, "readouts": readouts}}
    estimate = livetomo.fit(config, shots, settings={"basis": np.repeat(bases, 4000)})
    assert not codes(estimate)
    assert deviations(estimate, {f"p{k}": rho[k, k].real for k in range(4)}).max() < 3
    tube = estimate.observables["p0"]
    assert tube.high - tube.low > 1.05 * (tube.statistical_high - tube.statistical_low)
    assert "model-mismatch" in codes(
        livetomo.fit(config, shots[:, ::-1], settings={"basis": np.repeat(bases, 4000)})
    )
