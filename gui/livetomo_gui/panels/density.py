"""Many shots in a plane: their density, or their mean outcome beside the model's."""

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QRectF

from livetomo.client.plot_data import Compared
from livetomo.core.arrays import Reals
from livetomo_gui.panels.images import ColourBar, colours
from livetomo_gui.panels.levels import LevelMarks, level_names
from livetomo_gui.panels.panel import BAND, Panel, Table
from livetomo_gui.scene import Scene

_SHADE = 0.7  # a power below one, so that a few shots between the levels still show


def _maps(density: Compared) -> dict[str, Reals]:
    name = density["names"][2] if density["names"][2:] else "shots"
    given = {name: density["seen"], "model": density.get("model")}
    return {key: np.array(rows, dtype=float) for key, rows in given.items() if rows}


def _ends(centres: list[float]) -> tuple[float, float]:
    half = (centres[1] - centres[0]) / 2 if centres[1:] else 0.5
    return centres[0] - half, centres[-1] + half


class DensityPanel(Panel):
    title, key = "Shots", "density"
    is_slow = True
    absence = "This plot is for shots that lie in a plane"

    @property
    def has_data(self) -> bool:
        return super().has_data and self.shown is not None and "density" in self.shown.details

    def choices(self, scene: Scene) -> object:
        density = scene.details.get("density")
        return density and (density["x"], density["y"], "model" in density, level_names(scene))

    def build(self, scene: Scene) -> None:
        self._drawn: object = None
        if not (density := scene.details.get("density")):
            return
        self._images = []
        self._levels = []
        self._is_mean = len(density["names"]) > 2
        left, right = _ends(density["x"])
        bottom, top = _ends(density["y"])
        self._extent = QRectF(left, bottom, right - left, top - bottom)
        for name in _maps(density):
            plot = self.add_plot(*density["names"][:2])
            plot.hide_grid()
            self._images.append(pg.ImageItem(axisOrder="row-major"))
            plot.addItem(self._images[-1])
            self._levels.append(LevelMarks(self, plot, scene))
            if self._is_mean:
                plot.set_title(name)
                plot.left.setWidth(42)
            plot.view.setRange(self._extent, padding=0)
        if self._is_mean:
            ColourBar(self).show(1.0, 1.0)

    def draw(self, scene: Scene) -> None:
        density = scene.details["density"]
        theme = self.theme
        for levels in self._levels:
            levels.draw(scene)
        if (version := scene.status.details.get("comparisons")) == self._drawn and version:
            return
        self._drawn = version
        count = f"of {density['records']:,} shots"
        for image, values in zip(self._images, _maps(density).values(), strict=True):
            shades = values if self._is_mean else (values / max(values.max(), 1)) ** _SHADE
            image.setImage(colours(shades, 1.0, theme), levels=(0, 255), rect=self._extent)
        self.set_legend(
            ("", theme.faint, f"Mean {count}; the model's are simulated")
            if self._is_mean
            else (BAND, theme.hues[0], f"density {count}"),
            *self._levels[0].legend(scene),
        )

    def table(self, scene: Scene) -> Table:
        density = scene.details["density"]
        places = (part.ravel() for part in np.meshgrid(density["x"], density["y"]))
        columns: Table = dict(zip(density["names"], places, strict=False))
        return columns | {name: values.ravel() for name, values in _maps(density).items()}

    def read_out(self, scene: Scene, plot: int, x: float, y: float) -> str:
        columns = {name: np.asarray(values) for name, values in self.table(scene).items()}
        across, up, *_ = columns.values()
        k = int(np.argmin(np.abs(across - x) + np.abs(up - y)))
        return ", ".join(f"{name} = {values[k]:.4g}" for name, values in columns.items())
