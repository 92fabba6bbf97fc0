"""The latest raw records, and the checks of the noise and the model."""

import numpy as np

from livetomo.arrays import Reals
from livetomo_gui.panels.items import DASHED, Shape
from livetomo_gui.panels.panel import BAND, DASHES, LINE, Panel, Table
from livetomo_gui.scene import Scene
from livetomo_gui.theme import HEALTH


class RawPanel(Panel):
    title, key = "Raw records", "raw"

    def choices(self, scene: Scene) -> object:
        raw = scene.raw
        return raw.get("axis"), raw.get("step"), raw.get("channels")

    def build(self, scene: Scene) -> None:
        raw, theme = scene.raw, self.theme
        names, step = raw.get("channels", []), raw.get("step", 1)
        plot = self.add_plot(
            raw.get("axis", "sample"), "as sent" if step == 1 else f"mean of {step} samples"
        )
        plot.getAxis("left").setWidth(72)
        self._items = [
            (Shape(plot).stroke(theme.hue(k, 0.25)), Shape(plot, 1).stroke(theme.hue(k)))
            for k in range(len(names))
        ]
        self.set_legend(
            *((LINE, theme.hue(k).name(), name) for k, name in enumerate(names)),
            ("", theme.faint, "earlier records are faint" if raw.get("axis") == "sample" else ""),
        )

    def draw(self, scene: Scene) -> None:
        x, traces = self._traces(scene)
        if not traces.size:
            return
        if len(x) == 1:  # a line through one point would be invisible
            x, traces = np.array([0.0, 1.0]), np.repeat(traces, 2, axis=2)
        for (earlier, latest), channel in zip(self._items, traces.swapaxes(0, 1), strict=True):
            parted = np.pad(channel[:-1], [(0, 0), (0, 1)], constant_values=np.nan)
            earlier.set_line(np.tile(np.append(x, np.nan), len(parted)), parted.ravel())
            latest.set_line(x, channel[-1])
        self.plots[0].fix("x", (0, max(x[-1], 1)))
        self.plots[0].follow(
            "y",
            traces,
            least=1e-30 if np.nanmax(traces, initial=0) != np.nanmin(traces, initial=0) else 1,
        )

    def _traces(self, scene: Scene) -> tuple[Reals, Reals]:
        raw = scene.raw
        traces = np.array(raw.get("traces", [[[]]]), dtype=float)
        return np.arange(traces.shape[2], dtype=float) * raw.get("step", 1), traces

    def table(self, scene: Scene) -> Table:
        (x, traces), raw = self._traces(scene), scene.raw
        columns: Table = {raw.get("axis", "sample"): x}
        for age, record in enumerate(traces[::-1]):
            columns |= {
                f"{name}_{age}_records_ago": trace
                for name, trace in zip(raw.get("channels", []), record, strict=False)
            }
        return columns

    def read_out(self, scene: Scene, plot: int, x: float, y: float) -> str:
        (positions, traces), raw = self._traces(scene), scene.raw
        if not traces.size:
            return ""
        index = int(np.abs(positions - x).argmin())
        values = ", ".join(
            f"{name} = {value:.4g}"
            for name, value in zip(raw["channels"], traces[-1, :, index], strict=True)
        )
        return f"{raw['axis'].capitalize()} {positions[index]:g}: {values}"


class ChecksPanel(Panel):
    title, key = "Noise checks", "checks"
    _EDGE = 1.5  # of the axis, in alarm thresholds

    def choices(self, scene: Scene) -> object:
        return [name for name, *_ in scene.details.get("gauges", [])]

    def build(self, scene: Scene) -> None:
        theme, gauges = self.theme, scene.details.get("gauges", [])
        plot = self.add_plot("deviation / alarm threshold", "")
        axis = plot.getAxis("left")
        axis.setWidth(None)
        axis.setTicks([[(-row, name) for row, (name, *_) in enumerate(gauges)]])
        axis.setStyle(textFillLimits=[(0, 2.0)], hideOverlappingLabels=False)
        plot.showGrid(y=False)
        plot.getAxis("bottom").setTicks([[(value, f"{value:g}") for value in (-1, 0, 1)]])
        plot.fix("x", (-self._EDGE, self._EDGE))
        plot.fix("y", (0.4 - max(len(gauges), 3), 0.6))
        limits, ends = np.array([-1.0, 1.0]), np.ones(2)
        Shape(plot).stroke(theme.faint, 1, DASHED).set_segments(
            limits, ends, limits, -ends * max(len(gauges), 3)
        )
        self._calm = Shape(plot).fill(theme.hue(0))
        self._alarmed = Shape(plot).fill(HEALTH["alarm"][0])
        nothing = [("", theme.faint, "There is nothing to check yet.")]
        meanings = [
            (BAND, theme.hue(0).name(), "within chance"),
            (BAND, HEALTH["alarm"][0], "alarm"),
            (DASHES, theme.faint, "threshold"),
        ]
        self.set_legend(*(meanings if gauges else nothing))

    def draw(self, scene: Scene) -> None:
        shares = np.array(
            [sigmas / threshold for _, sigmas, threshold in scene.details.get("gauges", [])]
        )
        ends, rows = np.clip(shares, -self._EDGE, self._EDGE), -np.arange(len(shares), dtype=float)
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
        return f"{name}: {sigmas:+.1f} standard errors; the alarm begins at {threshold:.1f}"
