"""Means as labs save them."""

from pathlib import Path

import numpy as np
import pytest

import livetomo
from livetomo.core.file_options import FileOptions
from livetomo.reading.full_fit import fit_files
from tests.apparatus.drifting import Blobs
from tests.averages.test_means import cavity, coherent_parities, register
from tests.support import distance, live, message
from tests.validation.averages import STATE, in_three_bases

BLOCH = [0.6, -0.3, 0.5]


def fitted(config, *names, **options):
    return fit_files(livetomo.load_config(config), list(map(Path, names)), FileOptions(**options))


def table(heading, rows):
    Path("table.csv").write_text("\n".join([heading, *(",".join(map(str, row)) for row in rows)]))
    return "table.csv"


@pytest.mark.parametrize(
    ("heading", "columns", "options"),
    [
        ("P1", [(0.2, 0.65, 0.25)], {"shots": "1000"}),
        ("P0", [(0.8, 0.35, 0.75)], {"shots": "1000"}),
        ("P1 (%)", [(20, 65, 25)], {"shots": "1000"}),
        ("population,shots", [(0.2, 0.65, 0.25), (1000,) * 3], {}),
        ("n1", [(200, 650, 250)], {"shots": "1000"}),
        ("total,n0", [(1000,) * 3, (800, 350, 750)], {}),
        ("successes,attempts", [(200, 650, 250), (1000,) * 3], {}),
        ("k,N", [(200, 650, 250), (1000,) * 3], {"shots": "N"}),
        ("n0,n1,total", [(800, 350, 750), (200, 650, 250), (1000,) * 3], {}),
    ],
)
def test_one_outcome_beside_its_total(heading, columns, options):
    estimate = fitted(
        register(1), table(f"basis,{heading}", zip("XYZ", *columns, strict=True)), **options
    )
    tubes = estimate.observables.values()
    assert [tube.value[0] for tube in tubes] == pytest.approx(BLOCH, abs=1e-6)
    assert estimate.observables["x"].sigma == pytest.approx([0.8 / 1000**0.5], rel=1e-3)
    assert ("count the outcome 1" in message(estimate, "reading")) == (heading[0] in "sk")


def test_fractions_without_their_shots_are_refused():
    with pytest.raises(livetomo.LivetomoError, match=r"--shots N.*--shots unknown"):
        fitted(register(1), table("basis,P1", zip("XYZ", (0.2, 0.65, 0.25), strict=True)))


@pytest.mark.parametrize("numbers", ["shots", "trials"])
def test_a_column_that_numbers_single_shots_is_no_total(numbers):
    bits = np.random.default_rng(1).integers(2, size=50)
    name = table(f"{numbers},bit", zip(range(2, 52), bits, strict=True))
    estimate = fitted(register(1), name, settings={"basis": "Z"})
    assert estimate.observables["z"].value == pytest.approx([1 - 2 * bits.mean()])


def test_a_tail_of_exact_zeros_is_kept():
    rows = [(k, round(0.9 * 0.5**k, 2)) for k in range(60)]
    options = {"shots": "100", "settings": {"basis": "Z"}, "sweep": {"delay": "delay"}}
    estimate = fitted(register(1), table("delay,P1", rows), **options)
    assert (estimate.records, estimate.rejected) == (60, 0)


def test_mean_points_with_a_column_of_shots():
    means, settings = in_three_bases(np.random.default_rng(2), Blobs, STATE, 200, 4)
    rows = zip(settings["rotation"], means.real, means.imag, [200] * 12, strict=True)
    estimate = fitted(Blobs.config(), table("rotation,I,Q,averages", rows), shots="averages")
    assert distance(estimate, live(Blobs.config(), means, settings=settings, shots=200)) < 1e-6


@pytest.mark.parametrize("is_beside", [True, False])
def test_a_wigner_function_with_its_axes(is_beside):
    """It is that of the coherent state 0.7 + 0.3 i."""
    x, y = np.linspace(-2, 2, 21), np.linspace(2, -2, 17)
    wigner = 2 / np.pi * np.exp(-2 * np.abs(x + 1j * y[:, None] - 0.7 - 0.3j) ** 2)
    Path("data").mkdir()
    np.savez("data/map.npz", W=wigner, **({} if is_beside else {"re": x, "im": y}))
    np.save("data/re.npy", x)
    np.save("data/im.npy", y)
    config = cavity(max_photons=6, full_scale=2 / np.pi)
    grid = "re.npy,im.npy" if is_beside else "re,im"
    rho = fitted(config, "data/map.npz", grid=grid, shots="10000").rho[0]
    assert np.trace(rho @ np.diag(np.sqrt(np.arange(1, 7)), 1)) == pytest.approx(
        0.7 + 0.3j, abs=0.01
    )


def test_a_map_that_bends_is_reported_and_can_be_cut():
    alphas, parities = coherent_parities(31, 2.4)
    bent = parities - 0.2 * (np.abs(alphas) > 1.8)
    means = np.random.default_rng(3).binomial(1000, (1 - bent) / 2) / 1000
    np.savez("map.npz", displacement=alphas, parity=1 - 2 * means)
    whole = fitted(cavity(), "map.npz", shots="1000")
    assert "model.max_displacement" in message(whole, "model-mismatch")
    inner = fitted(cavity(max_displacement=1.8), "map.npz", shots="1000")
    assert (inner.alarms, inner.rejected) == ([], np.count_nonzero(np.abs(alphas) > 1.8))
    assert inner.observables["n"].value == pytest.approx([0.49], abs=0.04)


def test_a_column_of_errors_is_no_second_outcome():
    name = table("basis,P1,sigma", zip("XYZ", (0.2, 0.65, 0.25), (0.01, 0.02, 0.01), strict=True))
    with pytest.raises(livetomo.LivetomoError, match="choose it with --dataset"):
        fitted(register(1), name, shots="1000")
    x = fitted(register(1), name, shots="1000", dataset="P1").observables["x"]
    assert x.value == pytest.approx([0.6])
