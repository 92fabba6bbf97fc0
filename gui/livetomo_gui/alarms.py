"""The dialog behind the light: the alarms, the plot that proves the first, its remedy, the log."""

import time
from dataclasses import replace

from PyQt6.QtCore import Qt, pyqtSignal
from PyQt6.QtWidgets import QDialog, QPlainTextEdit, QPushButton, QVBoxLayout, QWidget

from livetomo.core.errors import printable
from livetomo.results.estimate import first_label
from livetomo_gui.headline import plain_label
from livetomo_gui.model import RunModel
from livetomo_gui.panels.catalogue import PANELS
from livetomo_gui.panels.panel import Panel
from livetomo_gui.theme import Theme

_DRAW_SECONDS = 0.5


class AlarmsDialog(QDialog):
    """It follows the run."""

    remedy_chosen = pyqtSignal()

    def __init__(self, parent: QWidget, model: RunModel, theme: Theme) -> None:
        super().__init__(parent)
        self.setWindowTitle("Alarms and messages")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.resize(760, 620 if model.remedy else 460)
        self._model = model
        self.alarms = QPlainTextEdit()
        self.messages = QPlainTextEdit()
        self._theme = theme
        self._drawn = 0.0
        self.remedy = QPushButton()
        self.proof: Panel | None = None
        self._column = column = QVBoxLayout(self)
        column.addWidget(plain_label("Now"))
        column.addWidget(self.alarms, 1)
        column.addWidget(self.remedy, 0, Qt.AlignmentFlag.AlignRight)
        column.addWidget(plain_label("Log, latest first"))
        column.addWidget(self.messages, 1)
        for box in (self.alarms, self.messages):
            box.setReadOnly(True)
        self.remedy.clicked.connect(self.accept)
        self.remedy.clicked.connect(self.remedy_chosen)
        model.polled.connect(self._refresh)
        self._refresh()

    def _show_remedy(self) -> None:
        remedy = self._model.remedy
        scene = self._model.scene
        self.remedy.setText(remedy.title if remedy else "")
        self.remedy.setVisible(bool(remedy and remedy.title))
        key = remedy.plot if remedy else ""
        if self.proof and self.proof.key != key:
            self.proof.deleteLater()
            self.proof = None
        if key and self.proof is None:
            self.proof = PANELS[key]()
            self._drawn = 0.0
            self._column.insertWidget(2, self.proof, 3)
        if self.proof and scene and time.monotonic() > self._drawn + _DRAW_SECONDS:
            self._drawn = time.monotonic()
            # Only a label by itself has the model beside it.
            label = scene.label or first_label(scene.status.estimate)
            self.proof.present(replace(scene, label=label), self._theme)

    def _refresh(self) -> None:
        self._show_remedy()
        state = self._model.health
        status = self._model.status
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
