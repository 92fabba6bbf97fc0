"""Single shots as a density in their plane, or as a histogram."""

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QRectF

from livetomo.core.arrays import Reals
from livetomo.logger.plots.reductions import bin_edges
from livetomo_gui.panels.images import colours
from livetomo_gui.panels.items import Shape, stepped_top
from livetomo_gui.panels.plot import Plot
from livetomo_gui.theme import Theme


def image_in(plot: Plot) -> pg.ImageItem:
    image = pg.ImageItem(axisOrder="col-major")
    plot.addItem(image)
    return image


def draw_plane(plot: Plot, image: pg.ImageItem, points: Reals, theme: Theme) -> None:
    """Draw the density of two channels; or where there is a third, its mean."""
    x, y, *shade = points
    across, up = bin_edges(x), bin_edges(y)
    counts = np.histogram2d(x, y, (across, up))[0]
    values = np.sqrt(counts / max(counts.max(), 1))
    if shade:
        sums = np.histogram2d(x, y, (across, up), weights=shade[0])[0]
        values = sums / np.where(counts > 0, counts, np.nan)
    extent = QRectF(across[0], up[0], np.ptp(across), np.ptp(up))
    image.setImage(colours(values, 1.0, theme), levels=(0, 255), rect=extent)
    plot.follow("x", across, least=1e-30)
    plot.follow("y", up, least=1e-30)


def draw_histogram(plot: Plot, bars: Shape, values: Reals, headroom: float) -> float:
    """Return the top of the plot, which is at least `headroom` times the highest bar."""
    counts, edges = np.histogram(values, bin_edges(values))
    bars.set_bars((edges[1:] + edges[:-1]) / 2, 0 * counts, counts, np.diff(edges) / 2)
    top = stepped_top(headroom * counts.max())
    plot.follow("x", edges, least=1e-30)
    plot.fix("y", (0, top))
    return top
