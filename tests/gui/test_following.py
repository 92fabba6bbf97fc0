"""The apparatus in the window, and the button that turns following on."""

from pathlib import Path

import numpy as np
import pytest

import livetomo
from livetomo.client.own_run import OwnRun
from livetomo.logger.plots.frozen_twin import frozen_twin
from tests.gui.steps import exported, showing
from tests.support import QUBIT_TOML, changed, deviations, qubit_records


def test_a_step_of_phase_is_mended_by_one_click(console, hands, publisher):
    stepping = changed("iq", "simulate", jumps=[{"record": 6000, "phase": "40 deg"}])
    window = showing(console, publisher, "iq", livetomo.simulate(stepping, 12_000, seed=1))
    console.until(lambda: window.headline.remedy.text() == "Follow the apparatus")
    assert not window.docks.docks["apparatus"].isVisible()
    hands.picture(window, "moved")
    hands.click(window.headline.remedy)
    console.until(lambda: window.model.scene.estimate.apparatus)
    console.shows(window, 12_000)
    estimate = window.model.scene.estimate
    assert (estimate.alarms, estimate.apparatus.jumps) == ([], pytest.approx([6000], abs=5))
    assert deviations(estimate, {"x": 0.6, "y": 0.5, "z": -0.55}).max() < 4

    panel = window.docks.panels["apparatus"]
    console.until(lambda: panel.isVisible() and panel.shown is window.model.scene)
    hands.picture(window, "followed")
    assert [plot.left.labelText for plot in panel.plots] == [
        "gain",
        "phase (deg)",
        "offset",
        "noise",
    ]
    read_out = panel.read_out(panel.shown, 1, 9000, 0)
    assert float(read_out.partition("phase = ")[2].split()[0]) == pytest.approx(40, abs=2)
    rows = exported(window, "apparatus")
    assert [float(row["gain_value"]) for row in rows] == pytest.approx(
        estimate.apparatus.parameters["gain"].value
    )
    trail = np.array(window.model.scene.raw["trails"]["e"]) @ [1, 1j]
    ends = (0.54 - 0.19j) * np.exp([0, 1j * np.radians(40)])
    np.testing.assert_allclose(trail[[0, -1]], ends, atol=0.03)


@pytest.mark.thorough
def test_an_amber_warning_has_a_banner_and_references_are_not_shown_first(console, publisher):
    Path("qubit.toml").write_text(QUBIT_TOML + '[apparatus]\nreferences = { g = "g", e = "e" }\n')
    window = showing(console, publisher, "qubit.toml", qubit_records()[:1000])
    publisher.send(livetomo.simulate("qubit.toml", 100, state="g", seed=1), labels="g")
    console.shows(window, 1100)
    console.until(
        lambda: "No reference has come with the label 'e'" in window.headline.banner.text()
    )
    assert (window.model.health.level, window.model.scene.label) == ("warning", "")


@pytest.mark.thorough
def test_a_demo_draws_the_frozen_tube_as_far_as_the_run_has_come(console, publisher):
    config = livetomo.load_config("drifting")
    _, history = frozen_twin(config, 60_000, seed=1)
    shots = livetomo.simulate(config, 40_000, seed=1)
    window = console.open()
    window.attach(OwnRun("drifting", Path("run"), ["--connect", publisher.address]), None, history)
    publisher.send(shots)
    console.shows(window, len(shots))
    records, tube = window.model.scene.frozen_against_records("z")
    assert 30_000 < records[-1] <= 40_000
    frozen = livetomo.fit(changed("drifting", "apparatus", follow=False), shots[: int(records[-1])])
    assert tube.value[-1] == pytest.approx(frozen.observables["z"].value[0], abs=1e-3)
    assert "frozen config" in window.model.scene.headlines()[0][0]
