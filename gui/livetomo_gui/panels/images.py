"""Numbers as colours: the paper's colour at zero, and one hue for each sign."""

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QRectF
from PyQt6.QtGui import QColor

from livetomo.core.arrays import Array, Reals
from livetomo_gui.panels.panel import Panel
from livetomo_gui.theme import Theme


def colours(values: Reals, limit: float, theme: Theme) -> Array:
    """Return an RGB image. What is not finite is grey."""
    paper, grey, above, below = (
        np.array(QColor(c).getRgb()[:3], dtype=float)
        for c in (theme.paper, theme.rule, *theme.hues[:2])
    )
    share = np.clip(values / limit, -1, 1)[..., None]
    image = paper + np.abs(share) * (np.where(share > 0, above, below) - paper)
    return np.asarray(np.where(np.isfinite(share), image, grey).astype(np.uint8))


class ColourBar:
    """It stands to the right of a panel's plots, so add it after them."""

    def __init__(self, panel: Panel) -> None:
        self._theme = panel.theme
        self._plot = panel.add_plot("", "")
        panel.plots.pop()  # it has nothing to read out
        self._image = pg.ImageItem(axisOrder="row-major")
        self._shown = (0.0, 0.0)
        self._plot.addItem(self._image)
        self._plot.hide_grid()
        self._plot.view.setMouseEnabled(False, False)
        self._plot.left.setWidth(48)
        self._plot.bottom.setTicks([[]])
        self._plot.setFixedWidth(66)

    def show(self, limit: float, full: float) -> None:
        """Span `limit` on each side of zero. The hue is full at `full`."""
        if (limit, full) != self._shown:
            self._shown = (limit, full)
            values = np.linspace(-limit, limit, 101)[:, None]
            image = colours(values, full, self._theme)
            self._image.setImage(image, levels=(0, 255), rect=QRectF(0, -limit, 1, 2 * limit))
            self._plot.fix("x", (0, 1))
            self._plot.fix("y", (-limit, limit))
