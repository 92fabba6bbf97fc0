"""The tool bar's choices: which label, and which observables."""

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QAction
from PyQt6.QtWidgets import QComboBox, QHBoxLayout, QLabel, QMenu, QSizePolicy, QToolButton, QWidget

from livetomo.core.errors import printable
from livetomo_gui.model import RunModel


class Choosers(QWidget):
    def __init__(self, model: RunModel) -> None:
        super().__init__()
        self._model = model
        self.labels = QComboBox()
        self._labels_title = QLabel("Label")
        self.observables = QMenu(self)
        self.labels.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.labels.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToContents)
        self.labels.setMaximumWidth(260)
        self.labels.activated.connect(lambda index: model.choose_label(self.labels.itemData(index)))
        self.observables.triggered.connect(self._toggle)
        button = QToolButton()
        button.setText("Observables ")
        button.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        button.setPopupMode(QToolButton.ToolButtonPopupMode.InstantPopup)
        button.setMenu(self.observables)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Preferred)
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 4, 0)
        layout.addStretch()
        for widget in (self._labels_title, self.labels, button):
            layout.addWidget(widget)
        model.chosen.connect(self._refresh)
        self._refresh()

    def _refresh(self) -> None:
        scene = self._model.scene
        labels = list(scene.status.estimate.labels) if scene else []
        self.labels.clear()
        has_references = scene is not None and bool(scene.status.estimate.references)
        whole = "all but the references" if has_references else "all together"
        for label in [*labels, ""]:
            self.labels.addItem(printable(label) or whole, label)
        self.labels.setCurrentIndex(self.labels.findData(scene.label if scene else ""))
        self.labels.setVisible(bool(labels))
        self._labels_title.setVisible(bool(labels))
        names = list(scene.estimate.observables) if scene else []
        if names != [action.text() for action in self.observables.actions()]:
            self.observables.clear()
            for name in names:
                self.observables.addAction(name)
        for action in self.observables.actions():
            action.setCheckable(True)
            action.setChecked(scene is not None and action.text() in scene.names)

    def _toggle(self, action: QAction) -> None:
        if scene := self._model.scene:
            others = [name for name in scene.names if name != action.text()]
            self._model.choose_observables(
                [*others, action.text()] if action.isChecked() else others or list(scene.names)
            )
