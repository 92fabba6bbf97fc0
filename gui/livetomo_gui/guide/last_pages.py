"""The guide's last pages: calibrate, and check the result with known states."""

import json
from collections import deque
from collections.abc import Sequence
from itertools import count
from pathlib import Path

from PyQt6.QtWidgets import QCheckBox, QPushButton, QVBoxLayout, QWizardPage

from livetomo.calibration.known_state import judge, states_to_check, true_values
from livetomo.config.loading import load_config
from livetomo.core.errors import ConfigError
from livetomo.results.estimate import Estimate
from livetomo_gui.calibrating import Calibrator
from livetomo_gui.guide.setup import Setup
from livetomo_gui.guide.shots import Row, ShotRows
from livetomo_gui.jobs import Job
from livetomo_gui.theme import HEALTH


class CalibratePage(QWizardPage):
    def __init__(self, setup: Setup) -> None:
        super().__init__()
        self.setTitle("3. Calibrate")
        self.setSubTitle("It learns the electronics or the readout, once each state is recorded.")
        self._setup = setup
        self._numbers = count(1)
        self.levels: list[str] = []  # of a learnt readout, whose shots are known by their labels
        self._more: list[Row] = []
        self.shots = ShotRows(setup, self.label_for)
        self.calibrator = Calibrator(setup.theme)
        column = QVBoxLayout(self)
        column.addWidget(self.shots)
        column.addWidget(self.calibrator, 1)
        self.shots.begun.connect(self._forget)
        self.shots.recorded.connect(self._calibrate)
        self.calibrator.ended.connect(self._end)

    def is_needed(self) -> bool:
        try:
            load_config(self._setup.draft).model.learner.check_learning(has_free=False)
        except ConfigError:
            return False
        return True

    def initializePage(self) -> None:
        self.levels = self._setup.config().tables["model"].get("levels", [])
        self._more = []
        self.shots.ask_for(self.levels[::-1] or ["g"], is_fixed=bool(self.levels))
        self._forget()

    def cleanupPage(self) -> None:
        self.shots.ask_for([])
        self._forget()

    def label_for(self, state: str) -> str:
        if state in self.levels:
            return state
        true_values(self._setup.config(), state)  # which refuses what is no state
        return f"known{next(self._numbers)}"

    def learn_also_from(self, rows: Sequence[Row]) -> None:
        self._more += rows
        self._forget()
        self._calibrate()

    def _forget(self) -> None:
        self.calibrator.job.stop()
        self.calibrator.clear()
        self._setup.calibrated = None
        self.completeChanged.emit()

    def _calibrate(self) -> None:
        rows = [*self.shots.rows, *self._more]
        if all(row.path for row in rows):
            states = [f"--state={row.label}:{row.prepared}" for row in rows if not self.levels]
            arguments = [str(self._setup.draft), *(str(row.path) for row in rows), *states]
            self.calibrator.start(arguments, self._setup.new_path("calibrated.toml"))

    def _end(self, written: str) -> None:
        self._setup.calibrated = Path(written) if written else None
        self.completeChanged.emit()

    def isComplete(self) -> bool:
        return self._setup.calibrated is not None


class CheckPage(QWizardPage):
    def __init__(self, setup: Setup, calibration: CalibratePage) -> None:
        super().__init__()
        self.setTitle("4. Check with known states")
        self.setSubTitle(
            "Nothing else can catch swapped I and Q, or a rotation of the wrong sense."
        )
        self._setup = setup
        self._calibration = calibration
        self._waiting: deque[tuple[Row, Path]] = deque()
        self.shots = ShotRows(setup, calibration.label_for)
        self.job = Job()
        self.relearn = QPushButton(
            "Learn the phase and the signs from these shots, then check again"
        )
        self.unchecked = QCheckBox("Go live without this check")
        self.relearn.setAutoDefault(False)
        column = QVBoxLayout(self)
        for widget in (self.shots, self.job, self.relearn):
            column.addWidget(widget)
        column.addStretch()
        column.addWidget(self.unchecked)
        self.shots.begun.connect(self._refresh)
        self.shots.recorded.connect(self._queue)
        self.job.succeeded.connect(self._judge)
        self.job.failed.connect(lambda reason: self._conclude(False, reason or "Cancelled."))
        self.relearn.clicked.connect(self._relearn)
        self.unchecked.toggled.connect(self.completeChanged)

    def initializePage(self) -> None:
        self.shots.ask_for(states_to_check(self._setup.config()))
        self._refresh()

    def cleanupPage(self) -> None:
        while len(self._waiting) > 1:
            self._waiting.pop()
        self.job.stop()
        self.shots.ask_for([])

    def _queue(self, row: Row) -> None:
        assert row.path is not None
        self._waiting.append((row, row.path))
        if len(self._waiting) == 1:
            self._fit_next()

    def _fit_next(self) -> None:
        if self._waiting:
            self.job.start(
                ["fit", str(self._setup.config_path), str(self._waiting[0][1]), "--json"]
            )

    def _judge(self, printed: str) -> None:
        row, path = self._waiting[0]
        if row.path != path:
            return self._conclude(False, "")
        truth = true_values(self._setup.config(), row.prepared)
        return self._conclude(*judge(Estimate.from_dict(json.loads(printed)), truth))

    def _conclude(self, has_passed: bool, text: str) -> None:
        row, path = self._waiting.popleft()
        if row.path == path:  # or it has been recorded anew meanwhile
            row.has_passed = has_passed
            row.say(f"{HEALTH['good' if has_passed else 'alarm'][2]} {text}")
        self._fit_next()
        self._refresh()

    def _refresh(self) -> None:
        rows = self.shots.rows
        can_learn = self._setup.calibrated and not self._calibration.levels
        has_failed = all(row.path for row in rows) and not all(row.has_passed for row in rows)
        self.relearn.setVisible(bool(can_learn and has_failed and not self._waiting))
        self.completeChanged.emit()

    def _relearn(self) -> None:
        rows = self.shots.rows
        wizard = self.wizard()
        assert wizard is not None
        wizard.back()
        self._calibration.learn_also_from(rows)

    def isComplete(self) -> bool:
        return self.unchecked.isChecked() or all(row.has_passed for row in self.shots.rows)
