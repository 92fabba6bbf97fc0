"""Save a plot as a picture, or as its numbers."""

import csv
import io
import math
from itertools import zip_longest
from pathlib import Path
from typing import Any

from PyQt6.QtCore import QBuffer, QRectF
from PyQt6.QtGui import QColor, QImage, QPaintDevice, QPainter
from PyQt6.QtSvg import QSvgGenerator

from livetomo.core.errors import StorageError, writing
from livetomo_gui.panels.panel import Panel, Table

FORMATS = "PNG picture (*.png);;SVG drawing (*.svg);;CSV table (*.csv)"


def _paint(panel: Panel, device: QPaintDevice) -> None:
    painter = QPainter(device)
    area = QRectF(0, 0, panel.width(), panel.height())
    painter.fillRect(area, QColor(panel.theme.paper))
    panel.scene().prepareForPaint()
    panel.scene().render(painter, area, area)
    painter.end()


def picture(panel: Panel, scale: int = 2) -> QImage:
    image = QImage(scale * panel.width(), scale * panel.height(), QImage.Format.Format_RGB32)
    image.setDevicePixelRatio(scale)  # so that lines thicken with the picture
    _paint(panel, image)
    return image


def export(panel: Panel, path: Path) -> None:
    """The format goes by the file's suffix."""
    suffix = path.suffix.lower()
    if panel.shown is None or not panel.has_data:
        raise StorageError("There is nothing to export until the first records have come.")
    if suffix == ".csv":
        content = _csv(panel.table(panel.shown))
    elif suffix in (".png", ".svg"):
        content = png(picture(panel)) if suffix == ".png" else _svg(panel)
    else:
        raise StorageError(f"{path} must end in .png, .svg or .csv.")
    with writing(path):  # Qt would fail in silence
        path.write_bytes(content)


def png(image: QImage) -> bytes:
    buffer = QBuffer()
    image.save(buffer, "PNG")
    return buffer.data().data()


def _svg(panel: Panel) -> bytes:
    generator = QSvgGenerator()
    buffer = QBuffer()
    generator.setOutputDevice(buffer)
    generator.setSize(panel.size())
    generator.setViewBox(panel.rect())
    generator.setResolution(panel.logicalDpiX())
    generator.setTitle(panel.title)
    _paint(panel, generator)
    return buffer.data().data()


def _csv(table: Table) -> bytes:
    text = io.StringIO()
    columns = (map(_cell, column) for column in table.values())
    csv.writer(text).writerows([map(_cell, table), *zip_longest(*columns, fillvalue="")])
    return text.getvalue().encode(errors="backslashreplace")


def _cell(value: Any) -> str:
    if isinstance(value, str):  # a spreadsheet would run text that looks like a formula
        return f"'{value}" if value.startswith(tuple("=+-@")) else value
    return "" if math.isnan(value) else f"{value:.15g}"
