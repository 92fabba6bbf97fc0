"""The window that compares labels, epochs and runs. It follows those that are live."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from PyQt6.QtCore import Qt, QTimer
from PyQt6.QtWidgets import (
    QDialog,
    QFileDialog,
    QGridLayout,
    QListWidget,
    QListWidgetItem,
    QPushButton,
    QWidget,
)

from livetomo.client.feeds import Feed, open_feed
from livetomo.client.health import assess
from livetomo.core.errors import LivetomoError, printable
from livetomo_gui import dialogs, export
from livetomo_gui.headline import plain_label
from livetomo_gui.menus import DOTS
from livetomo_gui.panels.together import TogetherPanel
from livetomo_gui.scene import MAX_SHOWN, Scene
from livetomo_gui.series import left_out, series_of
from livetomo_gui.theme import Theme

_POLL_MILLISECONDS = 300
_FIRST_SERIES = 6  # as many as there are hues
_LIST_WIDTH = 240


class _Ticks(QListWidget):
    """A list to tick. What is new in it is ticked while there is room."""

    def offer(self, names: Sequence[str], room: int) -> None:
        known = {item.text() for item in self._items()}
        for name in names:
            if name not in known:
                item = QListWidgetItem(name)
                is_wanted = len(self.ticked()) < room
                item.setCheckState(Qt.CheckState.Checked if is_wanted else Qt.CheckState.Unchecked)
                self.addItem(item)
        for item in self._items():
            item.setHidden(item.text() not in names)

    def ticked(self) -> list[str]:
        shown = (item for item in self._items() if not item.isHidden())
        return [item.text() for item in shown if item.checkState() == Qt.CheckState.Checked]

    def _items(self) -> list[QListWidgetItem]:
        return [item for row in range(self.count()) if (item := self.item(row))]


class CompareWindow(QDialog):
    """It polls `feeds`. One that is `borrowed` is polled, and closed, by its own window."""

    def __init__(
        self,
        parent: QWidget | None,
        theme: Theme,
        feeds: Sequence[Feed],
        borrowed: Feed | None = None,
    ) -> None:
        super().__init__(parent, Qt.WindowType.Window)
        self.setWindowTitle("Compare \N{EM DASH} livetomo")
        self.resize(1200, 520)
        self._theme = theme
        self.feeds = list(feeds)
        self._borrowed = [borrowed] if borrowed else []
        self._added: list[Feed] = []
        self.panel = TogetherPanel()
        self.estimates = _Ticks()
        self.observables = _Ticks()
        self.fault = dialogs.fault_label()
        read_out = plain_label()
        self.panel.pointed.connect(lambda text: read_out.setText(printable(text)))
        grid = QGridLayout(self)
        buttons = QPushButton(f"Add a run{DOTS}"), QPushButton(f"Export{DOTS}")
        side = (
            plain_label("Estimates"),
            self.estimates,
            plain_label("Observables"),
            self.observables,
        )
        for row, widget in enumerate((*side, *buttons)):
            widget.setFixedWidth(_LIST_WIDTH)
            grid.addWidget(widget, row, 0)
        grid.addWidget(self.panel, 0, 1, 5, 1)
        grid.addWidget(read_out, 5, 1)
        grid.addWidget(self.fault, 6, 0, 1, 2)
        grid.setColumnMinimumWidth(0, _LIST_WIDTH)
        grid.setColumnStretch(1, 1)
        for button, slot in zip(buttons, (self._ask_run, self._ask_path), strict=True):
            button.setAutoDefault(False)
            button.clicked.connect(slot)
        for ticks in (self.estimates, self.observables):
            ticks.itemChanged.connect(self._draw)
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._poll)
        self._timer.start(_POLL_MILLISECONDS)
        self.finished.connect(self._let_go)
        self._poll()

    def add(self, target: str) -> None:
        try:
            self._added.append(open_feed(target))
        except LivetomoError as error:
            dialogs.complaint(self, str(error)).open()
        self._poll()

    def _poll(self) -> None:
        has_news = [feed.poll() for feed in (*self.feeds, *self._added)]
        every = [*self._borrowed, *self.feeds, *self._added]
        states = (assess(feed.status, feed.unheard_for()) for feed in every if feed.is_live)
        faults = [state.advice for state in states if state.title == "No logger"]
        faults += [left_out(feed.status) for feed in every if feed.status]
        dialogs.show_fault(self.fault, " ".join(filter(None, faults)))
        if any(has_news) or self.panel.shown is None or any(f.is_live for f in self._borrowed):
            self._draw()

    def _draw(self) -> None:
        every = (*self._borrowed, *self.feeds, *self._added)
        if not (runs := [(feed.status, feed.history) for feed in every if feed.status]):
            self.panel.present(None, self._theme)
            return
        series = series_of(runs)
        names = list(dict.fromkeys(name for each in series for name in each.tubes))
        self.estimates.offer([each.name for each in series], _FIRST_SERIES)
        self.observables.offer(names, MAX_SHOWN if len(names) <= MAX_SHOWN else 3)
        self.panel.series = [each for each in series if each.name in self.estimates.ticked()]
        scene = replace(Scene.of(runs[0][0]), names=self.observables.ticked())
        self.panel.present(scene, self._theme)

    def _ask_run(self) -> None:
        if folder := QFileDialog.getExistingDirectory(self, "Add a run"):
            self.add(folder)

    def _ask_path(self) -> None:
        def save(name: str) -> None:
            try:
                export.export(self.panel, Path(name))
            except LivetomoError as error:
                dialogs.complaint(self, str(error)).open()

        dialog = dialogs.save_dialog(self, Path("comparison.png"), export.FORMATS)
        dialog.fileSelected.connect(save)
        dialog.open()

    def _let_go(self) -> None:
        self._timer.stop()
        for feed in self._added:
            feed.close()
