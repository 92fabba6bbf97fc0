"""Save a plot as a picture, or as its numbers."""

import csv
import math
from pathlib import Path
from typing import Any

from PyQt6.QtCore import QRectF
from PyQt6.QtGui import QColor, QImage, QPaintDevice, QPainter
from PyQt6.QtSvg import QSvgGenerator

from livetomo.errors import StorageError
from livetomo_gui.panels.panel import Panel

FORMATS = "PNG picture (*.png);;SVG drawing (*.svg);;CSV table (*.csv)"


def _paint(panel: Panel, device: QPaintDevice, scale: float) -> None:
    painter, area = QPainter(device), QRectF(0, 0, panel.width(), panel.height())
    painter.scale(scale, scale)
    painter.fillRect(area, QColor(panel.theme.paper))
    panel.scene().prepareForPaint()
    panel.scene().render(painter, area, area)
    painter.end()


def picture(panel: Panel, scale: int = 2) -> QImage:
    image = QImage(scale * panel.width(), scale * panel.height(), QImage.Format.Format_RGB32)
    image.setDevicePixelRatio(scale)  # so that lines thicken with the picture
    _paint(panel, image, 1)
    return image


def export(panel: Panel, path: Path) -> None:
    """The format goes by the file's suffix."""
    suffix = path.suffix.lower()
    if panel.shown is None or not panel.shown.estimate.records:
        raise StorageError("There is nothing to export until the first records have come.")
    if suffix not in (".png", ".svg", ".csv"):
        raise StorageError(f"{path} must end in .png, .svg or .csv.")
    try:
        with path.open("w", newline="", encoding="utf-8") as file:  # Qt would fail in silence
            if suffix == ".csv":
                table = panel.table(panel.shown)
                csv.writer(file).writerows(
                    [list(table), *zip(*(map(_cell, c) for c in table.values()), strict=True)]
                )
    except OSError as error:
        raise StorageError(
            f"Cannot write {path}: {error.strerror}. Choose another place."
        ) from None
    if suffix == ".png":
        picture(panel).save(str(path))
    elif suffix == ".svg":
        generator = QSvgGenerator()
        generator.setFileName(str(path))
        generator.setSize(panel.size())
        generator.setViewBox(panel.rect())
        generator.setResolution(panel.logicalDpiX())
        generator.setTitle(panel.title)
        _paint(panel, generator, 1)


def _cell(value: Any) -> str:
    if isinstance(value, str):  # a spreadsheet would run text that looks like a formula
        return f"'{value}" if value.startswith(tuple("=+-@")) else value
    return "" if math.isnan(value) else f"{value:.15g}"
