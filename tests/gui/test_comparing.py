"""Labels, epochs and runs in one plot; a sweep's points; and the report of them all."""

import re
import zlib
from pathlib import Path

import numpy as np
import pytest
from PyQt6.QtCore import QPointF, Qt
from PyQt6.QtGui import QImage

import livetomo
from livetomo.client.own_run import OwnRun
from tests.gui.steps import exported, save_as, showing
from tests.support import ROOT, live, qubit, qubit_records, run

STORED = ROOT / "tests" / "runs" / "format1" / "closed"


def test_epochs_labels_and_another_run_in_one_plot(console, window, publisher):
    window.model.command("mark")
    console.until(lambda: window.model.status.epoch == 1)
    records = qubit_records()
    publisher.send(records[2000:3000], labels="<b>a</b>")
    publisher.send(-records[3000:4000], labels="b")
    console.until(lambda: len(window.model.status.estimate.labels) == 2)
    console.shows(window, 2000)
    window.commands["compare"].trigger()
    compared = window.dialog
    assert compared.estimates.ticked() == ["epoch 0", "<b>a</b>, epoch 1", "b, epoch 1"]
    table = compared.panel.table(compared.panel.shown)
    rows = {key[:3]: key[3] for key in zip(*table.values(), strict=True)}
    for name, part in (("epoch 0", records[:2000]), ("b, epoch 1", -records[3000:4000])):
        assert rows[name, "x", 0] == pytest.approx(
            live(qubit(), part).observables["x"].value[0], abs=1e-3
        )
    compared.add(str(STORED))
    assert "closed, plus, epoch 1" in [
        compared.estimates.item(k).text() for k in range(compared.estimates.count())
    ]
    before = len(compared.panel.series)
    (item,) = compared.estimates.findItems("run, b, epoch 1", Qt.MatchFlag.MatchExactly)
    item.setCheckState(Qt.CheckState.Unchecked)
    assert len(compared.panel.series) == before - 1
    compared.reject()


def test_view_compares_two_runs():
    run("view", STORED, ROOT / "tests" / "runs" / "format2" / "closed", "--screenshot", "a.png")
    image = QImage("a.png")
    colours = [image.pixelColor(x, y) for x in range(330, 550) for y in range(60, 440, 2)]
    assert sum(colour.blue() > colour.red() + 60 for colour in colours) > 10
    assert sum(colour.red() > colour.blue() + 60 for colour in colours) > 10


def test_a_click_on_a_sweep_shows_that_points_state(console, hands, publisher):
    shots = livetomo.simulate("rabi", 6300, seed=1)
    window = showing(console, publisher, "rabi", shots)
    sweep, state = window.docks.panels["curve"], window.docks.panels["state"]
    place = sweep.mapFromScene(sweep.plots[0].view.mapViewToScene(QPointF(0.31, 0.0)))
    hands.click(sweep.viewport(), place)
    console.until(lambda: state.shown.place == "amplitude = 0.3 V")
    window.docks.bring_forward("sweep")
    console.until(lambda: window.docks.panels["sweep"].shown is window.model.scene)
    assert window.model.scene.point_index == 6
    alone = shots[np.isclose(shots["sweep.amplitude (V)"], 0.3)]
    expected = livetomo.fit("iq", alone["records"], settings={"rotation": alone["rotation"]})
    (row,) = exported(window, "state")
    for name, tube in expected.observables.items():
        assert float(row[name]) == pytest.approx(tube.value[0], abs=1e-3)


def test_levels_are_drawn_where_no_coherence_is_measured(console, publisher):
    window = showing(
        console, publisher, "quantum_dot", livetomo.simulate("quantum_dot", 200, seed=1)
    )
    first, second = exported(window, "state")
    tube = window.model.scene.estimate.observables["high"]
    assert [float(first[k]) for k in ("low", "high")] == pytest.approx([tube.low[0], tube.high[0]])
    assert float(second["low"]) == pytest.approx(1 - tube.high[0])


@pytest.mark.thorough
def test_a_pdf_goes_on_until_it_has_every_point(console, publisher):
    window = console.open(OwnRun("iq", Path("run"), ["--connect", publisher.address]))
    publisher.send(livetomo.simulate("iq", 6000, seed=1), sweep={"step": np.arange(6000) // 30})
    console.shows(window, 6000)
    for name in ("report.pdf", "report.html"):
        save_as(window, "report", name)
    points, budget = Path("report.html").read_text().split("<h2>Error budget at ")
    assert (points.count("<tr><td>"), budget.count("<tr><td>")) == (200, 3)
    content = Path("report.pdf").read_bytes()
    streams = re.findall(rb"FlateDecode\n>>\nstream\n(.*?)\nendstream", content, re.S)
    texts = sum(zlib.decompress(stream).count(b"BT\n") for stream in streams)
    assert content.count(b"/Type /Page\n") >= 3
    assert texts > 200 * 4
