"""The small dialogs. None blocks the window, and each shows a fault beside its field."""

import sys
import time
from collections.abc import Callable
from pathlib import Path

from PyQt6.QtCore import QProcess, Qt
from PyQt6.QtWidgets import (
    QDialog,
    QDialogButtonBox,
    QFormLayout,
    QLabel,
    QLineEdit,
    QPlainTextEdit,
    QVBoxLayout,
    QWidget,
)

from livetomo.config.stop import StopRule, StopSettings, parse_goal
from livetomo.errors import LivetomoError, printable
from livetomo_gui.headline import plain_label
from livetomo_gui.model import RunModel

Button = QDialogButtonBox.StandardButton


def fault_label() -> QLabel:
    """Return a label that is hidden until `show_fault` gives it something to say."""
    label = plain_label(wraps=True)
    label.setStyleSheet("background: #c43c00; color: white; border-radius: 3px; padding: 4px;")
    label.hide()
    return label


def show_fault(label: QLabel, text: str) -> None:
    label.setText(text)
    label.setVisible(bool(text))


class TextDialog(QDialog):
    """Asks for one line, and hands it to `take`, which may refuse it."""

    def __init__(
        self, parent: QWidget, title: str, prompt: str, take: Callable[[str], None]
    ) -> None:
        super().__init__(parent)
        self.setWindowTitle(title)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.setMinimumWidth(520)
        self.field, self.fault, self._take = QLineEdit(), fault_label(), take
        buttons = QDialogButtonBox(Button.Ok | Button.Cancel)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        layout = QVBoxLayout(self)
        for widget in (plain_label(prompt, wraps=True), self.field, self.fault, buttons):
            layout.addWidget(widget)

    def accept(self) -> None:
        try:
            self._take(self.field.text().strip())
        except LivetomoError as error:
            show_fault(self.fault, str(error))
        else:
            super().accept()


def note_dialog(parent: QWidget, model: RunModel) -> TextDialog:
    prompt = "The note is stored in the run with the time, and shown in its report."
    return TextDialog(
        parent, "Add a note", prompt, lambda text: model.command("note", text) if text else None
    )


def target_dialog(parent: QWidget, model: RunModel) -> TextDialog:
    def take(text: str) -> None:
        names = list(model.scene.estimate.observables) if model.scene else []
        StopRule.read(StopSettings(**parse_goal(text)), names)
        model.command("target", text)

    name = model.scene.names[0] if model.scene else "x"
    prompt = (
        f"The run ends when the target is met. Give half-widths, as in {name}=0.01, or a claim, "
        "as in "
        f"{name} > 0.98. Leave it empty for no target."
    )
    return TextDialog(parent, "Set the target", prompt, take)


class AlarmsDialog(QDialog):
    """The alarms with their remedies, and the logger's messages. It follows the run."""

    def __init__(self, parent: QWidget, model: RunModel) -> None:
        super().__init__(parent)
        self.setWindowTitle("Alarms and messages")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.resize(760, 460)
        self._model, self.alarms, self.messages = model, QPlainTextEdit(), QPlainTextEdit()
        layout = QVBoxLayout(self)
        for title, box in (("Now", self.alarms), ("Log, latest first", self.messages)):
            box.setReadOnly(True)
            layout.addWidget(plain_label(title))
            layout.addWidget(box)
        model.polled.connect(self._refresh)
        self._refresh()

    def _refresh(self) -> None:
        state, status = self._model.health, self._model.status
        notices = status.estimate.warnings if status else ()
        now = [f"{code}: {message}" for code, message in notices]
        if state.advice and state.advice not in (message for _, message in notices):
            now.insert(0, f"{state.title}: {state.advice}")
        log = [
            f"{time.strftime('%H:%M:%S', time.localtime(when))}  {text}"
            for _, when, text in (status.messages if status else ())
        ]
        texts = (
            "\n\n".join(map(printable, now)) or "There is no alarm.",
            "\n".join(map(printable, reversed(log))),
        )
        for box, text in zip((self.alarms, self.messages), texts, strict=True):
            if box.toPlainText() != text and not box.textCursor().hasSelection():
                box.setPlainText(text)


class CalibrateDialog(QDialog):
    """Runs `livetomo calibrate` on the records so far, in a process of its own."""

    def __init__(self, parent: QWidget, run: Path, has_signal: bool) -> None:
        super().__init__(parent)
        self.setWindowTitle("Calibrate from the records so far")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.resize(700, 420)
        self._run, self.process = run, QProcess(self)
        self.free, self.state = QLineEdit("gain,offset" if has_signal else ""), QLineEdit()
        self.out, self.output = (
            QLineEdit(str(run.parent / f"{run.name}-calibrated.toml")),
            QPlainTextEdit(),
        )
        self.free.setPlaceholderText("keys of the config, parted by commas")
        self.state.setPlaceholderText("as +x, or ground:g plus:+x; leave empty to fit it too")
        self.output.setReadOnly(True)
        self.output.setPlaceholderText(
            "This run keeps its config. Start a new one with the calibrated file."
        )
        buttons = QDialogButtonBox(Button.Close)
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
        arguments = [
            "calibrate",
            str(self._run),
            str(self._run),
            f"--free={self.free.text()}",
            f"--out={self.out.text()}",
        ]
        self.output.clear()
        self.start.setEnabled(False)
        self.process.start(
            sys.executable,
            [
                "-P",
                "-X",
                "utf8",
                "-m",
                "livetomo",
                *arguments,
                *(f"--state={s}" for s in states if s),
            ],
        )

    def _read(self) -> None:
        self.output.appendPlainText(self.process.readAll().data().decode(errors="replace").rstrip())

    def _allow_start(self) -> None:
        assert self.start is not None
        self.start.setEnabled(True)

    def _end(self) -> None:
        self.process.kill()
        self.process.waitForFinished(2000)
