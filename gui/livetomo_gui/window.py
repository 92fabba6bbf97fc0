"""The main window: the headline over the plots, and every control."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from PyQt6.QtCore import QByteArray, QSettings, Qt
from PyQt6.QtGui import QAction, QCloseEvent, QResizeEvent
from PyQt6.QtWidgets import (
    QDialog,
    QMainWindow,
    QStatusBar,
    QVBoxLayout,
    QWidget,
)

from livetomo.client.feeds import Feed, StoredFeed
from livetomo.client.own_run import OwnRun
from livetomo.core.errors import LivetomoError, printable
from livetomo.runs.history import HistoryPoint
from livetomo_gui import dialogs, export, theme
from livetomo_gui.alarms import AlarmsDialog
from livetomo_gui.choosers import Choosers
from livetomo_gui.comparing import CompareWindow
from livetomo_gui.docks import Docks
from livetomo_gui.headline import Headline, plain_label
from livetomo_gui.mending import Mender
from livetomo_gui.menus import DOTS, Menus
from livetomo_gui.model import RunModel
from livetomo_gui.panels.panel import Panel
from livetomo_gui.report import write_report
from livetomo_gui.scene import Truth
from livetomo_gui.start import Given, KeyFiles, StartDialog

_REPORT_FORMATS = "PDF (*.pdf);;HTML (*.html)"


class MainWindow(QMainWindow):
    def __init__(self, settings: QSettings, *, may_keep_logging: bool = True) -> None:
        super().__init__()
        self.settings = settings
        self._may_keep_logging = may_keep_logging
        self.model = RunModel(self)
        self.dialog: QDialog | None = None  # the latest one
        self.given = Given()  # for the next start dialog
        self.left_running: list[OwnRun] = []
        self._theme = theme.remembered(settings)
        self.headline = Headline(self.model)
        self.docks = Docks(self.model, self._theme, settings)
        self.choosers = Choosers(self.model)
        self.read_out = plain_label()
        self._pointed = ""
        self._mender = Mender(self, self.model, self.docks, settings, self._open)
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
        self.commands = self._build_controls()
        self.resize(1366, 768)
        self.restoreGeometry(settings.value("geometry", QByteArray(), QByteArray))
        for signal in (self.model.changed, self.model.chosen):
            signal.connect(self._show_values)
        self.model.polled.connect(self._refresh)
        self.model.refused.connect(self.complain)
        self.headline.health_clicked.connect(self.commands["alarms"].trigger)
        self.headline.remedy_chosen.connect(self._mender.mend)
        self.headline.resizing.connect(self.docks.repaint_in_turns)
        theme.apply(self._theme)

    def attach(
        self, feed: Feed | None, truth: Truth | None = None, frozen: Sequence[HistoryPoint] = ()
    ) -> None:
        """View another run. A logger of ours that is still going carries on by itself."""
        self._let_go(keep_logging=True)
        self.given = Given(keys=self.given.keys)  # the rest was about one run
        self.commands["freeze"].setChecked(False)
        self.model.attach(feed, truth, frozen)

    def ask_start(self, tab: int = 0) -> None:
        def ask() -> None:
            dialog = StartDialog(self, self.settings, self.given)
            dialog.tabs.setCurrentIndex(tab)
            dialog.opened.connect(self.attach)
            dialog.guide_wanted.connect(self._guide)
            self._open(dialog)

        self._ask_about_run(ask) if self._owns_live_run() else ask()

    def complain(self, text: str) -> None:
        self._open(dialogs.complaint(self, text))

    def screenshot(self, path: Path) -> bool:
        """Save a picture in which every plot is up to date. Tell whether that worked."""
        self.docks.catch_up()
        return self.grab().save(str(path))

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

    def _slots(self) -> dict[str, Callable[..., Any]]:
        model = self.model
        full_screen = Qt.WindowState.WindowFullScreen
        afresh = "Estimate afresh from now on? All records stay in the run."
        return {
            "start": lambda: self.ask_start(0),
            "open": lambda: self.ask_start(1),
            "attach": lambda: self.ask_start(2),
            "stop": lambda: self._confirm("End the run? It can be continued later.", "stop"),
            "mark": lambda: self._confirm(afresh, "mark"),
            "target": lambda: self._open(dialogs.target_dialog(self, model)),
            "curve": self._mender.ask_curve,
            "note": lambda: self._open(dialogs.note_dialog(self, model)),
            "calibrate": lambda: self._mender.calibrate(),
            "apply": self._mender.ask_config,
            "guide": lambda: self._guide(),
            "compare": self._compare,
            "quit": self.close,
            "freeze": model.freeze,
            "alarms": self._show_alarms,
            "earlier": lambda: self._move_cursor(-1),
            "later": lambda: self._move_cursor(1),
            "matrix": self._show_matrix,
            "dark": self._set_dark,
            "full": lambda: self.setWindowState(self.windowState() ^ full_screen),
            "arrange": lambda: self.docks.arrange(),
            "report": lambda: self._ask_path("report.pdf", _REPORT_FORMATS, self._report),
        }

    def _build_controls(self) -> dict[str, QAction]:
        switches = {"freeze": False, "matrix": False, "dark": self._theme is theme.DARK}
        menus = Menus(self, self._slots(), switches)
        menus.tools.addWidget(self.choosers)
        menus.view.addSeparator()
        for key, panel in self.docks.panels.items():
            action = QAction(f"Export {panel.title.lower()}{DOTS}", self)
            action.triggered.connect(partial(self._export, panel))
            menus.actions[f"export {key}"] = action
            menus.export.addAction(action)
            menus.view.addAction(self.docks.docks[key].toggleViewAction())
            panel.addAction(action)
            panel.setContextMenuPolicy(Qt.ContextMenuPolicy.ActionsContextMenu)
            panel.pointed.connect(self._point)
        return menus.actions

    def _point(self, text: str) -> None:
        """While the mouse reads no value off a plot, say what the settings measure."""
        self._pointed = text
        status = self.model.status
        meanings = status.details.get("meanings", []) if status else []
        self.read_out.setText(printable(text or "   ".join(meanings)))

    def _show_values(self) -> None:
        self.headline.values.present(self.model.scene, self._theme)
        self._point(self._pointed)

    def _refresh(self) -> None:
        model = self.model
        status = self.model.status
        self.headline.refresh()
        for key in ("stop", "mark", "target", "note", "apply"):
            self.commands[key].setEnabled(
                model.is_steerable and (key == "stop" or status is not None)
            )
        is_here = status is not None and status.estimate.records > 0 and model.is_on_this_machine
        for key in ("calibrate", "report"):
            self.commands[key].setEnabled(is_here)
        is_swept = status is not None and status.estimate.sweep is not None
        self.commands["curve"].setEnabled(is_here and is_swept and model.is_steerable)
        simulated = " (simulated)" if status and status.estimate.simulated else ""
        name = (
            f"{Path(status.folder).name}: {Path(status.name).name}{simulated} \N{EM DASH} "
            if status
            else ""
        )
        self.setWindowTitle(printable(f"{name}livetomo"))

    def _open(self, dialog: QDialog, *, modal: bool = True) -> None:
        self.dialog = dialog
        dialog.open() if modal else dialog.show()

    def _confirm(self, question: str, command: str) -> None:
        title = self.commands[command].text()
        self._open(dialogs.question(self, question, {title: lambda: self.model.command(command)}))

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
        if isinstance(self.model.feed, OwnRun) and self.model.feed.has_simulator:
            question += " The simulator stops either way, so no more records will come."
        text = question if answers else "The demo is still going."
        self._open(dialogs.question(self, text, answers | {"Stop the run": lambda: answer(False)}))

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

    def _show_alarms(self) -> None:
        dialog = AlarmsDialog(self, self.model, self._theme)
        dialog.remedy_chosen.connect(self._mender.mend)
        self._open(dialog, modal=False)

    def _compare(self) -> None:
        dialog = CompareWindow(self, self._theme, [], self.model.feed)
        dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self._open(dialog, modal=False)

    def _guide(self, address: str | None = None, keys: KeyFiles | None = None) -> None:
        from livetomo_gui.guide.wizard import Guide  # it loads the filter, which is large

        def ask() -> None:
            guide = Guide(self, self.settings, self._theme, address, keys or self.given.keys)
            guide.opened.connect(self.attach)
            self._open(guide)

        self._ask_about_run(ask) if self._owns_live_run() else ask()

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

        dialog = dialogs.save_dialog(self, Path(suggestion), formats)
        dialog.fileSelected.connect(take)
        self._open(dialog)
