"""The guide's first pages: listen to what arrives, and choose a config for it."""

import time
import tomllib
from pathlib import Path

import numpy as np
from PyQt6.QtCore import Qt, QTimer
from PyQt6.QtWidgets import (
    QComboBox,
    QFormLayout,
    QHBoxLayout,
    QLabel,
    QLineEdit,
    QPushButton,
    QScrollArea,
    QVBoxLayout,
    QWidget,
    QWizardPage,
)

from livetomo.client.health import rate
from livetomo.client.listening import Listener, describe, plain_view
from livetomo.client.status import Status
from livetomo.config.loading import load_config
from livetomo.core.batch import Batch
from livetomo.core.errors import LivetomoError, printable
from livetomo.logger.plots.details import as_plain
from livetomo.reading.drafts import Draft, drafts
from livetomo.results.estimate import Estimate
from livetomo.stream.address import normalise
from livetomo_gui.dialogs import fault_label, show_fault
from livetomo_gui.guide.setup import Setup
from livetomo_gui.headline import plain_label
from livetomo_gui.panels.raw import RawPanel
from livetomo_gui.scene import Scene

_REFRESH_MILLISECONDS = 250
_LEAST_RECORDS = 200
_PATIENCE_SECONDS = 5.0  # a slow apparatus need not send so many


def _scene_of(sample: Batch) -> Scene:
    none = np.zeros(1, dtype=np.int64)
    estimate = Estimate(
        times=np.zeros(1), rho=np.ones((1, 1, 1), dtype=complex), observables={}, rank=none,
        certificate=np.zeros(1), mismatch=none > 0, level=0.95, records=len(sample),
    )  # fmt: skip
    raw = as_plain(plain_view(sample))
    return Scene.of(
        Status(name="", folder="", phase="running", estimate=estimate, details={"raw": raw})
    )


class ListenPage(QWizardPage):
    def __init__(self, setup: Setup, address: str) -> None:
        super().__init__()
        self.setTitle("1. Listen")
        self.setSubTitle("Run the sequence that you mean to measure with, with all its rotations.")
        self._setup, self._began = setup, 0.0
        self.address = QLineEdit(address)
        self.listen = QPushButton("Listen")
        self.folder = QLineEdit(str(Path("setup") / time.strftime("%Y-%m-%d_%H-%M-%S")))
        self.heard = plain_label(wraps=True)
        self.fault = fault_label()
        self.raw = RawPanel()
        line = QHBoxLayout()
        form = QFormLayout(self)
        line.addWidget(self.address, 1)
        line.addWidget(self.listen)
        form.addRow("Apparatus", line)
        form.addRow("Folder for configs and shots", self.folder)
        for widget in (self.fault, self.heard, self.raw):
            form.addRow(widget)
        self.raw.present(None, setup.theme)
        self.listen.clicked.connect(self._listen)
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._refresh)
        self._timer.start(_REFRESH_MILLISECONDS)

    def _listen(self) -> None:
        setup = self._setup
        setup.close()
        show_fault(self.fault, "")
        try:
            setup.address = normalise(self.address.text(), binding=False)
            setup.listener = Listener(setup.address, setup.keys.load())
            self._began = time.monotonic()
        except LivetomoError as error:
            show_fault(self.fault, str(error))
        self.completeChanged.emit()

    def _refresh(self) -> None:
        if not (listener := self._setup.listener) or not self.isVisible():
            return
        show_fault(
            self.fault,
            printable(listener.refusal and f"A message was refused: {listener.refusal}."),
        )
        if sample := listener.sample():
            speed = rate(listener.records / (time.monotonic() - self._began))
            text = f"{listener.records:,} records, {speed}. {describe(sample)}"
            self.raw.present(_scene_of(sample), self._setup.theme)
        elif listener.is_connected:
            text = "Connected, but no record has come yet."
        elif listener.is_refused:
            text = "The sender refuses us. If it has keys, give them in the start dialog first."
        else:
            text = f"Nothing answers at {self._setup.address} yet. Start the sender."
        self.heard.setText(printable(text))
        self.completeChanged.emit()

    def isComplete(self) -> bool:
        records = self._setup.listener.records if self._setup.listener else 0
        is_patient = records > 0 and time.monotonic() > self._began + _PATIENCE_SECONDS
        return records >= _LEAST_RECORDS or is_patient

    def validatePage(self) -> bool:
        self._setup.folder = Path(self.folder.text().strip() or ".").expanduser().absolute()
        return True


class ConfigPage(QWizardPage):
    def __init__(self, setup: Setup) -> None:
        super().__init__()
        self.setTitle("2. Say what it is")
        self.setSubTitle("The records cannot tell the empty fields. Check the others.")
        self._setup = setup
        self._drafts: list[Draft] = []
        self.kind = QComboBox()
        self.fault = fault_label()
        self._area = QScrollArea()
        self.fields: dict[str, QLineEdit] = {}
        self._area.setWidgetResizable(True)
        self.kind.setPlaceholderText("Choose what the records are")
        column = QVBoxLayout(self)
        for widget in (self.kind, self._area, self.fault):
            column.addWidget(widget)
        self.kind.currentIndexChanged.connect(self._show_form)

    def initializePage(self) -> None:
        assert self._setup.listener is not None
        sample = self._setup.listener.sample()
        assert sample is not None
        self._sample = sample
        self._drafts = drafts(sample)
        self.kind.clear()
        self.kind.addItems([draft.title for draft in self._drafts])
        self.kind.setCurrentIndex(0 if len(self._drafts) == 1 else -1)
        none = "No kind of model takes such records. See the manual's page on sending, and go back."
        show_fault(self.fault, "" if self._drafts else none)

    def _show_form(self, index: int) -> None:
        form = QFormLayout(page := QWidget())
        self.fields = {}
        for table, key, text, hint, _ in self._drafts[index].fields if index >= 0 else ():
            title = printable(f"rotation {key}" if table == "rotations" else key)
            field = self.fields[title] = QLineEdit(text)
            field.setPlaceholderText(hint)
            line = QHBoxLayout()
            line.addWidget(field, 3)
            line.addWidget(plain_label(hint if text else "", wraps=True), 2)
            field.textEdited.connect(lambda: show_fault(self.fault, ""))
            label = QLabel(title)
            label.setTextFormat(Qt.TextFormat.PlainText)
            form.addRow(label, line)
        self._area.setWidget(page)
        self.completeChanged.emit()

    def isComplete(self) -> bool:
        return self.kind.currentIndex() >= 0

    def validatePage(self) -> bool:
        try:
            draft = self._drafts[self.kind.currentIndex()]
            text = draft.filled([field.text() for field in self.fields.values()])
            load_config(tomllib.loads(text)).model.conform(self._sample[:1])
            self._setup.save_draft(text)
        except LivetomoError as error:
            show_fault(self.fault, str(error).removeprefix("config: "))
            return False
        show_fault(self.fault, "")
        return True
