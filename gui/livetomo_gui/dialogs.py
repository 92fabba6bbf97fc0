"""The small dialogs. None blocks the window, and each shows a fault beside its field."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TypeAlias

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import (
    QDialog,
    QDialogButtonBox,
    QFileDialog,
    QLabel,
    QLineEdit,
    QMessageBox,
    QVBoxLayout,
    QWidget,
)

from livetomo.config.stop import GoalNames, StopRule, parse_goal
from livetomo.core.errors import LivetomoError
from livetomo_gui.headline import plain_label
from livetomo_gui.model import RunModel

Button = QDialogButtonBox.StandardButton
_Answer: TypeAlias = QMessageBox.StandardButton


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
        self.field = QLineEdit()
        self.fault = fault_label()
        self._take = take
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
    curve = model.scene.estimate.curve if model.scene else None

    def take(text: str) -> None:
        names = list(model.scene.estimate.observables) if model.scene else []
        of_curve = list(curve.parameters) if curve else []
        StopRule.read(parse_goal(text), GoalNames(names, (), of_curve))
        model.command("target", text)

    name = model.scene.names[0] if model.scene else "x"
    prompt = (
        f"The run ends when the target is met. Give half-widths, as in {name}=0.01, or a claim, "
        f"as in {name} > 0.98. Leave it empty for no target."
    )
    if curve:
        name = "time" if "time" in curve.parameters else next(iter(curve.parameters))
        prompt += f" It may be about the curve, as in {name}=2%."
    return TextDialog(parent, "Set the target", prompt, take)


def _box(parent: QWidget, icon: QMessageBox.Icon, text: str, button: _Answer) -> QMessageBox:
    box = QMessageBox(icon, "livetomo", "", button, parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.setText(text)
    box.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    return box


def complaint(parent: QWidget, text: str) -> QMessageBox:
    return _box(parent, QMessageBox.Icon.Warning, text, _Answer.Ok)


def question(
    parent: QWidget, text: str, answers: Mapping[str, Callable[[], object]]
) -> QMessageBox:
    box = _box(parent, QMessageBox.Icon.Question, text, _Answer.Cancel)
    for title, answer in answers.items():
        button = box.addButton(title, QMessageBox.ButtonRole.AcceptRole)
        assert button is not None
        button.clicked.connect(answer)
    return box


def save_dialog(parent: QWidget, suggestion: Path, formats: str) -> QFileDialog:
    dialog = QFileDialog(parent, "Export", "", formats)
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
    dialog.setDefaultSuffix(suggestion.suffix[1:])
    dialog.selectFile(suggestion.stem)
    dialog.filterSelected.connect(
        lambda text: dialog.setDefaultSuffix(text.rpartition(".")[2].rstrip(")"))
    )
    return dialog
