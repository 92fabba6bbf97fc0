"""A few single trajectories: each record's filtered state against time."""

import numpy as np

from livetomo.core.units import time_unit
from livetomo_gui.panels.items import Shape
from livetomo_gui.panels.panel import LINE, Panel, Table
from livetomo_gui.scene import Scene


def _names(scene: Scene) -> list[str]:
    paths = scene.details.get("paths")
    return [name for name in scene.names if paths and name in paths["values"]]


class PathsPanel(Panel):
    title, key = "Trajectories", "paths"
    is_slow = True
    absence = "Trajectories need traces of a small system, and a start time at their first sample"

    @property
    def has_data(self) -> bool:
        return super().has_data and self.shown is not None and bool(_names(self.shown))

    def choices(self, scene: Scene) -> object:
        return _names(scene)

    def build(self, scene: Scene) -> None:
        if not (names := _names(scene)):
            return
        end = scene.details["paths"]["times"][-1]
        unit, size = time_unit(abs(end)) if scene.estimate.has_clock else ("samples", 1.0)
        self._unit_size: float = size
        title = f"time in the record ({unit})".replace("(us)", "(\N{MICRO SIGN}s)")
        plot = self.add_plot(title, "filtered value")
        theme = self.theme
        hues = [scene.position(name) for name in names]
        self._items = [
            (Shape(plot).stroke(theme.hue(k, 0.3)), Shape(plot, 1).stroke(theme.hue(k), 1.5))
            for k in hues
        ]
        lines = ((LINE, theme.hue(k).name(), name) for k, name in zip(hues, names, strict=True))
        self.set_legend(*lines, ("", theme.faint, "of single records; earlier ones are faint"))

    def draw(self, scene: Scene) -> None:
        paths = scene.details["paths"]
        (plot,) = self.plots
        x = np.array(paths["times"]) / self._unit_size
        values = np.array([paths["values"][name] for name in _names(scene)], dtype=float)
        for (earlier, latest), records in zip(self._items, values, strict=True):
            earlier.set_lines(x, records[:-1])
            latest.set_line(x, records[-1])
        plot.fix("x", (x[0], x[-1]))
        plot.follow("y", values, least=1.0)

    def table(self, scene: Scene) -> Table:
        paths = scene.details["paths"]
        columns: Table = {"time_s" if scene.estimate.has_clock else "sample": paths["times"]}
        for name in _names(scene):
            ages = enumerate(np.array(paths["values"][name][::-1], dtype=float))
            columns |= {f"{name}_{age}_records_ago": values for age, values in ages}
        return columns
