"""A view with two axes. pyqtgraph's own plot also builds menus, and takes three times as long."""

import html
from typing import Any

import pyqtgraph as pg
from PyQt6.QtWidgets import QGraphicsGridLayout

from livetomo.core.arrays import Array
from livetomo_gui.panels.items import steady_range
from livetomo_gui.theme import Theme

_GRID_ALPHA = 30  # of 255
_VIEW_STRETCH = 100  # the view takes all the room that the axes leave


class Plot(pg.GraphicsWidget):  # type: ignore[misc]
    """Axes that follow the data calmly, until the operator zooms; a double click resumes."""

    def __init__(self, theme: Theme, x_title: str, y_title: str, axes: dict[str, Any]) -> None:
        """`axes` may give an axis of another class for "bottom" or "left"."""
        super().__init__()
        self._theme = theme
        self.view = pg.ViewBox(self, enableMenu=False)
        self.view.disableAutoRange()
        self.bottom, self.left = (axes.get(k) or pg.AxisItem(k) for k in ("bottom", "left"))
        for axis, title in ((self.bottom, x_title), (self.left, y_title)):
            axis.setParentItem(self)
            axis.linkToView(self.view)
            axis.setZValue(0.5)
            axis.setPen(theme.rule)
            axis.setTextPen(theme.faint)
            axis.enableAutoSIPrefix(False)
            axis.setStyle(maxTickLevel=int(axis is self.bottom), maxTextLevel=0, tickLength=4)
            axis.setLabel(html.escape(title), color=theme.ink)
            axis.setTickDensity(1.3 if axis is self.bottom else 1.6)
        self.left.setWidth(58)
        self.left.setGrid(_GRID_ALPHA)
        self._grid = grid = QGraphicsGridLayout()
        grid.setContentsMargins(1, 1, 1, 1)
        grid.setSpacing(0)
        grid.addItem(self.left, 1, 0)
        grid.addItem(self.view, 1, 1)
        grid.addItem(self.bottom, 2, 1)
        grid.setRowStretchFactor(1, _VIEW_STRETCH)
        grid.setColumnStretchFactor(1, _VIEW_STRETCH)
        self.setLayout(grid)
        self._ranges: dict[str, tuple[float, float] | None] = {"x": None, "y": None}
        self._is_held = False
        self.view.sigRangeChangedManually.connect(self._hold)

    def addItem(self, item: Any, ignoreBounds: bool = True) -> None:
        """As a bare view's, so that an item can go into either."""
        self.view.addItem(item, ignoreBounds=ignoreBounds)

    def hide_grid(self) -> None:
        self.left.setGrid(False)

    def set_title(self, title: str) -> None:
        label = pg.LabelItem(html.escape(title), self, size="11pt", color=self._theme.ink)
        label.setMaximumHeight(30)
        self._grid.addItem(label, 0, 1)

    def follow(self, axis: str, values: Array, least: float = 1e-9) -> None:
        self.fix(axis, steady_range(self._ranges[axis], values, least))

    def fix(self, axis: str, wanted: tuple[float, float] | None) -> None:
        if wanted and wanted != self._ranges[axis]:
            self._ranges[axis] = wanted
            if not self._is_held:
                self.view.setRange(**{f"{axis}Range": wanted}, padding=0)

    def release(self) -> None:
        self._is_held = False
        self.view.setRange(xRange=self._ranges["x"] or (0, 1), yRange=self._ranges["y"], padding=0)

    def _hold(self, *_: Any) -> None:
        self._is_held = True
