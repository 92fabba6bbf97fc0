"""The checks of the noise and the model."""

import numpy as np

from livetomo_gui.panels.items import DASHED, Shape
from livetomo_gui.panels.panel import BAND, DASHES, Panel, Table
from livetomo_gui.scene import Scene
from livetomo_gui.theme import HEALTH


class ChecksPanel(Panel):
    title, key = "Noise checks", "checks"
    _EDGE = 1.5  # of the axis, in alarm thresholds

    def choices(self, scene: Scene) -> object:
        return [name for name, *_ in scene.details.get("gauges", [])]

    def build(self, scene: Scene) -> None:
        theme = self.theme
        gauges = scene.details.get("gauges", [])
        plot = self.add_plot("deviation / threshold", "")
        axis = plot.left
        axis.setWidth(None)
        axis.setTicks([[(-row, name) for row, (name, *_) in enumerate(gauges)]])
        axis.setStyle(textFillLimits=[(0, 2.0)], hideOverlappingLabels=False)
        plot.hide_grid()
        plot.bottom.setTicks([[(value, f"{value:g}") for value in (-1, 0, 1)]])
        plot.fix("x", (-self._EDGE, self._EDGE))
        plot.fix("y", (0.4 - max(len(gauges), 3), 0.6))
        limits = np.array([-1.0, 1.0])
        ends = np.ones(2)
        Shape(plot).stroke(theme.faint, 1, DASHED).set_segments(
            limits, ends, limits, -ends * max(len(gauges), 3)
        )
        self._calm = Shape(plot).fill(theme.hue(0))
        self._alarmed = Shape(plot).fill(HEALTH["alarm"][0])
        nothing = [("", theme.faint, "There is nothing to check yet.")]
        meanings = [
            (BAND, theme.hue(0).name(), "within chance"),
            (BAND, HEALTH["alarm"][0], "beyond chance"),
            (DASHES, theme.faint, "threshold"),
        ]
        self.set_legend(*(meanings if gauges else nothing))

    def draw(self, scene: Scene) -> None:
        shares = np.array(
            [sigmas / threshold for _, sigmas, threshold in scene.details.get("gauges", [])]
        )
        ends = np.clip(shares, -self._EDGE, self._EDGE)
        rows = -np.arange(len(shares), dtype=float)
        for shape, chosen in (
            (self._calm, np.abs(shares) <= 1),
            (self._alarmed, np.abs(shares) > 1),
        ):
            shape.set_bars(
                ends[chosen] / 2,
                rows[chosen] - 0.3,
                rows[chosen] + 0.3,
                np.maximum(np.abs(ends[chosen]) / 2, 0.005),
            )

    def table(self, scene: Scene) -> Table:
        gauges = scene.details.get("gauges", [])
        return {
            key: [gauge[k] for gauge in gauges]
            for k, key in enumerate(("check", "standard_errors", "threshold"))
        }

    def read_out(self, scene: Scene, plot: int, x: float, y: float) -> str:
        gauges = scene.details.get("gauges", [])
        if not 0 <= round(-y) < len(gauges):
            return ""
        name, sigmas, threshold = gauges[round(-y)]
        return f"{name}: {sigmas:+.1f} standard errors; the threshold is {threshold:.1f}"
