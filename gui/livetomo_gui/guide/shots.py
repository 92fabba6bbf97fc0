"""Rows in which the operator records shots, one prepared state after another."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from PyQt6.QtCore import QTimer, pyqtSignal
from PyQt6.QtWidgets import QGridLayout, QLabel, QLineEdit, QPushButton, QSpinBox, QWidget

from livetomo.client.listening import Take
from livetomo.core.errors import LivetomoError, RecordError, printable
from livetomo_gui.guide.setup import Setup
from livetomo_gui.headline import plain_label

_SHOTS, _REFRESH_MILLISECONDS = 20_000, 100


@dataclass(eq=False)
class Row:
    state: QLineEdit
    record: QPushButton
    result: QLabel
    label: str = ""  # of its shots, in their file
    prepared: str = ""  # the state as it stood when they were taken
    path: Path | None = None
    has_passed: bool = False

    def say(self, text: str) -> None:
        self.result.setText(printable(text))


class ShotRows(QWidget):
    """`labelling` checks a state's text, and gives the label for its shots."""

    begun = pyqtSignal()
    recorded = pyqtSignal(object)  # the row

    def __init__(self, setup: Setup, labelling: Callable[[str], str]) -> None:
        super().__init__()
        self._setup = setup
        self._labelling = labelling
        self._grid = QGridLayout(self)
        self.rows: list[Row] = []
        self._busy: Row | None = None
        self.shots = QSpinBox()
        self.shots.setRange(10, 1_000_000)
        self.shots.setValue(_SHOTS)
        self._grid.setContentsMargins(0, 0, 0, 0)
        self._grid.addWidget(QLabel("Prepared state"), 0, 0)
        self._grid.addWidget(self.shots, 0, 1)
        self._grid.addWidget(plain_label("shots of each"), 0, 2)
        self._grid.setColumnStretch(2, 1)
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._refresh)
        self._timer.start(_REFRESH_MILLISECONDS)

    def ask_for(self, states: Sequence[str], *, is_fixed: bool = False) -> None:
        self._set_busy(None)
        for row in self.rows:
            for widget in (row.state, row.record, row.result):
                widget.deleteLater()
        self.rows = [
            Row(QLineEdit(s), QPushButton("Record"), plain_label(wraps=True)) for s in states
        ]
        for place, row in enumerate(self.rows, 1):
            row.state.setReadOnly(is_fixed)
            row.state.setFixedWidth(150)
            row.state.setPlaceholderText("such as ket(4, 0)")
            row.record.setAutoDefault(False)
            row.record.clicked.connect(partial(self._click, row))
            row.say("Prepare it, then record.")
            for column, cell in enumerate((row.state, row.record, row.result)):
                self._grid.addWidget(cell, place, column)

    def _click(self, row: Row) -> None:
        listener = self._setup.listener
        assert listener is not None
        if row is self._busy:
            self._finish(row)
            return
        row.prepared = row.state.text().strip()
        row.path = None
        row.has_passed = False
        self.begun.emit()
        try:
            row.label = self._labelling(row.prepared)
        except LivetomoError as error:
            row.say(str(error))
            return
        sample = listener.sample()
        is_labelled = sample and sample.labels is not None and row.prepared in sample.labels
        self._set_busy(row)
        listener.take = Take(self.shots.value(), row.prepared if is_labelled else None)

    def _set_busy(self, busy: Row | None) -> None:
        self._busy = busy
        if self._setup.listener:
            self._setup.listener.take = None
        for row in self.rows:
            row.record.setEnabled(busy in (None, row))
            row.record.setText("Enough" if row is busy else "Record")

    def _refresh(self) -> None:
        if self._busy and self._setup.listener and (take := self._setup.listener.take):
            self._busy.say(f"{take.count:,} of {take.wanted:,} shots")
            if take.is_full:
                self._finish(self._busy)

    def _finish(self, row: Row) -> None:
        take = self._setup.listener and self._setup.listener.take
        self._set_busy(None)
        try:
            if not take or not take.count:
                raise RecordError("No shot has come.")
            shots = take.shots()
            if shots.labels is not None and len(np.unique(shots.labels)) > 1:
                raise RecordError(
                    f"These shots have several labels. Send one state, or label it {row.prepared}."
                )
            row.path = self._setup.save_shots(shots, row.label)
        except LivetomoError as error:
            row.say(str(error))
        else:
            row.say(f"{len(shots):,} shots are in {row.path.name}.")
            self.recorded.emit(row)
