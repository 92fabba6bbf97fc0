"""The latest shots of a register: a plot for each qubit, and the crosstalk between them."""

import math
from typing import Any

import numpy as np
from PyQt6.QtCore import QRectF

from livetomo.core.arrays import Reals
from livetomo_gui.panels.images import colours
from livetomo_gui.panels.items import DASHED, Shape
from livetomo_gui.panels.levels import outline
from livetomo_gui.panels.panel import BAND, DASHES, Panel
from livetomo_gui.panels.plot import Plot
from livetomo_gui.panels.shots import draw_histogram, draw_plane, image_in
from livetomo_gui.scene import Scene

_LEAST_LIMIT = 0.05  # of the crosstalk's colours
_MOST_NUMBERED = 5  # qubits
_MOST_IN_A_ROW = 6  # plots


class RegisterView:
    """Each qubit's IQ plane or histogram, with its two levels."""

    def __init__(self, panel: Panel, scene: Scene) -> None:
        raw = scene.raw
        self._theme = theme = panel.theme
        self._width = 2 if raw["axis"] == "planes" else 1
        self._qubits = len(raw["channels"]) // self._width
        count = self._qubits + ("crosstalk" in raw)
        columns = count if count <= _MOST_IN_A_ROW else math.ceil(count / 2)
        self._plots = [panel.add_plot_at(*divmod(k, columns)) for k in range(count)]
        self._shots: list[Any] = []
        self._marks = []
        for qubit, plot in enumerate(self._plots[: self._qubits]):
            plot.set_title(f"qubit {qubit}")
            is_plane = self._width == 2
            plot.view.setAspectLocked(is_plane)
            self._shots.append(image_in(plot) if is_plane else Shape(plot).fill(theme.hue(0, 0.75)))
            self._marks.append(
                [
                    (panel.add_text(plot, name, 0, 0), Shape(plot, 1).stroke(theme.ink, 1, DASHED))
                    for name in raw.get("levels", {})
                ]
            )
        shots = "I and Q" if self._width == 2 else "values"
        legend = [(BAND, theme.hues[0], f"{shots} of the latest shots")]
        legend += [(DASHES, theme.ink, "learnt levels")] if raw.get("levels") else []
        if "crosstalk" in raw:
            self._add_crosstalk(panel, self._plots[-1], np.array(raw["crosstalk"]))
            legend.append(("", theme.faint, "crosstalk: how far a column's qubit moves a row's"))
        panel.set_legend(*legend)

    def _add_crosstalk(self, panel: Panel, plot: Plot, matrix: Reals) -> None:
        size = len(matrix)
        others = np.where(np.eye(size), np.nan, matrix)
        limit = max(np.abs(matrix - np.eye(size)).max(), _LEAST_LIMIT)
        plot.set_title("crosstalk (%)")
        plot.view.invertY()
        for axis, side in ((plot.left, "y"), (plot.bottom, "x")):
            axis.setTicks([[(k, str(k)) for k in range(size)]])
            plot.fix(side, (-0.5, size - 0.5))
        # Short of the full hue, so that the numbers stay legible.
        shades = colours(others.T, limit / 0.65, self._theme)
        image_in(plot).setImage(shades, levels=(0, 255), rect=QRectF(-0.5, -0.5, size, size))
        for row, column in np.argwhere(np.isfinite(others)) if size <= _MOST_NUMBERED else ():
            panel.add_text(plot, f"{100 * matrix[row, column]:.1f}", column, row, size=8)

    def draw(self, scene: Scene) -> None:
        points = np.array(scene.raw["traces"][0], dtype=float)
        points = points[:, np.isfinite(points).all(axis=0)].reshape(self._qubits, self._width, -1)
        places = [np.array(each) for each in scene.raw.get("levels", {}).values()]
        for qubit, own in enumerate(points):
            (self._draw_plane if self._width == 2 else self._draw_histogram)(qubit, own, places)

    def _draw_plane(self, qubit: int, points: Reals, places: list[Reals]) -> None:
        draw_plane(self._plots[qubit], self._shots[qubit], points, self._theme)
        for (name, line), place in zip(self._marks[qubit], places, strict=True):
            centres, spreads = np.split(place, [2 * self._qubits])
            centre = centres.reshape(-1, 2)[qubit]
            name.setPos(*centre)
            line.set_line(*outline(centre, spreads.reshape(-1, 2, 2)[qubit]))

    def _draw_histogram(self, qubit: int, points: Reals, places: list[Reals]) -> None:
        top = draw_histogram(self._plots[qubit], self._shots[qubit], points[0], 1.3)
        for (name, line), place in zip(self._marks[qubit], places, strict=True):
            name.setPos(place[qubit], 0.9 * top)
            line.set_line(np.full(2, place[qubit]), np.array([0, 0.8 * top]))

    def read_out(self, scene: Scene, plot: int, x: float, y: float) -> str:
        if plot < self._qubits:
            return f"Qubit {plot}: {x:.4g}" + (f", {y:.4g}" if self._width == 2 else "")
        row, column = np.clip(np.rint([y, x]).astype(int), 0, self._qubits - 1)
        share = scene.raw["crosstalk"][row][column]
        return f"Qubit {column} moves qubit {row} by {share:.1%} of its separation"
