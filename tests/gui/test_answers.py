"""The views of sweeps and gates, on real engines."""

from pathlib import Path

import numpy as np
import pytest

import livetomo
from livetomo.client.feeds import open_feed
from livetomo.client.own_run import OwnRun
from tests.gui.steps import exported, save_as, showing
from tests.support import variant
from tests.tiers import tiered


@pytest.mark.parametrize(
    "more", tiered([{}, {"<b>delay</b>": np.repeat([0, 1, 5], 2100)}], quick=[0])
)
def test_a_sweep_as_a_curve_or_a_map(console, publisher, more):
    shots = livetomo.simulate("rabi", 6300, seed=1)
    window = showing(console, publisher, "rabi", shots, sweep=more)
    expected, panel = livetomo.fit("rabi", shots, sweep=more).sweep, window.docks.panels["sweep"]
    first = window.docks.panels["sweep" if more else "curve"]
    assert (first.isVisible(), window.docks.panels["gate"].isVisible()) == (True, False)
    rows = exported(window, "sweep")
    assert len(rows) == 21 * (3 if more else 1)
    highs = [float(row["z_high"]) for row in rows]
    np.testing.assert_allclose(highs, expected.observables["z"].high, atol=1e-3)
    where = (4.8, 0.51) if next(iter(expected.axes)) in more else (0.51, 4.8)
    assert f"from {99 if more else 300} records" in panel.read_out(window.model.scene, 0, *where)
    window.commands["compare"].trigger()
    assert ("several parameters" in window.dialog.fault.text()) == bool(more)
    window.dialog.reject()
    save_as(window, "report", "report.html")
    assert "<b>delay" not in Path("report.html").read_text()


def test_a_gate_beside_its_target(console, publisher):
    shots = livetomo.simulate("gate", 12_000, seed=1)
    window = showing(console, publisher, "gate", shots)
    rows = {(row["output"], row["input"]): row for row in exported(window, "gate")}
    # A quarter turn about x takes y to z.
    assert float(rows["Z", "Y"]["target"]) == pytest.approx(1)
    assert float(rows["Z", "Y"]["estimate"]) == pytest.approx(np.sin(0.55 * np.pi), abs=0.08)
    assert any(
        "gate" in caption and "fidelity" in caption for caption, *_ in window.headline.values.cells
    )


def test_a_swept_gate_shows_its_fidelity_at_each_point(console, publisher):
    angles = np.pi / 2 + np.array([0.0, 1.0])
    parts = [
        livetomo.simulate(variant("gate", simulate={"gate": f"rx({angle})"}), 3600, seed=k)
        for k, angle in enumerate(angles)
    ]
    sweep = {"angle": np.repeat(angles, 3600)}
    window = showing(console, publisher, "gate", np.concatenate(parts), sweep=sweep)
    console.until(lambda: window.docks.panels["sweep"].has_data)
    found = [float(row["process_fidelity_value"]) for row in exported(window, "sweep")]
    assert found == pytest.approx([1, np.cos(0.5) ** 2], abs=0.06)
    assert window.model.scene.headlines()[0][0].startswith("process fidelity at angle = 2.57")
    save_as(window, "report", "report.html")
    assert "process_fidelity" in Path("report.html").read_text()


def test_a_matrix_is_first_with_its_numbers_and_named_levels(console, publisher):
    window = showing(console, publisher, "two_photon", livetomo.simulate("two_photon", 50, seed=1))
    panel = window.docks.panels["state"]
    console.until(lambda: panel.width() > window.width() / 2)
    assert panel.read_out(window.model.scene, 0, 3, 0).startswith("rho[HH, VV] = 0.4")
    rho = window.model.scene.estimate.rho[0]
    texts = [
        item.toPlainText()
        for item in panel.plots[0].view.childGroup.childItems()
        if hasattr(item, "toPlainText")
    ]
    assert texts[3] == f"{rho[0, 3].real:.2f}"


def test_when_every_record_is_rejected_the_light_is_red_and_says_why(console, publisher):
    window = console.open(OwnRun("heterodyne", Path("run"), ["--connect", publisher.address]))
    publisher.send(np.ones((10, 50, 2)))
    console.until(lambda: "All rejected" in window.headline.light.text())
    assert window.model.health.level == "alarm"
    window.docks.draw(panel := window.docks.panels["state"])
    assert panel.why_empty() == "Every record was rejected"
    assert "set model.samples = 50" in window.headline.banner.text()


def test_a_note_is_written_on_the_plot(console, window):
    console.type(window, "note", "<b>retuned</b> the cavity")
    console.until(lambda: window.model.scene.status.details.get("notes"))
    window.docks.draw(panel := window.docks.panels["drift"])
    assert panel.captions[0].toPlainText() == "<b>retuned</b> the cavity"


def test_a_remembered_layout_opens_no_other_plot(console, publisher):
    first = showing(console, publisher, "rabi", livetomo.simulate("rabi", 630, seed=1))
    shown = {key for key, dock in first.docks.docks.items() if not dock.isHidden()}
    first.finish()
    again = console.open(open_feed("run"))
    console.shows(again, 630)
    assert {key for key, dock in again.docks.docks.items() if not dock.isHidden()} == shown


@pytest.mark.parametrize(
    ("preset", "column"),
    tiered([("iq", "Q"), ("ion", "counts"), ("wigner", "parity"), ("two_photon", "HH")], quick=[0]),
)
def test_raw_records_in_their_own_form(console, publisher, preset, column):
    shots = livetomo.simulate(preset, 300, seed=1)
    window = showing(console, publisher, preset, shots)
    records = shots["records"] if shots.dtype.names else shots
    expected = {
        "Q": lambda: records[:, 1],
        "counts": lambda: records,
        "parity": lambda: 1 - 2.0 * records,
        "HH": lambda: records[:, 0].sum(keepdims=True),
    }
    drawn = [float(row[column]) for row in exported(window, "raw")]
    np.testing.assert_allclose(drawn, expected[column]())
