"""Light and dark colours. The hues are Okabe and Ito's, which colour-blind eyes tell apart."""

from dataclasses import dataclass

from PyQt6.QtCore import QSettings
from PyQt6.QtGui import QColor, QPalette
from PyQt6.QtWidgets import QApplication


@dataclass(frozen=True)
class Theme:
    name: str
    window: str
    paper: str
    ink: str
    faint: str
    rule: str
    hues: tuple[str, ...]

    def hue(self, index: int, alpha: float = 1.0) -> QColor:
        return tint(self.hues[index % len(self.hues)], alpha)


LIGHT = Theme(
    "light",
    "#eef0f3",
    "#ffffff",
    "#1b1f24",
    "#59626d",
    "#c9ced6",
    ("#0072b2", "#d55e00", "#009e73", "#b8609a", "#b07800", "#3a9ad1"),
)
DARK = Theme(
    "dark",
    "#22262c",
    "#15181c",
    "#e9ecef",
    "#a0a9b4",
    "#434a54",
    ("#56b4e9", "#e69f00", "#2ec49a", "#cc79a7", "#f0e442", "#f0793a"),
)
THEMES = {theme.name: theme for theme in (LIGHT, DARK)}

# Background, text and symbol of the health light: the symbol says it without the colour.
HEALTH = {
    "idle": ("#6b7480", "#ffffff", "\N{WHITE CIRCLE}"),
    "good": ("#00785a", "#ffffff", "\N{CHECK MARK}"),
    "warning": ("#f0c33c", "#1b1f24", "\N{BLACK UP-POINTING TRIANGLE}"),
    "alarm": ("#c43c00", "#ffffff", "\N{HEAVY MULTIPLICATION X}"),
}


def remembered(settings: QSettings) -> Theme:
    return THEMES.get(settings.value("theme", "light", str), LIGHT)


def tint(colour: str, alpha: float) -> QColor:
    tinted = QColor(colour)
    tinted.setAlphaF(alpha)
    return tinted


def apply(theme: Theme) -> None:
    role = QPalette.ColorRole
    palette = QPalette(QColor(theme.window), QColor(theme.window))
    for roles, colour in (
        ((role.WindowText, role.Text, role.ButtonText, role.ToolTipText), theme.ink),
        ((role.Base, role.ToolTipBase, role.HighlightedText), theme.paper),
        ((role.PlaceholderText,), theme.faint),
        ((role.Highlight, role.Link), theme.hues[0]),
    ):
        for each in roles:
            palette.setColor(each, QColor(colour))
    for each in (role.WindowText, role.Text, role.ButtonText):
        palette.setColor(QPalette.ColorGroup.Disabled, each, tint(theme.faint, 0.55))
    QApplication.setPalette(palette)
