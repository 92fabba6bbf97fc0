"""The state at the start time under the cursor, in the form that suits the model."""

from functools import cache

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QRectF

from livetomo.core.arrays import Complexes, Integers, Reals
from livetomo.core.errors import printable
from livetomo.notation.operators import displacement
from livetomo.results.printing import rounded
from livetomo.results.tube import Tube
from livetomo_gui.panels.bloch import BlochView
from livetomo_gui.panels.images import ColourBar, colours
from livetomo_gui.panels.items import NameAxis, Shape
from livetomo_gui.panels.panel import BAND, INTERVAL, Panel, Table
from livetomo_gui.scene import Scene
from livetomo_gui.theme import Theme

_WIGNER_POINTS = 61
_MARGINS, _CELL = 160, 36  # pixels beside two matrices, and for one number
# Numbers of levels.
_MOST_NUMBERED = 4
_MOST_RULED = 16


def _mapped(tube: Tube, slope: float, offset: float) -> Tube:
    low, high = np.sort([slope * tube.low + offset, slope * tube.high + offset], axis=0)
    return Tube(slope * tube.value + offset, abs(slope) * tube.sigma, low, high, low, high)


class PopulationView:
    """Photon numbers; or a qubit's levels, where its coherence is not measured."""

    def __init__(self, panel: Panel, scene: Scene) -> None:
        self._title = "photons" if scene.status.details.get("view") == "photons" else "level"
        self._panel = panel
        self._plot = panel.add_named_plot(self._title, "probability", scene.level_names)
        self._numbers = np.arange(scene.estimate.rho.shape[-1], dtype=float)
        self._bars = Shape(self._plot).fill(panel.theme.hue(0, 0.75))
        self._intervals = Shape(self._plot, 1).stroke(panel.theme.ink, 1.5)

    def draw(self, scene: Scene) -> None:
        n = self._numbers
        _, value, low, high = map(np.asarray, self.table(scene).values())
        self._bars.set_bars(n, 0 * n, value, 0.38)
        self._intervals.set_intervals(n, low, high, 0.12)
        self._plot.fix("y", (-0.02, np.ceil(5.2 * np.nanmax([value, high])) / 5))
        theme = self._panel.theme
        at = BAND, theme.hues[0], f"estimate{scene.when(scene.cursor)}"
        self._panel.set_legend(at, (INTERVAL, theme.ink, f"{scene.level} interval"))

    def _tubes(self, scene: Scene) -> list[Tube | None]:
        tubes = scene.estimate.observables
        if self._title == "level" and (population := scene.status.details.get("population")):
            name, slope, offset = population
            return [_mapped(tubes[name], slope, offset), _mapped(tubes[name], -slope, 1 - offset)]
        return [tubes.get(f"p{n:g}") for n in self._numbers]

    def table(self, scene: Scene) -> Table:
        ends = {
            end: [getattr(t, end)[scene.cursor] if t else np.nan for t in self._tubes(scene)]
            for end in ("low", "high")
        }
        populations = np.diag(scene.estimate.rho[scene.cursor]).real
        return {self._title: self._numbers, "probability": populations, **ends}

    def read_out(self, scene: Scene, plot: int, x: float, y: float) -> str:
        k = int(np.clip(round(x), 0, len(self._numbers) - 1))
        tube = self._tubes(scene)[k]
        return f"p({scene.level_names[k]}) = {rounded(tube, scene.cursor)}" if tube else ""


class MatrixView:
    def __init__(self, panel: Panel, scene: Scene) -> None:
        self._panel = panel
        self._images = []
        d = scene.estimate.rho.shape[-1]
        self._numbers = []
        names = list(map(printable, scene.level_names))
        for part in ("real", "imaginary"):
            axes = {side: NameAxis(scene.level_names, side) for side in ("bottom", "left")}
            plot = panel.add_plot(f"{part} part", "", (), **axes)
            plot.left.setWidth(12 + 9 * min(max(map(len, names)), 8))
            plot.hide_grid()
            plot.view.setAspectLocked()
            plot.view.invertY()
            plot.view.setRange(xRange=(-0.5, d - 0.5), yRange=(-0.5, d - 0.5), padding=0.01)
            self._images.append(pg.ImageItem(axisOrder="row-major"))
            plot.addItem(self._images[-1])
            cells = np.ndindex(d, d) if d <= _MOST_NUMBERED else ()
            self._numbers.append([panel.add_text(plot, "", column, row) for row, column in cells])
            edges = np.arange(0, d + 1, 1 if d <= _MOST_RULED else d) - 0.5
            ends = np.full(len(edges), d - 0.5)
            lines = [edges, 0 * ends - 0.5], [0 * ends - 0.5, edges], [edges, ends], [ends, edges]
            Shape(plot, 1).stroke(panel.theme.rule).set_segments(*map(np.concatenate, lines))
        self._bar = ColourBar(panel)

    def draw(self, scene: Scene) -> None:
        rho = scene.estimate.rho[scene.cursor]
        limit = float(np.ceil(20 * np.abs(rho).max()) / 20)
        # Short of the full hue, so that numbers stay legible.
        full = limit / 0.65 if len(rho) <= _MOST_NUMBERED else limit
        parts = rho.real, rho.imag
        has_room = self._panel.width() > _MARGINS + 2 * len(rho) * _CELL
        for image, part, numbers in zip(self._images, parts, self._numbers, strict=True):
            for item, value in zip(numbers, part.flat, strict=False):
                item.setText(f"{value:z.2f}".replace("-", "\N{MINUS SIGN}") * has_room)
            image.setImage(
                colours(part, full, self._panel.theme),
                levels=(0, 255),
                rect=QRectF(-0.5, -0.5, *rho.shape),
            )
        self._bar.show(limit, full)
        self._panel.set_legend(
            ("", self._panel.theme.faint, f"Density matrix{scene.when(scene.cursor)}")
        )

    def table(self, scene: Scene) -> Table:
        rho = scene.estimate.rho[scene.cursor]
        rows, columns = np.indices(rho.shape)
        return {
            "row": rows.ravel(),
            "column": columns.ravel(),
            "re": rho.real.ravel(),
            "im": rho.imag.ravel(),
        }

    def read_out(self, scene: Scene, plot: int, x: float, y: float) -> str:
        rho = scene.estimate.rho[scene.cursor]
        row = round(y)
        column = round(x)
        return (
            f"rho[{scene.level_names[row]}, {scene.level_names[column]}] = {rho[row, column]:.4f}"
            if 0 <= min(row, column) <= max(row, column) < len(rho)
            else ""
        )


@cache
def _wigner_kernel(levels: int) -> tuple[Reals, Reals, Integers, Complexes]:
    """W(alpha) is the mean of (2 / pi) D(2 alpha) P, a real matrix turned by the angle of alpha.

    Return a grid, that matrix for each distinct radius, each point's radius, and its phases.
    """
    points = max(_WIGNER_POINTS, 3 * levels // 2) | 1  # enough for the finest fringes
    grid = np.linspace(-1, 1, points) * (0.7 * np.sqrt(levels) + 0.8)
    alphas = (grid[None, :] + 1j * grid[:, None]).ravel()
    radii, which = np.unique(np.abs(alphas).round(12), return_inverse=True)
    signs = 2 / np.pi * (-1.0) ** np.arange(levels)
    parts = np.array_split(2 * radii + 0j, levels)
    matrices = np.concatenate([displacement(part, levels, levels).real * signs for part in parts])
    return grid, matrices, which, np.exp(1j * np.outer(np.angle(alphas), np.arange(levels)))


def wigner_function(rho: Complexes) -> tuple[Reals, Reals]:
    """Return the grid, and W with Im alpha down the rows and Re alpha along them."""
    grid, matrices, which, phases = _wigner_kernel(len(rho))
    gaps = range(len(rho))
    harmonics = np.array(
        [matrices.diagonal(-k, 1, 2) @ rho.diagonal(k) * (1 + (k > 0)) for k in gaps]
    )
    return grid, (harmonics.T[which] * phases).real.sum(axis=1).reshape(len(grid), len(grid))


class WignerView:
    def __init__(self, panel: Panel, scene: Scene) -> None:
        self._panel = panel
        self._image = pg.ImageItem(axisOrder="row-major")
        plot = panel.add_plot("Re \N{GREEK SMALL LETTER ALPHA}", "Im \N{GREEK SMALL LETTER ALPHA}")
        plot.left.setWidth(42)
        plot.hide_grid()
        plot.view.setAspectLocked()
        plot.addItem(self._image)
        grid = _wigner_kernel(scene.estimate.rho.shape[-1])[0]
        edge = grid[-1] + (grid[1] - grid[0]) / 2
        self._extent = QRectF(-edge, -edge, 2 * edge, 2 * edge)
        plot.view.setRange(self._extent, padding=0)
        self._bar = ColourBar(panel)

    def draw(self, scene: Scene) -> None:
        values = wigner_function(scene.estimate.rho[scene.cursor])[1]
        self._image.setImage(
            colours(values, 2 / np.pi, self._panel.theme), levels=(0, 255), rect=self._extent
        )
        self._bar.show(2 / np.pi, 2 / np.pi)
        self._panel.set_legend(
            ("", self._panel.theme.faint, f"Wigner function{scene.when(scene.cursor)}")
        )

    def table(self, scene: Scene) -> Table:
        grid, values = wigner_function(scene.estimate.rho[scene.cursor])
        return {
            "re_alpha": np.tile(grid, len(grid)),
            "im_alpha": np.repeat(grid, len(grid)),
            "wigner": values.ravel(),
        }

    def read_out(self, scene: Scene, plot: int, x: float, y: float) -> str:
        grid, values = wigner_function(scene.estimate.rho[scene.cursor])
        row, column = (int(np.abs(grid - position).argmin()) for position in (y, x))
        return f"W({complex(grid[column], grid[row]):.2f}) = {values[row, column]:.3f}"


_VIEWS: dict[str, type[BlochView | PopulationView | MatrixView | WignerView]] = {
    "bloch": BlochView,
    "photons": PopulationView,
    "levels": PopulationView,
    "matrix": MatrixView,
    "wigner": WignerView,
}


class StatePanel(Panel):
    title, key = "State", "state"
    absence = "This sweep is too large to keep each point's state"
    shows_matrix = False  # whatever the model

    def present(self, scene: Scene | None, theme: Theme) -> None:
        super().present(scene and scene.at_point, theme)

    def choices(self, scene: Scene) -> object:
        return self._kind(scene), scene.level_names

    def _kind(self, scene: Scene) -> str:
        return "matrix" if self.shows_matrix else scene.status.details.get("view", "matrix")

    def build(self, scene: Scene) -> None:
        self.view = _VIEWS.get(self._kind(scene), MatrixView)(self, scene)

    def draw(self, scene: Scene) -> None:
        self.view.draw(scene)

    def table(self, scene: Scene) -> Table:
        return self.view.table(scene)

    def read_out(self, scene: Scene, plot: int, x: float, y: float) -> str:
        return self.view.read_out(scene, plot, x, y)
