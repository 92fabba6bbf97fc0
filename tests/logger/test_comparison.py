"""The plots of the records beside the model, against what is known of them by hand."""

import numpy as np
import pytest
from scipy.stats import poisson

import livetomo
from livetomo.client.remedies import remedy_for
from livetomo.core.batch import Batch
from livetomo.logger.plots.comparison import Comparison
from livetomo.logger.plots.preview import preview
from livetomo.simulation.simulator import Bootstrap
from tests.support import DT, STATE, changed, density, qubit, qubit_records
from tests.tiers import tiered


def plots(config, records, label=""):
    return preview(livetomo.load_config(config), Batch.of(records)).details["labels"][label]


def compared(config, records, rho):
    """With the true state, and a model's side of a known size."""
    model = livetomo.load_config(config).model
    comparison = Comparison(model, Bootstrap(model))
    comparison.add(model.conform(Batch.of(records)))
    while comparison.simulate(model.basis.vectors(rho), 1):
        pass
    return comparison.plots()


@pytest.mark.thorough
def test_a_weak_signal_has_the_mean_and_the_white_spectrum_of_its_equation():
    records = 1.05 * qubit_records().astype(float)
    found = compared(qubit(), records, density(STATE))
    times = DT * (np.arange(47) + 0.5)
    decay = np.exp(-times / 8.3e-6 - times / 35e-6)
    mean = np.outer(STATE[:2], DT * (0.24 / 8.3e-6) ** 0.5 * decay)
    np.testing.assert_allclose(found["compared"]["seen"], records.mean(axis=0).T)
    np.testing.assert_allclose(found["compared"]["model"], mean, atol=0.01 * DT**0.5)
    np.testing.assert_allclose(found["compared"]["error"], 1.05 * (DT / 40_000) ** 0.5, rtol=0.03)
    spectrum = found["spectrum"]
    assert (spectrum["x_title"], spectrum["x"][1]) == ("frequency (MHz)", pytest.approx(5 / 47))
    for key, gain in (("model", 1), ("seen", 1.05)):  # a variance of dt, over a band of 1 / (2 dt)
        np.testing.assert_allclose(np.array(spectrum[key])[:, 5:], 2 * (gain * DT) ** 2, rtol=0.03)


def test_a_glitch_and_ignored_samples_spoil_no_plot():
    records = qubit_records()[:2000].astype(float)
    records[7, 20], records[:, :5] = 1e9, np.nan
    found = compared(qubit(readout={"ignore": [{"start": 0, "stop": 5}]}), records, density(STATE))
    seen = np.array(found["compared"]["seen"])
    assert np.isnan(seen[:, :5]).all()
    np.testing.assert_allclose(seen[:, 5:], np.delete(records, 7, axis=0)[:, 5:].mean(axis=0).T)
    np.testing.assert_allclose(found["spectrum"]["seen"], 2 * DT**2, rtol=0.2)


def test_photon_counts_stand_beside_poissons_law():
    config = changed("ion", "readout", rotations={"z": "si"})
    shots = livetomo.simulate(config, 20_000, state="bright", seed=1)
    found = compared(config, shots, np.diag([1.0, 0.0]))["compared"]
    assert found["levels"]["bright"] == [[30]]
    x = np.array(found["x"])
    assert found["seen"][0] == pytest.approx([np.sum(shots["records"] == k) for k in x])
    np.testing.assert_allclose(found["model"][0], 20_000 * poisson.pmf(x, 30), atol=90)


def test_settings_that_come_in_turn_weigh_alike_on_both_sides():
    model, rho = livetomo.load_config("iq").model, density((1, 0, 0))
    shots, comparison = (
        Batch.of(livetomo.simulate("iq", 18_000, state="+x", seed=1)),
        Comparison(model, Bootstrap(model)),
    )
    for rotation in (2, 1, 0):
        comparison.add(model.conform(shots[shots.settings["rotation"] == rotation]))
        while comparison.simulate(model.basis.vectors(rho), comparison.records):
            pass
    found = comparison.plots()["compared"]
    is_upper = np.array(found["x"]) > np.mean(list(found["levels"].values()))
    seen, expected = (np.array(found[key][0])[is_upper].sum() / 18_000 for key in ("seen", "model"))
    assert 0.6 < seen < 0.7  # all of one rotation, and half of two, less the decay
    assert expected == pytest.approx(seen, abs=0.015)


def test_a_registers_bars_are_of_one_basis():
    shots = livetomo.simulate("ghz", 243 * 40, seed=1)
    rho = np.zeros((32, 32))
    rho[np.ix_([0, -1], [0, -1])] = 0.5
    found = compared("ghz", shots, rho)["compared"]
    own = shots["records"][shots["basis"] == found["caption"].removeprefix("basis ")]
    assert found["seen"][0] == pytest.approx(
        np.bincount(own @ 2 ** np.arange(5)[::-1], minlength=32)
    )
    assert sum(found["model"][0]) == pytest.approx(40)


def test_a_scan_gets_bins_for_its_whole_range():
    model = livetomo.load_config("wigner").model
    shots, comparison = (
        Batch.of(livetomo.simulate("wigner", 9000, seed=1)),
        Comparison(model, Bootstrap(model)),
    )
    alphas = shots.settings["displacement"]
    for row in np.unique(alphas.imag):
        comparison.add(model.conform(shots[alphas.imag == row]))
    found = comparison.plots()["density"]
    assert (found["records"], found["y"]) == (9000, pytest.approx(np.unique(alphas.imag)))
    middle = np.array(found["seen"])[len(found["y"]) // 2, len(found["x"]) // 2]
    assert middle == pytest.approx(np.mean(1 - 2.0 * shots.records[np.abs(alphas) < 1e-9]))


def test_pauli_bars_have_the_tubes_that_the_config_would_give():
    config = changed("two_photon", "estimate", observables=["XY", "ZZ"])
    counts = livetomo.simulate(config, 30, seed=1)
    bars = plots("two_photon", counts)["paulis"]
    for name, tube in livetomo.fit(config, counts).observables.items():
        np.testing.assert_allclose(
            bars[name], np.ravel([tube.value, tube.low, tube.high]), atol=1e-4
        )


def test_single_trajectories_are_those_of_the_public_function():
    records = qubit_records()[:3000]
    expected = livetomo.trajectories(qubit(), records).filtered[-3:]
    z = (expected[..., 0, 0] - expected[..., 1, 1]).real
    np.testing.assert_allclose(plots(qubit(), records)["paths"]["values"]["z"], z, atol=0.01)


FAULTS = {
    "gain": (lambda r: 1.05 * r, ("spectrum", "follow", None)),
    "offset": (lambda r: r + 0.1 * DT**0.5, ("model", "follow", None)),
    "filter": (lambda r: (r + 0.2 * np.roll(r, 1, axis=1)) / 1.02, ("spectrum", "calibrate", "")),
    "clipping": (lambda r: r.clip(max=2 * DT**0.5), ("raw", "", None)),
    "drift": (lambda r: np.concatenate([r[:20_000], -r[20_000:]]), ("drift", "mark", None)),
}


@pytest.mark.parametrize("fault", tiered(FAULTS, quick=["gain", "drift"]))
def test_each_fault_has_its_proof_and_its_remedy(fault):
    spoil, expected = FAULTS[fault]
    remedy = remedy_for(preview(qubit(), Batch(spoil(qubit_records()))))
    assert (remedy.plot, remedy.action, remedy.free) == expected
