"""What must be legible from across the room: health, the values, and the time left."""

import math
import textwrap
import time

from PyQt6.QtCore import QRectF, Qt, pyqtSignal
from PyQt6.QtGui import QColor, QFont, QFontMetricsF, QPainter, QPaintEvent
from PyQt6.QtWidgets import (
    QGridLayout,
    QHBoxLayout,
    QLabel,
    QProgressBar,
    QPushButton,
    QSizePolicy,
    QWidget,
)

from livetomo.client import health
from livetomo.core.errors import printable
from livetomo.results.printing import rounded
from livetomo_gui.model import RunModel
from livetomo_gui.scene import Scene
from livetomo_gui.theme import HEALTH, Theme

_CLEARED_SECONDS = 10.0
_BEHIND_SECONDS = 2.0  # a shorter backlog gets no banner
_MAX_ADVICE = 330
_MORE = " \N{HORIZONTAL ELLIPSIS} Click the light for more."
_MARGIN = 8
_LEFT = Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter


def plain_label(text: str = "", *, wraps: bool = False) -> QLabel:
    """Return a label that shows text as it is, never as markup, and does not widen its window."""
    label = QLabel(text)
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setWordWrap(wraps)
    label.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
    return label


class Values(QWidget):
    """The chosen observables, as large as they fit. Painted, so nothing is laid out anew."""

    def __init__(self) -> None:
        super().__init__()
        self.cells: list[tuple[str, str, QColor]] = []  # caption, value, colour

    def present(self, scene: Scene | None, theme: Theme) -> None:
        self._theme, self.cells = theme, []
        for caption, tube, at, hue in scene.headlines() if scene else ():
            assert scene is not None
            statistical = (tube.statistical_high[at] - tube.statistical_low[at]) / 2
            if statistical < 0.99 * (tube.high[at] - tube.low[at]) / 2:
                caption += f"   statistical \N{PLUS-MINUS SIGN} {statistical:.2g}"
            text = (
                rounded(tube, at).replace("-", "\N{MINUS SIGN}")
                if scene.estimate.records
                else "\N{EN DASH}"
            )
            self.cells.append((printable(caption), text, theme.hue(hue)))
        self.update()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        if not self.cells:
            return
        painter = QPainter(self)
        width = self.width() / len(self.cells)
        height = self.height()
        small = QFont(self.font())
        large = QFont(self.font())
        small.setPixelSize(round(0.22 * height))
        large.setBold(True)
        large.setPixelSize(100)
        needed = max(QFontMetricsF(large).horizontalAdvance(text) for _, text, _ in self.cells)
        # In steps, so that the type does not pulse as digits change.
        large.setPixelSize(
            max(10, 3 * math.floor(min(0.6 * height, 100 * (width - 34) / needed) / 3))
        )
        for k, (caption, text, colour) in enumerate(self.cells):
            painter.fillRect(QRectF(k * width + 8, 4, 5, height - 8), colour)
            painter.setPen(QColor(self._theme.faint))
            painter.setFont(small)
            caption = QFontMetricsF(small).elidedText(
                caption, Qt.TextElideMode.ElideRight, width - 24
            )
            painter.drawText(QRectF(k * width + 22, 0, width - 24, 0.32 * height), _LEFT, caption)
            painter.setPen(QColor(self._theme.ink))
            painter.setFont(large)
            painter.drawText(
                QRectF(k * width + 22, 0.3 * height, width - 24, 0.7 * height), _LEFT, text
            )


class Headline(QWidget):
    health_clicked = pyqtSignal()
    remedy_chosen = pyqtSignal()
    resizing = pyqtSignal()  # for the banner

    def __init__(self, model: RunModel) -> None:
        super().__init__()
        self._model, self._level = model, ""
        self._trouble = ""
        self._trouble_seen = 0.0
        self._kept_up = time.monotonic()
        self._shown_advice = "", -1  # with the width that it was measured at
        self.light = QPushButton()
        self.values = Values()
        self.bar = QProgressBar()
        self.flow = plain_label()
        self.goal = plain_label()
        self.banner = plain_label(wraps=True)
        self.light.setToolTip("Show the alarms and their remedies")
        self.light.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.light.clicked.connect(self.health_clicked)
        self.remedy = QPushButton()
        self.remedy.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.remedy.clicked.connect(self.remedy_chosen)
        self.bar.setRange(0, 1000)
        self.bar.setTextVisible(False)
        self.banner.setMargin(5)
        grid = QGridLayout(self)
        grid.setContentsMargins(_MARGIN, 6, _MARGIN, 4)
        grid.addWidget(self.light, 0, 0)
        grid.addWidget(self.values, 0, 1, 1, 2)
        grid.addWidget(self.bar, 1, 0)
        grid.addWidget(self.goal, 1, 1)
        grid.addWidget(self.flow, 1, 2)
        line = QHBoxLayout()
        line.addWidget(self.banner, 1)
        line.addWidget(self.remedy)
        grid.addLayout(line, 2, 0, 1, 3)
        grid.setColumnStretch(1, 4)
        grid.setColumnStretch(2, 6)
        self.flow.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        self.goal.setIndent(8)
        # Finding a font for a symbol can take a twentieth of a second: not when an alarm comes.
        bold = QFont(self.font())
        bold.setBold(True)
        QFontMetricsF(bold).horizontalAdvance("".join(look[-1] for look in HEALTH.values()))
        self.scale_to(1366)

    def scale_to(self, window_width: int) -> None:
        self._scale = scale = min(max(window_width / 1366, 0.7), 3.0)
        self.light.setFixedSize(round(250 * scale), round(66 * scale))
        self.bar.setFixedSize(round(250 * scale), round(14 * scale))
        self.values.setFixedHeight(round(66 * scale))
        font = QFont(self.font())
        font.setPixelSize(round(14 * scale))
        for label in (self.flow, self.goal, self.banner, self.remedy):
            label.setFont(font)
        self._level = ""
        self.refresh()
        self.banner.setMinimumHeight(0)

    def refresh(self) -> None:
        """Show the flow of records and the health, which go on while the plots are frozen."""
        state = self._model.health
        status = self._model.status
        background, ink, symbol = HEALTH[state.level]
        if state.level != self._level:
            self._level = state.level
            colours = f"background: {background}; color: {ink}; border-radius: 5px;"
            font = f"font-size: {round(21 * self._scale)}px; font-weight: bold;"
            self.light.setStyleSheet(f"QPushButton {{ {colours} {font} }}")
            self.banner.setStyleSheet(colours)
        self.light.setText(f"{symbol} {state.title}")
        remedy = self._model.remedy if state.level in ("warning", "alarm") else None
        is_shown = remedy is not None and state.title not in ("Failed", "No logger")
        self.remedy.setText(remedy.title if remedy and is_shown else "")
        self.remedy.setVisible(bool(self.remedy.text()))
        self._show_advice(state)
        share, goal = health.progress(status) if status else (None, "")
        self.bar.setValue(round(1000 * (share or 0)))
        self.goal.setText(printable(goal))
        self.flow.setText(health.flow(status).replace(", ", "  \N{MIDDLE DOT}  ") if status else "")

    def _show_advice(self, state: health.Health) -> None:
        """A cleared alarm stays a while: one that flickers would make all the plots jump."""
        advice = state.advice
        now = time.monotonic()
        is_behind = state.title == health.CATCHING_UP
        self._kept_up = self._kept_up if is_behind else now
        if is_behind:  # as a healthy start is, for a moment
            self._trouble = ""
            advice = advice if now > self._kept_up + _BEHIND_SECONDS else ""
        elif state.level in ("warning", "alarm") and advice:
            self._trouble = advice
            self._trouble_seen = now
        elif state.level == "idle" or not self._model.is_live:
            self._trouble = ""
        elif self._trouble and now < self._trouble_seen + _CLEARED_SECONDS:
            advice = f"Cleared: {self._trouble}"
        if self._model.is_frozen:
            advice = f"The display is frozen; logging goes on. {advice}"
        if len(advice := printable(advice)) > _MAX_ADVICE:
            advice = textwrap.shorten(advice, _MAX_ADVICE, placeholder=_MORE)
        button = self.remedy.sizeHint().width() + _MARGIN if self.remedy.text() else 0
        if (advice, width := self.width() - 2 * _MARGIN - button) == self._shown_advice:
            return
        self._shown_advice = advice, width
        self.banner.setText(advice)
        self.banner.setVisible(bool(advice))
        # It grows but does not shrink, for the same reason.
        needed = self.banner.heightForWidth(width)
        height = max(needed, self.banner.minimumHeight()) if advice else 0
        if height != self.banner.minimumHeight():
            self.banner.setMinimumHeight(height)
            self.resizing.emit()
