"""What the plots of shots and counts put on the screen, against the records themselves."""

from dataclasses import replace

import numpy as np
import pytest
from PyQt6.QtCore import QPointF
from PyQt6.QtGui import QColor, QPainter, QPicture

import livetomo
from livetomo.logger.plots.preview import preview
from livetomo.reading.objects import as_batch
from livetomo_gui.app import application
from livetomo_gui.panels.catalogue import PANELS
from livetomo_gui.scene import Scene
from livetomo_gui.theme import LIGHT
from tests.support import qubit, qubit_records


@pytest.fixture
def drawn(qtbot):
    application()
    panels = []

    def draw(key, config, shots, size=(900, 500)):
        config = livetomo.load_config(config)
        panels.append(panel := PANELS[key]())
        panel.resize(*size)
        panel.show()
        scene = Scene.of(preview(config, as_batch(config.model, shots, None, None)))
        for _ in range(2):  # the axes settle only once they have been painted
            panel.present(scene, LIGHT)
            qtbot.wait(20)
        return panel

    yield draw
    for panel in panels:
        panel.deleteLater()


def blueness(panel, x, y, plot=0):
    """Above zero for the hue of positive values, and below it for that of negative ones."""
    place = panel.mapFromScene(panel.plots[plot].view.mapViewToScene(QPointF(x, y)))
    colour = QColor(panel.grab().toImage().pixel(place))
    return colour.blue() - colour.red()


def texts(panel):
    items = panel.plots[0].view.childGroup.childItems()
    return {item.toPlainText(): item.pos() for item in items if hasattr(item, "toPlainText")}


def test_iq_shots_are_densest_under_their_level_s_name(drawn):
    shots = livetomo.simulate("iq", 9000, state="g", seed=1)
    shots = shots[shots["rotation"] == 2]  # z
    panel, (i, q) = drawn("density", "iq", shots), np.median(shots["records"], axis=0)
    ground, excited = (texts(panel)[name] for name in "ge")
    assert (ground.x(), ground.y()) == pytest.approx((i, q), abs=0.02)
    assert blueness(panel, i + 0.05, q) > 80 > 4 * blueness(panel, excited.x() - 0.05, excited.y())


def test_quadratures_of_a_coherent_state_follow_the_cosine_of_the_phase(drawn):
    config = {"model": {"kind": "quadrature", "max_photons": 9}}
    shots = livetomo.simulate(config, 10_000, state="coherent(10, 1.2)", seed=1)
    panel = drawn("density", config, shots)
    for phase in (0.4, 2.8):
        mean = 2**0.5 * 1.2 * np.cos(phase)
        assert blueness(panel, phase, mean) > 60 > 3 * blueness(panel, phase, -mean)


def test_one_photon_has_a_negative_wigner_function_and_parity_at_the_origin(drawn):
    levels = livetomo.load_config("wigner").model.basis.dimension
    shots = livetomo.simulate("wigner", 10_000, state=f"ket({levels}, 1)", seed=1)
    wigner, parities = drawn("state", "wigner", shots), drawn("density", "wigner", shots)
    assert blueness(wigner, 0, 0) < -100 < 20 < blueness(wigner, 0.87, 0)
    assert max(blueness(parities, 0, 0, plot) for plot in (0, 1)) < -100
    for panel in (wigner, parities):  # the colour bar, at the right edge
        image = panel.grab().toImage()
        top, bottom = (QColor(image.pixel(panel.width() - 20, y)) for y in (60, 420))
        assert top.blue() - top.red() > 60 < bottom.red() - bottom.blue()


def test_a_bell_state_s_pauli_bars_and_counts(drawn):
    shots = livetomo.simulate("two_photon", 50, seed=1)
    bars = drawn("bars", "two_photon", shots)
    names = list(bars.table(bars.shown)["observable"])
    for name, height in (("XX", 0.6), ("YY", -0.6), ("ZZ", 0.6)):
        assert blueness(bars, names.index(name), height) > 60
        assert blueness(bars, names.index(name), -height) < 10
    assert blueness(bars, names.index("XY"), 0.6) < 10
    counts = drawn("model", "two_photon", shots)
    for outcome, total in enumerate(shots.sum(axis=0)):
        assert total < 100 or blueness(counts, outcome, 0.9 * total) > 60
        assert blueness(counts, outcome, 1.05 * total + 50) < 10


def test_an_empty_plot_blames_the_records_only_once_the_logger_has_tried(drawn):
    panel = drawn("spectrum", "iq", livetomo.simulate("iq", 300, seed=1))
    assert (panel.has_data, panel.why_empty()) == (False, panel.absence)
    untried = replace(panel.shown.status, details={"comparisons": 0})
    panel.present(Scene.of(untried), LIGHT)
    assert panel.why_empty() == "This plot is being prepared"


def test_the_budget_stacks_each_half_width_and_counts_what_is_unexplained(drawn):
    turns = np.repeat(np.exp(0.6j * (-1) ** np.arange(20)), 2000)[:, None]
    pairs = qubit_records() @ [1, 1j] * turns
    records = np.stack([pairs.real, pairs.imag], axis=-1)
    records[:3, 5, 0] = 1.0
    panel = drawn("budget", qubit(), records)
    table = panel.table(panel.shown)
    shot_noise, scatter = table["shot_noise"][1], table["scatter"][1]
    y = panel.shown.estimate.observables["y"]
    assert shot_noise + scatter == pytest.approx((y.high - y.low)[0] / 2)
    assert blueness(panel, 1, shot_noise / 2) > 0 > blueness(panel, 1, shot_noise + scatter / 2)
    assert "Unexplained records: 3 spike" in panel._legend_text.replace("&nbsp;", " ")
    assert f"scatter {scatter:.2g}" in panel.read_out(panel.shown, 0, 1.1, 0)


@pytest.mark.parametrize(("size", "named"), [((900, 500), [8]), ((300, 290), [2, 3, 4])])
def test_a_matrix_names_as_many_rows_as_have_room(drawn, size, named):
    config = {"model": {"kind": "qubits", "qubits": 3}}
    panel = drawn("state", config, livetomo.simulate(config, 500, state="000", seed=1), size)
    picture = QPicture()
    painter = QPainter(picture)
    *_, labels = panel.plots[0].left.generateDrawSpecs(painter)
    painter.end()
    assert len(labels) in named
    assert (labels[0][2], labels[-1][2]) == ("000", "111")
