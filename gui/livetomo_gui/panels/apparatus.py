"""The parameters that are followed or learnt, against the number of records."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from livetomo.core.arrays import Reals
from livetomo.core.errors import printable
from livetomo.core.units import UNITS
from livetomo.results.answers import ApparatusHistory
from livetomo_gui.panels.items import DASHED, Shape, stepped_top
from livetomo_gui.panels.panel import BAND, DASHES, LINE, Panel, Table
from livetomo_gui.scene import Scene


class _Curve(NamedTuple):
    """One parameter in each stretch, in the unit that is shown."""

    value: Reals
    half_width: Reals
    unit: str


def _history(scene: Scene) -> ApparatusHistory:
    return scene.status.estimate.apparatus or ApparatusHistory(np.zeros(0, dtype=int), {}, [])


def _curves(scene: Scene) -> dict[str, _Curve]:
    sigmas = NormalDist().inv_cdf((1 + scene.estimate.level) / 2)
    curves = {}
    for name, (value, sigma) in _history(scene).parameters.items():
        unit = scene.status.details.get("units", {}).get(name, "")
        size = float(UNITS.get(unit, 1))
        shown = unit.replace("us", "\N{MICRO SIGN}s")
        curves[name] = _Curve(value / size, sigmas * sigma / size, shown)
    return curves


def _groups(scene: Scene) -> dict[str, list[str]]:
    """The entries of a list, as offset[0] and offset[1], share a plot."""
    groups: dict[str, list[str]] = {}
    for name in _history(scene).parameters:
        groups.setdefault(name.partition("[")[0], []).append(name)
    return groups


class ApparatusPanel(Panel):
    title = "Apparatus"
    key = "apparatus"
    absence = "The apparatus is taken as frozen. To follow it, set follow = true in [apparatus]"

    @property
    def has_data(self) -> bool:
        return self.shown is not None and len(_history(self.shown).records) > 0

    def why_empty(self) -> str:
        is_tracked = self.shown is not None and self.shown.status.estimate.apparatus
        return "No records yet" if is_tracked else self.absence

    def choices(self, scene: Scene) -> object:
        return [(name, curve.unit) for name, curve in _curves(scene).items()]

    def build(self, scene: Scene) -> None:
        theme = self.theme
        curves = _curves(scene)
        self._shapes = {}
        self._jumps = []
        for group, names in _groups(scene).items():
            unit = curves[names[0]].unit
            plot = self.add_plot("records", printable(f"{group} ({unit})" if unit else group))
            self._jumps.append(Shape(plot, 2).stroke(theme.ink, 1, DASHED))
            for k, name in enumerate(names):
                band = Shape(plot).fill(theme.hue(k, 0.25))
                self._shapes[name] = band, Shape(plot, 1).stroke(theme.hue(k), 1.5)

    def draw(self, scene: Scene) -> None:
        theme = self.theme
        history = _history(scene)
        curves = _curves(scene)
        # A value holds for its whole stretch, so each has a point at both ends.
        x = np.append(0, history.records).repeat(2)[1:-1]
        jumps = np.array(history.jumps, dtype=float)
        entries = []
        for plot, marks, names in zip(
            self.plots, self._jumps, _groups(scene).values(), strict=True
        ):
            edges = []
            for k, name in enumerate(names):
                value, half_width = (part.repeat(2) for part in curves[name][:2])
                band, line = self._shapes[name]
                band.set_band(x, value - half_width, value + half_width)
                line.set_line(x, value)
                edges += [value - half_width, value + half_width]
                entries += [(LINE, theme.hue(k).name(), printable(name))] if names[1:] else []
            plot.fix("x", (0, stepped_top(x[-1])))
            plot.follow("y", np.concatenate(edges), least=1e-30)
            bottom, top = (np.full(len(jumps), edge) for edge in plot.view.viewRange()[1])
            marks.set_segments(jumps, bottom, jumps, top)
        entries += [(BAND, theme.faint, f"{scene.level} band")]
        self.set_legend(*entries, *([(DASHES, theme.ink, "jump")] if len(jumps) else []))

    def table(self, scene: Scene) -> Table:
        history = _history(scene)
        columns: Table = {"records": history.records}
        for name, (value, sigma) in history.parameters.items():
            columns |= {f"{name}_value": value, f"{name}_sigma": sigma}
        return columns

    def read_out(self, scene: Scene, plot: int, x: float, y: float) -> str:
        ends = _history(scene).records
        k = min(int(np.searchsorted(ends, x)), len(ends) - 1)
        curves = _curves(scene)
        values = (
            f"{name} = {curves[name].value[k]:.4g} \N{PLUS-MINUS SIGN} "
            f"{curves[name].half_width[k]:.2g} {curves[name].unit}".strip()
            for name in list(_groups(scene).values())[plot]
        )
        return f"Records {ends[k - 1] if k else 0:,} to {ends[k]:,}: {', '.join(values)}"
