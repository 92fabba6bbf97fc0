"""A gate's Pauli transfer matrix, beside its target and what the two differ by."""

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QRectF

from livetomo.core.arrays import Reals
from livetomo_gui.panels.images import colours
from livetomo_gui.panels.items import NameAxis
from livetomo_gui.panels.panel import BAND, Panel, Table
from livetomo_gui.scene import Scene

_NAMES = ("estimate", "target", "difference")
_MOST_NUMBERED = 4  # rows


class GatePanel(Panel):
    title, key = "Gate", "gate"

    @property
    def has_data(self) -> bool:
        estimate = self.shown.status.estimate if self.shown else None
        return estimate is not None and estimate.process is not None and estimate.records > 0

    def build(self, scene: Scene) -> None:
        self._images, self._numbers = [], []
        if (process := scene.status.estimate.process) is None:
            return
        size = len(process.operators)
        for name in _NAMES:
            plot = self.add_plot("input", "output", left=NameAxis(process.operators, "left"))
            plot.set_title(name)
            plot.hide_grid()
            plot.view.setAspectLocked()
            plot.view.invertY()
            stacked = ["\n".join(each) if size > 9 else each for each in process.operators]
            plot.bottom.setTicks([list(enumerate(stacked))])
            plot.bottom.setHeight(58 if size > 9 else None)
            plot.view.setRange(xRange=(-0.5, size - 0.5), yRange=(-0.5, size - 0.5), padding=0.01)
            self._images.append(pg.ImageItem(axisOrder="row-major"))
            plot.addItem(self._images[-1])
            cells = np.ndindex(size, size) if size <= _MOST_NUMBERED else ()
            self._numbers.append([self.add_text(plot, "", column, row) for row, column in cells])

    def _matrices(self, scene: Scene) -> tuple[Reals, Reals, Reals]:
        process = scene.status.estimate.process
        assert process is not None
        found = process.transfer[scene.cursor]
        return found, process.target, found - process.target

    def draw(self, scene: Scene) -> None:
        matrices = self._matrices(scene)
        theme = self.theme
        limits = 1.0, 1.0, max(float(np.ceil(20 * np.abs(matrices[2]).max())) / 20, 0.05)
        for matrix, limit, image, numbers in zip(
            matrices, limits, self._images, self._numbers, strict=True
        ):
            # Short of the full hue, so that the numbers stay legible.
            shades = colours(matrix, limit / 0.65, theme)
            image.setImage(shades, levels=(0, 255), rect=QRectF(-0.5, -0.5, *matrix.shape))
            for item, value in zip(numbers, matrix.flat, strict=False):
                item.setText(f"{value:z.2f}".replace("-", "\N{MINUS SIGN}"))
        title = "", theme.faint, f"Transfer matrix{scene.when_of_gate()}"
        above = BAND, theme.hues[0], f"up to +1; the difference, +{limits[2]:.2f}"
        self.set_legend(title, above, (BAND, theme.hues[1], "below zero"))

    def table(self, scene: Scene) -> Table:
        if (process := scene.status.estimate.process) is None:
            return {"output": []}
        names = process.operators
        parts = {name: m.ravel() for name, m in zip(_NAMES, self._matrices(scene), strict=True)}
        return {"output": np.repeat(names, len(names)), "input": names * len(names), **parts}

    def read_out(self, scene: Scene, plot: int, x: float, y: float) -> str:
        process = scene.status.estimate.process
        row = round(y)
        column = round(x)
        if process is None or not 0 <= min(row, column) <= max(row, column) < len(
            process.operators
        ):
            return ""
        value = self._matrices(scene)[plot][row, column]
        names = process.operators
        return f"{_NAMES[plot]}: {names[column]} gives {value:.4f} of {names[row]}"
