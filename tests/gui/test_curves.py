"""A curve in the window and in the report, and adding one while the run goes on."""

import re
from pathlib import Path

import numpy as np
import pytest

import livetomo
from tests.gui.steps import exported, save_as, showing


def ask_for(console, window, shape, start=""):
    console.until(window.commands["curve"].isEnabled)
    window.commands["curve"].trigger()
    window.dialog.shape.setCurrentText(shape)
    window.dialog.start.setText(start)
    window.dialog.accept()


def test_a_curve_is_added_mended_and_aimed_at_during_a_run(console, hands, publisher):
    text = livetomo.load_config("ramsey").source.text
    Path("plain.toml").write_text(re.sub(r"\[curve\].*?\n\n", "", text, flags=re.DOTALL))
    shots = livetomo.simulate("ramsey", 40_500, seed=1)
    window = showing(console, publisher, "plain.toml", shots)
    assert window.model.scene.subject == "sweep"

    ask_for(console, window, "a * exp(-delay / tau)", "a = 1")
    assert "it has delay, tau" in window.dialog.fault.text()
    hands.picture(window.dialog, "dialog")
    window.dialog.reject()
    ask_for(console, window, "oscillation")
    console.until(lambda: window.headline.remedy.text().startswith("Change the curve"))
    hands.picture(window, "misfit")
    hands.click(window.headline.remedy)
    window.dialog.shape.setCurrentText("damped")
    window.dialog.accept()
    console.until(lambda: (curve := window.model.scene.curve) and curve.shape == "damped")
    console.shows(window, len(shots))

    expected = livetomo.fit("ramsey", shots).curve
    assert window.docks.panels["curve"].isVisible()
    assert window.headline.values.cells[0][0].startswith("time (us)")
    rows = exported(window, "curve")
    residuals = [float(row["residual"]) for row in rows]
    np.testing.assert_allclose(residuals, expected.residuals, atol=0.05)
    assert (rows[1]["parameter"], rows[1]["unit"]) == ("time", "us")
    assert float(rows[1]["value"]) == pytest.approx(expected.parameters["time"].value, rel=1e-3)
    console.type(window, "target", "frequency=1%")
    console.until(lambda: window.model.status.estimate.verdict == "reached")


@pytest.mark.thorough
def test_the_report_draws_every_label_and_a_name_stays_text(console, publisher):
    shots = livetomo.simulate("t1", 12_300, seed=2)
    sweep = {"=1+1 (us)": shots["sweep.delay (us)"]}
    labels = np.repeat(["a", "b", "c"], 4100)
    window = showing(console, publisher, "t1", shots["records"], labels=labels, sweep=sweep)
    assert next(iter(exported(window, "sweep")[0])) == "'=1+1 (us)"
    save_as(window, "report", "report.html")
    page = Path("report.html").read_text()
    assert (page.count('alt="Curve"'), page.count("Curve of z: decay")) == (3, 3)
    save_as(window, "report", "report.pdf")
    assert len(re.findall(rb"/Width 2000\s+/Height 600", Path("report.pdf").read_bytes())) == 3

    ask_for(console, window, "")
    console.until(lambda: window.model.scene.subject == "sweep")


@pytest.mark.thorough
@pytest.mark.parametrize("preset", ["t1", "heterodyne", "wigner"])
def test_the_window_shows_means(console, hands, publisher, preset):
    shots = livetomo.simulate(
        preset, 100 * {"t1": 41, "heterodyne": 20, "wigner": 195}[preset], seed=3
    )
    if shots.dtype.names:
        means = shots[: len(shots) // 100].astype(
            [
                (k, shots[k].dtype if k != "records" else float, shots[k].shape[1:])
                for k in shots.dtype.names
            ]
        )
        means["records"] = shots["records"].reshape(100, *means["records"].shape).mean(axis=0)
    else:
        means = shots.reshape(100, 20, 47, 2).mean(axis=0)
    window = showing(console, publisher, preset, means, shots=100)
    hands.picture(window, preset)
    save_as(window, "report", "report.html")
    assert window.model.health.level == "good"
