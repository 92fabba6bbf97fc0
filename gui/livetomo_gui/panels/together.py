"""Several labels, epochs or runs in one plot for each observable."""

from collections.abc import Sequence

import numpy as np

from livetomo.core.arrays import Reals
from livetomo.core.errors import printable
from livetomo.core.units import time_unit
from livetomo.results.printing import rounded
from livetomo_gui.panels.items import Marks, Shape
from livetomo_gui.panels.panel import BAND, Panel, Table
from livetomo_gui.scene import Scene
from livetomo_gui.series import Series, series_of


class TogetherPanel(Panel):
    """Curves share one abscissa. If none is a curve, each estimate gets a place of its own."""

    title, key = "Comparison", "together"
    absence = "Nothing is chosen to compare"
    series: Sequence[Series] | None = None  # by default, those of the scene's run

    def _series(self, scene: Scene) -> list[Series]:
        given = series_of([(scene.status, scene.history)]) if self.series is None else self.series
        return [each for each in given if each.tubes.keys() & set(scene.names)]

    def _drawn(self, scene: Scene) -> tuple[list[Series], str]:
        """Return those that fit the first curve's abscissa, and that; or all, and none."""
        series = self._series(scene)
        axis = next((each.axis for each in series if len(each.x) > 1), "")
        return [each for each in series if axis in ("", each.axis)], axis

    @property
    def has_data(self) -> bool:
        return self.shown is not None and bool(self._series(self.shown))

    def choices(self, scene: Scene) -> object:
        series, axis = self._drawn(scene)
        return tuple(scene.names), axis, [each.name for each in series]

    def build(self, scene: Scene) -> None:
        series, axis = self._drawn(scene)
        theme = self.theme
        self._unit_size = 1.0
        title = {"sample": "start time (samples)"}.get(axis, printable(axis))
        if axis == "time":
            unit, self._unit_size = time_unit(max(np.abs(each.x).max() for each in series))
            title = f"start time ({unit})".replace("(us)", "(\N{MICRO SIGN}s)")
        self._items = []
        for name in scene.names:
            if axis:
                plot = self.add_plot(title, name)
            else:
                plot = self.add_named_plot("", name, [str(k + 1) for k in range(len(series))])
            for k in range(len(series)):
                points = Marks(plot, 9).fill(theme.hue(k))
                band = Shape(plot).fill(theme.hue(k, 0.25))
                line = Shape(plot, 1)
                self._items.append((band, line.stroke(theme.hue(k), 1.5), points))

    def _abscissas(self, scene: Scene) -> list[Reals]:
        series, axis = self._drawn(scene)
        return [
            e.x / self._unit_size if axis else np.full(1, float(k)) for k, e in enumerate(series)
        ]

    def draw(self, scene: Scene) -> None:
        series, axis = self._drawn(scene)
        items = iter(self._items)
        places = self._abscissas(scene)
        span = np.concatenate(places)
        for name, plot in zip(scene.names, self.plots, strict=True):
            edges = []
            for each, x, (band, line, points) in zip(series, places, items, strict=False):
                if (tube := each.tubes.get(name)) is None:
                    continue
                if len(x) > 1:
                    band.set_band(x, tube.low, tube.high)
                    line.set_line(x, tube.value)
                else:
                    line.set_intervals(
                        x, tube.low, tube.high, 0.02 * np.ptp(span) if axis else 0.15
                    )
                    points.set_points(x, tube.value)
                edges += [tube.low, tube.high]
            if axis:
                plot.fix("x", (span.min() - 0.03 * np.ptp(span), span.max() + 0.03 * np.ptp(span)))
            plot.follow("y", np.concatenate([[], *edges]))
        self._describe(scene, series, is_numbered=not axis)

    def _describe(self, scene: Scene, series: list[Series], *, is_numbered: bool) -> None:
        entries = [
            (
                BAND,
                self.theme.hue(k).name(),
                (f"{k + 1}: " if is_numbered else "")
                + each.name
                + (" (under an alarm)" if each.is_doubted else ""),
            )
            for k, each in enumerate(series)
        ]
        levels = " and ".join(sorted({f"{100 * each.level:g}%" for each in series}))
        remarks = [f"{levels} tubes"]
        if others := len(self._series(scene)) - len(series):
            remarks.append(f"{others} more have another abscissa")
        self.set_legend(*entries, ("", self.theme.faint, "; ".join(remarks)))

    def table(self, scene: Scene) -> Table:
        rows = [
            (each.name, name, x, *(part[k] for part in (tube.value, tube.low, tube.high)))
            for each in self._series(scene)
            for name, tube in each.tubes.items()
            for k, x in enumerate(each.x)
            if name in scene.names
        ]
        names = "estimate", "observable", "at", "value", "low", "high"
        return dict(zip(names, zip(*rows, strict=True), strict=True))

    def read_out(self, scene: Scene, plot: int, x: float, y: float) -> str:
        name = scene.names[plot]
        pairs = zip(self._drawn(scene)[0], self._abscissas(scene), strict=True)
        return f"{name}: " + "; ".join(
            f"{each.name}: {rounded(each.tubes[name], int(np.abs(places - x).argmin()))}"
            for each, places in pairs
            if name in each.tubes
        )
