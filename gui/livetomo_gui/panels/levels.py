"""The learnt levels in the IQ plane: where they are now, and the trail that they have left."""

import numpy as np

from livetomo.core.arrays import Reals
from livetomo.core.errors import printable
from livetomo_gui.panels.items import DASHED, Shape
from livetomo_gui.panels.panel import DASHES, LINE, Panel
from livetomo_gui.panels.plot import Plot
from livetomo_gui.scene import Scene

_CIRCLE = np.array([f(np.linspace(0, 2 * np.pi, 49)) for f in (np.cos, np.sin)])
_TRAIL_HUE = 1


def level_names(scene: Scene) -> list[str]:
    return list(scene.raw.get("levels", {}))


def outline(centre: Reals, covariance: Reals) -> Reals:
    """Return the points (2, n) at two standard deviations."""
    scales, axes = np.linalg.eigh(covariance)
    return np.asarray(2 * axes * np.sqrt(scales.clip(0)) @ _CIRCLE + centre[:, None])


class LevelMarks:
    """Each level's name, outline and trail, in one plot."""

    def __init__(self, panel: Panel, plot: Plot, scene: Scene) -> None:
        self._theme = theme = panel.theme
        self._marks = {
            name: (
                panel.add_text(plot, printable(name), 0, 0, size=14),
                Shape(plot, 1).stroke(theme.ink, 1, DASHED),
                Shape(plot, 1).stroke(theme.hue(_TRAIL_HUE), 2),
            )
            for name in level_names(scene)
        }
        plot.view.setAspectLocked(bool(self._marks))  # I and Q share their unit

    def draw(self, scene: Scene) -> None:
        for name, (text, ring, trail) in self._marks.items():
            across, up, *spread = scene.raw["levels"][name]
            text.setPos(across, up)
            covariance = np.reshape(spread or np.zeros(4), (2, 2))
            ring.set_line(*outline(np.array([across, up]), covariance))
            trail.set_line(*np.reshape(scene.raw.get("trails", {}).get(name, []), (-1, 2)).T)

    def legend(self, scene: Scene) -> list[tuple[str, str, str]]:
        outlines = DASHES, self._theme.ink, "learnt levels, at two standard deviations"
        trails = LINE, self._theme.hue(_TRAIL_HUE).name(), "their trail"
        return [outlines] * bool(self._marks) + [trails] * ("trails" in scene.raw)
