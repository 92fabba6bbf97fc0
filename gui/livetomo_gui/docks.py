"""The plots in their docks: where they go at first, and when each is drawn."""

import time
from collections import deque
from itertools import pairwise

from PyQt6.QtCore import QByteArray, QObject, QSettings, Qt
from PyQt6.QtWidgets import QDockWidget, QMainWindow, QTabWidget

from livetomo_gui.model import RunModel
from livetomo_gui.panels.checks import ChecksPanel
from livetomo_gui.panels.convergence import ConvergencePanel, PrecisionPanel
from livetomo_gui.panels.drift import DriftPanel
from livetomo_gui.panels.gate import GatePanel
from livetomo_gui.panels.panel import Panel
from livetomo_gui.panels.raw import RawPanel
from livetomo_gui.panels.state import StatePanel
from livetomo_gui.panels.sweep import SweepPanel
from livetomo_gui.panels.tube import TubePanel
from livetomo_gui.theme import Theme

_AREA = Qt.DockWidgetArea.TopDockWidgetArea
_ACROSS, _DOWN = Qt.Orientation.Horizontal, Qt.Orientation.Vertical
_FIRST = {
    "single": "convergence",
    "picture": "state",
    "curves": "tube",
    "sweep": "sweep",
    "gate": "gate",
}
_TURN_SECONDS = 0.12


class Docks(QMainWindow):
    """The first plot follows every estimate. The others take turns, so that no frame is long."""

    def __init__(self, model: RunModel, theme: Theme, settings: QSettings) -> None:
        super().__init__()
        self.setWindowFlags(Qt.WindowType.Widget)
        self.setDockNestingEnabled(True)
        self.setAnimated(False)
        self.setTabPosition(Qt.DockWidgetArea.AllDockWidgetAreas, QTabWidget.TabPosition.South)
        self._model, self.theme, self._settings = model, theme, settings
        kinds = (
            TubePanel,
            SweepPanel,
            GatePanel,
            StatePanel,
            ConvergencePanel,
            PrecisionPanel,
            DriftPanel,
            RawPanel,
            ChecksPanel,
        )
        self.panels: dict[str, Panel] = {kind.key: kind() for kind in kinds}
        self.docks: dict[str, QDockWidget] = {}
        self._waiting: deque[Panel] = deque()
        self._turn, self._urgent = 0.0, 0  # urgent ones wait only for the next poll
        self._kind: str | None = None
        for key, panel in self.panels.items():
            dock = self.docks[key] = QDockWidget(panel.title, self)
            dock.setObjectName(key)
            dock.setWidget(panel)
            dock.visibilityChanged.connect(self._on_shown)
            panel.time_picked.connect(model.move_cursor)
        model.chosen.connect(self.draw_all)
        model.changed.connect(self._draw_first)
        model.polled.connect(self._draw_next)

    def draw_all(self) -> None:
        scene = self._model.scene
        kind = scene.subject if scene else "curves"
        if kind != self._kind:
            self.remember()
            self._kind = kind
            self.arrange()
            self.restoreState(self._settings.value(f"docks/{kind}", QByteArray(), QByteArray))
            for key in {"sweep", "gate"} - {kind}:  # which a layout of release 0.1 does not know
                self.docks[key].hide()
        self._draw_first()
        self._urgent = len(self._waiting)

    def arrange(self) -> None:
        docks = self.docks
        for dock in docks.values():
            self.removeDockWidget(dock)
            dock.setFloating(False)
        if self._kind in ("sweep", "gate"):
            self._arrange_around(self._kind)
        elif self._kind == "picture":
            self._arrange_beside_state()
        else:
            self._arrange_for_state()
        # One that had no place would come back open when the layout is restored.
        for dock in docks.values():
            if self.dockWidgetArea(dock) == Qt.DockWidgetArea.NoDockWidgetArea:
                self.tabifyDockWidget(docks["raw"], dock)
                dock.hide()

    def _arrange_around(self, first: str) -> None:
        """The plots of one state would show a sweep's mixture, so they stay closed."""
        docks, below = self.docks, ["checks", "raw"]
        below = ["state", "convergence", *below] if first == "gate" else below
        self.addDockWidget(_AREA, docks[first])
        for before, after in pairwise([first, *below]):
            docks[before].show()
            self.splitDockWidget(docks[before], docks[after], _DOWN if before == first else _ACROSS)
            docks[after].show()
        self.resizeDocks(
            [docks[key] for key in below], [self.width() // len(below)] * len(below), _ACROSS
        )
        heights = [round(share * self.height()) for share in (0.6, 0.4)]
        self.resizeDocks([docks[first], docks[below[0]]], heights, _DOWN)

    def _arrange_beside_state(self) -> None:
        docks = self.docks
        self.addDockWidget(_AREA, docks["state"])
        for before, after, way in (
            ("state", "convergence", _ACROSS),
            ("convergence", "precision", _DOWN),
        ):
            docks[before].show()
            self.splitDockWidget(docks[before], docks[after], way)
            docks[after].show()
        for key in ("checks", "drift", "raw"):
            self.tabifyDockWidget(docks["precision"], docks[key])
            docks[key].show()
        docks["precision"].raise_()
        widths = [round(share * self.width()) for share in (0.56, 0.44)]
        self.resizeDocks([docks["state"], docks["convergence"]], widths, _ACROSS)
        self.resizeDocks(
            [docks["convergence"], docks["precision"]], [self.height() // 2] * 2, _DOWN
        )

    def _arrange_for_state(self) -> None:
        """With one start time, the estimate against the records takes the tube's place."""
        first, second = (
            ("convergence", "drift") if self._kind == "single" else ("tube", "convergence")
        )
        tabbed = ("checks", "raw", "tube") if self._kind == "single" else ("drift", "checks", "raw")
        docks = self.docks
        self.addDockWidget(_AREA, docks[first])
        for before, after, direction in (
            (first, second, _DOWN),
            (first, "state", _ACROSS),
            (second, "precision", _ACROSS),
            ("precision", tabbed[0], _ACROSS),
        ):
            docks[before].show()
            self.splitDockWidget(docks[before], docks[after], direction)
            docks[after].show()
        for key in tabbed[1:]:
            self.tabifyDockWidget(docks[tabbed[0]], docks[key])
            docks[key].show()
        docks[tabbed[0]].raise_()
        width, height = self.width(), self.height()
        self.resizeDocks([docks[first], docks["state"]], [3 * width // 4, width // 4], _ACROSS)
        self.resizeDocks(
            [docks[k] for k in (second, "precision", tabbed[0])], [width // 3] * 3, _ACROSS
        )
        self.resizeDocks(
            [docks[first], docks[second]], [round(0.53 * height), round(0.47 * height)], _DOWN
        )

    def remember(self) -> None:
        if self._kind:
            self._settings.setValue(f"docks/{self._kind}", self.saveState())

    def draw(self, panel: Panel) -> None:
        panel.present(self._model.scene, self.theme)

    def _draw_if_seen(self, panel: Panel) -> bool:
        is_seen = not panel.viewport().visibleRegion().isEmpty() or panel.shown is None
        if is_seen:
            self.draw(panel)
        return is_seen

    def _draw_first(self) -> None:
        first = self.panels[_FIRST[self._kind or "curves"]]
        self._draw_if_seen(first)
        self._waiting += [
            p for p in self.panels.values() if p is not first and p not in self._waiting
        ]

    def _draw_next(self) -> None:
        while self._waiting and (self._urgent or time.monotonic() > self._turn):
            panel, self._urgent = self._waiting.popleft(), max(self._urgent - 1, 0)
            if self._draw_if_seen(panel):
                self._turn = time.monotonic() + _TURN_SECONDS
                return

    def _on_shown(self, is_visible: bool) -> None:
        dock: QObject | None = self.sender()
        if is_visible and dock is not None:
            self.draw(self.panels[dock.objectName()])
