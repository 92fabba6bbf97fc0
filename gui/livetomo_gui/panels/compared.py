"""The records beside the model: mean traces, a histogram or counts, and the noise's spectrum."""

from typing import Any, Literal

import numpy as np
from PyQt6.QtGui import QBrush, QColor

from livetomo.client.plot_data import Compared
from livetomo.core.arrays import Reals
from livetomo.core.errors import printable
from livetomo.results import printing
from livetomo_gui.panels.items import DASHED, Shape, stepped_top
from livetomo_gui.panels.panel import BAND, DASHES, LINE, Panel, Table
from livetomo_gui.panels.plot import Plot
from livetomo_gui.scene import Scene

_Y_TITLES = {"traces": "mean", "spectrum": "power density", "histogram": "shots", "bars": "counts"}
_ALIKE = 0.03  # of the greatest distance between levels
_LOG_RANGE = 10.0  # a spectrum that spans more is drawn logarithmically


def _rows(compared: Compared) -> tuple[Reals, Reals, Reals]:
    """Return what was seen, its error and the model's, each (rows, points)."""
    seen, error = (np.array(rows, dtype=float) for rows in (compared["seen"], compared["error"]))
    return seen, error, np.array(compared.get("model", np.nan * seen), dtype=float)


def _levels(compared: Compared, row: int) -> dict[str, Reals]:
    """Levels that coincide in this row share a name."""
    levels = {
        name: np.array(rows, dtype=float) for name, rows in compared.get("levels", {}).items()
    }
    reach = _ALIKE * np.ptp(list(levels.values()), axis=0).max() if levels else 0.0
    found: dict[str, Reals] = {}
    for name, rows in levels.items():
        twin = next((k for k, v in found.items() if np.abs(v - rows[row]).max() <= reach), None)
        found[f"{twin}, {name}" if twin else name] = found.pop(twin) if twin else rows[row]
    return found


class ModelPanel(Panel):
    title, key = "Records and model", "model"
    is_slow = True
    absence = "Nothing to compare with the model yet"
    part: Literal["compared", "spectrum"] = "compared"

    @property
    def has_data(self) -> bool:
        return super().has_data and self.shown is not None and self.part in self.shown.details

    def choices(self, scene: Scene) -> object:
        compared = scene.details.get(self.part)
        return compared and (compared["x"], compared["names"], self._is_logarithmic(compared))

    def _is_logarithmic(self, compared: Compared) -> bool:
        seen = np.nan_to_num(_rows(compared)[0])
        return compared["form"] == "spectrum" and bool(0 < _LOG_RANGE * seen.min() < seen.max())

    def build(self, scene: Scene) -> None:
        self._drawn: object = None
        self._items: list[dict[str, Any]] = []
        if not (compared := scene.details.get(self.part)):
            return
        x_title = compared["x_title"].replace("(us)", "(\N{MICRO SIGN}s)")
        form = compared["form"]
        y_title = _Y_TITLES[compared["form"]]
        theme = self.theme
        if form == "bars":
            self.add_named_plot(x_title, y_title, compared["names"])
        elif form == "traces" and compared.get("levels"):
            for name in compared["names"]:
                self.add_plot(x_title, f"mean of {name}")
        else:
            self.add_plot(x_title, y_title, log=["left"] * self._is_logarithmic(compared))
        for row in range(len(compared["seen"])):
            plot = self.plots[min(row, len(self.plots) - 1)]
            plot.left.setWidth(78 if form in ("traces", "spectrum") else 68)
            self._items.append(
                {
                    "plot": plot,
                    "seen": Shape(plot).fill(theme.hue(row, 0.5)),
                    "model": Shape(plot, 1).stroke(theme.ink, 1.5 if form == "bars" else 1),
                }
            )
            for name, values in _levels(compared, row).items():
                self._mark_level(plot, printable(name), compared, values)

    def _mark_level(self, plot: Plot, name: str, compared: Compared, values: Reals) -> None:
        if compared["form"] == "traces":
            Shape(plot).stroke(self.theme.faint, 1, DASHED).set_line(
                np.array(compared["x"]), values
            )
            caption = self.add_text(plot, name, compared["x"][-1], values[-1], size=12)
            middle = np.mean(
                [rows[-1] for rows in _levels(compared, len(self._items) - 1).values()]
            )
            caption.setAnchor((1, float(values[-1] <= middle)))
            caption.fill = QBrush(QColor(self.theme.paper))  # it may lie on a curve
        else:
            caption = self.add_text(plot, name, values[0], 0, size=12)
            line = Shape(plot).stroke(self.theme.faint, 1, DASHED)
            self._items[-1].setdefault("levels", []).append((values[0], caption, line))

    def draw(self, scene: Scene) -> None:
        compared = scene.details[self.part]
        theme = self.theme
        if (version := scene.status.details.get("comparisons")) == self._drawn and version:
            return
        self._drawn = version
        is_counted = compared["form"] in ("histogram", "bars")
        (self._draw_counts if is_counted else self._draw_curves)(compared)
        count = f"of {printing.records(compared['records'])}"
        if is_counted:
            caption = ", ".join(filter(None, [f"counts {count}", compared.get("caption")]))
            seen = [(BAND, theme.hues[0], printable(caption))]
        else:
            seen = [(BAND, theme.hue(k).name(), name) for k, name in enumerate(compared["names"])]
            seen.append(
                ("", theme.faint, f"{count}, \N{PLUS-MINUS SIGN} 2\N{GREEK SMALL LETTER SIGMA}")
            )
        self.set_legend(
            *seen,
            *([(LINE, theme.ink, "model, simulated")] if "model" in compared else []),
            *([(DASHES, theme.faint, "learnt levels")] if compared.get("levels") else []),
        )

    def _draw_curves(self, compared: Compared) -> None:
        x = np.array(compared["x"])
        seen, error, model = _rows(compared)
        error = np.hypot(error, np.array(compared.get("model_error", 0.0), dtype=float))
        curves = np.array([seen - 2 * error, seen + 2 * error, model])
        if self._is_logarithmic(compared):
            curves = np.log10(np.maximum(curves, 0.1 * np.nanmin(seen)))
        levels = np.array(list(compared.get("levels", {}).values()), dtype=float)
        for row, items in enumerate(self._items):
            low, high, modelled = curves[:, row]
            is_known = np.isfinite(low)
            items["seen"].set_band(x[is_known], low[is_known], high[is_known])
            items["model"].set_line(x, modelled)
            shown = np.append(curves[:, row], levels[:, row]) if len(levels) else curves
            items["plot"].fix("x", (min(x[0], 0), max(x[-1], x[0] + 1e-9)))
            items["plot"].follow("y", shown, least=1e-300)

    def _draw_counts(self, compared: Compared) -> None:
        x = np.array(compared["x"])
        ((seen,), _, (model,)) = _rows(compared)
        (items,) = self._items
        width = np.diff(x).min(initial=np.inf)
        top = stepped_top(1.15 * np.nanmax([seen, model]))
        if compared["form"] == "bars":
            items["seen"].set_bars(x, 0 * x, seen, 0.38)
            items["model"].set_segments(x - 0.45, model, x + 0.45, model)
        else:
            width = width if np.isfinite(width) else 1.0
            items["seen"].set_bars(x, 0 * x, seen, width / 2)
            items["model"].set_line(x, model)
            items["plot"].fix("x", (x[0] - width, x[-1] + width))
        for place, caption, line in items.get("levels", ()):
            line.set_line(np.full(2, place), np.array([0, 0.88 * top]))
            caption.setPos(place, 0.94 * top)
        items["plot"].fix("y", (0, top))

    def table(self, scene: Scene) -> Table:
        compared = scene.details[self.part]
        is_bars = compared["form"] == "bars"
        columns: Table = {compared["x_title"]: compared["names"] if is_bars else compared["x"]}
        for row, name in enumerate(["counts"] if is_bars else compared["names"]):
            parts = zip(("", "_error", "_model"), _rows(compared), strict=True)
            columns |= {name + suffix: rows[row] for suffix, rows in parts}
        return columns

    def read_out(self, scene: Scene, plot: int, x: float, y: float) -> str:
        compared = scene.details[self.part]
        k = int(np.abs(np.array(compared["x"]) - x).argmin())
        (title, places), *columns = self.table(scene).items()
        place = places[k] if compared["form"] == "bars" else f"{places[k]:.4g}"
        return f"{title} {place}: " + ", ".join(f"{name} = {v[k]:.4g}" for name, v in columns)


class SpectrumPanel(ModelPanel):
    title = "Spectrum"
    key = "spectrum"
    part = "spectrum"
    absence = "A spectrum needs analog traces of eight samples or more"
