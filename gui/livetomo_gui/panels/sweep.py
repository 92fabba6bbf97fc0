"""A sweep: each observable as a curve in its tube, or as a map over two parameters."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QRectF

from livetomo.core.arrays import Integers, Reals
from livetomo.core.errors import printable
from livetomo.results.answers import Sweep
from livetomo.results.printing import point_name, rounded
from livetomo_gui.panels.images import colours
from livetomo_gui.panels.items import Marks, Shape
from livetomo_gui.panels.panel import BAND, LINE, MARK, Panel, Table
from livetomo_gui.scene import Scene, nearest_point

_DRAWN_POINTS, _MARKED_POINTS = 250, 80
_PIXELS = 200


class PointsPanel(Panel):
    """A plot in which a click chooses a point of the sweep."""

    def clicked(self, scene: Scene, x: float, y: float) -> None:
        if sweep := scene.along_sweep.estimate.sweep:
            k = nearest_point(sweep, (x, y))
            self.point_picked.emit(tuple(float(values[k]) for values in sweep.axes.values()))


class SweepPanel(PointsPanel):
    title, key = "Sweep", "sweep"

    @property
    def has_data(self) -> bool:
        return self.shown is not None and self.shown.estimate.sweep is not None

    def choices(self, scene: Scene) -> object:
        scene = scene.along_sweep
        sweep = scene.estimate.sweep
        return tuple(scene.names), sweep and tuple(sweep.axes)

    def build(self, scene: Scene) -> None:
        scene = scene.along_sweep
        self._items: list[dict[str, Any]] = []
        if (sweep := scene.estimate.sweep) is None:
            return
        titles = list(map(printable, sweep.titles))
        for name in scene.names:
            hue = scene.position(name)
            plot = self.add_plot(titles[0], titles[1] if titles[1:] else name)
            items: dict[str, Any] = {"latest": Marks(plot, 13, 1).stroke(self.theme.ink)}
            if titles[1:]:
                plot.hide_grid()
                plot.set_title(name)
                items["map"] = pg.ImageItem(axisOrder="col-major")
                plot.addItem(items["map"])
            else:
                items["points"] = Marks(plot, 6).fill(self.theme.hue(hue))
            items["tube"] = Shape(plot, -1).fill(self.theme.hue(hue, 0.3))
            items["value"] = Shape(plot, 2).stroke(self.theme.hue(hue))
            self._items.append(items)

    def draw(self, scene: Scene) -> None:
        scene = scene.along_sweep
        sweep = scene.estimate.sweep
        theme = self.theme
        assert sweep is not None
        (self._draw_maps if len(sweep.axes) == 2 else self._draw_curves)(scene, sweep)
        which = "chosen" if scene.point else "newest"
        newest = MARK, theme.ink, f"{which} of {len(sweep.records):,} points"
        if len(sweep.axes) == 2:
            limit = self._limit(scene, sweep)
            self.set_legend(
                (BAND, theme.hues[0], f"+{limit:.2g}"),
                (BAND, theme.hues[1], f"-{limit:.2g}"),
                newest,
            )
        else:
            hue = theme.hue(scene.position(scene.names[0])).name()
            self.set_legend(
                (LINE, hue, "MaxLike"), (BAND, hue, f"{scene.level} tube of each point"), newest
            )

    def _draw_curves(self, scene: Scene, sweep: Sweep) -> None:
        (x,) = sweep.axes.values()
        # Of many points, the band spans the tubes of several at a time.
        firsts = np.arange(0, len(x), -(-len(x) // _DRAWN_POINTS))
        for name, plot, items in zip(scene.names, self.plots, self._items, strict=True):
            tube = sweep.observables[name]
            low = np.minimum.reduceat(tube.low, firsts)
            high = np.maximum.reduceat(tube.high, firsts)
            items["tube"].is_smooth = items["value"].is_smooth = len(x) <= _MARKED_POINTS
            items["tube"].set_band(x[firsts], low, high)
            items["value"].set_line(x[firsts], tube.value[firsts])
            items["points"].setVisible(len(x) <= _MARKED_POINTS)
            if len(x) <= _MARKED_POINTS:
                items["points"].set_points(x, tube.value)
            middle = np.where(np.isfinite(tube.value), tube.value, (tube.low + tube.high) / 2)
            items["latest"].set_points([x[scene.point_index]], [middle[scene.point_index]])
            plot.fix("x", span(x, 0.03))
            plot.follow("y", np.concatenate([low, high]))

    def _draw_maps(self, scene: Scene, sweep: Sweep) -> None:
        (x, left, right), (y, bottom, top) = (_pixels(values) for values in sweep.axes.values())
        for name, plot, items in zip(scene.names, self.plots, self._items, strict=True):
            grid = np.full((x[0].max() + 1, y[0].max() + 1), np.nan)
            grid[x[0], y[0]] = sweep.observables[name].value
            image = colours(grid[np.ix_(x[1], y[1])], self._limit(scene, sweep), self.theme)
            items["map"].setImage(
                image, levels=(0, 255), rect=QRectF(left, bottom, right - left, top - bottom)
            )
            items["latest"].set_points(
                *([values[scene.point_index]] for values in sweep.axes.values())
            )
            plot.fix("x", (left, right))
            plot.fix("y", (bottom, top))

    @staticmethod
    def _limit(scene: Scene, sweep: Sweep) -> float:
        values = np.nan_to_num([sweep.observables[name].value for name in scene.names])
        return max(float(np.ceil(10 * np.abs(values).max())) / 10, 0.1)

    def table(self, scene: Scene) -> Table:
        scene = scene.along_sweep
        if (sweep := scene.estimate.sweep) is None:
            return {"records": []}
        columns: Table = dict(zip(sweep.titles, sweep.axes.values(), strict=True))
        columns["records"] = sweep.records
        for name in scene.names:
            columns |= {
                f"{name}_{part}": v for part, v in sweep.observables[name]._asdict().items()
            }
        return columns

    def read_out(self, scene: Scene, plot: int, x: float, y: float) -> str:
        scene = scene.along_sweep
        sweep = scene.estimate.sweep
        name = scene.names[plot]
        assert sweep is not None
        k = nearest_point(sweep, (x, y))
        value = rounded(sweep.observables[name], k)
        where = f"{point_name(sweep, k)}, from {sweep.records[k]:,} records"
        return f"{name} = {value} at {where}. Click for this point's state."


def span(values: Reals, margin: float) -> tuple[float, float]:
    room = margin * np.ptp(values) or 0.5 * abs(values[0]) or 0.5
    return float(values.min() - room), float(values.max() + room)


def _pixels(values: Reals) -> tuple[tuple[Integers, Integers], float, float]:
    """Return each point's cell and each pixel's, which need not be evenly spaced, and the edges."""
    centres, cells = np.unique(values, return_inverse=True)
    low, high = span(centres, 0.5 / max(len(centres) - 1, 1))
    if len(centres) > _PIXELS:
        cells = ((values - low) / (high - low) * _PIXELS).astype(int)
        return (cells, np.arange(_PIXELS).clip(max=cells.max())), low, high
    middles = low + (np.arange(3 * _PIXELS) + 0.5) * (high - low) / (3 * _PIXELS)
    return (cells, np.searchsorted((centres[1:] + centres[:-1]) / 2, middles)), low, high
