"""The dialog that adds, changes or removes a run's curve."""

from collections.abc import Callable
from typing import Any

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QComboBox, QDialog, QDialogButtonBox, QFormLayout, QLineEdit, QWidget

from livetomo.config.loading import Config
from livetomo.core.errors import ConfigError, LivetomoError
from livetomo.maxlike.curves.shapes import SHAPES
from livetomo.measurement.learning import Changes
from livetomo_gui.dialogs import Button, fault_label, show_fault
from livetomo_gui.headline import plain_label

_PROMPT = (
    "Choose a shape, or type an expression such as a * exp(-(x / tau)^2) + b. Leave it empty for "
    "no curve. All stored records are then estimated again, and logging goes on."
)


class CurveDialog(QDialog):
    """It hands the changes of the `config` to `take`, once they are sound."""

    def __init__(self, parent: QWidget, config: Config, take: Callable[[Changes], None]) -> None:
        super().__init__(parent)
        self.setWindowTitle("Fit a curve")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.setMinimumWidth(520)
        self._config = config
        self._take = take
        curve = config.curve
        self.observable = QComboBox()
        self.observable.addItems(config.observables)
        self.observable.setCurrentText(curve.observable if curve else "z")
        self.shape = QComboBox()
        self.shape.setEditable(True)
        self.shape.addItems(SHAPES)
        self.shape.setCurrentText(curve.written if curve else "decay")
        start = curve.start if curve else {}
        self.start = QLineEdit(", ".join(f"{name} = {value:.12g}" for name, value in start.items()))
        self.start.setPlaceholderText("for an expression, as in a = 2, tau = 20, b = -1")
        self.fault = fault_label()
        buttons = QDialogButtonBox(Button.Ok | Button.Cancel)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        layout = QFormLayout(self)
        layout.addRow(plain_label(_PROMPT, wraps=True))
        layout.addRow("Observable", self.observable)
        layout.addRow("Shape", self.shape)
        layout.addRow("Start", self.start)
        layout.addRow(self.fault)
        layout.addRow(buttons)

    def accept(self) -> None:
        try:
            changes = {"curve": self._keys()}
            self._config.with_changes(changes)
        except LivetomoError as error:
            show_fault(self.fault, str(error))
            self.resize(self.width(), self.heightForWidth(self.width()))
        else:
            super().accept()
            self._take(changes)

    def _keys(self) -> dict[str, Any]:
        if not (shape := self.shape.currentText().strip()):
            return dict.fromkeys(("observable", "shape", "start"))
        pairs = (part.partition("=") for part in self.start.text().split(",") if part.strip())
        try:
            start = {name.strip(): float(value) for name, _, value in pairs}
        except ValueError:
            raise ConfigError("Write the start as in a = 2, tau = 20.") from None
        return {"observable": self.observable.currentText(), "shape": shape, "start": start or None}
