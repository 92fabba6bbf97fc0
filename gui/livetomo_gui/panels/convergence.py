"""The estimate, and the width of its tube, against the number of records."""

import math

import numpy as np

from livetomo.core.arrays import Reals
from livetomo.results.printing import rounded
from livetomo_gui.panels.items import DASHED, DOTTED, Shape
from livetomo_gui.panels.panel import BAND, DASHES, DOTS, LINE, Panel, Table
from livetomo_gui.panels.plot import Plot
from livetomo_gui.scene import Scene

_DECADES = 3.5  # of records that are shown; the first few would take all the room


def _records_axis(plot: Plot, records: Reals) -> Reals:
    """Set the axis in steps of a third of a decade, and return the logarithms."""
    x = np.log10(records)
    right = math.ceil(3 * x[-1] + 0.1) / 3
    plot.fix("x", (max(min(x[0], right - 1), right - _DECADES), right))
    return x


class ConvergencePanel(Panel):
    title = "Estimate against records"
    key = "convergence"

    def choices(self, scene: Scene) -> object:
        return tuple(scene.names), scene.cursor

    def build(self, scene: Scene) -> None:
        theme = self.theme
        plot = self.add_plot("records", f"value{scene.when(scene.cursor)}", log=["bottom"])
        self._items = [
            (
                Shape(plot).fill(theme.hue(scene.position(name), 0.25)),
                Shape(plot, 2).stroke(theme.hue(scene.position(name)), 1.5),
                Shape(plot, 1).stroke(theme.ink, 1, DASHED),
            )
            for name in scene.names
        ]
        lines = ((LINE, theme.hue(scene.position(name)).name(), name) for name in scene.names)
        truth = [(DASHES, theme.ink, "truth")] if scene.truth else []
        self._frozen = [
            Shape(plot, 1).stroke(theme.hue(scene.position(name)), 1.5, DOTTED)
            for name in (scene.names if scene.frozen else ())
        ]
        frozen = [(DOTS, theme.faint, "tube of a frozen config")] if scene.frozen else []
        self.set_legend(*lines, (BAND, theme.faint, f"{scene.level} tube"), *truth, *frozen)

    def draw(self, scene: Scene) -> None:
        (plot,), shown = self.plots, []
        for name, (band, line, truth) in zip(scene.names, self._items, strict=True):
            records, tube = scene.against_records(name)
            x = _records_axis(plot, records)
            band.set_band(x, tube.low, tube.high)
            line.set_line(x, tube.value)
            if (true := scene.true(name)) is not None:
                truth.set_line(np.array([0, x[-1] + 1]), np.full(2, true[scene.cursor]))
            recent = x >= x[-1] - _DECADES / 2
            shown += [tube.low[recent], tube.high[recent]]
        for name, edges in zip(scene.names, self._frozen, strict=False):
            records, tube = scene.frozen_against_records(name)
            edges.set_lines(np.log10(records), np.array([tube.low, tube.high]))
            shown += [tube.low[-1:], tube.high[-1:]]
        plot.follow("y", np.concatenate(shown))

    def table(self, scene: Scene) -> Table:
        columns: Table = {}
        for name in scene.names:
            columns["records"], tube = scene.against_records(name)
            columns |= {f"{name}_{part}": values for part, values in tube._asdict().items()}
        return columns

    def read_out(self, scene: Scene, plot: int, x: float, y: float) -> str:
        curves = {name: scene.against_records(name) for name in scene.names}
        records = curves[scene.names[0]][0]
        index = int(np.abs(np.log10(records) - x).argmin())
        values = ", ".join(f"{name} = {rounded(tube, index)}" for name, (_, tube) in curves.items())
        return f"After {records[index]:,.0f} records: {values}"


class PrecisionPanel(Panel):
    title, key = "Half-width", "precision"

    def choices(self, scene: Scene) -> object:
        return tuple(scene.names), scene.cursor

    def build(self, scene: Scene) -> None:
        plot = self.add_plot(
            "records", f"half-width{scene.when(scene.cursor)}", log=["bottom", "left"]
        )
        self._items = [
            [
                Shape(plot).stroke(self.theme.hue(scene.position(name)), *pen)
                for pen in ((1.5,), (1, DOTTED), (1, DASHED))
            ]
            for name in scene.names
        ]

    def draw(self, scene: Scene) -> None:
        (plot,) = self.plots
        theme = self.theme
        shown = []
        extras = {}
        targets = scene.status.details.get("targets", {}).get(scene.label, {})
        for name, (whole, statistical, target) in zip(scene.names, self._items, strict=True):
            records, widths, narrower = self._widths(scene, name)
            x = _records_axis(plot, records)
            y, y_narrower = (np.log10(np.maximum(w, 1e-12)) for w in (widths, narrower))
            whole.set_line(x, y)
            if (narrower < widths).any():
                statistical.set_line(x, y_narrower)
                extras["statistical"] = DOTS, theme.faint, "statistical part"
            visible = x >= plot.view.viewRange()[0][0]
            shown += [y[visible], y_narrower[visible]]
            target.clear()
            if name in targets:
                shown.append(np.full(2, math.log10(targets[name])))
                target.set_line(np.array([0, x[-1] + 1]), shown[-1])
                extras["target"] = DASHES, theme.faint, "target"
        plot.follow("y", np.concatenate(shown), least=0.7)
        lines = ((LINE, theme.hue(scene.position(name)).name(), name) for name in scene.names)
        self.set_legend(*lines, *extras.values())

    def _widths(self, scene: Scene, name: str) -> tuple[Reals, Reals, Reals]:
        records, tube = scene.against_records(name)
        return (
            records,
            (tube.high - tube.low) / 2,
            (tube.statistical_high - tube.statistical_low) / 2,
        )

    def table(self, scene: Scene) -> Table:
        columns: Table = {}
        for name in scene.names:
            keys = "records", f"{name}_half_width", f"{name}_statistical_half_width"
            columns |= dict(zip(keys, self._widths(scene, name), strict=True))
        return columns

    def read_out(self, scene: Scene, plot: int, x: float, y: float) -> str:
        curves = {name: self._widths(scene, name) for name in scene.names}
        records = curves[scene.names[0]][0]
        index = int(np.abs(np.log10(records) - x).argmin())
        widths = ", ".join(
            f"{name} \N{PLUS-MINUS SIGN} {curve[1][index]:.2g}" for name, curve in curves.items()
        )
        return f"After {records[index]:,.0f} records: {widths}"
