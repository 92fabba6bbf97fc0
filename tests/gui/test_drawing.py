"""What the plots' own parts put on the screen."""

import numpy as np
import pytest
from PyQt6.QtCore import QPointF
from PyQt6.QtGui import QRegion

from livetomo_gui import theme
from livetomo_gui.export import picture
from livetomo_gui.panels.items import Marks, Shape, spaced
from livetomo_gui.panels.panel import Panel


class Recorded(Panel):
    """It keeps the regions that it was asked to paint."""

    def __init__(self):
        self.painted = []
        super().__init__()

    def paintEvent(self, event):
        self.painted.append(QRegion(event.region()))
        super().paintEvent(event)


@pytest.fixture
def panel(console):
    panel = Recorded()
    panel.present(None, theme.LIGHT)
    panel.ci.setVisible(True)
    plot = panel.add_plot("x", "y")
    plot.hide_grid()
    plot.fix("x", (0, 1e-6))
    plot.fix("y", (0, 1e3))
    panel.resize(500, 300)
    panel.show()
    console.qtbot.wait(50)
    yield panel
    panel.close()


def is_red(panel, x, y, pixels_right=0, scale=1):
    place = panel.plots[0].view.mapViewToScene(QPointF(x, y)) + QPointF(pixels_right, 0)
    return picture(panel, scale).pixelColor((scale * place).toPoint()).name() == "#ff0000"


@pytest.mark.parametrize("scale", [1, 2])
def test_marks_keep_their_size_in_pixels_whatever_the_units(panel, scale):
    Marks(panel.plots[0], 20).fill("red").set_points([3e-7, np.nan, 8e-7], [400, 1, 700])
    for point in ((3e-7, 400), (8e-7, 700)):
        seen = [is_red(panel, *point, shift, scale) for shift in (-12, -7, 0, 7, 12)]
        assert seen == [False, True, True, True, False]


def test_a_mark_that_moves_is_repainted_whole_on_an_axis_in_hertz(console, panel):
    (plot,), painted = panel.plots, panel.painted
    plot.fix("x", (5e9, 6e9))
    marks = Marks(plot, 20).fill("red")
    marks.set_points([5.2e9], [500])
    console.qtbot.wait(100)
    painted.clear()
    marks.set_points([5.7e9], [500])
    console.until(lambda: painted)
    for x in (5.2e9, 5.7e9):
        rim = panel.mapFromScene(plot.view.mapViewToScene(QPointF(x, 500)) + QPointF(9, 0))
        assert any(region.contains(rim) for region in painted)


@pytest.mark.parametrize(("middle", "is_joined"), [(500, True), (np.nan, False), (np.inf, False)])
def test_a_line_has_a_gap_at_a_point_that_is_not_finite(panel, middle, is_joined):
    x = np.arange(1, 10, 2) * 1e-7
    Shape(panel.plots[0]).stroke("red", 5).set_line(x, np.array([500, 500, middle, 500, 500]))
    assert [is_red(panel, k * 1e-7, 500) for k in (2, 4, 6, 8)] == [True, *[is_joined] * 2, True]


@pytest.mark.parametrize(
    ("count", "step", "named"),
    [(3, 1, [0, 1, 2]), (32, 8, [0, 8, 16, 31]), (9, 4, [0, 4, 8]), (3, 5, [0]), (0, 1, [])],
)
def test_the_last_level_is_named_for_a_ghz_state_lives_there(count, step, named):
    assert spaced(count, step) == named
