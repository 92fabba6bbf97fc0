"""Observables as bars with their tubes: for two qubits, all Pauli strings."""

import numpy as np

from livetomo.core.arrays import Reals
from livetomo_gui.panels.items import Shape
from livetomo_gui.panels.panel import BAND, INTERVAL, Panel, Table
from livetomo_gui.scene import Scene


def _bars(scene: Scene) -> tuple[list[str], Reals]:
    """Return the names, and the rows value, low and high."""
    rows = scene.details.get("paulis") if scene.cursor == scene.estimate.focus else None
    tubes = scene.estimate.observables.items()
    at = scene.cursor
    rows = rows or {name: [t.value[at], t.low[at], t.high[at]] for name, t in tubes}
    return list(rows), np.array(list(rows.values()), dtype=float).T


class BarsPanel(Panel):
    title, key = "Observables", "bars"

    def choices(self, scene: Scene) -> object:
        return _bars(scene)[0]

    def build(self, scene: Scene) -> None:
        theme = self.theme
        plot = self.add_named_plot("", "expectation value", _bars(scene)[0])
        self._bars = Shape(plot).fill(theme.hue(0, 0.6))
        self._intervals = Shape(plot, 1).stroke(theme.ink)

    def draw(self, scene: Scene) -> None:
        names, (value, low, high) = _bars(scene)
        theme = self.theme
        x = np.arange(len(names), dtype=float)
        is_known = np.isfinite(value)
        self._bars.set_bars(x[is_known], 0 * x[is_known], value[is_known], 0.38)
        self._intervals.set_intervals(x, low, high, 0.18)
        self.plots[0].follow("y", np.concatenate([low, high, [0]]))
        records = scene.details.get("pauli_records", scene.estimate.records)
        is_older = records < scene.estimate.records and names != list(scene.estimate.observables)
        self.set_legend(
            (
                BAND,
                theme.hues[0],
                f"estimate{scene.when(scene.cursor)}"
                + (f", after {records:,} records" if is_older else ""),
            ),
            (INTERVAL, theme.ink, f"{scene.level} tube"),
        )

    def table(self, scene: Scene) -> Table:
        names, rows = _bars(scene)
        return {"observable": names, **dict(zip(("value", "low", "high"), rows, strict=True))}

    def read_out(self, scene: Scene, plot: int, x: float, y: float) -> str:
        names, rows = _bars(scene)
        k = int(np.clip(round(x), 0, len(names) - 1))
        value, low, high = rows[:, k]
        return f"{names[k]} = {value:.4f}, from {low:.4f} to {high:.4f}"
