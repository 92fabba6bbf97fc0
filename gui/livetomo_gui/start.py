"""The start dialog: log a new run, open a stored one, or attach to a logger."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

from PyQt6.QtCore import QSettings, Qt, pyqtSignal
from PyQt6.QtWidgets import (
    QCheckBox,
    QComboBox,
    QDialog,
    QDialogButtonBox,
    QFileDialog,
    QFormLayout,
    QHBoxLayout,
    QLabel,
    QLineEdit,
    QPushButton,
    QTabWidget,
    QVBoxLayout,
    QWidget,
)

from livetomo.client.feeds import Feed, LiveFeed, open_feed
from livetomo.client.launch import free_address, new_run_folder, simulator_arguments
from livetomo.client.own_run import OwnRun
from livetomo.config.loading import load_config
from livetomo.config.sources import preset_names
from livetomo.core.errors import LivetomoError, StorageError
from livetomo.runs.claiming import check_vacant
from livetomo.runs.paths import RunPaths
from livetomo.stream.address import DEFAULT_ADDRESS, normalise
from livetomo.stream.keys import ClientKeys
from livetomo_gui.dialogs import fault_label, show_fault

Checked = TypeVar("Checked")
_RECENT = 8


class KeyFiles(NamedTuple):
    """Our key's file, and the other machine's. Without the second, the connection has no keys."""

    key: str = ""
    server_key: str = ""

    def load(self) -> ClientKeys | None:
        return ClientKeys.load(self.key or None, self.server_key or None)

    def options(self) -> list[str]:
        """Return the logger's options. It refuses our key alone, which would protect nothing."""
        named = {"--key": self.key, "--server-key": self.server_key}
        return [text for pair in named.items() if pair[1] for text in pair]


class Given(NamedTuple):
    """What the command line has said already."""

    address: str = DEFAULT_ADDRESS
    folder: Path | None = None
    resume: bool = False
    records: int | None = None
    keys: KeyFiles = KeyFiles()


def remember(settings: QSettings, config: str, addresses: Sequence[str]) -> None:
    """Have the next start dialog offer this config and apparatus."""
    if config not in preset_names():
        recent = [str(Path(config).expanduser().absolute()), *settings.value("recent", [], list)]
        settings.setValue("recent", list(dict.fromkeys(recent))[:_RECENT])
    if addresses:
        settings.setValue("address", addresses[0])


class StartDialog(QDialog):
    opened = pyqtSignal(object, object)  # the feed, and the simulated truth or None
    guide_wanted = pyqtSignal(str, object)  # for the apparatus at this address, with these keys

    def __init__(self, parent: QWidget, settings: QSettings, given: Given) -> None:
        super().__init__(parent)
        self.setWindowTitle("livetomo")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.setMinimumWidth(640)
        self._settings = settings
        self._records = given.records
        self.faults: dict[QWidget, QLabel] = {}
        self.tabs = QTabWidget()
        self.config = QComboBox()
        self._recent = [path for path in settings.value("recent", [], list) if Path(path).is_file()]
        self.config.setEditable(True)
        self.config.addItems([*self._recent, *preset_names()])
        self.config.setCurrentText(self._recent[0] if self._recent else "heterodyne")
        remembered = (
            given.address
            if given.address != DEFAULT_ADDRESS
            else settings.value("address", DEFAULT_ADDRESS, str)
        )
        self.address = QLineEdit(remembered)
        self.out = QLineEdit(str(given.folder or new_run_folder()))
        self.simulate = QCheckBox("Start the simulator instead")
        self.resume = QCheckBox("Continue the run in that folder")
        self.resume.setChecked(given.resume)
        self.begin_from = QComboBox()
        self.begin_from.addItem("Take them, if this is the sender's first run", [])
        self.begin_from.addItem("Take all that the sender still holds", ["--from", "start"])
        self.begin_from.addItem("Leave them out", ["--from", "now"])
        self.simulate.toggled.connect(self.address.setDisabled)
        self.run = QLineEdit()
        self.logger = QLineEdit()
        self.key, self.server_key = map(QLineEdit, given.keys)
        self.logger.setPlaceholderText("tcp://fridge-pc:5556, as given to livetomo log --status")
        self.key.setPlaceholderText("only on a network with keys: your .key_secret file")
        self.server_key.setPlaceholderText("and the other machine's .key file")
        self._lay_out()

    def _keys(self) -> KeyFiles:
        return KeyFiles(self.key.text().strip(), self.server_key.text().strip())

    def _lay_out(self) -> None:
        form = self._tab("New run")
        self._row(form, "Config", self.config, lambda: self._pick_file(self.config.setCurrentText))
        self.guide = QPushButton("No config yet? Set up a new apparatus\N{HORIZONTAL ELLIPSIS}")
        self.guide.setAutoDefault(False)
        self.guide.clicked.connect(self.reject)
        self.guide.clicked.connect(
            lambda: self.guide_wanted.emit(self.address.text(), self._keys())
        )
        form.addRow("", self.guide)
        self._row(form, "Apparatus", self.address)
        form.addRow("", self.simulate)
        self._row(form, "Output folder", self.out, lambda: self._pick_folder(self._take_folder))
        form.addRow("", self.resume)
        form.addRow("Earlier records", self.begin_from)
        self._row(
            self._tab("Open a run"),
            "Run folder",
            self.run,
            lambda: self._pick_folder(self.run.setText),
        )
        self._row(self._tab("Attach to a logger"), "Status address", self.logger)
        keys = QFormLayout()
        self._row(keys, "Your key", self.key, lambda: self._pick_file(self.key.setText))
        self._row(
            keys, "Their key", self.server_key, lambda: self._pick_file(self.server_key.setText)
        )
        buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Cancel)
        buttons.addButton("Start", QDialogButtonBox.ButtonRole.AcceptRole)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        layout = QVBoxLayout(self)
        layout.addWidget(self.tabs)
        layout.addLayout(keys)
        layout.addWidget(buttons)

    def accept(self) -> None:
        for label in self.faults.values():
            show_fault(label, "")
        keys = self._check(self.server_key, self._keys().load)
        feed: Feed | None = None
        truth = None
        if self.tabs.currentIndex() == 0:
            feed, truth = self._new_run()
        elif self.tabs.currentIndex() == 1 and not self._has_fault():
            feed = self._check(
                self.run,
                lambda: open_feed(str(Path(self.run.text().strip()).expanduser().absolute()), keys),
            )
        elif not self._has_fault():
            feed = self._check(self.logger, lambda: LiveFeed(self.logger.text(), keys))
        if feed is None:
            self.adjustSize()
            return
        self.opened.emit(feed, truth)
        super().accept()

    def _new_run(self) -> tuple[Feed | None, object]:
        name = self.config.currentText().strip()
        folder = Path(self.out.text().strip()).expanduser()
        is_simulated = self.simulate.isChecked()
        resumes = self.resume.isChecked()
        config = self._check(self.config, lambda: load_config(name))
        address = (
            free_address()
            if is_simulated
            else self._check(self.address, lambda: normalise(self.address.text(), binding=False))
        )
        self._check(self.out, lambda: self._check_folder(folder, resumes))
        truth = apparatus = None
        options = ["--resume"] * resumes + self.begin_from.currentData()
        options += ["--records", str(self._records)] if self._records else []
        if config and address and is_simulated:
            from livetomo.simulation.simulator import Simulator

            truth = self._check(self.config, lambda: Simulator(config).truth())
            apparatus = simulator_arguments(
                name, address, 1000 * config.scenario.records, config.scenario.rate, None
            )
        else:
            options += self._keys().options()
        if self._has_fault() or address is None:
            return None, None
        remember(self._settings, name, [self.address.text()])
        return OwnRun(name, folder, ["--connect", address, *options], apparatus=apparatus), truth

    def _check_folder(self, folder: Path, resumes: bool) -> None:
        if not self.out.text().strip():
            raise StorageError("Name a new folder for the run.")
        check_vacant(RunPaths(folder), resume=resumes)

    def _check(self, field: QWidget, action: Callable[[], Checked]) -> Checked | None:
        try:
            return action()
        except (LivetomoError, OSError) as error:
            show_fault(self.faults[field], str(error).replace("add --resume", "tick the box"))
            return None

    def _has_fault(self) -> bool:
        return any(label.text() for label in self.faults.values())

    def _tab(self, title: str) -> QFormLayout:
        page = QWidget()
        self.tabs.addTab(page, title)
        return QFormLayout(page)

    def _row(
        self,
        form: QFormLayout,
        title: str,
        field: QWidget,
        browse: Callable[[], None] | None = None,
    ) -> None:
        line = QHBoxLayout()
        column = QVBoxLayout()
        line.addWidget(field, 1)
        if browse:
            button = QPushButton("Browse\N{HORIZONTAL ELLIPSIS}")
            button.setAutoDefault(False)
            button.clicked.connect(browse)
            line.addWidget(button)
        self.faults[field] = fault_label()
        column.addLayout(line)
        column.addWidget(self.faults[field])
        form.addRow(title, column)

    def _take_folder(self, path: str) -> None:
        """One that the operator picks exists, so a new run goes inside it."""
        self.out.setText(
            path if self.resume.isChecked() else str(Path(path, new_run_folder().name))
        )

    def _pick_file(self, take: Callable[[str], None]) -> None:
        if path := QFileDialog.getOpenFileName(self)[0]:
            take(path)

    def _pick_folder(self, take: Callable[[str], None]) -> None:
        if path := QFileDialog.getExistingDirectory(self):
            take(path)
