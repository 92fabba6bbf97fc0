"""The sliding-window estimate against the time of day."""

import textwrap
import time

import numpy as np
import pyqtgraph as pg

from livetomo.core.arrays import Reals
from livetomo.core.errors import printable
from livetomo_gui.panels.items import DASHED, Shape
from livetomo_gui.panels.panel import DASHES, LINE, Panel, Table
from livetomo_gui.scene import Scene

_CAPTIONS, _CAPTION_LENGTH = 4, 30  # the latest notes; pointing at any other shows it


class _ClockAxis(pg.AxisItem):  # type: ignore[misc]
    """Seconds since `origin`, labelled as the time of day."""

    origin = 0.0
    _STEPS = (1, 2, 5, 10, 20, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21600, 43200, 86400)

    def tickValues(self, low: float, high: float, size: float) -> list[tuple[float, list[float]]]:
        least = (high - low) / max(size / 85, 1)
        step = next((step for step in self._STEPS if step >= least), 86400 * np.ceil(least / 86400))
        shift = self.origin + time.localtime(self.origin).tm_gmtoff
        return [
            (
                step,
                (
                    np.arange(np.ceil((low + shift) / step) * step, high + shift, step) - shift
                ).tolist(),
            )
        ]

    def tickStrings(self, values: list[float], scale: float, spacing: float) -> list[str]:
        form = "%H:%M:%S" if spacing < 60 else "%H:%M" if spacing < 43200 else "%a %H:%M"
        return [
            time.strftime(form, time.localtime(max(round(self.origin + value), 0)))
            for value in values
        ]


class DriftPanel(Panel):
    title, key = "Sliding window", "drift"

    def build(self, scene: Scene) -> None:
        theme = self.theme
        self._axis = _ClockAxis("bottom")
        plot = self.add_plot(
            "time of day",
            f"value{scene.when(scene.estimate.focus)}",
            bottom=self._axis,
        )
        hues = [scene.position(name) for name in scene.names]
        self._items = [
            (Shape(plot).fill(theme.hue(k, 0.25)), Shape(plot, 1).stroke(theme.hue(k)))
            for k in hues
        ]
        self._notes = Shape(plot).stroke(theme.faint, 1, DASHED)
        self.captions = [self.add_text(plot, "", 0, 0, theme.faint) for _ in range(_CAPTIONS)]

    def draw(self, scene: Scene) -> None:
        (plot,) = self.plots
        theme = self.theme
        times, curves = self._series(scene)
        if not len(times):
            return
        self._axis.origin = times[0]
        x = times - times[0]
        for (band, line), (value, low, high) in zip(self._items, curves, strict=True):
            band.set_band(x, low, high)
            line.set_line(x, value)
        plot.fix("x", (0, 1.5 ** np.ceil(np.log(max(x[-1], 2)) / np.log(1.5))))
        plot.follow("y", curves[..., len(x) // 8 :])  # the first few are wide
        marks = np.array([when for when, _ in scene.status.details.get("notes", [])]) - times[0]
        bottom, top = (np.full(len(marks), edge) for edge in plot.view.viewRange()[1])
        self._notes.set_segments(marks, bottom, marks, top)
        latest = scene.status.details.get("notes", [])[::-1]
        for k, (caption, (when, text)) in enumerate(zip(self.captions, latest, strict=False)):
            caption.setText(
                textwrap.shorten(
                    printable(text), _CAPTION_LENGTH, placeholder="\N{HORIZONTAL ELLIPSIS}"
                )
            )
            caption.setAnchor((float(when - times[0] > plot.view.viewRange()[0][1] / 2), -k))
            caption.setPos(max(when - times[0], 0), top[0])
        window = scene.estimate.window
        lines = ((LINE, theme.hue(scene.position(name)).name(), name) for name in scene.names)
        size = "", theme.faint, f"from the last {window.records if window else 0:,} records"
        self.set_legend(*lines, size, *([(DASHES, theme.faint, "notes")] if len(marks) else []))

    def _series(self, scene: Scene) -> tuple[Reals, Reals]:
        """Return the times, and (observables, value low high, times)."""
        count = len(scene.estimate.observables)
        rows = np.array(scene.details.get("window", []), dtype=float).reshape(-1, 1 + 3 * count)
        curves = rows[:, 1:].T.reshape(count, 3, len(rows))
        return rows[:, 0], curves[[scene.position(name) for name in scene.names]]

    def table(self, scene: Scene) -> Table:
        times, curves = self._series(scene)
        columns: Table = {"unix_time_s": times}
        for name, curve in zip(scene.names, curves, strict=True):
            columns |= dict(
                zip((f"{name}_value", f"{name}_low", f"{name}_high"), curve, strict=True)
            )
        return columns

    def read_out(self, scene: Scene, plot: int, x: float, y: float) -> str:
        times, curves = self._series(scene)
        if not len(times):
            return ""
        index = int(np.abs(times - times[0] - x).argmin())
        near = 0.02 * (times[-1] - times[0])
        values = (
            f"{name} = {curve[0, index]:.3f}"
            for name, curve in zip(scene.names, curves, strict=True)
        )
        notes = (
            text
            for when, text in scene.status.details.get("notes", [])
            if abs(when - times[0] - x) < near
        )
        return (
            f"{time.strftime('%H:%M:%S', time.localtime(times[index]))}: "
            f"{', '.join([*values, *notes])}"
        )
