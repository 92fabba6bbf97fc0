"""A mouse and a keyboard: the X server's own under Xvfb, and else Qt's."""

import os
import subprocess

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QApplication


class Hands:
    def __init__(self, console):
        self._console, self._qtbot, self.clicks = console, console.qtbot, 0
        self._is_real = QApplication.platformName() == "xcb"

    def _xdotool(self, *arguments):
        subprocess.run(["xdotool", *map(str, arguments)], check=True)
        self._qtbot.wait(150)

    def click(self, widget, place=None):
        self._console.until(lambda: widget.isVisible() and widget.isEnabled())
        self._qtbot.wait(150)  # for the layout
        self.clicks, place = self.clicks + 1, place or widget.rect().center()
        if self._is_real:
            on_screen = widget.mapToGlobal(place)
            self._xdotool("mousemove", on_screen.x(), on_screen.y(), "click", 1)
        else:
            self._qtbot.mouseClick(widget, Qt.MouseButton.LeftButton, pos=place)

    def type(self, field, text):
        if self._is_real:  # there is no window manager to give the focus
            self._xdotool("windowfocus", int(field.window().winId()))
            self.click(field)
            self._xdotool("key", "ctrl+a")
            self._xdotool("type", text)
            self._console.until(lambda: field.text() == text)
        else:
            field.selectAll()
            self._qtbot.keyClicks(field, text)

    def choose(self, box, words):
        (index,) = (k for k in range(box.count()) if words in box.itemText(k))
        self.click(box)
        view = box.view()
        self._qtbot.wait(QApplication.doubleClickInterval())  # a list ignores a click sooner
        self.click(view.viewport(), view.visualRect(box.model().index(index, 0)).center())

    def picture(self, widget, name):
        """Keep a screenshot, if LIVETOMO_PICTURES names a folder."""
        if folder := os.environ.get("LIVETOMO_PICTURES"):
            self._qtbot.wait(600)
            widget.grab().save(f"{folder}/{name}.png")
