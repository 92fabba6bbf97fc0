"""The window's menus and tool bar: what each control is called, and its key."""

from collections.abc import Callable, Mapping
from typing import Any

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QAction, QKeySequence
from PyQt6.QtWidgets import QMainWindow, QMenu, QMenuBar, QToolBar

DOTS = "\N{HORIZONTAL ELLIPSIS}"

_MENUS = {
    "&Run": {
        "start": (f"Start{DOTS}", "Ctrl+N"),
        "guide": (f"Set up a new apparatus{DOTS}", "Ctrl+Shift+N"),
        "open": (f"Open a run{DOTS}", "Ctrl+O"),
        "attach": (f"Attach to a logger{DOTS}", "Ctrl+L"),
        "stop": ("Stop", "Ctrl+."),
        "mark": ("New estimate", "Ctrl+R"),
        "target": (f"Target{DOTS}", "Ctrl+T"),
        "curve": (f"Curve{DOTS}", "Ctrl+F"),
        "note": (f"Note{DOTS}", "Ctrl+M"),
        "calibrate": (f"Calibrate{DOTS}", "Ctrl+K"),
        "apply": (f"Apply a config{DOTS}", "Ctrl+U"),
        "quit": ("Quit", "Ctrl+Q"),
    },
    "&View": {
        "freeze": ("Freeze", "Space"),
        "alarms": ("Alarms and messages", "Ctrl+A"),
        "compare": (f"Compare{DOTS}", "Ctrl+B"),
        "earlier": ("Earlier start time", "Left"),
        "later": ("Later start time", "Right"),
        "matrix": ("State as a density matrix", "Ctrl+G"),
        "dark": ("Dark theme", "Ctrl+D"),
        "full": ("Full screen", "F11"),
        "arrange": ("Rearrange the plots", "Ctrl+0"),
    },
    "&Export": {"report": (f"Report{DOTS}", "Ctrl+P")},
}
_ON_THE_TOOL_BAR = (
    "start",
    "stop",
    "freeze",
    "mark",
    "target",
    "curve",
    "note",
    "calibrate",
    "compare",
    "report",
)


class Menus:
    """Gives a window its controls. `switches` are those that stay on or off, as they begin."""

    def __init__(
        self,
        window: QMainWindow,
        slots: Mapping[str, Callable[..., Any]],
        switches: Mapping[str, bool],
    ) -> None:
        self.actions: dict[str, QAction] = {}
        bar = QMenuBar()
        menus = [QMenu(title, window) for title in _MENUS]
        for menu, controls in zip(menus, _MENUS.values(), strict=True):
            for key, (title, shortcut) in controls.items():
                action = self.actions[key] = QAction(title, window)
                action.setShortcut(QKeySequence(shortcut))
                action.setToolTip(f"{title.rstrip(DOTS)} ({shortcut})")
                action.setCheckable(key in switches)
                action.setChecked(switches.get(key, False))
                (action.toggled if key in switches else action.triggered).connect(slots[key])
                menu.addAction(action)
            bar.addMenu(menu)
        _, self.view, self.export = menus
        self.tools = QToolBar("Controls")
        self.tools.setMovable(False)
        self.tools.setContextMenuPolicy(Qt.ContextMenuPolicy.PreventContextMenu)
        self.tools.addActions([self.actions[key] for key in _ON_THE_TOOL_BAR])
        window.setMenuBar(bar)
        window.addToolBar(self.tools)
