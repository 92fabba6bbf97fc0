"""Gates against maps that are known, and against CVXPY."""

import numpy as np
import pytest
from scipy.stats import binom, unitary_group

import livetomo
from tests.support import PAULI, codes, density, message, variant
from tests.validation import answers
from tests.validation.judging import coverage_and_width


def fitted(name, shots=1000, seed=1, keep=slice(None)):
    config, about, table, _ = answers.gate_case(name)
    counts = np.random.default_rng(seed).multinomial(shots, table)
    labels, bases = about["labels"][keep], about["settings"]["basis"][keep]
    return livetomo.fit(config, counts[keep], labels=labels, settings={"basis": bases}), counts


def test_amplitude_damping_by_hand():
    kraus = [np.diag([0.8, 1]), np.array([[0, 0], [0.6, 0]])]
    inputs = {name: density(bloch) for name, bloch in answers.INPUTS.items()}
    tables = [answers.chances(sum(m @ rho @ m.T for m in kraus))[1] for rho in inputs.values()]
    config = answers.register(1, process={"inputs": inputs})
    about = {"labels": np.repeat(list(inputs), 3), "settings": {"basis": list("XYZ") * 4}}
    result = livetomo.fit(config, np.round(1e8 * np.concatenate(tables)), **about).to_dict()[
        "process"
    ]
    transfer = [[1, 0, 0, 0], [0, 0.8, 0, 0], [0, 0, 0.8, 0], [-0.36, 0, 0, 0.64]]
    np.testing.assert_allclose(result["transfer"][0], transfer, atol=1e-5)
    choi = sum(np.outer(m.T.ravel(), m.T.ravel()) for m in kraus)
    np.testing.assert_allclose(result["choi"]["re"][0], choi, atol=1e-5)
    found = [result["observables"][k]["value"][0] for k in ("process_fidelity", "gate_fidelity")]
    assert found == pytest.approx([0.81, (2 * 0.81 + 1) / 3], abs=1e-5)


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore")  # CVXPY's own
@pytest.mark.parametrize("name", ["one qubit, unitary but off", "two qubits, 3% depolarised"])
def test_the_likelihood_is_at_least_cvxpy_s(name):
    cvxpy = pytest.importorskip("cvxpy")
    estimate, counts = fitted(name)
    config, about, *_ = answers.gate_case(name)
    basis, d = config.model.basis, counts.shape[1]
    povms = basis.matrices(config.model.measurement.povms)
    inputs = [basis.matrices(config.gate.inputs[label]) for label in about["labels"][:: len(povms)]]
    rows = np.array(
        [np.kron(rho.T, e).conj().ravel() for rho in inputs for e in povms.reshape(-1, d, d)]
    )
    choi = cvxpy.Variable((d * d, d * d), hermitian=True)
    chances = cvxpy.real(rows @ cvxpy.vec(choi, order="C"))
    physical = [choi >> 0, cvxpy.partial_trace(choi, [d, d], 1) == np.eye(d)]
    cvxpy.Problem(cvxpy.Maximize(counts.ravel() / 1000 @ cvxpy.log(chances)), physical).solve(
        "CLARABEL"
    )
    ours = estimate.process.choi[0]
    # Its answer is physical only to within its tolerance, which would buy it likelihood.
    spectra, kets = np.linalg.eigh(choi.value)
    theirs = kets * spectra.clip(0) @ kets.conj().T
    spectra, kets = np.linalg.eigh(np.einsum("iaja->ij", theirs.reshape(d, d, d, d)))
    mend = np.kron(kets / spectra**0.5 @ kets.conj().T, np.eye(d))
    gain = counts.ravel() @ np.log(
        (rows @ ours.ravel()).real / (rows @ (mend @ theirs @ mend).ravel()).real
    )
    assert estimate.process.certificate[0] < 1e-3
    assert -estimate.process.certificate[0] <= gain < 0.1
    assert np.linalg.eigvalsh(ours)[0] > 0
    np.testing.assert_allclose(
        np.einsum("iaja->ij", ours.reshape(d, d, d, d)), np.eye(d), atol=1e-12
    )


def test_a_qutrit_live_is_the_full_fit():
    rng = np.random.default_rng(2)
    target, *kets = unitary_group.rvs(3, 13, random_state=rng)
    process = {"inputs": {f"in{k}": u[0] for k, u in enumerate(kets)}, "target": target}
    simulate = {"gate": [0.9**0.5 * target, 0.1**0.5 * np.eye(3)]}
    config = {
        "model": {"kind": "effects", "dimension": 3},
        "process": process,
        "simulate": simulate,
    }
    shots, tomograph = livetomo.simulate(config, 12_000, seed=3), livetomo.Tomograph(config)
    assert np.isnan(tomograph.estimate().process.observables["gate_fidelity"].value[0])
    for part in np.split(shots, [5, 100, 3000]):
        tomograph.add(part)
        tube = tomograph.estimate().process.observables["process_fidelity"]
    whole = livetomo.fit(config, shots).process.observables["process_fidelity"]
    np.testing.assert_allclose(tube, whole, atol=2e-3)
    assert tube.low[0] < 0.9 + 0.1 * abs(np.trace(target) / 3) ** 2 < tube.high[0] < 0.96


def test_weak_signals_give_the_gate_up_to_each_start_time():
    inputs = {"zero": "g", "one": "e", "plus": "+x", "right": "+y"}
    config = variant(
        "heterodyne",
        process={"inputs": inputs},
        estimate={"start_times": ["0 us", "2 us"]},
        simulate={},
    )
    tube = livetomo.fit(config, livetomo.simulate(config, 60_000, seed=4)).process.observables[
        "process_fidelity"
    ]
    decayed = (1 + np.exp(-2 / 4.15) + 2 * np.exp(-1 / 4.15 - 2 / 35)) / 4
    assert (np.abs(tube.value - [1, decayed]) < tube.high - tube.low).all()
    assert (tube.high - tube.low < 0.15).all()


def test_too_few_inputs_determine_nothing():
    estimate, _ = fitted("inside: one qubit", keep=slice(9))
    assert np.isnan(estimate.process.observables["gate_fidelity"].value[0])
    assert "span 3 of the 4 directions" in message(estimate, "unobservable")
    assert "count against the gate" in message(estimate, "preparation")


def test_outputs_that_no_gate_gives_raise_the_alarm():
    inputs = {name: density(bloch) for name, bloch in answers.INPUTS.items()}
    counts = np.concatenate([np.round(1000 * answers.chances(rho.T)[1]) for rho in inputs.values()])
    config = answers.register(
        1, 0.01, process={"inputs": inputs}, stop={"claim": "gate_fidelity < 0.99"}
    )
    estimate = livetomo.fit(
        config, counts, labels=np.repeat(list(inputs), 3), settings={"basis": list("XYZ") * 4}
    )
    assert "No physical gate" in message(estimate, "model-mismatch")
    assert estimate.verdict == "undecided"


@pytest.mark.parametrize(
    ("claim", "verdict"), [("> 0.95", "accepted"), ("> 0.99", "rejected"), ("> 0.972", "undecided")]
)
def test_a_claim_about_the_gate(claim, verdict):
    config = variant("gate", stop={"claim": f"gate_fidelity {claim}"})
    estimate = livetomo.fit(config, livetomo.simulate("gate", 60_000, seed=5))
    assert (estimate.verdict, codes(estimate)) == (verdict, {"preparation"})


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["one qubit, perfect", "one qubit, 1% depolarised"])
def test_the_tube_covers_near_a_unitary(name):
    found, alarms = answers.gate_trials(name, 500, 80, seed=6)
    assert 80 * coverage_and_width(found["gate_fidelity"])[0] >= binom.ppf(1e-4, 80, 0.945)
    assert not alarms


@pytest.mark.parametrize(
    ("process", "cause"),
    [
        ({"inputs": {"a": "g"}, "target": 2 * PAULI[0]}, "unitary target"),
        ({"inputs": {"a": "up"}}, r"process\.inputs"),
        ({"each_qubit": {"a": "g"}}, "for two qubits"),
    ],
)
def test_a_process_that_is_refused(process, cause):
    with pytest.raises(livetomo.LivetomoError, match=cause):
        answers.register(1, process=process)
