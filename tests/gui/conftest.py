from pathlib import Path

import pytest

from livetomo.cli.qt_check import qt_problem

if problem := qt_problem():
    pytest.skip(problem, allow_module_level=True)

from PyQt6.QtCore import QSettings

from livetomo import Publisher
from livetomo.client.own_run import OwnRun
from livetomo_gui.app import application
from livetomo_gui.window import MainWindow
from tests import processes
from tests.gui.clicking import Hands
from tests.support import QUBIT_TOML, qubit_records

PATIENCE = 120_000  # ms; the first logger may have to compile


class Console:
    """Windows on real loggers, driven as an operator would."""

    def __init__(self, qtbot):
        self.qtbot, self.windows = qtbot, []

    def open(self, feed=None):
        window = MainWindow(
            QSettings(str(Path("settings.ini").absolute()), QSettings.Format.IniFormat)
        )
        self.windows.append(window)
        window.show()
        window.activateWindow()
        self.qtbot.waitUntil(window.isActiveWindow)
        window.attach(feed)
        return window

    def until(self, condition):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=PATIENCE)

    def shows(self, window, records):
        def check():
            scene = window.model.scene
            assert scene, window.model.health
            status = scene.status
            assert status.estimate.records == records, (window.model.health, status.messages)

        self.qtbot.waitUntil(check, timeout=PATIENCE)

    def answer(self, window, title):
        (button,) = (button for button in window.dialog.buttons() if button.text() == title)
        button.click()

    def type(self, window, command, text):
        window.commands[command].trigger()
        window.dialog.field.clear()
        self.qtbot.keyClicks(window.dialog.field, text + "\r")


@pytest.fixture
def console(qtbot):
    application()
    processes.start_server()
    console = Console(qtbot)
    yield console
    for window in console.windows:
        window.finish()
        window.deleteLater()


@pytest.fixture
def hands(console):
    return Hands(console)


@pytest.fixture
def publisher():
    with Publisher("*", close_timeout=0) as publisher:
        yield publisher


@pytest.fixture
def window(console, publisher):
    """A window on a live run with three start times, which has had 2,000 records."""
    Path("qubit.toml").write_text(
        QUBIT_TOML + '[estimate]\nstart_times = ["0 us", "1 us", "2 us"]\n'
    )
    window = console.open(OwnRun("qubit.toml", Path("run"), ["--connect", publisher.address]))
    console.until(lambda: window.model.status and window.model.status.phase == "running")
    publisher.send(qubit_records()[:2000])
    console.shows(window, 2000)
    return window
