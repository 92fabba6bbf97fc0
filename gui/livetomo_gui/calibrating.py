"""The dialog that calibrates from the records of a run."""

from pathlib import Path

from PyQt6.QtCore import QProcess, Qt, pyqtSignal
from PyQt6.QtWidgets import (
    QDialog,
    QDialogButtonBox,
    QFormLayout,
    QLineEdit,
    QPlainTextEdit,
    QWidget,
)

from livetomo.engine.launch import LIVETOMO_COMMAND


class CalibrateDialog(QDialog):
    """Runs `livetomo calibrate` on the records so far, in a process of its own."""

    calibrated = pyqtSignal(str)  # the new config

    def __init__(self, parent: QWidget, run: Path) -> None:
        super().__init__(parent)
        self.setWindowTitle("Calibrate from the records so far")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.resize(700, 420)
        self._run, self.process, self._written = run, QProcess(self), ""
        self.free, self.state = QLineEdit(), QLineEdit()
        self.out = QLineEdit(str(run.parent / f"{run.name}-calibrated.toml"))
        self.output = QPlainTextEdit()
        self.free.setPlaceholderText("keys, parted by commas; leave empty to learn the electronics")
        self.state.setPlaceholderText("as +x, or ground:g plus:+x; leave empty to fit it too")
        self.output.setReadOnly(True)
        self.output.setPlaceholderText(
            "This run keeps its config. Start a new one with the calibrated file."
        )
        buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Close)
        buttons.rejected.connect(self.reject)
        self.start = buttons.addButton("Calibrate", QDialogButtonBox.ButtonRole.ActionRole)
        assert self.start is not None
        self.start.clicked.connect(self._start)
        self.start.setDefault(True)
        form = QFormLayout(self)
        for title, field in (
            ("Parameters", self.free),
            ("Prepared state", self.state),
            ("New config", self.out),
        ):
            form.addRow(title, field)
        form.addRow(self.output)
        form.addRow(buttons)
        self.process.setProcessChannelMode(QProcess.ProcessChannelMode.MergedChannels)
        self.process.readyRead.connect(self._read)
        self.process.finished.connect(self._allow_start)
        self.finished.connect(self._end)

    def _start(self) -> None:
        assert self.start is not None
        states = (
            self.state.text().split() if ":" in self.state.text() else [self.state.text().strip()]
        )
        self._written = self.out.text()
        options = [f"--out={self._written}"]
        options += [f"--free={self.free.text()}"] if self.free.text().strip() else []
        options += [f"--state={state}" for state in states if state]
        python, *livetomo = LIVETOMO_COMMAND
        self.output.clear()
        self.start.setEnabled(False)
        run = str(self._run)  # which gives both the config and the records
        self.process.start(python, [*livetomo, "calibrate", run, run, *options])

    def _read(self) -> None:
        self.output.appendPlainText(self.process.readAll().data().decode(errors="replace").rstrip())

    def _allow_start(self, code: int, how: QProcess.ExitStatus) -> None:
        if not code and how == QProcess.ExitStatus.NormalExit:
            self.calibrated.emit(self._written)
        assert self.start is not None
        self.start.setEnabled(True)

    def _end(self) -> None:
        self.process.kill()
        self.process.waitForFinished(2000)
