"""Each control of the window, against a real logger."""

import csv
import os
import signal
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from PyQt6.QtCore import QPoint, Qt
from PyQt6.QtGui import QImage

import livetomo
from livetomo.client.feeds import StoredFeed, open_feed
from livetomo.client.own_run import OwnRun
from livetomo.results.printing import rounded
from tests.gui.steps import save_as, showing
from tests.support import live, qubit, qubit_records

CONTROL = Qt.KeyboardModifier.ControlModifier


def headline(window):
    return {
        caption: text.replace("\N{MINUS SIGN}", "-")
        for caption, text, _ in window.headline.values.cells
    }


def test_headline_cursor_observables_and_freezing(console, window, publisher, qtbot):
    console.until(lambda: "Healthy" in window.headline.light.text())  # before it turns to Silent
    expected = live("qubit.toml", qubit_records()[:2000]).observables
    assert headline(window) == {
        f"{name} at 0 s": rounded(tube, 0) for name, tube in expected.items()
    }
    assert "2,000 records" in window.headline.flow.text()

    qtbot.keyClick(window, Qt.Key.Key_Right)
    assert headline(window)["z at 1 \N{MICRO SIGN}s"] == rounded(expected["z"], 1)
    panel = window.docks.panels["tube"]
    place = panel.mapFromScene(panel.plots[0].view.sceneBoundingRect().topRight()) + QPoint(-8, 20)
    qtbot.mouseMove(panel.viewport(), place)
    qtbot.mouseClick(panel.viewport(), Qt.MouseButton.LeftButton, pos=place)
    assert window.model.scene.cursor == 2
    assert rounded(expected["x"], 2) in window.read_out.text()

    window.choosers.observables.actions()[1].trigger()
    assert (window.model.scene.names, len(panel.plots)) == (["x", "z"], 2)

    qtbot.keyClick(window, Qt.Key.Key_Space)
    frozen = headline(window)
    publisher.send(qubit_records()[2000:9000])
    console.until(lambda: "9,000 records" in window.headline.flow.text())
    assert (headline(window), "frozen" in window.headline.banner.text()) == (frozen, True)
    qtbot.keyClick(window, Qt.Key.Key_Space)
    assert headline(window) != frozen


def test_note_new_estimate_labels_and_target(console, window, publisher):
    console.type(window, "note", "<b>warm</b>")
    window.commands["mark"].trigger()
    console.answer(window, "New estimate")
    console.shows(window, 0)
    publisher.send(qubit_records()[2000:5000], labels=np.resize(["<i>a", "b", "b"], 3000))
    console.shows(window, 3000)
    labels = window.choosers.labels
    assert (labels.currentText(), window.model.scene.estimate.records) == ("<i>a", 1000)
    labels.activated.emit(labels.findText("b"))
    assert window.model.scene.estimate.records == 2000

    console.type(window, "target", "w=0.1")
    assert "no observable" in window.dialog.fault.text()
    window.dialog.reject()
    console.type(window, "target", "x=0.08")
    console.until(lambda: "Until x \N{PLUS-MINUS SIGN} 0.08 for b" in window.headline.goal.text())
    assert 200 < window.headline.bar.value() < 400
    publisher.send(qubit_records()[5000:11_000], labels="b")
    console.until(lambda: not window.model.is_live)
    run = livetomo.open_run("run")
    assert (run.closed, run.result.verdict, run.notes[0][1], len(run.records())) == (
        True,
        "reached",
        "<b>warm</b>",
        11_000,
    )


def test_alarms_silence_and_a_dead_engine_are_plain(console, window, publisher, qtbot):
    publisher.send(1.3 * qubit_records()[2000:4000])
    console.until(lambda: "Noise level" in window.headline.light.text())
    qtbot.mouseClick(window.headline.light, Qt.MouseButton.LeftButton)
    assert "signal.gain" in window.dialog.alarms.toPlainText()
    assert "Alarm noise-level" in window.dialog.messages.toPlainText()
    console.until(lambda: "Silent" in window.headline.light.text())
    publisher.close()
    logger, seen = window.model.feed.logger.pid, window.model.scene.estimate.records
    os.kill(logger, signal.SIGSTOP)
    console.until(lambda: "No logger" in window.headline.light.text())
    os.kill(logger, signal.SIGKILL)
    console.until(lambda: "Failed" in window.headline.light.text())
    assert not window.commands["stop"].isEnabled()
    assert window.model.scene.estimate.records == seen > 0


def test_an_alarm_that_clears_does_not_move_the_plots(console, window, publisher):
    console.until(lambda: "Silent" in window.headline.light.text())
    console.qtbot.wait(50)  # for the layout
    place = window.docks.geometry()
    publisher.send(qubit_records()[2000:2100])
    console.until(lambda: "Healthy" in window.headline.light.text())
    console.qtbot.wait(50)
    assert window.headline.banner.text().startswith("Cleared: No record has come")
    assert window.docks.geometry() == place


def test_a_banner_has_the_plots_painted_again_in_turns(console, window):
    def colours():
        image = window.docks.panels["convergence"].grab().toImage()
        return {image.pixel(x, image.height() // 2) for x in range(image.width())}

    window.commands["freeze"].setChecked(True)  # which brings a banner, and no estimate after it
    assert len(colours()) == 1
    console.until(lambda: len(colours()) > 3)
    window.commands["freeze"].setChecked(False)
    window.headline.resizing.emit()
    assert window.screenshot(Path("whole.png"))
    assert len(colours()) > 3


def test_only_a_backlog_that_lasts_gets_a_banner(console, window, publisher):
    window.commands["stop"].trigger()
    console.answer(window, "Stop")
    console.until(lambda: not window.model.is_live)
    feed, headline = StoredFeed(Path("run")), window.headline
    window.attach(feed)
    feed.status = replace(feed.status, phase="running", backlog=50_000)
    headline.refresh()
    assert ("Catching up" in headline.light.text(), headline.banner.text()) == (True, "")
    console.until(lambda: "50,000 records are stored" in headline.banner.text())


def test_calibrate_exports_and_stop(console, window, publisher):
    window.commands["calibrate"].trigger()
    dialog = window.dialog
    dialog.free.setText("gain")
    dialog.start.click()
    console.until(
        lambda: dialog.start.isEnabled() and "Wrote" in dialog.calibrator.output.toPlainText()
    )
    assert livetomo.load_config("run-calibrated.toml").tables["signal"]["gain"] == pytest.approx(
        1, abs=0.01
    )
    dialog.reject()

    console.until(lambda: {"spectrum", "paths"} <= window.model.scene.details.keys())
    of_other_runs = {"sweep", "curve", "gate", "density", "apparatus", "final"}
    for key in window.docks.panels.keys() - of_other_runs:
        for suffix in ("png", "svg", "csv"):
            save_as(window, f"export {key}", f"{key}.{suffix}")
        image = QImage(f"{key}.png")
        assert len({image.pixel(x, image.height() // 2) for x in range(image.width())}) > 2
        assert (
            len(list(ElementTree.parse(f"{key}.svg").iter("{http://www.w3.org/2000/svg}text"))) > 2
        )
        assert len(Path(f"{key}.csv").read_text().splitlines()) > 1
    rows = list(csv.DictReader(Path("tube.csv").read_text().splitlines()))
    np.testing.assert_allclose(
        [float(row["y_high"]) for row in rows], window.model.scene.estimate.observables["y"].high
    )
    save_as(window, "report", "report.pdf")
    assert Path("report.pdf").read_bytes().count(b"/Type /Page\n") == 1
    window.commands["export tube"].trigger()
    window.dialog.fileSelected.emit("missing/tube.png")
    assert "Cannot write" in window.dialog.text()
    window.dialog.accept()

    window.commands["stop"].trigger()
    console.answer(window, "Stop")
    console.until(lambda: "Finished" in window.headline.light.text() and not window.model.is_live)
    assert livetomo.open_run("run").closed
    window.ask_start()
    offered = Path(window.dialog.config.currentText()).name, window.dialog.address.text()
    assert offered == ("run-calibrated.toml", publisher.address)


def test_closing_asks_and_late_viewers_see_the_whole_history(console, window, publisher):
    assert not window.close()
    console.answer(window, "Keep logging")
    assert not window.isVisible()
    logger = window.left_running[0].logger._process
    try:
        publisher.send(qubit_records()[2000:3000])
        viewers = [console.open(open_feed("run")) for _ in range(2)]
        for viewer in viewers:
            console.shows(viewer, 3000)
            console.until(lambda viewer=viewer: viewer.model.scene.past[0].records == 16)
        viewers[0].commands["stop"].trigger()
        console.answer(viewers[0], "Stop")
        console.until(lambda: "Finished" in viewers[1].headline.light.text())
    finally:
        logger.kill()


def test_closing_can_stop_the_run(console, window):
    window.close()
    console.answer(window, "Stop the run")
    assert (window.isVisible(), livetomo.open_run("run").closed) == (False, True)


def test_the_start_dialog(console, publisher, qtbot):
    window = console.open()
    qtbot.keyClick(window, Qt.Key.Key_N, CONTROL)
    dialog = window.dialog
    Path("taken").mkdir()
    Path("taken/data").touch()
    for field, text in (
        (dialog.config.lineEdit(), "heterodine"),
        (dialog.address, "nowhere"),
        (dialog.out, "taken"),
    ):
        field.setText(text)
    dialog.accept()
    faults = [dialog.faults[field].text() for field in (dialog.config, dialog.address, dialog.out)]
    assert [
        "Did you mean" in faults[0],
        "not an address" in faults[1],
        "not an empty" in faults[2],
    ] == [True] * 3
    assert dialog.isVisible()

    Path("mine.toml").write_text(livetomo.load_config("dispersive").source.text)
    dialog.config.setCurrentText("mine.toml")
    dialog.out.setText("run")
    dialog.simulate.click()
    dialog.accept()
    console.until(lambda: window.model.scene and window.model.scene.estimate.records > 500)
    assert window.model.scene.true("x") == pytest.approx([0.97])
    assert "(simulated)" in window.windowTitle()

    other = console.open()
    other.commands["attach"].trigger()
    assert other.dialog.config.currentText() == str(Path("mine.toml").absolute())
    other.dialog.logger.setText(Path("run/logger.address").read_text().split()[0])
    other.dialog.accept()
    console.until(lambda: other.model.scene and other.model.scene.estimate.records > 500)

    window.commands["open"].trigger()
    console.answer(window, "Stop the run")
    window.dialog.run.setText("taken")
    window.dialog.accept()
    assert "not a livetomo run" in window.dialog.faults[window.dialog.run].text()
    window.dialog.run.setText("run")
    window.dialog.accept()
    assert window.model.scene.estimate.records == len(livetomo.open_run("run").records())


def test_theme_and_layout_are_remembered(console, window, qtbot):
    qtbot.keyClick(window, Qt.Key.Key_D, CONTROL)
    qtbot.keyClick(window, Qt.Key.Key_G, CONTROL)
    console.until(lambda: len(window.docks.panels["state"].plots) == 2)  # the matrix's two parts
    qtbot.keyClick(window, Qt.Key.Key_F11)
    assert window.isFullScreen()
    window.commands["full"].trigger()
    window.docks.docks["precision"].close()
    window.finish()
    again = console.open(open_feed("run"))
    assert again.docks.panels["tube"].backgroundBrush().color().lightness() < 50
    assert not again.docks.docks["precision"].isVisible()
    again.commands["arrange"].trigger()
    assert again.docks.docks["precision"].isVisible()


def test_the_prediction_and_the_signal_average_follow_the_truth(console, window, publisher):
    publisher.send(qubit_records()[2000:])
    console.shows(window, 40_000)
    scene, decay = window.model.scene, np.exp(-np.array([0, 1, 2]) * (1 / 8.3 + 1 / 35))
    np.testing.assert_allclose(
        scene.details["prediction"]["x"], scene.estimate.observables["x"].value[0] * decay
    )
    np.testing.assert_allclose(
        scene.details["average"]["y"],
        qubit_records()[:, [0, 5, 10], 1].mean(axis=0) / 200e-9 * (8.3e-6 / 0.24) ** 0.5,
        rtol=0.02,
    )
    assert set(scene.details["average"]) == {"x", "y"}
    sigmas = [tube.sigma[0] for tube in live(qubit(), qubit_records()).observables.values()]
    np.testing.assert_allclose(np.sqrt(np.diag(scene.details["covariance"][0])), sigmas, rtol=0.01)


def test_axes_are_ready_but_unseen_until_the_first_record(console, publisher, qtbot):
    window = console.open(OwnRun("heterodyne", Path("run"), ["--connect", publisher.address]))
    panel = window.docks.panels["tube"]
    console.until(lambda: len(panel.plots) == 3)
    plots = list(panel.plots)
    panel.scene().sigMouseMoved.emit(plots[0].view.sceneBoundingRect().center())
    assert (window.read_out.text(), plots[0].isVisible()) == ("", False)
    publisher.send(qubit_records()[:100])
    console.until(plots[0].isVisible)
    panel.scene().sigMouseMoved.emit(plots[0].view.sceneBoundingRect().center())
    assert panel.plots == plots
    assert "x = " in window.read_out.text()


@pytest.mark.thorough
def test_the_window_says_so_while_a_new_analyser_takes_over(console, hands, publisher):
    window = showing(console, publisher, "heterodyne", np.tile(qubit_records(), (10, 1, 1)))
    os.kill(window.model.scene.status.analyser_pid, signal.SIGTERM)
    console.until(lambda: window.model.health.title == "Recovering")
    hands.picture(window, "restarting")
    assert window.model.scene.estimate.records == 400_000
