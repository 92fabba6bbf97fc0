"""Each observable against the start time, inside its confidence tube: the paper's figures."""

from typing import Any

import numpy as np

from livetomo.core.arrays import Array, Reals
from livetomo.results.printing import rounded
from livetomo.results.tube import Tube
from livetomo_gui.panels.items import DASHED, DOTTED, Marks, Shape
from livetomo_gui.panels.panel import BAND, DASHES, DOTS, LINE, MARK, Panel, Table
from livetomo_gui.scene import Scene
from livetomo_gui.theme import tint

_EARLIER = ((4, 0.08), (16, 0.045))  # a tube from so many times fewer records, and its opacity


class TubePanel(Panel):
    title = "Tube against start time"
    key = "tube"

    def build(self, scene: Scene) -> None:
        times, unit = scene.time_axis
        theme = self.theme
        self._items: list[dict[object, Any]] = []
        # A single start time is drawn as a short stretch, or there would be nothing to see.
        self._x = times if len(times) > 1 else times + np.array([-0.3, 0.3])
        for name in scene.names:
            plot = self.add_plot(f"start time ({unit})", name)
            hue = scene.position(name)
            margin = 0.02 * np.ptp(self._x) if len(times) > 1 else 0.7
            plot.fix("x", (self._x[0] - margin, self._x[-1] + margin))
            if len(times) == 1:
                plot.bottom.setTicks([[(times[0], f"{times[0]:g}")]])
            self._items.append(
                {
                    "average": Marks(plot, 5).stroke(theme.faint),
                    **{k: Shape(plot).fill(theme.hue(hue, alpha)) for k, alpha in _EARLIER},
                    "mismatch": Shape(plot).fill(tint(theme.faint, 0.14)),
                    "tube": Shape(plot).fill(theme.hue(hue, 0.36)),
                    "statistical": Shape(plot).fill(theme.hue(hue, 0.3)),
                    "value": Shape(plot, 2).stroke(theme.hue(hue), 2),
                    "prediction": Shape(plot, 3).stroke(theme.ink, 1, DOTTED),
                    "truth": Shape(plot, 3).stroke(theme.ink, 1, DASHED),
                    "cursor": Shape(plot, 1).stroke(theme.faint),
                    "note": self.add_text(plot, "", 0, 0, theme.faint),
                }
            )

    def draw(self, scene: Scene) -> None:
        curves = self._curves(scene)
        present = set()
        records = scene.estimate.records
        earlier = {k: p for p in scene.past for k, _ in _EARLIER if p.records * k <= records}
        for name, plot, items in zip(scene.names, self.plots, self._items, strict=True):
            tube = Tube(*map(self._spread, scene.estimate.observables[name]))
            items["value"].set_line(self._x, tube.value)
            items["tube"].set_band(self._x, tube.low, tube.high)
            if (tube.statistical_high - tube.statistical_low < tube.high - tube.low).any():
                items["statistical"].set_band(self._x, tube.statistical_low, tube.statistical_high)
                present.add("statistical")
            for factor, point in earlier.items():
                _, _, low, high, *_ = map(self._spread, point.tubes[scene.position(name)])
                items[factor].set_band(self._x, low, high)
            for kind, values in curves[name].items():
                present.add(kind)
                if kind == "average":
                    items[kind].set_points(scene.time_axis[0], values)
                else:
                    items[kind].set_line(self._x, self._spread(values))
            middle = (tube.low + tube.high) / 2
            width = tube.high - tube.low
            reach = 0.5 if np.isnan(tube.value).all() or width.max() > 1 else 0.9
            average = np.clip(
                curves[name].get("average", middle), middle - 2.5 * width, middle + 2.5 * width
            )
            edges: list[Any] = [
                middle - reach * width,
                middle + reach * width,
                average if reach > 0.5 else [],
            ]
            plot.follow("y", np.concatenate([*edges, curves[name].get("truth", [])]))
            if len(scene.estimate.times) > 1:
                bottom, top = plot.view.viewRange()[1]
                fails = scene.estimate.mismatch
                items["mismatch"].set_band(
                    np.repeat(self._x, 2)[1:],
                    np.full(2 * len(fails) - 1, bottom),
                    np.repeat(np.where(fails, top, bottom), 2)[:-1],
                )
                present |= {"mismatch"} if fails.any() else set()
                items["cursor"].set_line(
                    np.full(2, self._x[scene.cursor]), plot.view.viewRange()[1]
                )
            items["note"].setText("undetermined" if np.isnan(tube.value).all() else "")
            items["note"].setPos(self._x.mean(), middle.mean())
        self._describe(scene, present)

    def _describe(self, scene: Scene, present: set[str]) -> None:
        theme = self.theme
        hue = self.theme.hue(scene.position(scene.names[0])).name()
        optional = {
            "statistical": (BAND, hue, "darker: statistical part"),
            "truth": (DASHES, theme.ink, "simulated truth"),
            "prediction": (
                DOTS,
                theme.ink,
                f"model from {scene.describe_time(scene.estimate.focus)}",
            ),
            "mismatch": (BAND, theme.rule, "model does not hold"),
            "average": (MARK, theme.faint, "signal average"),
        }
        always = (LINE, hue, "MaxLike"), (BAND, hue, f"{scene.level} tube, earlier ones fading")
        self.set_legend(*always, *(entry for kind, entry in optional.items() if kind in present))

    def _curves(self, scene: Scene) -> dict[str, dict[str, Reals]]:
        curves: dict[str, dict[str, Reals]] = {}
        for name in scene.names:
            given = {
                "prediction": scene.details.get("prediction", {}).get(name),
                "average": scene.details.get("average", {}).get(name),
                "truth": scene.true(name),
            }
            curves[name] = {
                kind: np.array(values, dtype=float)
                for kind, values in given.items()
                if values is not None
            }
        return curves

    def _spread(self, values: Array) -> Array:
        return values if len(values) > 1 else np.repeat(values, len(self._x))

    def table(self, scene: Scene) -> Table:
        columns: Table = {
            "start_time_s" if scene.estimate.has_clock else "start_sample": scene.estimate.times
        }
        for name, curves in self._curves(scene).items():
            parts = scene.estimate.observables[name]._asdict() | curves
            columns |= {f"{name}_{part}": values for part, values in parts.items()}
        return columns

    def read_out(self, scene: Scene, plot: int, x: float, y: float) -> str:
        index = self._nearest(scene, x)
        name = scene.names[plot]
        return (
            f"{name} = {rounded(scene.estimate.observables[name], index)} at "
            f"{scene.describe_time(index)}. Click to move the cursor here."
        )

    def clicked(self, scene: Scene, x: float, y: float) -> None:
        self.time_picked.emit(self._nearest(scene, x))

    def _nearest(self, scene: Scene, x: float) -> int:
        return int(np.abs(scene.time_axis[0] - x).argmin())
