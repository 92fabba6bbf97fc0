"""A livetomo command in a process of its own, with its progress, so that the window stays alive."""

from collections.abc import Sequence

from PyQt6.QtCore import QProcess, pyqtSignal
from PyQt6.QtWidgets import QHBoxLayout, QProgressBar, QPushButton, QWidget

from livetomo.client.launch import ERROR_PREFIX, launcher
from livetomo.core.errors import printable
from livetomo_gui.headline import plain_label


class Job(QWidget):
    """It is seen only while a command runs."""

    succeeded = pyqtSignal(str)  # what the command printed
    failed = pyqtSignal(str)  # why; empty if it was cancelled

    def __init__(self) -> None:
        super().__init__()
        self.process = QProcess(self)
        self._said = ""
        self._is_cancelled = False
        self.step = plain_label()
        self.cancel = QPushButton("Cancel")
        bar = QProgressBar()
        bar.setRange(0, 0)  # a fit does not know how many steps it needs
        bar.setFixedWidth(140)
        self.cancel.setAutoDefault(False)
        line = QHBoxLayout(self)
        line.setContentsMargins(0, 0, 0, 0)
        line.addWidget(bar)
        line.addWidget(self.step, 1)
        line.addWidget(self.cancel)
        self.cancel.clicked.connect(self.stop)
        self.process.readyReadStandardError.connect(self._read)
        self.process.finished.connect(self._end)
        self.hide()

    @property
    def is_running(self) -> bool:
        return self.process.state() != QProcess.ProcessState.NotRunning

    def start(self, arguments: Sequence[str]) -> None:
        self.stop()
        python, *livetomo = launcher().command
        self._said, self._is_cancelled = "", False
        self.step.setText("Starting")
        self.show()
        self.process.start(python, [*livetomo, *arguments])

    def stop(self) -> None:
        if self.is_running:
            self._is_cancelled = True
            self.process.kill()
            self.process.waitForFinished(2000)

    def _read(self) -> None:
        self._said += self.process.readAllStandardError().data().decode(errors="replace")
        self.step.setText(printable(self._said.strip().rpartition("\n")[2].strip()))

    def _end(self, code: int, how: QProcess.ExitStatus) -> None:
        self._read()
        self.hide()
        printed = self.process.readAllStandardOutput().data().decode(errors="replace")
        if self._is_cancelled:
            self.failed.emit("")
        elif not code and how == QProcess.ExitStatus.NormalExit:
            self.succeeded.emit(printed)
        elif ERROR_PREFIX in self._said:
            self.failed.emit(self._said.rpartition(ERROR_PREFIX)[2].strip())
        else:
            self.failed.emit(f"The command ended with code {code}. {self.step.text()}")
