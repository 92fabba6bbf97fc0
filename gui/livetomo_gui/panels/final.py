"""The final measurement's tomography, against what the trajectories foretold."""

import numpy as np

from livetomo.core.arrays import Reals
from livetomo.core.errors import printable
from livetomo.results.final_tomography import PARTS
from livetomo_gui.panels.items import DASHED, Marks, Shape
from livetomo_gui.panels.panel import DASHES, INTERVAL, Panel, Table
from livetomo_gui.scene import Scene

_MOST_CURVES = 6  # as many as there are hues
_SIGMAS = 2.0


def _names(scene: Scene) -> list[str]:
    return list(scene.details.get("final", {}).get("measured", ()))


def _columns(scene: Scene, name: str) -> list[Reals]:
    return [np.array(scene.details["final"][part][name]) for part in PARTS]


class FinalPanel(Panel):
    title, key = "Final readout", "final"
    absence = "This plot needs a final measurement, and one state: choose a label"
    is_slow = True

    @property
    def has_data(self) -> bool:
        return self.shown is not None and bool(_names(self.shown))

    def choices(self, scene: Scene) -> object:
        return _names(scene)

    def build(self, scene: Scene) -> None:
        plot = self.add_plot("predicted by the trajectory", "final readout")
        ends = np.array([-1.0, 1.0])
        Shape(plot, -1).stroke(self.theme.faint, 1, DASHED).set_line(ends, ends)
        self._items = {
            name: (Shape(plot).stroke(self.theme.hue(k)), Marks(plot, 5).fill(self.theme.hue(k)))
            for k, name in enumerate(_names(scene)[:_MOST_CURVES])
        }

    def draw(self, scene: Scene) -> None:
        reached = []
        for name, (bars, marks) in self._items.items():
            predicted, measured, sigma, _ = _columns(scene, name)
            low = measured - _SIGMAS * sigma
            high = measured + _SIGMAS * sigma
            bars.set_segments(predicted, low, predicted, high)
            marks.set_points(predicted, measured)
            reached += [predicted, low, high]
        for axis in "xy":
            self.plots[0].follow(axis, np.concatenate(reached), least=0.2)
        final = scene.details["final"]
        faint = self.theme.faint
        slope = ""
        if final["slope"] is not None:
            error = _SIGMAS * final["slope_sigma"]
            slope = f"slope {final['slope']:.3f} \N{PLUS-MINUS SIGN} {error:.3f}"
        hues = (self.theme.hue(k).name() for k in range(len(self._items)))
        self.set_legend(
            *((INTERVAL, hue, printable(n)) for n, hue in zip(self._items, hues, strict=True)),
            (DASHES, faint, "as predicted"),
            ("", faint, slope),
            ("", faint, "two standard errors"),
        )

    def table(self, scene: Scene) -> Table:
        return {
            f"{name}_{part}": column
            for name in _names(scene)
            for part, column in zip(PARTS, _columns(scene, name), strict=True)
        }

    def read_out(self, scene: Scene, plot: int, x: float, y: float) -> str:
        gaps = {}
        for name in self._items:
            predicted, measured, _, _ = _columns(scene, name)
            gaps[name] = np.hypot(predicted - x, measured - y)
        name = min(gaps, key=lambda each: gaps[each].min())
        predicted, measured, sigma, records = np.array(_columns(scene, name))[
            :, gaps[name].argmin()
        ]
        return (
            f"{printable(name)}: {records:,.0f} records predict {predicted:.3f}, and read "
            f"{measured:.3f} \N{PLUS-MINUS SIGN} {_SIGMAS * sigma:.3f}"
        )
