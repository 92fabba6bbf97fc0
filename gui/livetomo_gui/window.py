"""The main window: the headline over the plots, and every control."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from PyQt6.QtCore import QByteArray, QSettings, Qt
from PyQt6.QtGui import QAction, QCloseEvent, QKeySequence, QResizeEvent
from PyQt6.QtWidgets import (
    QDialog,
    QFileDialog,
    QMainWindow,
    QMenu,
    QMenuBar,
    QMessageBox,
    QStatusBar,
    QToolBar,
    QVBoxLayout,
    QWidget,
)

from livetomo.engine.feeds import Feed, StoredFeed
from livetomo.engine.launch import OwnRun
from livetomo.errors import LivetomoError, printable
from livetomo_gui import dialogs, export, theme
from livetomo_gui.choosers import Choosers
from livetomo_gui.docks import Docks
from livetomo_gui.headline import Headline, plain_label
from livetomo_gui.model import RunModel
from livetomo_gui.panels.panel import Panel
from livetomo_gui.report import write_report
from livetomo_gui.scene import Truth
from livetomo_gui.start import StartDialog

_DOTS = "\N{HORIZONTAL ELLIPSIS}"
_Role = QMessageBox.ButtonRole


class MainWindow(QMainWindow):
    def __init__(self, settings: QSettings, *, may_keep_logging: bool = True) -> None:
        super().__init__()
        self.settings, self._may_keep_logging = settings, may_keep_logging
        self.model = RunModel(self)
        self.commands: dict[str, QAction] = {}
        self.dialog: QDialog | None = None  # the latest one
        self.left_running: list[OwnRun] = []
        self._theme = theme.THEMES.get(settings.value("theme", "light", str), theme.LIGHT)
        self.headline, self.docks = Headline(self.model), Docks(self.model, self._theme, settings)
        self.choosers, self.read_out = Choosers(self.model), plain_label()
        centre = QWidget()
        layout = QVBoxLayout(centre)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(0)
        layout.addWidget(self.headline)
        layout.addWidget(self.docks, 1)
        self.setCentralWidget(centre)
        self._status_bar = QStatusBar()
        self._status_bar.addWidget(self.read_out, 1)
        self.setStatusBar(self._status_bar)
        self._build_controls()
        self.resize(1366, 768)
        self.restoreGeometry(settings.value("geometry", QByteArray(), QByteArray))
        for signal in (self.model.changed, self.model.chosen):
            signal.connect(self._show_values)
        self.model.polled.connect(self._refresh)
        self.model.refused.connect(self.complain)
        self.headline.health_clicked.connect(self.commands["alarms"].trigger)
        theme.apply(self._theme)

    def attach(self, feed: Feed | None, truth: Truth | None = None) -> None:
        """View another run. A logger of ours that is still going carries on by itself."""
        self._let_go(keep_logging=True)
        self.commands["freeze"].setChecked(False)
        self.model.attach(feed, truth)

    def ask_start(
        self, tab: int = 0, address: str | None = None, folder: Path | None = None
    ) -> None:
        def ask() -> None:
            dialog = StartDialog(self, self.settings, address, folder)
            dialog.tabs.setCurrentIndex(tab)
            dialog.opened.connect(self.attach)
            self._open(dialog)

        self._ask_about_run(ask) if self._owns_live_run() else ask()

    def complain(self, text: str) -> None:
        self._open(self._box(QMessageBox.Icon.Warning, text, QMessageBox.StandardButton.Ok))

    def finish(self) -> None:
        """Stop a run of ours, and close, without asking."""
        self._let_go(keep_logging=False)
        self.close()

    def closeEvent(self, event: QCloseEvent | None) -> None:
        assert event is not None
        if self._owns_live_run() and self._may_keep_logging:
            event.ignore()
            self._ask_about_run(self.close)
            return
        self.docks.remember()
        self.settings.setValue("geometry", self.saveGeometry())
        self._let_go(keep_logging=False)

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        self.headline.scale_to(min(self.width(), round(1.9 * self.height())))

    def _build_controls(self) -> None:
        bar, tools, model = QMenuBar(), QToolBar("Controls"), self.model
        self.setMenuBar(bar)
        tools.setMovable(False)
        tools.setContextMenuPolicy(Qt.ContextMenuPolicy.PreventContextMenu)
        self.addToolBar(tools)
        run, view, saving = (QMenu(title, self) for title in ("&Run", "&View", "&Export"))
        controls: list[tuple[QMenu, str, str, str, Callable[..., Any]]] = [
            (run, "start", f"Start{_DOTS}", "Ctrl+N", lambda: self.ask_start(0)),
            (run, "open", f"Open a run{_DOTS}", "Ctrl+O", lambda: self.ask_start(1)),
            (run, "attach", f"Attach to a logger{_DOTS}", "Ctrl+L", lambda: self.ask_start(2)),
            (
                run,
                "stop",
                "Stop",
                "Ctrl+.",
                lambda: self._confirm("End the run? It can be continued later.", "stop"),
            ),
            (view, "freeze", "Freeze", "Space", model.freeze),
            (
                run,
                "mark",
                "New estimate",
                "Ctrl+R",
                lambda: self._confirm(
                    "Estimate afresh from now on? All records stay in the run.", "mark"
                ),
            ),
            (
                run,
                "target",
                f"Target{_DOTS}",
                "Ctrl+T",
                lambda: self._open(dialogs.target_dialog(self, model)),
            ),
            (
                run,
                "note",
                f"Note{_DOTS}",
                "Ctrl+M",
                lambda: self._open(dialogs.note_dialog(self, model)),
            ),
            (run, "calibrate", f"Calibrate{_DOTS}", "Ctrl+K", self._calibrate),
            (run, "quit", "Quit", "Ctrl+Q", self.close),
            (
                view,
                "alarms",
                "Alarms and messages",
                "Ctrl+A",
                lambda: self._open(dialogs.AlarmsDialog(self, model), modal=False),
            ),
            (view, "earlier", "Earlier start time", "Left", lambda: self._move_cursor(-1)),
            (view, "later", "Later start time", "Right", lambda: self._move_cursor(1)),
            (view, "matrix", "State as a density matrix", "Ctrl+G", self._show_matrix),
            (view, "dark", "Dark theme", "Ctrl+D", self._set_dark),
            (
                view,
                "full",
                "Full screen",
                "F11",
                lambda: self.setWindowState(self.windowState() ^ Qt.WindowState.WindowFullScreen),
            ),
            (view, "arrange", "Reset the layout", "Ctrl+0", lambda: self.docks.arrange()),
            (
                saving,
                "report",
                f"Report{_DOTS}",
                "Ctrl+P",
                lambda: self._ask_path("report.pdf", "PDF (*.pdf);;HTML (*.html)", self._report),
            ),
        ]
        for menu, key, title, shortcut, slot in controls:
            action = self.commands[key] = QAction(title, self)
            action.setShortcut(QKeySequence(shortcut))
            action.setToolTip(f"{title.rstrip(_DOTS)} ({shortcut})")
            action.setCheckable(key in ("freeze", "matrix", "dark"))
            action.setChecked(key == "dark" and self._theme is theme.DARK)
            (action.toggled if action.isCheckable() else action.triggered).connect(slot)
            menu.addAction(action)
        tools.addActions(
            [
                self.commands[key]
                for key in (
                    "start",
                    "stop",
                    "freeze",
                    "mark",
                    "target",
                    "note",
                    "calibrate",
                    "report",
                )
            ]
        )
        tools.addWidget(self.choosers)
        view.addSeparator()
        for key, panel in self.docks.panels.items():
            action = self.commands[f"export {key}"] = QAction(
                f"Export {panel.title.lower()}{_DOTS}", self
            )
            action.triggered.connect(partial(self._export, panel))
            saving.addAction(action)
            view.addAction(self.docks.docks[key].toggleViewAction())
            panel.addAction(action)
            panel.setContextMenuPolicy(Qt.ContextMenuPolicy.ActionsContextMenu)
            panel.pointed.connect(lambda text: self.read_out.setText(printable(text)))
        for menu in (run, view, saving):
            bar.addMenu(menu)

    def _show_values(self) -> None:
        self.headline.values.present(self.model.scene, self._theme)

    def _refresh(self) -> None:
        model, status = self.model, self.model.status
        self.headline.refresh()
        is_steerable = model.is_live and model.feed is not None and model.feed.controllable
        for key in ("stop", "mark", "target", "note"):
            self.commands[key].setEnabled(is_steerable and (key == "stop" or status is not None))
        is_here = status is not None and status.estimate.records > 0 and model.is_on_this_machine
        for key in ("calibrate", "report"):
            self.commands[key].setEnabled(is_here)
        simulated = " (simulated)" if getattr(model.feed, "is_simulated", False) else ""
        name = (
            f"{Path(status.folder).name}: {Path(status.name).name}{simulated} \N{EM DASH} "
            if status
            else ""
        )
        self.setWindowTitle(printable(f"{name}livetomo"))

    def _open(self, dialog: QDialog, *, modal: bool = True) -> None:
        self.dialog = dialog
        dialog.open() if modal else dialog.show()

    def _box(
        self, icon: QMessageBox.Icon, text: str, buttons: QMessageBox.StandardButton
    ) -> QMessageBox:
        box = QMessageBox(icon, "livetomo", "", buttons, self)
        box.setTextFormat(Qt.TextFormat.PlainText)
        box.setText(text)
        box.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        return box

    def _ask(self, question: str, answers: dict[str, Callable[[], object]]) -> None:
        box = self._box(QMessageBox.Icon.Question, question, QMessageBox.StandardButton.Cancel)
        for title, answer in answers.items():
            button = box.addButton(title, _Role.AcceptRole)
            assert button is not None
            button.clicked.connect(answer)
        self._open(box)

    def _confirm(self, question: str, command: str) -> None:
        title = self.commands[command].text()
        self._ask(question, {title: lambda: self.model.command(command)})

    def _owns_live_run(self) -> bool:
        return isinstance(self.model.feed, OwnRun) and self.model.is_live

    def _ask_about_run(self, then: Callable[[], object]) -> None:
        def answer(keep_logging: bool) -> None:
            self._let_go(keep_logging=keep_logging)
            then()

        answers = {"Keep logging": lambda: answer(True)} if self._may_keep_logging else {}
        question = (
            "The run is still going. If it keeps logging, you can open its folder later to watch "
            "or stop it."
        )
        self._ask(
            question if answers else "The demo is still going.",
            {**answers, "Stop the run": lambda: answer(False)},
        )

    def _let_go(self, *, keep_logging: bool) -> None:
        feed = self.model.feed
        if isinstance(feed, OwnRun):
            if keep_logging and feed.is_live:
                self.left_running.append(feed)
            feed.close(keep_logging=keep_logging and feed.is_live)
        elif feed:
            feed.close()
        if feed:
            self.model.attach(None)

    def _move_cursor(self, step: int) -> None:
        if self.model.scene:
            self.model.move_cursor(self.model.scene.cursor + step)

    def _show_matrix(self, wanted: bool) -> None:
        self.docks.panels["state"].shows_matrix = wanted
        self.docks.draw_all()

    def _set_dark(self, is_dark: bool) -> None:
        self._theme = self.docks.theme = theme.DARK if is_dark else theme.LIGHT
        self.settings.setValue("theme", self._theme.name)
        theme.apply(self._theme)
        self.model.chosen.emit()

    def _calibrate(self) -> None:
        if status := self.model.status:
            has_signal = bool(status.details.get("has_signal"))
            self._open(dialogs.CalibrateDialog(self, Path(status.folder), has_signal), modal=False)

    def _export(self, panel: Panel) -> None:
        def save(path: Path) -> None:
            self.docks.draw(panel)  # it may have been hidden behind a tab
            export.export(panel, path)

        self._ask_path(f"{panel.key}.png", export.FORMATS, save)

    def _report(self, path: Path) -> None:
        if (scene := self.model.scene) is not None:
            write_report(StoredFeed(Path(scene.status.folder)).file, scene, path)

    def _ask_path(self, suggestion: str, formats: str, save: Callable[[Path], None]) -> None:
        def take(name: str) -> None:
            try:
                save(Path(name))
            except LivetomoError as error:
                self.complain(str(error))
            else:
                self._status_bar.showMessage(printable(f"Saved {name}"), 5000)

        dialog = QFileDialog(self, "Export", "", formats)
        dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
        dialog.setDefaultSuffix(Path(suggestion).suffix[1:])
        dialog.selectFile(Path(suggestion).stem)
        dialog.filterSelected.connect(
            lambda text: dialog.setDefaultSuffix(text.rpartition(".")[2].rstrip(")"))
        )
        dialog.fileSelected.connect(take)
        self._open(dialog)
