"""A curve with its band over a sweep's points, and the residuals beneath."""

import numpy as np

from livetomo.core.errors import printable
from livetomo.results.printing import curve_rows, point_name, rounded
from livetomo_gui.panels.items import Marks, Shape
from livetomo_gui.panels.panel import BAND, INTERVAL, LINE, Table
from livetomo_gui.panels.sweep import PointsPanel, span
from livetomo_gui.scene import Scene, nearest_point

_MOST_DRAWN = 400  # points; of more, an even share is drawn
_MOST_WITH_TUBES = 120
_USUAL = 2.0  # standard errors, within which 95% of the residuals should lie
_HEIGHTS = 3, 1


class CurvePanel(PointsPanel):
    title, key = "Curve", "curve"
    absence = "There is no curve through one swept parameter"

    @property
    def has_data(self) -> bool:
        return self.shown is not None and self.shown.curve is not None

    def choices(self, scene: Scene) -> object:
        sweep = scene.estimate.sweep
        return scene.curve and sweep and (scene.curve.observable, tuple(sweep.titles))

    def build(self, scene: Scene) -> None:
        if not ((curve := scene.curve) and (sweep := scene.estimate.sweep)):
            return
        theme = self.theme
        hue = scene.position(curve.observable)
        upper = self.add_plot("", curve.observable)
        lower = self.add_plot_beneath(printable(sweep.titles[0]), "residual", _HEIGHTS)
        upper.bottom.setStyle(showValues=False)
        upper.bottom.showLabel(False)
        self._tubes = Shape(upper, -2).stroke(theme.rule)
        self._points = Marks(upper, 5, -1).fill(theme.faint)
        self._band = Shape(upper, 1).fill(theme.hue(hue, 0.35))
        self._line = Shape(upper, 2).stroke(theme.hue(hue))
        self._latest = Marks(upper, 13, 3).stroke(theme.ink)
        self._usual = Shape(lower, -1).fill(theme.hue(hue, 0.15))
        self._residuals = Marks(lower, 5).fill(theme.faint)

    def draw(self, scene: Scene) -> None:
        curve = scene.curve
        sweep = scene.estimate.sweep
        assert curve is not None
        assert sweep is not None
        (x,) = sweep.axes.values()
        tube = sweep.observables[curve.observable]
        band = curve.band
        rows = slice(None, None, -(-len(x) // _MOST_DRAWN))
        with_tubes = np.isfinite(tube.value) & (len(x) <= _MOST_WITH_TUBES)
        at = x[with_tubes]
        self._tubes.set_segments(at, tube.low[with_tubes], at, tube.high[with_tubes])
        self._points.set_points(x[rows], tube.value[rows])
        self._band.is_smooth = self._line.is_smooth = len(band.x) <= _MOST_DRAWN
        self._band.set_band(band.x, band.low, band.high)
        self._line.set_line(band.x, band.value)
        self._latest.set_points([x[scene.point_index]], [tube.value[scene.point_index]])
        self._residuals.set_points(x[rows], curve.residuals[rows])
        ends = span(x, 0.03)
        self._usual.set_band(np.array(ends), np.full(2, -_USUAL), np.full(2, _USUAL))
        upper, lower = self.plots
        for plot in self.plots:
            plot.fix("x", ends)
        upper.follow("y", np.concatenate([tube.value, tube.low[with_tubes], tube.high[with_tubes]]))
        reach = np.nanmax(np.abs(np.append(curve.residuals, _USUAL)))
        lower.follow("y", np.array([-reach, reach]))

        colour = self.theme.hue(scene.position(curve.observable)).name()
        faint = self.theme.faint
        fitted = [" = ".join(row) for row in curve_rows(curve)[1:]]
        if np.isfinite(curve.scatter):
            fitted.append(f"chi-square {curve.scatter:.2f}")
        self.set_legend(
            (LINE, colour, printable(curve.shape)[:60]),
            (BAND, colour, f"{scene.level} band"),
            (INTERVAL, faint, "each point's tube"),
            *(("", faint, text) for text in fitted),
        )

    def table(self, scene: Scene) -> Table:
        """The parameters follow the points, in columns of their own."""
        if not ((curve := scene.curve) and (sweep := scene.estimate.sweep)):
            return {"records": []}
        (x,) = sweep.axes.values()
        band = curve.band
        name = curve.observable
        tube = sweep.observables[name]
        columns: Table = {sweep.titles[0]: x, "records": sweep.records}
        columns |= {f"{name}_{part}": getattr(tube, part) for part in ("value", "low", "high")}
        for part in ("value", "low", "high") if len(band.x) else ():
            columns[f"curve_{part}"] = np.interp(x, band.x, getattr(band, part), np.nan, np.nan)
        columns["residual"] = curve.residuals
        columns |= {"parameter": list(curve.parameters), "unit": list(curve.units.values())}
        for part in ("value", "sigma", "low", "high"):
            columns[part] = [getattr(each, part) for each in curve.parameters.values()]
        return columns

    def read_out(self, scene: Scene, plot: int, x: float, y: float) -> str:
        curve = scene.curve
        sweep = scene.estimate.sweep
        assert curve is not None
        assert sweep is not None
        k = nearest_point(sweep, (x,))
        value = rounded(sweep.observables[curve.observable], k)
        text = f"{curve.observable} = {value} at {point_name(sweep, k)}"
        if np.isfinite(curve.residuals[k]):
            text += f", {curve.residuals[k]:+.1f} standard errors from the curve"
        return f"{text}. Click for this point's state."
