import numpy as np
import pytest

import livetomo
from livetomo.results.printing import rounded
from livetomo.results.tube import Tube
from tests.support import live, qubit, qubit_records


@pytest.fixture(scope="module")
def estimate():
    return live("heterodyne", qubit_records()[:5000])


@pytest.mark.parametrize(
    ("value", "low", "high", "text"),
    [
        (0.90123, 0.8694, 0.9331, "0.901 \N{PLUS-MINUS SIGN} 0.032"),
        (0.9048, 0.89482, 0.91478, "0.905 \N{PLUS-MINUS SIGN} 0.010"),
        (0.9912, 0.94, 1.0, "0.991 +0.009 -0.051"),
        (0.0, 0.0, 0.004, "0.0000 +0.0040"),
        (-0.0001, -0.3, 0.3, "0.00 \N{PLUS-MINUS SIGN} 0.30"),
        (np.nan, -1, 1, "undetermined"),
    ],
)
def test_values_are_rounded_to_their_uncertainty(value, low, high, text):
    assert rounded(Tube(*np.array([[value], [0], [low], [high], [low], [high]])), 0) == text


def test_a_label_stays_text_in_a_notebook():
    page = live(qubit(), qubit_records()[:100], labels="<script>")._repr_html_()
    assert "<script>" not in page
    assert "&lt;script&gt;: 100 records" in page


def test_a_label_cannot_drive_a_terminal():
    assert "\\x1b[2J: 100 records" in repr(live(qubit(), qubit_records()[:100], labels="\x1b[2J"))


@pytest.mark.thorough
def test_xarray(estimate):
    pytest.importorskip("xarray")
    dataset = estimate.to_xarray()
    dataset.to_netcdf("result.nc", engine="h5netcdf")
    assert dataset["high"].sel(observable="z", time=1e-6) == estimate.observables["z"].high[5]
    assert dataset["budget_shot_noise"].sel(observable="z")[5] == estimate.budget["z"].shot_noise[5]


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore")
def test_qutip(estimate):
    qutip = pytest.importorskip("qutip")
    assert qutip.expect(qutip.sigmay(), estimate.to_qutip(3)) == pytest.approx(
        estimate.observables["y"].value[3]
    )
    assert livetomo.fit("two_photon", np.ones((1, 16))).to_qutip(dims=[2, 2]).ptrace(0).shape == (
        2,
        2,
    )


@pytest.mark.thorough
def test_plot(estimate):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    figure = estimate.plot(["z"])
    np.testing.assert_array_equal(
        figure.axes[0].lines[0].get_ydata(), estimate.observables["z"].value
    )
    assert figure.axes[0].get_xlabel() == "start time (us)"
    pyplot.close(figure)
