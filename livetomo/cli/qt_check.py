"""Find out whether a window can open. Qt aborts the whole process if not, so ask another."""

import ctypes
import os
import subprocess
import sys

# Qt may blame the wrong library, so each is tried by itself. With the Debian package that has it:
_BASIC = {
    "libGL.so.1": "libgl1",
    "libEGL.so.1": "libegl1",
    "libglib-2.0.so.0": "libglib2.0-0",
    "libdbus-1.so.3": "libdbus-1-3",
    "libfontconfig.so.1": "libfontconfig1",
    "libxkbcommon.so.0": "libxkbcommon0",
}
_FOR_A_WINDOW = {
    "libX11-xcb.so.1": "libx11-xcb1",
    "libxkbcommon-x11.so.0": "libxkbcommon-x11-0",
    **{
        f"libxcb-{name}.so.{version}": f"libxcb-{name}{version}"
        for name, version in {
            "cursor": 0, "icccm": 4, "keysyms": 1, "image": 0, "randr": 0,
            "render-util": 0, "shape": 0, "xfixes": 0, "xkb": 1,
        }.items()
    },
}  # fmt: skip
_NO_FONTS = 7
_PROBE = f"""
from PyQt6 import QtGui, QtSvg, QtWidgets
app = QtWidgets.QApplication([])
raise SystemExit(0 if QtGui.QFontDatabase.families() else {_NO_FONTS})
"""


def qt_problem() -> str | None:
    """Return what keeps Qt from starting, and what to install; or None."""
    platform = os.environ.get("QT_QPA_PLATFORM", "")
    is_linux = sys.platform == "linux"
    needed = _BASIC if platform == "offscreen" else _BASIC | _FOR_A_WINDOW
    has_display = not is_linux or any(
        map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"))
    )
    reason = (
        "There is no display. Use a desktop session or `ssh -X`, or install xvfb and use xvfb-run."
    )
    packages = []
    if has_display:
        probe = subprocess.run(
            [sys.executable, "-P", "-c", _PROBE], capture_output=True, stdin=subprocess.DEVNULL
        )
        if probe.returncode == 0:
            return None
        lines = [
            line for line in probe.stderr.decode(errors="replace").splitlines() if line.strip()
        ]
        said = next(
            (line for line in lines if "Error" in line or "connect" in line),
            lines[0] if lines else "",
        )
        reason = f"Qt cannot start ({said.strip()})."
        if "No module named" in said:
            return f"{reason} Install it with: pip install PyQt6"
        if probe.returncode == _NO_FONTS:
            reason = "Qt finds no fonts."
            packages = ["fonts-dejavu-core"]
    packages += [package for library, package in needed.items() if is_linux and not _loads(library)]
    return (
        f"{reason} On Debian or Ubuntu: sudo apt install {' '.join(packages)}"
        if packages
        else reason
    )


def _loads(library: str) -> bool:
    try:
        ctypes.CDLL(library)
    except OSError:
        return False
    return True
