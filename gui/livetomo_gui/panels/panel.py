"""What all plots share: the theme, a legend, a read-out under the pointer, and their numbers."""

import html
from collections.abc import Sequence
from typing import Any

import pyqtgraph as pg
from PyQt6.QtCore import QPointF, QRectF, Qt, pyqtSignal
from PyQt6.QtGui import QColor, QFont, QPainter, QPaintEvent

from livetomo.core.arrays import Array
from livetomo_gui.panels.items import LogAxis, NameAxis
from livetomo_gui.panels.plot import Plot
from livetomo_gui.scene import Scene
from livetomo_gui.theme import Theme

LINE = "\u2501"
DASHES = "\u254d\u254d"
DOTS = "\u2508\u2508"
BAND = "\u2587"
MARK = "\u25cb"
INTERVAL = "\N{BOX DRAWINGS HEAVY VERTICAL}"

Table = dict[str, Sequence[Any] | Array]


class Panel(pg.GraphicsLayoutWidget):  # type: ignore[misc]
    """Subclasses `build` their items for a choice of scene, and `draw` each new estimate."""

    title: str
    key: str
    absence = "No records yet"  # why there is nothing to draw, though the run has records
    is_slow = False  # the logger prepares it between estimates, once it has caught up
    pointed = pyqtSignal(str)
    time_picked = pyqtSignal(int)
    point_picked = pyqtSignal(tuple)

    def __init__(self) -> None:
        super().__init__()
        self.plots: list[Any] = []
        self.shown: Scene | None = None
        self._built: object = None
        self.is_blank = False
        self.setMinimumSize(220, 150)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.ci.setContentsMargins(4, 0, 10, 2)
        self.ci.setSpacing(2)
        self.scene().sigMouseMoved.connect(self._point)
        self.scene().sigMouseClicked.connect(self._click)

    def present(self, scene: Scene | None, theme: Theme) -> None:
        """Axes are built before the first record, or the frame that brings it would be long."""
        self.shown, self.theme = scene, theme
        if self.is_blank:
            self.is_blank = False
            self.viewport().update()
        choices = scene and (
            scene.label,
            scene.status.epoch,
            scene.status.folder,
            scene.status.name,
            tuple(scene.estimate.times),
            tuple(scene.estimate.observables),
            scene.estimate.rho.shape,
            self.choices(scene),
        )
        if (theme.name, choices) != self._built:
            self._built = (theme.name, choices)
            self.plots = []
            self.ci.clear()
            self.setBackground(theme.paper)
            self._legend = self.ci.addLabel("", row=0, col=0, justify="left")
            self._legend_text = ""
            self._row = self.ci.addLayout(row=1, col=0)
            self._row.setContentsMargins(0, 0, 0, 0)
            if scene:
                self.build(scene)
        self.ci.setVisible(self.has_data)
        if not self.has_data:
            self.viewport().update()
        if scene and self.has_data:
            self.draw(scene)

    def blank(self) -> None:
        """Paint only the background until the next `present`."""
        self.is_blank = self.shown is not None

    def paintEvent(self, event: QPaintEvent | None) -> None:
        if self.is_blank:
            QPainter(self.viewport()).fillRect(self.viewport().rect(), QColor(self.theme.paper))
        else:
            super().paintEvent(event)

    @property
    def has_data(self) -> bool:
        return self.shown is not None and self.shown.estimate.records > 0

    def drawForeground(self, painter: QPainter, exposed: QRectF) -> None:
        if not self.ci.isVisible():
            painter.setPen(QColor(self.theme.faint))
            painter.setFont(QFont(self.font().family(), 12))
            centred = Qt.AlignmentFlag.AlignCenter | Qt.TextFlag.TextWordWrap
            painter.drawText(self.ci.geometry(), centred, self.why_empty())

    def why_empty(self) -> str:
        scene = self.shown
        if not (scene and (scene.estimate.records or scene.place)):
            has_rejected = scene is not None and scene.estimate.rejected
            return "Every record was rejected" if has_rejected else "No records yet"
        if self.is_slow and scene.status.details.get("comparisons") == 0:
            are_means = scene.status.details.get("are_means")
            return "This plot needs single shots" if are_means else "This plot is being prepared"
        return self.absence

    def choices(self, scene: Scene) -> object:
        """Return what, if it changes, calls for new axes."""
        return tuple(scene.names)

    def build(self, scene: Scene) -> None:
        raise NotImplementedError

    def draw(self, scene: Scene) -> None:
        raise NotImplementedError

    def table(self, scene: Scene) -> Table:
        """Return the numbers that are drawn, as columns."""
        raise NotImplementedError

    def read_out(self, scene: Scene, plot: int, x: float, y: float) -> str:
        return ""

    def clicked(self, scene: Scene, x: float, y: float) -> None:
        """A plot was clicked here."""

    def add_plot(self, x_title: str, y_title: str, log: Sequence[str] = (), **axes: Any) -> Plot:
        plot = Plot(self.theme, x_title, y_title, {side: LogAxis(side) for side in log} | axes)
        self._row.addItem(plot, row=0, col=len(self.plots))
        self.plots.append(plot)
        return plot

    def add_plot_beneath(self, x_title: str, y_title: str, heights: tuple[int, int]) -> Plot:
        """Add a plot beneath the only one. They share the room by these `heights`."""
        plot = Plot(self.theme, x_title, y_title, {})
        self._row.addItem(plot, row=1, col=0)
        for row, height in enumerate(heights):
            self._row.layout.setRowStretchFactor(row, height)
        self.plots.append(plot)
        return plot

    def add_plot_at(self, row: int, column: int) -> Plot:
        """Add one of many small plots, which have no room for their axes' titles."""
        plot = Plot(self.theme, "", "", {})
        plot.hide_grid()
        plot.left.setWidth(44)
        for axis in (plot.left, plot.bottom):
            axis.showLabel(False)
            axis.setTickDensity(0.7)
        self._row.addItem(plot, row=row, col=column)
        self.plots.append(plot)
        return plot

    def add_named_plot(self, x_title: str, y_title: str, names: Sequence[str]) -> Plot:
        plot = self.add_plot(x_title, y_title, bottom=NameAxis(names))
        plot.fix("x", (-0.6, len(names) - 0.4))
        return plot

    def add_canvas(self, canvas: Any) -> Any:
        """Add a bare view box, with equal scales."""
        canvas.setAspectLocked()
        canvas.setMouseEnabled(False, False)
        canvas.setMenuEnabled(False)
        self._row.addItem(canvas, row=0, col=len(self.plots))
        self.plots.append(canvas)
        return canvas

    def add_text(
        self, canvas: Any, text: str, x: float, y: float, colour: str | None = None, size: int = 9
    ) -> Any:
        item = pg.TextItem(text, color=colour or self.theme.ink, anchor=(0.5, 0.5))
        item.setFont(QFont(self.font().family(), size))
        item.setPos(x, y)
        canvas.addItem(item, ignoreBounds=True)
        return item

    def set_legend(self, *entries: tuple[str, str, str]) -> None:
        """Each entry is a symbol, its colour and its meaning."""
        text = " &nbsp; ".join(
            f'<span style="color:{colour}">{symbol}</span>&nbsp;'
            + html.escape(meaning).replace(" ", "&nbsp;")
            for symbol, colour, meaning in entries
        )
        if text != self._legend_text:
            self._legend_text = text
            self._legend.setText(text, color=self.theme.faint, size="9pt")
            self._wrap_legend()

    def resizeEvent(self, event: Any) -> None:
        super().resizeEvent(event)
        if vars(self).get("_legend_text"):
            self._wrap_legend()

    def _wrap_legend(self) -> None:
        """Left to itself, a long legend would push the plots out of the panel."""
        self._legend.item.setTextWidth(max(self.width() - 20, 50))
        self._legend.updateMin()
        self._legend.setMaximumHeight(self._legend.item.boundingRect().height())
        self._legend.resizeEvent(None)
        self.ci.setGeometry(0, 0, self.width(), self.height())

    def _locate(self, position: QPointF) -> tuple[int, float, float] | None:
        for index, plot in enumerate(self.plots if self.has_data else ()):
            box = plot.view if isinstance(plot, Plot) else plot
            if box.sceneBoundingRect().contains(position):
                point = box.mapSceneToView(position)
                return index, point.x(), point.y()
        return None

    def _point(self, position: QPointF) -> None:
        place = self._locate(position)
        self.pointed.emit(self.read_out(self.shown, *place) if place and self.shown else "")

    def _click(self, event: Any) -> None:
        if (
            event.button() == Qt.MouseButton.LeftButton
            and (place := self._locate(event.scenePos()))
            and self.shown
        ):
            if event.double() and isinstance(plot := self.plots[place[0]], Plot):
                plot.release()
            else:
                self.clicked(self.shown, *place[1:])
