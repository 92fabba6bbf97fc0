"""The plots in their docks: where they go at first, and when each is drawn."""

import time
from itertools import pairwise

from PyQt6.QtCore import QByteArray, QObject, QSettings, Qt
from PyQt6.QtWidgets import QDockWidget, QMainWindow, QTabWidget

from livetomo_gui.arrangements import Layout, Split, places
from livetomo_gui.model import RunModel
from livetomo_gui.panels.catalogue import PANELS
from livetomo_gui.panels.panel import Panel
from livetomo_gui.theme import Theme

_AREA = Qt.DockWidgetArea.TopDockWidgetArea
_ACROSS = Qt.Orientation.Horizontal
_DOWN = Qt.Orientation.Vertical
_ARRANGEMENT_VERSION = 2  # a remembered arrangement of other plots is not restored
_TURN_SECONDS = 0.12
_PAUSE_SECONDS = 0.02  # for events and painting, after a long step


class Docks(QMainWindow):
    """The first plot follows every estimate. The others take turns, so that no frame is long."""

    def __init__(self, model: RunModel, theme: Theme, settings: QSettings) -> None:
        super().__init__()
        self.setWindowFlags(Qt.WindowType.Widget)
        self.setDockNestingEnabled(True)
        self.setAnimated(False)
        self.setTabPosition(Qt.DockWidgetArea.AllDockWidgetAreas, QTabWidget.TabPosition.South)
        self._model = model
        self.theme = theme
        self._settings = settings
        self.panels = {key: kind() for key, kind in PANELS.items()}
        self.docks: dict[str, QDockWidget] = {}
        # The plots to draw, in order, each with how long it waits after the last long step.
        self._waiting: dict[Panel, float] = {}
        self._last_step = 0.0
        self._kind: Layout | None = None
        for key, panel in self.panels.items():
            dock = self.docks[key] = QDockWidget(panel.title, self)
            dock.setObjectName(key)
            dock.setWidget(panel)
            dock.visibilityChanged.connect(self._on_shown)
            panel.time_picked.connect(model.move_cursor)
            panel.point_picked.connect(model.choose_point)
        model.chosen.connect(self.draw_all)
        model.changed.connect(self._draw_first)
        model.polled.connect(self._draw_next)

    def draw_all(self) -> None:
        scene = self._model.scene
        kind = Layout.of(scene) if scene else Layout()
        if kind == self._kind:
            self._draw_first()
        else:
            self.remember()
            self._kind = kind
            self.arrange()
            self.restoreState(
                self._settings.value(self._key, QByteArray(), QByteArray), _ARRANGEMENT_VERSION
            )
            self._put_first([self._first, *self.panels.values()])
            self._pause()
        self._put_first(list(self._waiting))

    def repaint_in_turns(self) -> None:
        """Call this before all plots change their size: to paint them at once would stall."""
        if self._model.is_live:
            others = [p for p in self.panels.values() if p is not self._first and p.isVisible()]
            for panel in others:
                panel.blank()
            self._put_first([*others, *self._waiting])
            self._pause()

    def catch_up(self) -> None:
        while self._waiting:
            self._draw_if_seen(self._take_next())

    @property
    def _first(self) -> Panel:
        return self.panels[places((self._kind or Layout()).arrangement)[0][0]]

    @property
    def _key(self) -> str:
        return f"docks/{(self._kind or Layout()).name}"

    def arrange(self) -> None:
        docks = self.docks
        layout = self._kind or Layout()
        for dock in docks.values():
            self.removeDockWidget(dock)
            dock.setFloating(False)
        arrangement = layout.arrangement
        tabs = [[k for k in keys if k not in layout.unfit] for keys in places(arrangement)]
        # A place goes by its first key, which may itself be left out.
        self._heads = {
            keys[0]: docks[shown[0]] for keys, shown in zip(places(arrangement), tabs, strict=True)
        }
        self.addDockWidget(_AREA, docks[tabs[0][0]])
        self._split(arrangement)
        for first, *others in tabs:
            for key in others:
                self.tabifyDockWidget(docks[first], docks[key])
                docks[key].show()
            docks[first].raise_()
        # One that had no place would come back open when the arrangement is restored.
        for dock in docks.values():
            if self.dockWidgetArea(dock) == Qt.DockWidgetArea.NoDockWidgetArea:
                self.tabifyDockWidget(docks[tabs[-1][0]], dock)
                dock.hide()
        self._resize(arrangement, self.width(), self.height())

    def _firsts(self, split: Split) -> list[QDockWidget]:
        return [self._heads[places(part)[0][0]] for _, part in split.parts]

    def _split(self, split: Split) -> None:
        for before, after in pairwise(self._firsts(split)):
            before.show()
            self.splitDockWidget(before, after, _ACROSS if split.is_across else _DOWN)
            after.show()
        for _, part in split.parts:
            if isinstance(part, Split):
                self._split(part)

    def _resize(self, split: Split, width: int, height: int) -> None:
        unit = (width if split.is_across else height) / sum(share for share, _ in split.parts)
        sizes = [round(unit * share) for share, _ in split.parts]
        self.resizeDocks(self._firsts(split), sizes, _ACROSS if split.is_across else _DOWN)
        for size, (_, part) in zip(sizes, split.parts, strict=True):
            if isinstance(part, Split):
                self._resize(part, *((size, height) if split.is_across else (width, size)))

    def bring_forward(self, key: str) -> None:
        """Raise a plot's tab, unless the operator has closed it."""
        if key in self.docks and not self.docks[key].isHidden():
            self.docks[key].raise_()

    def remember(self) -> None:
        if self._kind:
            self._settings.setValue(self._key, self.saveState(_ARRANGEMENT_VERSION))

    def draw(self, panel: Panel) -> None:
        plots = panel.plots
        panel.present(self._model.scene, self.theme)
        if panel.plots is not plots:  # it has built new axes
            self._pause()

    def _pause(self) -> None:
        self._last_step = time.monotonic()

    def _put_first(self, panels: list[Panel]) -> None:
        """These wait only for a short pause, not for a whole turn."""
        urgent = dict.fromkeys(panels, _PAUSE_SECONDS)
        self._waiting = urgent | self._waiting | urgent

    def _take_next(self) -> Panel:
        panel = next(iter(self._waiting))
        del self._waiting[panel]
        return panel

    def _draw_if_seen(self, panel: Panel) -> bool:
        is_hidden = panel.viewport().visibleRegion().isEmpty()
        is_seen = not is_hidden or panel.shown is None or panel.is_blank
        if is_seen:
            self.draw(panel)
        return is_seen

    def _draw_first(self) -> None:
        self._draw_if_seen(first := self._first)
        for panel in self.panels.values():
            if panel is not first:
                self._waiting.setdefault(panel, _TURN_SECONDS)

    def _draw_next(self) -> None:
        waited = time.monotonic() - self._last_step
        while self._waiting and waited > next(iter(self._waiting.values())):
            if self._draw_if_seen(self._take_next()):
                self._pause()
                return

    def _on_shown(self, is_visible: bool) -> None:
        dock: QObject | None = self.sender()
        if is_visible and dock is not None:  # in its turn: a new arrangement shows many at once
            self._put_first([self.panels[dock.objectName()]])
