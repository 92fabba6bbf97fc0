"""What each tube's half-width is made of, and which records no state explains."""

import numpy as np

from livetomo.core.arrays import Reals
from livetomo.results.budget import PART_NAMES, Budget
from livetomo_gui.panels.items import Shape
from livetomo_gui.panels.panel import BAND, Panel, Table
from livetomo_gui.scene import Scene


class BudgetPanel(Panel):
    title, key = "Error budget", "budget"
    absence = "No value that is shown is determined yet"

    @property
    def has_data(self) -> bool:
        return super().has_data and self.shown is not None and bool(self.shown.budget())

    def why_empty(self) -> str:
        if self.shown and self.shown.estimate.records and not self.shown.estimate.budget:
            return "This run was stored without an error budget"
        return super().why_empty()

    def choices(self, scene: Scene) -> object:
        return list(scene.budget())

    def build(self, scene: Scene) -> None:
        names = [name.replace("_fidelity", "") for name in scene.budget()]
        plot = self.add_named_plot("", "share" if scene.curve else "half-width", names)
        self._colours = [self.theme.faint, *(self.theme.hue(k).name() for k in (0, 2, 4, 1))]
        self._bars = [Shape(plot).fill(colour) for colour in self._colours]

    def draw(self, scene: Scene) -> None:
        parts = _parts(scene)
        if scene.curve:  # whose parameters differ in their units
            parts /= parts.sum(axis=0)
        tops = np.cumsum(parts, axis=0)
        places = np.arange(parts.shape[1], dtype=float)
        for bars, part, top in zip(self._bars, parts, tops, strict=True):
            bars.set_bars(places[part > 0], (top - part)[part > 0], top[part > 0], 0.3)
        self.plots[0].follow("y", np.append(tops[-1], 0.0))
        meanings = zip(self._colours, PART_NAMES, parts, strict=True)
        entries = [(BAND, colour, name) for colour, name, part in meanings if part.any()]
        if unexplained := scene.status.estimate.unexplained:
            counts = ", ".join(f"{count:,} {cause}" for cause, count in unexplained.items())
            entries.append(("", self.theme.faint, f"Unexplained records: {counts}"))
        self.set_legend(*entries)

    def table(self, scene: Scene) -> Table:
        columns: Table = dict(zip(Budget._fields, _parts(scene), strict=True))
        return {"observable": list(scene.budget()), **columns}

    def read_out(self, scene: Scene, plot: int, x: float, y: float) -> str:
        budgets = list(scene.budget().items())
        if not 0 <= round(x) < len(budgets):
            return ""
        name, parts = budgets[round(x)]
        terms = (
            f"{title} {part:.2g}" for title, part in zip(PART_NAMES, parts, strict=True) if part
        )
        return f"{name} \N{PLUS-MINUS SIGN} {sum(parts):.2g}: {', '.join(terms)}"


def _parts(scene: Scene) -> Reals:
    """Return (parts, observables)."""
    return np.array(list(scene.budget().values())).T
