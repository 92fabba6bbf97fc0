"""A qubit in its Bloch sphere, with the confidence ellipsoid. It is projected here: no OpenGL."""

import math
from typing import Any

import numpy as np
import pyqtgraph as pg
from scipy.special import chdtri

from livetomo.core.arrays import Reals
from livetomo_gui.panels.items import DOTTED, Shape
from livetomo_gui.panels.panel import BAND, LINE, Panel, Table
from livetomo_gui.scene import Scene
from livetomo_gui.theme import tint

_ANGLES = np.linspace(0, 2 * np.pi, 49)
_CIRCLE = np.stack([np.cos(_ANGLES), np.sin(_ANGLES)])


def bloch_vectors(scene: Scene) -> Reals:
    """Return (start times, 3)."""
    rho = scene.estimate.rho
    return np.stack(
        [2 * rho[:, 0, 1].real, -2 * rho[:, 0, 1].imag, (rho[:, 0, 0] - rho[:, 1, 1]).real], axis=1
    )


class _Turntable(pg.ViewBox):  # type: ignore[misc]
    def __init__(self, view: "BlochView") -> None:
        super().__init__()
        self._view = view

    def mouseDragEvent(self, event: Any, axis: Any = None) -> None:
        event.accept()
        moved = event.pos() - event.lastPos()
        self._view.turn(-moved.x() / 80, moved.y() / 80)


class BlochView:
    def __init__(self, panel: Panel, scene: Scene) -> None:
        theme, self._scene = panel.theme, scene
        self._panel = panel
        self._azimuth = 0.6
        self._elevation = 0.35
        canvas = panel.add_canvas(_Turntable(self))
        canvas.setRange(xRange=(-1.2, 1.2), yRange=(-1.25, 1.25), padding=0)
        Shape(canvas).fill(tint(theme.faint, 0.07)).stroke(theme.faint).set_line(*_CIRCLE)
        self._front = Shape(canvas).stroke(theme.rule)
        self._back = Shape(canvas).stroke(theme.rule, 1, DOTTED)
        self._axes = Shape(canvas).stroke(theme.rule)
        self._path = Shape(canvas).stroke(theme.hue(1))
        self._ellipsoid = Shape(canvas, 1).fill(theme.hue(0, 0.35)).stroke(theme.hue(0))
        self._arrow = Shape(canvas, 2).stroke(theme.hue(0), 2)
        self._drop = Shape(canvas).stroke(theme.hue(0), 1, DOTTED)
        self._names = [panel.add_text(canvas, name, 0, 0) for name in "xyz"]
        self._draw_sphere()

    def turn(self, azimuth: float, elevation: float) -> None:
        self._azimuth += azimuth
        self._elevation = min(max(self._elevation + elevation, -1.5), 1.5)
        self._draw_sphere()
        self.draw(self._scene)

    def _draw_sphere(self) -> None:
        a, e = self._azimuth, self._elevation
        right = (-math.sin(a), math.cos(a), 0)
        towards = (math.cos(a) * math.cos(e), math.sin(a) * math.cos(e), math.sin(e))
        self._camera = np.array([right, np.cross(towards, right), towards])
        gap = np.full((3, 1), np.nan)
        rings = [
            part
            for plane in ([0, 1], [0, 2], [1, 2])
            for part in (self._camera[:, plane] @ _CIRCLE, gap)
        ]
        x, y, depth = np.concatenate(rings, axis=1)
        self._front.set_line(x, np.where(depth >= -0.1, y, np.nan))
        self._back.set_line(x, np.where(depth <= 0.1, y, np.nan))
        self._axes.set_segments(*-self._camera[:2], *self._camera[:2])
        for name, tip in zip(self._names, self._camera[:2].T, strict=True):
            name.setPos(*tip * (1 + 0.14 / max(math.hypot(*tip), 0.1)))

    def draw(self, scene: Scene) -> None:
        self._scene = scene
        screen = self._camera[:2]
        vectors = bloch_vectors(scene)
        vector = vectors[scene.cursor]
        theme = self._panel.theme
        self._path.set_line(*screen @ vectors.T)
        self._arrow.set_line(*screen @ np.stack([0 * vector, vector], axis=1))
        self._drop.set_line(*screen @ np.stack([0 * vector, vector * [1, 1, 0], vector], axis=1))
        legend = [(LINE, theme.hue(0).name(), f"state{scene.when(scene.cursor)}")]
        if covariances := scene.details.get("covariance"):
            scales, axes = np.linalg.eigh(screen @ np.array(covariances[scene.cursor]) @ screen.T)
            radii = np.sqrt(np.maximum(scales, 0) * chdtri(3, 1 - scene.estimate.level))
            outline = (screen @ vector)[:, None] + axes * radii @ _CIRCLE
            self._ellipsoid.set_line(
                *outline / np.maximum(np.hypot(*outline), 1)
            )  # states end at the sphere
            legend.append((BAND, theme.hue(0).name(), f"{scene.level} statistical ellipsoid"))
        self._panel.set_legend(
            *legend,
            *([(LINE, theme.hue(1).name(), "other start times")] if len(vectors) > 1 else []),
        )

    def table(self, scene: Scene) -> Table:
        return {
            "start_time": scene.estimate.times,
            **dict(zip("xyz", bloch_vectors(scene).T, strict=True)),
        }

    def read_out(self, scene: Scene, plot: int, x: float, y: float) -> str:
        vector = bloch_vectors(scene)[scene.cursor]
        return (
            f"Bloch vector ({', '.join(f'{v:.3f}' for v in vector)}), length "
            f"{np.linalg.norm(vector):.3f}. Drag to turn."
        )
