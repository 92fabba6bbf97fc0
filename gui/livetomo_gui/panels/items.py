"""Drawing primitives that stay quick: pyqtgraph's own fills and wide pens do not."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pyqtgraph as pg
from numpy.typing import ArrayLike
from PyQt6.QtCore import Qt
from PyQt6.QtGui import QColor, QPainter, QPainterPath, QPolygonF
from PyQt6.QtWidgets import QGraphicsPathItem

from livetomo.core.arrays import Array
from livetomo.core.errors import printable

DASHED = Qt.PenStyle.DashLine
DOTTED = Qt.PenStyle.DotLine
_LINE_HEIGHT = 13  # pixels, for one name above another


class Shape(QGraphicsPathItem):
    """A line, or a filled band, in the coordinates of a plot."""

    def __init__(self, plot: Any, layer: float = 0) -> None:
        super().__init__()
        self.is_smooth = True  # smoothing a long, jagged path takes a tenth of a second
        self.setPen(pg.mkPen(None))
        self.setZValue(layer)
        self.setAcceptedMouseButtons(Qt.MouseButton.NoButton)
        plot.addItem(self, ignoreBounds=True)

    def stroke(
        self, colour: QColor | str, width: float = 1.0, style: Qt.PenStyle = Qt.PenStyle.SolidLine
    ) -> Self:
        self.setPen(pg.mkPen(colour, width=width, style=style))
        return self

    def fill(self, colour: QColor | str) -> Self:
        self.setBrush(pg.mkBrush(colour))
        return self

    def set_line(self, x: Array, y: Array) -> None:
        """Points that are not finite leave a gap."""
        x = np.asarray(x, dtype=float)
        y = np.asarray(y, dtype=float)
        path = QPainterPath()
        is_finite = np.isfinite(x + y)
        if is_finite.all():
            path.addPolygon(_polygon(x, y))
        elif is_finite.any():
            path = pg.arrayToQPath(x, y, connect="finite")
        self.setPath(path)

    def set_lines(self, x: Array, rows: Array) -> None:
        parted = np.pad(rows, [(0, 0), (0, 1)], constant_values=np.nan)
        self.set_line(np.tile(np.append(x, np.nan), len(parted)), parted.ravel())

    def set_band(self, x: Array, low: Array, high: Array) -> None:
        self.set_line(
            np.concatenate([x, x[::-1], x[:1]]), np.concatenate([low, high[::-1], low[:1]])
        )

    def set_segments(self, x0: Array, y0: Array, x1: Array, y1: Array) -> None:
        gaps = np.full(len(x0), np.nan)
        self.set_line(
            np.stack([x0, x1, gaps], axis=1).ravel(), np.stack([y0, y1, gaps], axis=1).ravel()
        )

    def set_bars(self, x: Array, low: Array, high: Array, half_width: float | Array) -> None:
        left = x - half_width
        right = x + half_width
        gaps = np.full(len(x), np.nan)
        corners = np.array(
            [[left, right, right, left, left, gaps], [low, low, high, high, low, gaps]]
        )
        self.set_line(*corners.swapaxes(1, 2).reshape(2, -1))

    def set_intervals(self, x: Array, low: Array, high: Array, half_width: float) -> None:
        """Draw error bars with caps."""
        left = x - half_width
        right = x + half_width
        ends = [x, left, left], [low, low, high], [x, right, right], [high, low, high]
        self.set_segments(*map(np.concatenate, ends))

    def clear(self) -> None:
        self.setPath(QPainterPath())

    def boundingRect(self) -> Any:
        # Qt would stroke the path with a pen as wide as one unit of the data, which is slow.
        return self.path().controlPointRect().adjusted(-1e3, -1e3, 1e3, 1e3)

    def shape(self) -> QPainterPath:
        return QPainterPath()

    def paint(self, painter: QPainter | None, *arguments: Any) -> None:
        assert painter is not None
        painter.setRenderHint(QPainter.RenderHint.Antialiasing, self.is_smooth)
        super().paint(painter, *arguments)


class Marks(Shape):
    """Circles at some points, whose size is in pixels."""

    def __init__(self, plot: Any, size: float, layer: float = 0) -> None:
        super().__init__(plot, layer)
        self._plot = plot
        self._radius = size / 2
        self._points = QPolygonF()

    def set_points(self, x: ArrayLike, y: ArrayLike) -> None:
        x = np.asarray(x, dtype=float)
        y = np.asarray(y, dtype=float)
        is_finite = np.isfinite(x + y)
        self._points = _polygon(x[is_finite], y[is_finite])
        path = QPainterPath()
        path.addPolygon(self._points)
        self.setPath(path)  # for the bounds
        self._plot.update()  # in large units, those bounds are narrower than a mark

    def paint(self, painter: QPainter | None, *arguments: Any) -> None:
        assert painter is not None
        centres = painter.transform().map(self._points)
        painter.resetTransform()
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setPen(self.pen())
        painter.setBrush(self.brush())
        for k in range(len(centres)):
            painter.drawEllipse(centres[k], self._radius, self._radius)


def _polygon(x: Array, y: Array) -> QPolygonF:
    polygon: QPolygonF = pg.functions.create_qpolygonf(len(x))
    corners = pg.functions.ndarray_from_qpolygonf(polygon)
    corners[:, 0], corners[:, 1] = x, y
    return polygon


class LogAxis(pg.AxisItem):  # type: ignore[misc]
    """Takes logarithms as coordinates, and labels few enough ticks that they never collide."""

    def tickValues(self, low: float, high: float, size: float) -> list[tuple[float, list[float]]]:
        low, high = sorted((max(low, -30), min(high, 30)))
        room = max(size / (55 if self.orientation == "bottom" else 30), 2)
        decades = np.arange(np.floor(low), np.ceil(high) + 1)
        if 3 * (high - low) <= room:
            ticks = (decades[:, None] + np.log10([1, 2, 5])).ravel()
        else:
            ticks = decades[decades % np.ceil((high - low) / room) == 0]
        return [(1.0, ticks[(low <= ticks) & (ticks <= high)].tolist())]

    def tickStrings(self, values: list[float], *_: Any) -> list[str]:
        return [short_number(10**value) for value in values]


class NameAxis(pg.AxisItem):  # type: ignore[misc]
    """Names at whole numbers, as many of them as fit."""

    def __init__(self, names: Sequence[str], side: str = "bottom") -> None:
        self._names = list(map(printable, names))
        super().__init__(side)
        self.setStyle(textFillLimits=[(0, 2.0)], hideOverlappingLabels=False)

    def tickValues(self, low: float, high: float, size: float) -> list[tuple[float, list[float]]]:
        low, high = sorted((low, high))  # the rows of a matrix run downwards
        widest = 4 + 7.5 * max(map(len, self._names), default=1)
        each = widest if self.orientation == "bottom" else _LINE_HEIGHT
        step = max(1, int(np.ceil(each * (high - low) / max(size, 1))))
        return [(step, [k for k in spaced(len(self._names), step) if low <= k <= high])]

    def tickStrings(self, values: list[float], *_: Any) -> list[str]:
        return [self._names[round(value)] for value in values]


def spaced(count: int, step: int) -> list[int]:
    """Return numbers below `count`, at least a `step` apart. The last is there if it has room."""
    return [*range(0, count - step, step), count - 1] if count > step else [0][:count]


def stepped_top(value: float) -> float:
    """Return the top of an axis for counts, which moves in steps."""
    return float(1.3 ** np.ceil(np.log(max(value, 1)) / np.log(1.3)))


def short_number(value: float) -> str:
    for size, suffix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if value >= 0.9999 * size:
            return f"{value / size:.3g}{suffix}"
    return f"{value:.3g}"


def steady_range(
    current: tuple[float, float] | None, values: Array, least: float = 1e-9
) -> tuple[float, float] | None:
    """Return a range around the values; the `current` one while it serves, so axes stay put."""
    values = np.asarray(values, dtype=float)
    values = values[np.isfinite(values)]
    if not len(values):
        return current
    low = float(values.min())
    high = float(values.max())
    span = max(high - low, least)
    if (
        current
        and current[0] <= low
        and high <= current[1]
        and current[1] - current[0] < 1.9 * span
    ):
        return current
    middle = (low + high) / 2
    return middle - 0.62 * span, middle + 0.62 * span
