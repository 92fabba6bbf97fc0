"""The final readout against the trajectories, in the window and in the report."""

from pathlib import Path

import numpy as np

import livetomo
from tests.gui.steps import exported, save_as, showing


def test_the_points_lie_on_the_diagonal(console, hands, publisher):
    shots = livetomo.simulate("weak", 6000, seed=1)
    window = showing(console, publisher, "weak", shots)
    panel = window.docks.panels["final"]
    console.until(lambda: panel.has_data)
    assert panel.isVisible()
    hands.picture(window, "weak")

    rows = [row for row in exported(window, "final") if row["z_records"]]
    predicted, measured, sigma = (
        np.array([float(row[f"z_{part}"]) for row in rows])
        for part in ("predicted", "measured", "sigma")
    )
    assert np.ptp(predicted) > 1.2
    assert np.abs((measured - predicted) / sigma).max() < 4.5
    assert panel.read_out(panel.shown, 0, -0.9, -0.9).startswith("z: ")
    save_as(window, "report", "report.html")
    console.until(Path("report.html").exists)
    assert 'alt="Final readout"' in Path("report.html").read_text()
