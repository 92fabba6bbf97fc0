"""Run the window: Qt's start-up, Ctrl-C, and faults that must not take the process down."""

import gc
import signal
import sys
import traceback
from collections.abc import Sequence
from functools import cache
from pathlib import Path

from PyQt6.QtCore import QSettings, QTimer
from PyQt6.QtWidgets import QApplication

from livetomo.client.feeds import Feed
from livetomo.core.errors import StorageError
from livetomo.runs.history import HistoryPoint
from livetomo_gui import theme
from livetomo_gui.comparing import CompareWindow
from livetomo_gui.scene import Truth
from livetomo_gui.start import Given
from livetomo_gui.window import MainWindow

_WATCH_MILLISECONDS = 300  # Python sees a signal only while some of it runs
_UNHEARD_SECONDS = 4.0


@cache
def application() -> QApplication:
    app: object = QApplication.instance()
    if not isinstance(app, QApplication):
        app = QApplication(["livetomo"])
    app.setStyle("Fusion")  # the one style that follows a palette on every system
    return app


def compare(feeds: Sequence[Feed], screenshot: Path | None = None) -> None:
    """Show several runs in one plot, until the window closes."""
    app = application()
    sys.excepthook = traceback.print_exception
    colours = theme.remembered(QSettings("livetomo", "livetomo"))
    theme.apply(colours)
    window = CompareWindow(None, colours, feeds)
    window.show()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: app.quit())
    saved: list[bool] = []

    def watch() -> None:
        is_heard = (
            getattr(f, "is_caught_up", True) or f.unheard_for() > _UNHEARD_SECONDS for f in feeds
        )
        if screenshot and all(is_heard):
            saved.append(window.grab().save(str(screenshot)))
            app.quit()

    timer = QTimer()
    timer.timeout.connect(watch)
    timer.start(2 * _WATCH_MILLISECONDS)
    app.exec()
    if not all(saved):
        raise StorageError(f"Cannot write {screenshot}. Choose another place.")


def show(
    feed: Feed | None,
    *,
    truth: Truth | None = None,
    frozen: Sequence[HistoryPoint] = (),
    screenshot: Path | None = None,
    screenshot_now: bool = False,
    quit_at_end: bool = False,
    may_keep_logging: bool = True,
    given: Given | None = None,
) -> None:
    """Show a run, or the start dialog, until the window closes."""
    app = application()
    sys.excepthook = traceback.print_exception  # Qt would abort on a fault in a slot
    window = MainWindow(QSettings("livetomo", "livetomo"), may_keep_logging=may_keep_logging)
    window.show()
    window.attach(feed, truth, frozen)
    if feed is None:
        window.given = given or window.given
        window.ask_start()
    interrupted = [False]
    is_saved = screenshot is None
    was_done = False
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: interrupted.append(True))

    def watch() -> None:
        nonlocal is_saved, was_done
        model = window.model
        is_shown = screenshot_now and (
            model.health.level == "alarm" or getattr(model.feed, "is_caught_up", True)
        )
        is_done = model.feed is not None and (
            not model.is_live or bool(model.feed.failure) or is_shown
        )
        if was_done and screenshot:  # a tick later, so that everything has been painted
            is_saved = window.screenshot(screenshot)
        if any(interrupted) or (was_done and (screenshot or quit_at_end)):
            window.finish()
            app.quit()
        was_done = is_done

    timer = QTimer()
    timer.timeout.connect(watch)
    timer.start(_WATCH_MILLISECONDS)
    gc.freeze()  # a full collection over all that was imported would stall a frame
    app.exec()
    timer.stop()
    for run in window.left_running:
        print(
            f"The logger goes on. To watch or stop it: livetomo view {run.folder}", file=sys.stderr
        )
    if was_done and not is_saved:
        raise StorageError(f"Cannot write {screenshot}. Choose another place.")
