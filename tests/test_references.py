"""Results of an independent implementation, and real data with known answers."""

import json

import numpy as np
import pytest

import livetomo
from tests.support import QUBIT, codes, message, variant
from tests.tiers import thorough

pytestmark = pytest.mark.usefixtures("own_filter")
RANGE = {"start_times": {"start": "0 us", "stop": "5 us", "step": "200 ns"}}


def load(shared, name):
    folder = shared / "reference" / name
    config = "rydberg" if name == "rydberg" else "heterodyne"
    if name == "heterodyne_qutip":
        config = variant("heterodyne", signal={"convention": "qutip", "time_unit": "us"})
    if name == "driven":
        operators = {key: str(folder / f"{key}.npy") for key in ("hamiltonian", "jumps")}
        model = {
            "kind": "diffusive",
            "efficiencies": [0.24, 0.24, 0],
            "dt": "200 ns",
            "samples": 47,
        }
        config = {"model": model | operators, "estimate": RANGE}
    if name == "rydberg":
        with np.load(folder / "records.npz") as archive:
            records = archive["records"]
    else:
        records = np.load(folder / "records.npy")
    return livetomo.load_config(config), records, folder


def assert_meets(estimate, folder, sigmas, share):
    expected = json.loads((folder / "expected.json").read_text())
    assert estimate.records == expected["records"]
    assert estimate.rank.tolist() == expected["rank"]
    np.testing.assert_allclose(estimate.times, expected["times"], rtol=0, atol=1e-12)
    for name, known in expected["observables"].items():
        tube = estimate.observables[name]
        assert (np.abs(tube.value - known["value"]) / known["sigma"]).max() < sigmas
        np.testing.assert_allclose(tube.sigma, known["sigma"], rtol=share)
    assert estimate.certificate.max() < 1e-3


NAMES = ["heterodyne", "heterodyne_pure", "heterodyne_qutip", "driven", "rydberg"]


@pytest.mark.parametrize("name", NAMES)
def test_effects_and_fit(shared, name):
    config, records, folder = load(shared, name)
    known = np.load(folder / "effects_of_first_8.npy")
    np.testing.assert_allclose(livetomo.effects(config, records[:8]), known, rtol=0, atol=1e-5)
    estimate = livetomo.fit(config, records)
    assert_meets(estimate, folder, 0.01, 0.01)
    assert codes(estimate) == ({"model-mismatch"} if name == "rydberg" else set())


@pytest.mark.parametrize("size", [thorough(1), 37, 1000, 100_000])
@pytest.mark.parametrize("name", ["heterodyne", "heterodyne_pure", "rydberg"])
def test_live_path_at_any_batch_size(shared, name, size):
    config, records, folder = load(shared, name)
    tomograph = livetomo.Tomograph(config)
    for number, first in enumerate(range(0, len(records), size)):
        tomograph.add(records[first : first + size])
        if number in (0, 1, 5, 200):
            tomograph.estimate()
    assert_meets(tomograph.estimate(), folder, 0.1, 0.03)


def test_the_injection_is_a_mismatch_until_time_zero(shared):
    config, records, _ = load(shared, "rydberg")
    estimate = livetomo.fit(config, records)
    assert estimate.mismatch.tolist() == (estimate.times < 0).tolist()
    assert "from 0 s on" in message(estimate, "model-mismatch")


def test_qutip_records_without_their_convention_are_refused_with_it(shared):
    _, records, _ = load(shared, "heterodyne_qutip")
    with pytest.raises(livetomo.LivetomoError, match='convention = "qutip"'):
        livetomo.fit({"model": QUBIT}, records)


@pytest.mark.parametrize(
    ("name", "y", "z", "alarms"),
    [("hardware", -0.02159, 0.93087, {"model-mismatch"}), ("simulated", 0.01542, 0.99536, set())],
)
def test_ibm_oslo(shared, name, y, z, alarms):
    folder = shared / "data" / "ibm_oslo"
    config = {"model": {"kind": "kraus", "operators": str(folder / "maps.npy"), "samples": 3}}
    estimate = livetomo.fit(config, np.load(folder / f"{name}.npy"))
    observables = estimate.to_dict()["observables"]
    assert observables["y"]["value"] == pytest.approx([y], abs=1e-5)
    assert observables["z"]["value"] == pytest.approx([z], abs=1e-5)
    assert [observables["x"][part] for part in ("value", "sigma", "low", "high")] == [
        [None],
        [None],
        [pytest.approx(-1)],
        [pytest.approx(1)],
    ]
    assert codes(estimate) == {"unobservable", *alarms}


@pytest.mark.parametrize("state", ["Canonical_H", "Circular_Minus", "Diagonal_Plus"])
@pytest.mark.parametrize(("efficiency", "suffix"), [(1.0, "nocorr"), (0.5, "corr")])
def test_optical_homodyne(shared, state, efficiency, suffix):
    stem = shared / "data" / "optical_homodyne" / f"Data_{state}"
    config = {"model": {"kind": "quadrature", "max_photons": 4, "efficiency": efficiency}}
    estimate = livetomo.fit(config, np.loadtxt(f"{stem}.txt"))
    theirs = np.loadtxt(f"{stem}_rho_{suffix}.txt").view(complex)
    np.testing.assert_allclose(estimate.rho[0], theirs, rtol=0, atol=1e-4)


def test_two_photon_counts(shared):
    table = shared / "data" / "two_photon_counts" / "counts.csv"
    estimate = livetomo.fit(
        "two_photon", np.loadtxt(table, delimiter=",", skiprows=1, usecols=1)[None]
    )
    assert estimate.observables["fidelity"].value[0] == pytest.approx(0.9597, abs=5e-5)
    assert np.linalg.eigvalsh(estimate.rho[0]) == pytest.approx([0, 0, 0.0352, 0.9648], abs=5e-5)
