"""Functions of the state: their values, their tubes at the hard places, and claims about them."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import binom

import livetomo
from livetomo.maxlike import functions
from tests.support import PAULI, random_states, run
from tests.validation import answers
from tests.validation.answers import chances, register, werner
from tests.validation.judging import coverage_and_width


def exact_counts(rho, shots=1e9):
    bases, table = chances(rho)
    return {"records": shots * table, "settings": {"basis": bases}}


@pytest.mark.thorough
def test_the_values_are_qutip_s():
    qutip = pytest.importorskip("qutip")
    rho, target = random_states(np.random.default_rng(1), 4, 3, 2)
    table = answers.functions_of(4)[1] | {"fidelity": {"state": target}, "xz": {"pauli": "XZ"}}
    found = livetomo.fit(register(2, observables=table), **exact_counts(rho)).observables
    state = qutip.Qobj(rho, dims=[[2, 2], [2, 2]])
    expected = {
        "purity": state.purity(),
        "entropy": qutip.entropy_vn(state, 2),
        "concurrence": qutip.concurrence(state),
        "negativity": qutip.negativity(state, 0),
        "fidelity": qutip.fidelity(state, qutip.Qobj(target, dims=state.dims)) ** 2,
        "xz": np.trace(rho @ np.kron(PAULI[0], PAULI[2])).real,
    }
    assert {name: found[name].value[0] for name in expected} == pytest.approx(expected, abs=1e-4)


def test_the_negativity_is_across_its_cut():
    rho = np.kron(np.eye(2) / 2, answers.BELL)
    table = {f"n{k}": {"function": "negativity", "cut": [k]} for k in (0, 1)}
    config = register(3, observables=table, estimate={"observables": list(table)})
    found = livetomo.fit(config, **exact_counts(rho, 1e5)).observables
    assert [found[name].value[0] for name in table] == pytest.approx([0, 0.5], abs=1e-4)


@pytest.mark.parametrize(
    "function",
    [
        functions.Purity(4),
        functions.Entropy(4),
        functions.Concurrence(),
        functions.Negativity([2, 2], [1]),
        functions.Fidelity(werner(0.7)),
    ],
)
def test_a_gradient_is_the_slope(function):
    rho, other = random_states(np.random.default_rng(2), 4, 4, 2)
    step = 1e-6 * (other - rho)
    rise = (function.continued(rho + step) - function.continued(rho - step)) / 2
    assert np.trace(function.gradient(rho) @ step).real == pytest.approx(rise, rel=1e-6)


@pytest.mark.thorough
@pytest.mark.parametrize(
    "name", ["a pure qubit", "a fully mixed qubit", "barely separable", "a pure product"]
)
def test_the_tubes_cover_where_an_error_bar_fails(name):
    runs = 60 if len(answers.STATES[name]) == 4 else 150
    for rows in answers.function_trials(name, 500, answers.MISREAD, runs, seed=3).values():
        assert runs * coverage_and_width(rows)[0] >= binom.ppf(1e-4, runs, 0.945)


def test_a_function_needs_the_whole_state():
    config = register(1, estimate={"observables": ["purity", "z"]})
    found = livetomo.fit(config, [[900, 100]], settings={"basis": "Z"}).observables
    assert np.isnan(found["purity"].value[0])
    assert (found["purity"].low[0], found["purity"].high[0], round(found["z"].value[0], 6)) == (
        0.5,
        1,
        0.8,
    )


@pytest.mark.parametrize(
    ("share", "code", "verdict"), [(0.5, 0, "accepted"), (1 / 3, 4, "undecided")]
)
def test_entanglement_is_claimed_with_one_option(share, code, verdict):
    bases, table = chances(werner(share))
    np.savez("f.npz", records=np.random.default_rng(4).multinomial(3000, table), basis=bases)
    Path("pair.toml").write_text('[model]\nkind = "qubits"\nqubits = 2\n')
    done = run("fit", "pair.toml", "f.npz", "--claim", "concurrence > 0", "--json", code=code)
    assert json.loads(done.stdout)["verdict"] == verdict


@pytest.mark.parametrize(
    ("written", "cause"),
    [
        ({"function": "concurence"}, "Did you mean concurrence"),
        ({"function": "concurrence"}, "two qubits"),
        ({"function": "negativity"}, r"cut = \[0\]"),
        ({"function": "negativity", "dims": [2, 3]}, "sizes of two or more parts"),
        ({"pauli": "XZ"}, "for each qubit"),
        ({"fidelity": "ghz"}, "must be an operator"),
    ],
)
def test_a_function_that_is_refused(written, cause):
    with pytest.raises(livetomo.LivetomoError, match=cause):
        register(3, observables={"a": written})
