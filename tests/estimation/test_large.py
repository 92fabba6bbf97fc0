"""Registers of many qubits and cavities of many levels, against Born's rule in plain NumPy."""

from functools import reduce
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import binom

import livetomo
from livetomo.client.launch import free_address
from livetomo.core.file_options import FileOptions
from livetomo.maxlike.large.design import no_features
from livetomo.maxlike.large.search import Search, log_likelihood
from livetomo.reading.full_fit import fit_files
from tests.apparatus import large
from tests.support import codes, deviations, distance, live, message, result_of
from tests.tiers import tiered
from tests.validation import large as trials
from tests.validation.large import cavity, register

KET = large.random_ket(3)
RHO = large.depolarised(KET, 0.9)
BASES = large.all_bases(3)


def counts_of(rho, shots, seed, bases=None, misread=(0, 0)):
    bases = large.all_bases(len(rho).bit_length() - 1) if bases is None else bases
    counts = np.random.default_rng(seed).multinomial(shots, large.chances(rho, bases, misread))
    return {"records": counts, "settings": {"basis": bases}}


def bits_of(records, settings, seed=0):
    """The same shots one by one, in random order."""
    cells = np.random.default_rng(seed).permutation(
        np.repeat(np.arange(records.size), records.ravel())
    )
    rows, outcomes = np.divmod(cells, records.shape[1])
    bits = outcomes[:, None] >> np.arange(len(settings["basis"][0]))[::-1] & 1
    return {"records": bits, "settings": {"basis": settings["basis"][rows]}}


def half_width(estimate, name="fidelity"):
    tube = estimate.observables[name]
    return (tube.high - tube.low)[0] / 2


def test_the_short_cuts_of_the_largest_systems_find_the_same_state():
    given = counts_of(RHO, 300, 1)
    tabulation = livetomo.load_config(register(3)).model.filter.tabulation
    design = tabulation.design(np.arange(27) + 0j, no_features(27))
    counts = given["records"].astype(float)
    search = Search(np.eye(8) / 8**0.5 + 0j, is_costly=True)
    search.climb(log_likelihood(design, counts), certificate=0.003)
    gradient = design.operator(counts / design.probabilities(search.rho))
    assert np.linalg.eigvalsh(gradient)[-1] - counts.sum() < 0.003
    np.testing.assert_allclose(search.rho, livetomo.fit(register(3), **given).rho[0], atol=1e-4)


def test_the_state_is_that_of_the_same_effects_written_out():
    given, misread = counts_of(RHO, 300, 1, misread=(0.02, 0.07)), [0.02, 0.07]
    confusion = np.array([[0.98, 0.07], [0.02, 0.93]])
    sides = {k: np.einsum("ol,li,lj->oij", confusion, u.conj(), u) for k, u in large.BRAS.items()}
    operators = [
        reduce(np.kron, (sides[k][bit] for k, bit in zip(basis, bits, strict=True)))
        for basis in BASES
        for bits in np.ndindex(2, 2, 2)
    ]
    plain = {"model": {"kind": "counts", "operators": np.array(operators)}}
    expected = livetomo.fit(plain, given["records"].reshape(1, -1))
    config = register(3, KET, {"misread": misread})
    for form in (given, bits_of(**given)):
        estimate = livetomo.fit(config, **form)
        np.testing.assert_allclose(estimate.rho, expected.rho, atol=3e-4)
        assert (estimate.rank, estimate.certificate <= 0.1) == (expected.rank, True)
        assert not codes(estimate)


def test_six_qubits_without_the_bias_of_maxlike():
    ket = large.ghz(6)
    estimate = livetomo.fit(register(6), **counts_of(large.depolarised(ket, 0.5), 100, 2))
    assert deviations(estimate, {"fidelity": 0.5}).max() < 4
    assert estimate.observables["fidelity"].value[0] - (ket @ estimate.rho[0] @ ket).real > 0.015


@pytest.mark.thorough
@pytest.mark.parametrize(("state", "fidelity"), [("GHZ", 0.99), ("random", 0.5)])
def test_the_tube_covers_and_is_no_wider_than_it_need_be(state, fidelity):
    rows, alarms, linear = trials.register_trials(3, state, fidelity, 100, 200, seed=3)
    covered = ((rows[:, 2] <= fidelity) & (fidelity <= rows[:, 3])).sum()
    assert (covered >= binom.ppf(1e-4, 200, 0.95), alarms) == (True, 0)
    assert np.mean(rows[:, 3] - rows[:, 2]) / 2 < 1.5 * linear


def test_live_follows_the_full_fit():
    config, given = register(4), bits_of(**counts_of(large.depolarised(large.ghz(4), 0.9), 400, 4))
    tomograph = livetomo.Tomograph(config)
    for rows in np.array_split(np.arange(len(given["records"])), 40):
        tomograph.add(given["records"][rows], settings={"basis": given["settings"]["basis"][rows]})
        estimate = tomograph.estimate()
        assert not estimate.alarms
    full = livetomo.fit(config, **given)
    assert distance(estimate, full) < 0.2
    np.testing.assert_allclose(estimate.rho, full.rho, atol=2e-3)


def test_two_bases_bound_a_ghz_state_as_its_witness_does():
    rho = large.depolarised(large.ghz(5), 0.9)
    estimate = livetomo.fit(register(5), **counts_of(rho, 100_000, 5, np.array(["XXXXX", "ZZZZZ"])))
    populations, parity = 2 * rho[0, 0].real, (1 + 2 * rho[0, -1].real) / 2
    tube = estimate.observables["fidelity"]
    assert [tube.low[0], tube.high[0]] == pytest.approx(
        [populations + parity - 1, populations], abs=0.006
    )
    assert codes(estimate) == {"incomplete"}
    alone = livetomo.fit(register(5), **counts_of(rho, 1000, 5, np.array(["ZZZZZ"])))
    assert (codes(alone), np.isnan(alone.observables["fidelity"].value[0])) == (
        {"unobservable"},
        True,
    )


@pytest.mark.thorough
def test_random_bases_cover():
    found, alarms = trials.partial_trials(4, "random", 40, 200, 12, seed=6)
    _, _, low, high = found["fidelity"].T
    assert (((low <= 0.9) & (high >= 0.9)).sum() >= 10, alarms) == (True, 0)
    assert low.min() > 0.5  # so each run shows entanglement, with half of the bases missing


def test_some_of_the_qubits():
    """The last qubit and the first share a Bell pair. Between them are |1>, |0> and |+>."""
    middle = np.kron(np.kron([0, 1], [1, 0]), [1, 1]) / 2**0.5
    ket = sum(np.kron(np.kron(a, middle), b) for a, b in (([1, 0], [0, 1]), ([0, 1], [1j, 0])))
    pair = [0, 1j, 1, 0]
    observables = {
        "c": {"function": "concurrence", "qubits": [0, 4]},
        "none": {"function": "concurrence", "qubits": [0, 1]},
        "pair": {"ket": pair, "qubits": [4, 0]},
        "x": {"operator": "sx", "qubits": [3]},
    }
    config = register(5, observables=observables, estimate={})
    estimate = livetomo.fit(config, **counts_of(large.depolarised(ket / 2**0.5, 0.9), 200, 7))
    kept = 1 - 0.1 * 32 / 31
    truth = {
        "c": 1.5 * kept - 0.5,
        "pair": 0.25 + 0.75 * kept,
        "x": kept,
        "IZIII": -kept,
        "ZIIII": 0,
    }
    assert deviations(estimate, truth).max() < 4
    assert (estimate.observables["none"].low[0], half_width(estimate, "c") < 0.03) == (0, True)
    np.testing.assert_allclose(
        estimate.reduced([1, 2])[0],
        np.diag([0, 0, kept, 0]) + (1 - kept) / 4 * np.eye(4),
        atol=0.02,
    )
    with pytest.raises(livetomo.LivetomoError, match="from 0 to 4"):
        estimate.reduced([1, 5])


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"model": {"kind": "qubits", "qubits": 9}}, "at most 8"),
        ({"estimate": {"observables": ["purity"]}}, r"Add qubits = \[0, 1\]"),
        ({"readout": {"rotations": {"a": "eye(32)"}}}, "model.bases"),
        ({"model": {"kind": "quadrature", "max_photons": 64}}, "2 to 64"),
        ({"model": {"kind": "wigner", "max_photons": 10**6, "interaction": "1 us"}}, "2 to 64"),
    ],
)
def test_what_is_beyond_the_limits(tables, cause):
    with pytest.raises(livetomo.LivetomoError, match=cause):
        livetomo.load_config({"model": {"kind": "qubits", "qubits": 5}} | tables)


def test_bad_records_are_counted():
    bits = [[0, 1, 1], [0, 2, 1], [0, np.nan, 1], [1, 1, 1], [-1, 1, 1]]
    estimate = livetomo.fit(register(3), bits, settings={"basis": ["XYZ"] * 3 + ["XYW", "zzz"]})
    assert (estimate.records, estimate.rejected) == (1, 4)
    nothing = livetomo.fit(register(3), np.zeros((2, 8)), settings={"basis": "ZZZ"})
    assert codes(nothing) == {"unobservable"}


def test_the_error_of_the_readout_is_in_the_tube():
    model = {"misread": ["up", "up"]}
    config = register(3, model=model, parameters={"up": 0.03}, uncertainty={"up": 0.004})
    given = counts_of(large.depolarised(large.ghz(3), 0.8), 10**6, 8, misread=(0.03, 0.03))
    tube, moved = (
        livetomo.fit(each, **given).observables["fidelity"]
        for each in (config, register(3, model=model, parameters={"up": 0.034}))
    )
    assert tube.high - tube.value == pytest.approx(1.96 * (moved.value - tube.value), rel=0.05)


def test_analog_shots_lose_little_to_their_classes():
    readout = {
        "model": {
            "kind": "learned",
            "levels": ["g", "e"],
            "records": "real",
            "means": [0, 1],
            "noise": 0.45,
        }
    }
    given = bits_of(**counts_of(RHO, 4000, 9))
    shots = given["records"] + np.random.default_rng(9).normal(0, 0.45, given["records"].shape)
    analog = livetomo.fit(
        register(3, KET, {"readouts": [readout] * 3}), shots, settings=given["settings"]
    )
    wrong = float(np.mean((shots > 0.5) != given["records"]))
    bits = livetomo.fit(
        register(3, KET, {"misread": [wrong] * 2}), shots > 0.5, settings=given["settings"]
    )
    assert (deviations(analog, {"fidelity": 0.9}).max() < 4, codes(analog)) == (True, set())
    assert half_width(analog) < 0.88 * half_width(bits)


def test_reversed_bits_and_a_drift_raise_their_alarms():
    given = bits_of(**counts_of(RHO, 500, 10))
    mirrored = livetomo.fit(register(3, KET), given["records"][:, ::-1], settings=given["settings"])
    assert "order of the qubits" in message(mirrored, "model-mismatch")
    later = bits_of(**counts_of(large.depolarised(KET, 0.78), 500, 11))
    tomograph = livetomo.Tomograph(register(3, KET))
    for part in (given, later):
        tomograph.add(**part)
    estimate = tomograph.estimate()
    assert codes(estimate) == {"drift"}
    assert "fidelity shows it best" in message(estimate, "drift")
    assert trials.watched_alarms(3, 5, seed=12) == 0


def test_labels_sweeps_and_workers():
    config = register(
        3,
        model={"shots": 500},
        simulate={
            "sweep": {"p": [0.5, 0.7, 0.9]},
            "state": "p * proj(unit(ket(8, 0) + ket(8, 7))) + (1 - p) * proj(ket(8, 1))",
        },
    )
    shots, paths = livetomo.simulate(config, 27 * 3 * 2, seed=13), [Path("0.npy"), Path("1.npy")]
    for path, part in zip(paths, np.array_split(shots, [100]), strict=True):
        np.save(path, part)
    Path("ghz.toml").write_text(
        '[model]\nkind = "qubits"\nqubits = 3\n'
        '[observables]\nfidelity = { ket = "ket(8, 0) + ket(8, 7)" }\n'
    )
    shared = fit_files(
        livetomo.load_config("ghz.toml"), paths, FileOptions(labels=["a"]), workers=2
    )
    for estimate in (live(config, shots), shared, shared.labels["a"]):
        tube = estimate.sweep.observables["fidelity"]
        assert (np.abs(tube.value - [0.5, 0.7, 0.9]) < tube.high - tube.low).all()
        assert (estimate.sweep.records.tolist(), codes(estimate)) == ([54] * 3, set())


def test_advice_goes_to_the_stabilisers():
    config = register(4, stop={"half_width": 0.001})
    advice = livetomo.fit(config, **counts_of(large.depolarised(large.ghz(4), 0.9), 500, 14)).advice
    plan = {settings["basis"]: shots for settings, shots in advice.plan(8100)}
    assert min(plan["XXXX"], plan["XXYY"], plan["ZZZZ"]) > 300
    assert 10 <= plan["XXXY"] < 40


def test_a_logger_decides_a_claim_on_five_qubits(spawn):
    address, shots = free_address(), livetomo.simulate("ghz", 60_000, seed=15)
    with livetomo.Publisher(address) as publisher:
        publisher.send(shots)
        logger = spawn(
            "log",
            "ghz",
            "--connect",
            address,
            "--out",
            "run",
            "--claim",
            "fidelity > 0.5",
            "--json",
        )
        result = livetomo.Estimate.from_dict(result_of(logger))
    assert (result.verdict, result.rho.shape, result.alarms) == ("accepted", (1, 32, 32), [])
    assert livetomo.open_run("run").fit().records == result.records


def test_a_far_displacement_of_many_levels():
    ket, rho = large.cat(64, 5.0, 0.8)
    alphas, config = np.array([0, 0.1j, 5, -4.9 + 0.2j, 9.9j]), cavity("wigner", ket)
    effects = livetomo.effects(config, np.zeros(5), settings={"displacement": alphas})[0]
    design = config.model.measurement.tabulation.design(alphas, None)
    expected = large.even_chances(rho, alphas, trials.PARITY_ERROR, room=500)
    np.testing.assert_allclose(design.probabilities(rho + 0j)[:, 0], expected, atol=1e-9)
    even = design.operator(np.outer([0, 0, 0, 1.0, 0], [1, 0]))
    np.testing.assert_allclose(effects[3], even / even.trace(), atol=1e-12)
    assert livetomo.fit(config, [0, 1], settings={"displacement": [9.9, 10.1]}).rejected == 1


@pytest.mark.parametrize("kind", tiered(["wigner", "quadrature"], quick=[0]))
def test_a_cat_in_many_levels(kind):
    """It is turned by 0.5 rad, which a wrong sign of the phase would show."""
    rng, (ket, rho) = np.random.default_rng(16), large.cat(20, 2.0, 0.9)
    turn, displacements = np.exp(0.5j * np.arange(20)), trials.grid(3.5, 25)
    ket, rho = turn * ket, np.outer(turn, turn.conj()) * rho
    if kind == "wigner":
        table = large.even_chances(rho, displacements, trials.PARITY_ERROR)
        records, settings = trials.parities(rng, table, displacements, 400)
    else:
        records, settings = large.quadratures(rng, rho, 0.9, 100_000, rng.uniform(0, 7, 50)), {}
    estimate = livetomo.fit(cavity(kind, ket), records, settings=settings)
    assert (
        deviations(estimate, {"fidelity": 0.9, "n": np.arange(20) @ rho.diagonal().real}).max() < 4
    )
    assert (half_width(estimate) < 0.08, estimate.alarms) == (True, [])


def test_a_state_beyond_many_levels_is_noticed():
    rng, rho = np.random.default_rng(17), large.cat(45, 3.9, 1.0)[1]
    records = large.quadratures(rng, rho, 0.9, 30_000, np.linspace(0, 3, 12))
    assert "cutoff" in codes(livetomo.fit(cavity("quadrature", np.eye(17)[0]), records))


def test_a_window_that_needs_witnesses_is_left_to_the_final_estimate():
    config = register(3, large.ghz(3), estimate={"window": 500})
    bits = np.random.default_rng(0).integers(2, size=(2000, 1)) * np.ones(3, dtype=int)
    settings = {"basis": "ZZZ"}
    tomograph = livetomo.Tomograph(config)
    tomograph.add(bits, settings=settings)
    assert tomograph.estimate().window is None
    assert livetomo.fit(config, bits, settings=settings).window.records == 500
