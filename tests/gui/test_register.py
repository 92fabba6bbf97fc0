"""A register's analog shots in the window and in the report."""

from pathlib import Path

import numpy as np
import pytest

import livetomo
from tests.apparatus.feedline import Feedline, ghz, measured
from tests.gui.steps import exported, save_as, showing
from tests.validation.feedlines import bare, calibrated, moving_run


def test_each_qubit_has_its_plane_and_the_histogram_counts_what_it_says(console, hands, publisher):
    shots = livetomo.simulate("feedline", 8100, seed=1)
    window = showing(console, publisher, "feedline", shots)
    raw = window.docks.panels["raw"]
    console.until(lambda: len(raw.plots) == 4 and "compared" in window.model.scene.details)
    assert raw.isVisible()
    hands.picture(window, "feedline")
    # By hand, from the preset: (0.05 * 0.6 + 0.02 * 0.2) / (0.6^2 + 0.2^2).
    assert raw.read_out(raw.shown, 3, 1, 0) == "Qubit 1 moves qubit 0 by 8.5% of its separation"
    assert float(exported(window, "raw")[-1]["qubit 2 Q"]) == pytest.approx(
        shots["records"][-1, 2, 1]
    )
    compared = window.model.scene.details["compared"]
    assert compared["x_title"] == "qubit 0 I"
    assert np.sum(compared["seen"]) == pytest.approx(compared["records"], rel=0.02)
    save_as(window, "report", "report.html")
    console.until(Path("report.html").exists)
    assert Path("report.html").read_text().count('alt="Raw records"') == 1


@pytest.mark.thorough
def test_a_followed_line_shows_its_apparatus(console, hands, publisher):
    rng = np.random.default_rng(0)
    line = Feedline(3, 0.05)
    bits, labels = line.calibration(rng, 4000)
    calibrated(bare(3), line.points(rng, bits), labels).write_config("line.toml")
    points, bases = moving_run(rng, line, "jump", 700)
    window = showing(console, publisher, "line.toml", points, settings={"basis": bases})
    panel = window.docks.panels["apparatus"]
    console.until(panel.isVisible)
    hands.picture(window, "followed line")
    assert window.model.scene.estimate.apparatus.jumps == [pytest.approx(len(points) / 3, abs=50)]


@pytest.mark.thorough
def test_a_trace_is_drawn_as_each_qubit_s_values(console, hands, publisher):
    rng = np.random.default_rng(0)
    line = Feedline(5, 0.05)
    bits, labels = line.calibration(rng, 3200)
    config = bare(5, dt="2 ns", samples=150) | {
        "signal": {"frequency": [f"{f} Hz" for f in line.tones]}
    }
    calibrated(config, line.traces(rng, bits), labels).write_config("line.toml")
    bits, bases = measured(rng, ghz(5), 10)
    window = showing(
        console, publisher, "line.toml", line.traces(rng, bits), settings={"basis": bases}
    )
    raw = window.docks.panels["raw"]
    console.until(lambda: len(raw.plots) == 6)
    hands.picture(window, "tones")
    assert np.mean(window.model.scene.raw["traces"]) == pytest.approx(0.5, abs=0.05)
