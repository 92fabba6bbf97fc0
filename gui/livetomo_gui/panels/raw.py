"""The latest records, in the form that their measurement asks for."""

import numpy as np

from livetomo.core.arrays import Reals
from livetomo.core.errors import printable
from livetomo_gui.panels.items import DASHED, Shape, stepped_top
from livetomo_gui.panels.levels import LevelMarks, level_names
from livetomo_gui.panels.panel import BAND, LINE, Panel, Table
from livetomo_gui.panels.register import RegisterView
from livetomo_gui.panels.shots import draw_histogram, draw_plane, image_in
from livetomo_gui.scene import Scene


def _traces(scene: Scene) -> Reals:
    return np.array(scene.raw.get("traces", [[[]]]), dtype=float)


def _finite_points(scene: Scene) -> Reals:
    """Return (channels, points)."""
    points = _traces(scene)[0]
    return np.asarray(points[:, np.isfinite(points).all(axis=0)])


class _Lines:
    def __init__(self, panel: Panel, scene: Scene) -> None:
        raw, theme = scene.raw, panel.theme
        names = raw.get("channels", [])
        step = raw.get("step", 1)
        self._plot = plot = panel.add_plot(
            raw.get("axis", "sample"), "as sent" if step == 1 else f"mean of {step} samples"
        )
        plot.left.setWidth(72)
        self._items = [
            (Shape(plot).stroke(theme.hue(k, 0.25)), Shape(plot, 1).stroke(theme.hue(k)))
            for k in range(len(names))
        ]
        panel.set_legend(
            *((LINE, theme.hue(k).name(), name) for k, name in enumerate(names)),
            ("", theme.faint, "earlier records are faint" if raw.get("axis") == "sample" else ""),
        )

    def draw(self, scene: Scene) -> None:
        traces = _traces(scene)
        x = np.arange(traces.shape[2], dtype=float) * scene.raw.get("step", 1)
        if len(x) == 1:  # a line through one point would be invisible
            x = np.array([0.0, 1.0])
            traces = np.repeat(traces, 2, axis=2)
        for (earlier, latest), channel in zip(self._items, traces.swapaxes(0, 1), strict=True):
            earlier.set_lines(x, channel[:-1])
            latest.set_line(x, channel[-1])
        self._plot.fix("x", (0, max(x[-1], 1)))
        is_flat = np.nanmax(traces, initial=0) == np.nanmin(traces, initial=0)
        self._plot.follow("y", traces, least=1 if is_flat else 1e-30)


class _Plane:
    """The density of two channels; or where there is a third, its mean."""

    def __init__(self, panel: Panel, scene: Scene) -> None:
        x, y, *shade = scene.raw["channels"]
        self._theme = panel.theme
        self._plot = panel.add_plot(x, y)
        self._plot.hide_grid()
        self._image = image_in(self._plot)
        self._levels = LevelMarks(panel, self._plot, scene)
        hues = panel.theme.hues
        signs = (
            (BAND, hue, f"{name} {sign}1")
            for name in shade
            for hue, sign in zip(hues, "+-", strict=False)
        )
        density = BAND, hues[0], "density of the latest shots"
        panel.set_legend(*(list(signs) or [density]), *self._levels.legend(scene))

    def draw(self, scene: Scene) -> None:
        self._levels.draw(scene)
        draw_plane(self._plot, self._image, _finite_points(scene), self._theme)


class _Histogram:
    def __init__(self, panel: Panel, scene: Scene) -> None:
        self._plot = plot = panel.add_plot(scene.raw["channels"][0], "shots")
        self._bars = Shape(plot).fill(panel.theme.hue(0, 0.75))
        self._lines = Shape(plot, 1).stroke(panel.theme.ink, 1, DASHED)
        self._names = [panel.add_text(plot, printable(name), 0, 0) for name in level_names(scene)]
        panel.set_legend((BAND, panel.theme.hues[0], "the latest shots"))

    def draw(self, scene: Scene) -> None:
        (values,) = _finite_points(scene)
        top = draw_histogram(self._plot, self._bars, values, 1.2)
        means = np.array([place[0] for place in scene.raw.get("levels", {}).values()])
        self._lines.set_segments(means, 0 * means, means, 0 * means + 0.87 * top)
        for name, mean in zip(self._names, means, strict=True):
            name.setPos(mean, 0.94 * top)


class _Bars:
    """Each channel's sum."""

    def __init__(self, panel: Panel, scene: Scene) -> None:
        self._panel = panel
        self._plot = plot = panel.add_named_plot("outcome", "counts", scene.raw["channels"])
        self._bars = Shape(plot).fill(panel.theme.hue(0, 0.75))

    def draw(self, scene: Scene) -> None:
        caption = ", ".join(filter(None, ["the latest records", scene.raw.get("caption")]))
        self._panel.set_legend((BAND, self._panel.theme.hues[0], printable(caption)))
        counts = _finite_points(scene).sum(axis=1)
        self._bars.set_bars(np.arange(len(counts), dtype=float), 0 * counts, counts, 0.4)
        self._plot.fix("y", (0, stepped_top(1.05 * counts.max())))


_VIEWS: dict[str, type[_Plane | _Histogram | _Bars | RegisterView]] = {
    "plane": _Plane,
    "histogram": _Histogram,
    "bars": _Bars,
    "planes": RegisterView,
    "histograms": RegisterView,
}


class RawPanel(Panel):
    title, key = "Raw records", "raw"

    def choices(self, scene: Scene) -> object:
        form = [scene.raw.get(key) for key in ("axis", "step", "channels")]
        return form, level_names(scene), "trails" in scene.raw, scene.raw.get("crosstalk")

    def build(self, scene: Scene) -> None:
        self._view = _VIEWS.get(scene.raw.get("axis", ""), _Lines)(self, scene)

    def draw(self, scene: Scene) -> None:
        if (_traces(scene) if isinstance(self._view, _Lines) else _finite_points(scene)).size:
            self._view.draw(scene)

    def table(self, scene: Scene) -> Table:
        traces, raw = _traces(scene), scene.raw
        if raw.get("axis") in _VIEWS:
            return dict(zip(raw["channels"], traces[0], strict=True))
        positions = np.arange(traces.shape[2], dtype=float) * raw.get("step", 1)
        columns: Table = {raw.get("axis", "sample"): positions}
        for age, record in enumerate(traces[::-1]):
            columns |= {
                f"{name}_{age}_records_ago": trace
                for name, trace in zip(raw.get("channels", []), record, strict=False)
            }
        return columns

    def read_out(self, scene: Scene, plot: int, x: float, y: float) -> str:
        traces, raw = _traces(scene), scene.raw
        if not traces.size:
            return ""
        if isinstance(self._view, RegisterView):
            return self._view.read_out(scene, plot, x, y)
        if raw["axis"] == "bars":
            k = int(np.clip(round(x), 0, len(raw["channels"]) - 1))
            return f"{raw['channels'][k]}: {traces[0, k].sum():g}"
        if raw["axis"] in _VIEWS:
            return ", ".join(
                f"{n} = {v:.4g}" for n, v in zip(raw["channels"], (x, y), strict=False)
            )
        index = int(np.clip(round(x / raw["step"]), 0, traces.shape[2] - 1))
        pairs = zip(raw["channels"], traces[-1, :, index], strict=True)
        values = ", ".join(f"{name} = {value:.4g}" for name, value in pairs)
        return f"{raw['axis'].capitalize()} {index * raw['step']:g}: {values}"
