"""Calibrating in the window: its progress, its fit over the data, and the dialog for a run."""

import json
import tempfile
from collections.abc import Sequence
from itertools import count, product
from pathlib import Path

from PyQt6.QtCore import Qt, pyqtSignal
from PyQt6.QtWidgets import (
    QDialog,
    QDialogButtonBox,
    QFormLayout,
    QHBoxLayout,
    QLineEdit,
    QPlainTextEdit,
    QPushButton,
    QVBoxLayout,
    QWidget,
)

from livetomo.client.status import Status
from livetomo.core.errors import printable
from livetomo_gui.dialogs import fault_label, show_fault
from livetomo_gui.headline import plain_label
from livetomo_gui.jobs import Job
from livetomo_gui.panels.catalogue import PANELS
from livetomo_gui.panels.panel import Panel
from livetomo_gui.scene import Scene
from livetomo_gui.theme import Theme

_DRAWN_LABELS = 2


def unused(path: Path) -> Path:
    """Return the path, or the first with a number after its stem that is free."""
    names = (path.with_stem(f"{path.stem}-{k}") if k > 1 else path for k in count(1))
    return next(name for name in names if not name.exists())


class Calibrator(QWidget):
    """Runs `livetomo calibrate`, and shows what it found."""

    ended = pyqtSignal(str)  # the new config; empty if there is none

    def __init__(self, theme: Theme) -> None:
        super().__init__()
        self._theme, self._written = theme, ""
        self.job = Job()
        self.fault = fault_label()
        self.output = QPlainTextEdit()
        self.panels: list[Panel] = []
        self._figures: list[QWidget] = []
        self.output.setReadOnly(True)
        self.output.setMaximumHeight(110)
        self._row = QHBoxLayout()
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        for widget in (self.job, self.fault, self.output):
            column.addWidget(widget)
        column.addLayout(self._row, 1)
        self.job.succeeded.connect(self._succeed)
        self.job.failed.connect(self._fail)

    def start(self, arguments: Sequence[str], out: Path) -> None:
        self.job.stop()
        self.clear()
        self._scratch = tempfile.TemporaryDirectory(prefix="livetomo-", ignore_cleanup_errors=True)
        self._written = str(out)
        self._plots = Path(self._scratch.name, "plots.json")
        self.job.start(["calibrate", *arguments, f"--out={out}", f"--plots={self._plots}"])

    def clear(self) -> None:
        for figure in self._figures:
            figure.deleteLater()
        self.panels, self._figures = [], []
        self.output.clear()
        show_fault(self.fault, "")

    def _succeed(self, printed: str) -> None:
        shown = json.loads(self._plots.read_text())
        self._scratch.cleanup()
        self.output.setPlainText(f"{printed.strip()}\nWrote {Path(self._written).name}.")
        show_fault(self.fault, printable(" ".join(text for _, text in shown["warnings"][:2])))
        if "status" in shown:
            self._draw(Status.from_dict(shown["status"], None))
        self.ended.emit(self._written * ("status" in shown))

    def _fail(self, reason: str) -> None:
        self._scratch.cleanup()
        self.output.setPlainText("" if reason else "Cancelled.")
        show_fault(self.fault, reason)
        self.ended.emit("")

    def _draw(self, status: Status) -> None:
        labels = list(status.estimate.labels)[:_DRAWN_LABELS] or [""]
        keys = ["model"] if labels[1:] else ["model", "spectrum", "density"]
        for key, label in product(keys, labels):
            panel = PANELS[key]()
            panel.present(Scene.of(status, label=label), self._theme)
            if panel.has_data:
                self.panels.append(panel)
                self._figures.append(figure := QWidget())
                column = QVBoxLayout(figure)
                column.setContentsMargins(0, 0, 0, 0)
                title = f"{panel.title}, after calibrating{f': {label}' if label else ''}"
                column.addWidget(plain_label(printable(title)))
                column.addWidget(panel, 1)
                self._row.addWidget(figure, 1)


class CalibrateDialog(QDialog):
    """Calibrates on the records of a run so far."""

    calibrated = pyqtSignal(str)  # the new config
    applied = pyqtSignal(str)

    def __init__(self, parent: QWidget, run: Path, theme: Theme, *, may_apply: bool) -> None:
        super().__init__(parent)
        self.setWindowTitle("Calibrate from the records so far")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.resize(900, 600)
        self._run, self._written = run, ""
        self.free, self.state, self.out = QLineEdit(), QLineEdit(), QLineEdit(self._new_name())
        self.calibrator = Calibrator(theme)
        self.free.setPlaceholderText("keys, parted by commas; leave empty to learn the electronics")
        self.state.setPlaceholderText("as +x, or ground:g plus:+x; leave empty to fit it too")
        self.start = QPushButton("Calibrate")
        self.apply = QPushButton("Apply")
        self.apply.setToolTip("Estimate again from the stored records. The run keeps both configs.")
        buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Close)
        for button in (self.start, self.apply):
            buttons.addButton(button, QDialogButtonBox.ButtonRole.ActionRole)
        self.start.setDefault(True)
        self.apply.setEnabled(False)
        self.apply.setVisible(may_apply)
        form = QFormLayout()
        column = QVBoxLayout(self)
        form.addRow("Parameters", self.free)
        form.addRow("Prepared state", self.state)
        form.addRow("New config", self.out)
        column.addLayout(form)
        column.addWidget(self.calibrator, 1)
        column.addWidget(buttons)
        buttons.rejected.connect(self.reject)
        self.start.clicked.connect(self._start)
        self.apply.clicked.connect(self._apply)
        self.calibrator.ended.connect(self._end)
        self.finished.connect(self.calibrator.job.stop)

    def _new_name(self) -> str:
        return str(unused(self._run.parent / f"{self._run.name}-calibrated.toml"))

    def _start(self) -> None:
        text = self.state.text().strip()
        options = [
            f"--state={state}" for state in (text.split() if ":" in text else [text]) if state
        ]
        options += [f"--free={self.free.text()}"] if self.free.text().strip() else []
        if self.out.text() == self._written:
            self.out.setText(self._new_name())
        self.start.setEnabled(False)
        self.apply.setEnabled(False)
        run = str(self._run)  # which gives both the config and the records
        self.calibrator.start([run, run, *options], Path(self.out.text()))

    def _end(self, written: str) -> None:
        self._written = self.out.text() if Path(self.out.text()).exists() else ""
        self.start.setEnabled(True)
        self.apply.setEnabled(bool(written))
        if written:
            self._written = written
            self.apply.setDefault(True)
            self.calibrated.emit(written)

    def _apply(self) -> None:
        self.applied.emit(self._written)
        self.accept()
